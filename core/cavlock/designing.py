"""`design`: from measurements and a specification to a study, which is then run like any other."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

from cavlock.analysis.warnings import EDGE_GAIN_LIMIT
from cavlock.commands import DEFAULT_IDENTIFIER, conditions_of, run
from cavlock.errors import CavlockError, suggestion
from cavlock.files import File
from cavlock.measurements.reading import Measurement, as_response
from cavlock.plugin_host.registry import Registry
from cavlock.results.folder import output_folder
from cavlock.results.result import Result, Stage
from cavlock.settings import validated
from cavlock.study.file import Study


def design(
    measurements: Measurement | Sequence[Measurement],
    out: File | None = None,
    *,
    sample_rate_hz: float,
    delay_s: float | None = None,
    peak_sensitivity: float = 1.5,
    gain_margin_db: float | None = None,
    phase_margin_deg: float | None = None,
    disk_margin: float | None = None,
    lock_bandwidth_hz: float | None = None,
    max_order: int = 16,
    drift: float = 0.0,
    ranges: Mapping[str, float] | None = None,
    backend: str = "c",
    method: str = "fastest",
    integrate: Sequence[str] = (),
    model_order: int | None = None,
    band_hz: tuple[float, float] | None = None,
    unstable_plant: bool | None = None,
    allow_unstable_controller: bool = False,
    reader: str | None = None,
    options: Mapping[str, Any] | None = None,
    on_stage: Callable[[Stage], None] | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Result:
    """Find the highest lock bandwidth that meets the requirements on the measurements.

    If they cannot be met, the result holds the nearest design, and its `failures` say what binds.

    Parameters
    ----------
    measurements
        The whole analogue path from DAC to ADC. Several are one plant under several conditions.
    out
        The folder for the result, the report, the export, and the study that repeats the design.
    sample_rate_hz
        The controller's rate.
    delay_s
        From ADC sample to DAC update. By default one sample.
    peak_sensitivity, gain_margin_db, phase_margin_deg, disk_margin, lock_bandwidth_hz, max_order, drift
        The requirements, as in `Requirements`.
    ranges
        How far each named actuator may move either way, in its own unit. A range bounds the search, and
        is the export's output limit.
    backend, method
        The plugins that export and that search.
    integrate
        The sensors to hold at zero. By default as many as the actuators can.
    model_order, band_hz, unstable_plant
        The order of the fitted model, the band to fit, and whether its poles may be unstable. If that
        is not said, a measurement that looks unstable is refused.
    allow_unstable_controller
        Allow the controller unstable poles of its own.
    reader, options, on_stage, progress
        As in `run`.
    """
    # `run` does this too, but a bad specification must not leave an earlier export either.
    with output_folder(None if out is None else Path(out)):
        pass
    if not sample_rate_hz > 0:
        raise CavlockError(f"The sample rate must be positive; found {sample_rate_hz} Hz.")
    registry = Registry.discover()
    tables: dict[str, dict[str, Any]] = {
        "plant": {"band_hz": band_hz},
        "identify": {
            "method": registry.unambiguous("identifier", DEFAULT_IDENTIFIER),
            "order": model_order,
            "stable": None if unstable_plant is None else not unstable_plant,
        },
        "synthesize": {"method": method, "integrate": list(integrate) or None},
        "discretize": {
            "method": registry.unambiguous("discretizer", "tustin"),
            "sample_rate_hz": sample_rate_hz,
            "delay_s": 1 / sample_rate_hz if delay_s is None else delay_s,
        },
        "export": {"backend": backend},
        "require": {
            "peak_sensitivity": peak_sensitivity,
            "gain_margin_db": gain_margin_db,
            "phase_margin_deg": phase_margin_deg,
            "disk_margin": disk_margin,
            "lock_bandwidth_hz": lock_bandwidth_hz,
            "max_order": max_order,
            "drift": drift,
            "edge_gain": EDGE_GAIN_LIMIT,
            "stable_controller": not allow_unstable_controller,
        },
        "report": {"best_pi": True, "drift_survived": not drift},
    }
    stated = {
        name: {key: value for key, value in table.items() if value is not None}
        for name, table in tables.items()
    }
    if ranges:
        _check_ranges(ranges, _actuators(measurements, reader, options))
        stated["signals"] = {name: {"range": float(value)} for name, value in ranges.items()}
    study = validated(Study, {"format": 1} | stated, "The specification")
    return run(
        study, out, plant=measurements, reader=reader, options=options, on_stage=on_stage, progress=progress
    )


def _actuators(
    measurements: Measurement | Sequence[Measurement], reader: str | None, options: Mapping[str, Any] | None
) -> list[str]:
    # The run reads the file again, and reports what the reader has to say.
    with warnings.catch_warnings(action="ignore"):
        first = [as_response(each, reader, options) for each in conditions_of(measurements)[:1]]
    return [name for response in first for name in response.inputs]


def _check_ranges(ranges: Mapping[str, float], actuators: Sequence[str]) -> None:
    for name, value in ranges.items():
        if name not in actuators:
            raise CavlockError(
                f"A range is given for {name!r}, which is not an actuator. {suggestion(str(name), actuators)}"
            )
        if isinstance(value, bool) or not (isinstance(value, Real) and 0 < float(value) < math.inf):
            raise CavlockError(f"The range of {name!r} must be a positive, finite number; found {value!r}.")
