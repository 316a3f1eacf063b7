"""The Python functions behind `run`, `check` and `identify`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from cavlock.errors import CavlockError
from cavlock.files import File, sha256
from cavlock.interfaces import Outcome
from cavlock.measurements.reading import Measurement, as_response
from cavlock.pipeline import ExportRefusedError, run_study
from cavlock.pipeline.rechecking import rechecked, timing_of
from cavlock.plugin_host.calls import Chosen
from cavlock.plugin_host.registry import Registry
from cavlock.results import writing
from cavlock.results.folder import output_folder
from cavlock.results.record import result_record
from cavlock.results.result import Result, Stage
from cavlock.study.file import Study, study_file
from cavlock.study.fitting import fit
from cavlock.study.sampled_plant import own_records_warning
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.stored_result import StoredResult


def run(
    study: File | Study,
    out: File | None = None,
    *,
    plant: Measurement | Sequence[Measurement] | None = None,
    reader: str | None = None,
    options: Mapping[str, Any] | None = None,
    on_stage: Callable[[Stage], None] | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Run a study: read the measurement, fit a model, design a controller, verify it and export it.

    Parameters
    ----------
    study
        A TOML file, a folder with `study.toml`, or a `Study`.
    out
        The folder for the result, the report and the export. Without it nothing is written. A folder that
        another run is writing to is refused.
    plant
        Another measurement of the plant, or several taken under different conditions. It replaces the
        study's file, reader and closed-loop recovery. The study's filter and band still apply.
    reader, options
        How to read the files of `plant`, as in `read`.
    on_stage
        Called with each stage as it ends.
    progress
        Called during a search with the share that is done, from 0 to 1, and a few words.

    Returns
    -------
    Result
        The controller and its figures. A loop that is unstable or misses a requirement raises no error, so
        look at `Result.passed`.

    Raises
    ------
    CavlockError
        If the study or a file cannot be used, or the backend cannot run the controller.

    Examples
    --------
    >>> import cavlock
    >>> result = cavlock.run(cavlock.example("baseline"), "out")
    >>> result.passed, result.discrete.order
    (True, 6)
    """
    folder = None if out is None else Path(out)
    with output_folder(folder):
        hashes = {}
        if not isinstance(study, Study):
            file = study_file(study).resolve()
            study, hashes = Study.load(study), {file.as_posix(): sha256(file)}
        given: list[Response] = []
        if plant is not None:
            study, given = with_plant(study, plant, folder, reader, options)
        if (reader or options) and not given:
            study = study.updated(plant={"options": options or {}} | ({"reader": reader} if reader else {}))
        return run_into(folder, partial(run_study, study, given, on_stage, progress, hashes))


def run_into(
    folder: Path | None,
    stages: Callable[[], Result],
    finished: Callable[[Result], Result] = lambda same: same,
) -> Result:
    """Run the stages, and write their result, once `finished`, in a folder that is ready for it."""
    # On matrices this small threads only cost time, and their number would change the last digits.
    with threadpool_limits(1):
        try:
            result = finished(stages())
        except ExportRefusedError as refusal:
            if folder is None:
                raise
            _write(finished(refusal.result), folder)
            raise CavlockError(f"{refusal} The design is kept in {folder}, with no export.") from refusal
        if folder is not None:
            _write(result, folder)
    return result


def _write(result: Result, folder: Path) -> None:
    from cavlock.report import render  # matplotlib loads slowly

    writing.write(result, render, folder)


