"""A comparison's record, table, plot and page."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cavlock.analysis.figures import UNBOUNDED
from cavlock.files import FORMAT, csv_bytes, file_errors, write_atomically
from cavlock.problem import Problem
from cavlock.results.folder import PAGE_MARK, refuse_unless_marked
from cavlock.study.file import Study
from cavlock.systems.records import controller_record

_MARKS = {
    "signals.json": '"floor_rms":',
    "signals.csv": "label,sensors,actuators,",
    "signals.html": PAGE_MARK,
}


def prepare(folder: Path) -> None:
    """Remove an earlier comparison's files, which must not pass for this one's."""
    with file_errors("use the output folder", folder):
        for name, mark in _MARKS.items():
            refuse_unless_marked(folder / name, mark)
        for name in _MARKS:
            (folder / name).unlink(missing_ok=True)


def write(found: Mapping[str, Any], study: Study, problem: Problem, effort: float, folder: Path) -> None:
    """Write `signals.json`, `signals.csv` and `signals.html`, from the fields of a `SignalComparison`."""
    from cavlock.comparing.page import render

    assert problem.residual
    rows = found["rows"]
    record = {
        "format": FORMAT,
        "cavlock": version("cavlock"),
        "title": study.report.title,
        "simulated": bool(problem.bench or study.plant.simulate),
        "error": found["error"],
        "unit": found["unit"],
        "band_hz": problem.residual.band_hz or (0.0, problem.timing.sample_rate_hz / 2),
        "effort": effort,
        "require": problem.requirements.model_dump(mode="json", exclude_defaults=True),
        "warnings": found["warnings"],
        "rows": [
            row | {"discrete": controller and controller_record(controller)}
            for row, controller in zip(rows, found["controllers"], strict=True)
        ],
    }
    columns = list(max(rows, key=len))
    cells = [
        ["inf" if key in UNBOUNDED and row.get(key, 0) is None else row.get(key) for key in columns]
        for row in rows
    ]
    write_atomically(folder / "signals.json", json.dumps(record, indent=1, allow_nan=False))
    write_atomically(folder / "signals.csv", csv_bytes([columns, *cells]))
    write_atomically(folder / "signals.html", render(record))
