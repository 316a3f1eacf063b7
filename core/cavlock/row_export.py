"""The Python function behind `export`: a row of a sweep or of a comparison, as a normal output folder."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cavlock.commands import run_into
from cavlock.comparing.subsets import subset
from cavlock.errors import CavlockError
from cavlock.files import File, check_format, read_text, sha256
from cavlock.pipeline import run_study
from cavlock.pipeline.kept import Kept
from cavlock.problem import Problem
from cavlock.results.folder import output_folder
from cavlock.results.result import Result, Stage
from cavlock.settings import validated
from cavlock.study.file import Study
from cavlock.study.paths import absolute
from cavlock.sweeping.tasks import Store
from cavlock.systems.signals import indices, names

_RECORDS = "sweep.json", "signals.json"
_OF_A_COMPARISON = (
    "This design comes from a comparison of signals, whose searches start from each other's designs. "
    "Running study.toml searches anew with these signals, and may find another."
)


def export(
    source: File,
    row: int | str,
    out: File | None = None,
    *,
    sample: int = 0,
    backend: str | None = None,
    on_stage: Callable[[Stage], None] | None = None,
) -> Result:
    """Verify and export the controller of one row of a sweep or of a comparison, with no new search.

    Parameters
    ----------
    source
        The output folder of `sweep` or `compare_signals`, or its `sweep.json` or `signals.json`.
    row
        The number of a sweep's point. For a comparison, a row's label, or its number from 1.
    out, on_stage
        As for `run`.
    sample
        Which of the point's samples, in a sweep that designed anew for each.
    backend
        The plugin that writes the export. By default the study's, or `c` if the study names none.

    Returns
    -------
    Result
        As from `run`. The loop is judged again on the study's files, and is exported only if it passes.

    Raises
    ------
    CavlockError
        If there is no such row, if it has no controller, or if the backend cannot run it.

    Examples
    --------
    >>> import cavlock
    >>> weights = {"synthesize.control_weight": [1e3, 2e3]}
    >>> done = cavlock.sweep(cavlock.example("baseline"), "weights", vary=weights, workers=1)
    >>> cavlock.export("weights", 2).passed
    True
    """
    folder = None if out is None else Path(out)
    with output_folder(folder):
        found = _read(Path(source), str(row), sample)
        study = found.study
        if backend or study.export is None:
            study = study.updated(export={"backend": backend} if backend else {})
        kept = Kept(found.stages, found.narrowed)
        return run_into(folder, lambda: run_study(study, (), on_stage, None, {}, kept), found.finished)


@dataclass(frozen=True)
class _Row:
    study: Study
    stages: dict[str, Any]
    signals: tuple[str, ...] | None = None
    """Those that a comparison's design uses."""

    def narrowed(self, whole: Problem) -> Problem:
        return whole if self.signals is None else replace(subset(whole, self.signals), target=whole.target)

    def finished(self, result: Result) -> Result:
        """Return the result with the study and the responses of those signals alone."""
        if self.signals is None or not (problem := result.problem):
            return result
        study, sensors, actuators = result.study, names(problem.model.sensors), names(problem.model.actuators)
        changes = {
            "plant": study.plant.model_copy(
                update={"sensors": tuple(sensors), "actuators": tuple(actuators)}
            ),
            "require": problem.requirements,
            "signals": {name: each for name, each in study.signals.items() if name in self.signals},
            "goals": {name: study.goals[name] for name in problem.goals},
        }
        unfiltered = tuple(
            each.part(indices(sensors, each.outputs, "sensor"), indices(actuators, each.inputs, "actuator"))
            for each in result.unfiltered
        )
        return replace(result, study=study.model_copy(update=changes), unfiltered=unfiltered)


def _read(source: Path, row: str, sample: int) -> _Row:
    files = [source / name for name in _RECORDS if (source / name).exists()] if source.is_dir() else [source]
    if len(files) != 1:
        raise CavlockError(f"{source} must hold either {' or '.join(_RECORDS)}. With both, name the file.")
    path = files[0]
    try:
        record = json.loads(read_text(path))
        check_format(record, path)
        if record["rows"] and "designs" not in record:
            raise CavlockError(f"{path} is from a release that kept no designs. Repeat its command first.")
        notes = tuple(
            f"{name} has changed since this design was made. The verdict is for the file as it is now."
            for name, digest in record["input_sha256"].items()
            if Path(name).is_file() and sha256(Path(name)) != digest
        )
        if "plan" in record:
            return _of_sweep(record, path, row, sample, notes)
        if sample:
            raise CavlockError("A comparison of signals has no samples.")
        return _of_comparison(record, path, row, notes)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise CavlockError(
            f"{path} is not the record of a sweep or of a comparison, or is damaged."
        ) from None


def _of_sweep(record: Mapping[str, Any], path: Path, point: str, sample: int, notes: tuple[str, ...]) -> _Row:
    rows = {(str(each["point"]), each["sample"]): each for each in record["rows"]}
    if (point, sample) not in rows:
        last = record["rows"][-1]
        raise CavlockError(
            f"The sweep has the points 1 to {last['point']} and the samples 0 to {last['sample']}; found "
            f"point {point} and sample {sample}."
        )
    # Unless each was designed for, a point's samples share its controller.
    wanted = point, sample if record["plan"]["redesign"] else 0
    if rows[wanted]["status"] == "error":
        raise CavlockError(f"Point {point} has no controller. {rows[wanted]['message']}")
    design = next(each for each in record["designs"] if (str(each["point"]), each["sample"]) == wanted)
    if (answer := Store(path.parent / "cases", {}).get(design["case"])) is None:
        raise CavlockError(f"The controller of point {point} is gone from cases/. Repeat the sweep first.")
    return _Row(_study(design["study"], path), Kept.read(answer["design"], notes))


def _of_comparison(record: Mapping[str, Any], path: Path, row: str, notes: tuple[str, ...]) -> _Row:
    labels = [each["label"] for each in record["rows"]]
    places = {key: at for at, label in enumerate(labels) for key in (label, str(at + 1))}
    if row not in places:
        raise CavlockError(f"There is no row {row!r}. Give one of these, or its number: {', '.join(labels)}.")
    found, design = record["rows"][places[row]], record["designs"][places[row]]
    if design is None:
        raise CavlockError(f"The row {found['label']!r} has no controller. {found['message']}")
    signals = (*found["discrete"]["inputs"], *found["discrete"]["outputs"])
    return _Row(_study(record["study"], path), Kept.read(design, (*notes, _OF_A_COMPARISON)), signals)


def _study(tables: Mapping[str, Any], path: Path) -> Study:
    return validated(Study, absolute(tables, path.parent), f"The study in {path}")