def check(
    result: File | Mapping[str, Any] | Result | StoredResult,
    plant: Measurement,
    *,
    unstable_poles: int | None = None,
    sampled: bool | None = None,
    reader: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Judge a result's controller on a new measurement of the plant.

    Parameters
    ----------
    result
        A `result.json`, its content, a `Result` or a `StoredResult`. Only `format` and `discrete` are
        needed. If it has a `model`, the loop must be stable on that too. If it has a `realized` controller,
        which is the rounded one that the target runs, that loop must be stable as well.
    plant
        The whole analogue path from DAC to ADC, filter included.
    unstable_poles
        How many unstable poles the plant has. It is used if the result has no model to count them from.
        With neither, a measurement that looks like that of an unstable plant is refused.
    sampled
        Whether the measurement runs from the controller's own u to its own y, and so has the hold and the
        delay in it.
    reader, options
        How to read the file of `plant`, as in `read`.

    Returns
    -------
    dict
        The figures, as `verify` gives them. An unstable loop has only `stable`, `reasons` and `warnings`.
        A stable one also has `failures`: a sentence for each of the two limits of the result's variation
        that it misses. A miss of the result's requirements is a warning. `suggested_variation` covers the
        change from the result's model, if a change of gain, resonances and delay explains that.

    Examples
    --------
    The baseline's lock survives twice the plant's gain, but not ten times.

    >>> import cavlock
    >>> result = cavlock.run(cavlock.example("baseline"))
    >>> hz, values = result.measurements[0].frequency_hz, result.measurements[0].values
    >>> [cavlock.check(result, cavlock.Response(hz, gain * values))["stable"] for gain in (2, 10)]
    [True, False]
    """
    source = result_record(result, Path()) if isinstance(result, Result) else result
    stored = source if isinstance(source, StoredResult) else StoredResult(source)
    response = as_response(plant, reader, options)
    with threadpool_limits(1):
        figures = rechecked(stored, response, unstable_poles, sampled=bool(sampled))
    if sampled is None:
        figures["warnings"] += own_records_warning([response.records_rate_hz], timing_of(stored.discrete))
    return figures


def identify(
    measurement: Measurement,
    *,
    order: int | None = None,
    method: str | None = None,
    band_hz: tuple[float, float] | None = None,
    **settings: Any,
) -> Outcome[Plant]:
    """Fit a model to a measurement.

    Parameters
    ----------
    measurement
        A file, a `Response` or python-control's `FrequencyResponseData`.
    order
        The model's number of poles. The default method chooses it from the data if it is not given.
    method
        The identifier plugin. By default, the most accurate one.
    band_hz
        The lowest and highest frequency to fit.
    settings
        The identifier's other settings.

    Returns
    -------
    Outcome
        Its `value` is the model, a `Plant`. Its diagnostics and warnings say how well that fits.

    Examples
    --------
    >>> import numpy as np, cavlock
    >>> hz = np.geomspace(1, 5e3, 100)
    >>> measured = cavlock.Response(hz, 2 / (1 + 1j * hz / 300))  # a gain of 2, with a pole at 300 Hz
    >>> model = cavlock.identify(measured, order=1).value
    >>> round(abs(model.system.poles()[0]) / (2 * np.pi))
    300
    """
    registry = Registry.discover()
    name = method or registry.for_role("identifier")
    plugin = registry.create("identifier", name, settings | ({} if order is None else {"order": order}))
    with threadpool_limits(1):
        return fit(Chosen("identifier", name, plugin), as_response(measurement), band_hz)


def conditions_of(plant: Measurement | Sequence[Measurement]) -> list[Measurement]:
    """Return one measurement, or several, as a list."""
    return list(plant) if isinstance(plant, Sequence) and not isinstance(plant, str) else [plant]


def with_plant(
    study: Study,
    plant: Measurement | Sequence[Measurement],
    folder: Path | None,
    reader: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> tuple[Study, list[Response]]:
    """Return the study with this plant in place of its own, and the responses if they are not all files."""
    sources = conditions_of(plant)
    files, given = [Path(source) for source in sources if isinstance(source, str | os.PathLike)], []
    if len(files) < len(sources):
        given = [as_response(source, reader, options) for source in sources]
        # The study that repeats this run needs the responses on disk.
        files = [writing.store_response(response, folder) for response in given] if folder else []
    report = study.report
    if study.plant.files or study.plant.simulate:
        # The description, and the comparison with a published design, are about the study's own plant.
        report = report.model_copy(update={"description": "", "compare": ()})
    return study.model_copy(update={"plant": study.plant.swapped(files), "report": report}), given
