"""A comparison's record, table, plot and page."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

from cavlock.files import FORMAT, write_together
from cavlock.problem import Problem
from cavlock.results.folder import PAGE_MARK, remove_summaries
from cavlock.results.record import rows_csv
from cavlock.study.file import Study
from cavlock.systems.records import controller_record

_MARKS = {
    "signals.json": '"floor_rms":',
    "signals.csv": "label,sensors,actuators,",
    "signals.html": PAGE_MARK,
}


def prepare(folder: Path) -> None:
    """Remove an earlier comparison's files, which must not pass for this one's."""
    remove_summaries(folder, _MARKS)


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
    files: dict[str, str | bytes] = {
        "signals.csv": rows_csv(rows, list(dict.fromkeys(chain(max(rows, key=len), *rows)))),
        "signals.html": render(record),
        "signals.json": json.dumps(record, indent=1, allow_nan=False),
    }
    write_together(folder, files)
