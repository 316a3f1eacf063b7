"""A comparison's record, table, plot and page."""

import json
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Any

from cavlock.comparing.page import FIGURES, PLOT, render
from cavlock.files import FORMAT, sha256
from cavlock.plugin_host.calls import plain
from cavlock.problem import Problem
from cavlock.results.folder import PAGE_MARK, remove_summaries
from cavlock.results.record import rows_csv
from cavlock.results.writing import write_summaries
from cavlock.study.file import Study, study_tables, with_local_data
from cavlock.study.paths import paths_in
from cavlock.systems.records import controller_record

_MARKS = {
    "signals.json": '"floor_rms":',
    "signals.csv": "label,sensors,actuators,",
    "signals.html": PAGE_MARK,
}


def prepare(folder: Path) -> None:
    """Remove an earlier comparison's files, which must not pass for this one's."""
    remove_summaries(folder, _MARKS, [f"{FIGURES}/{PLOT}"])


def write(
    found: Mapping[str, Any],
    study: Study,
    problem: Problem,
    search: Mapping[str, Any],
    designs: Sequence[Mapping[str, Any] | None],
    folder: Path,
) -> None:
    """Write `signals.json`, `signals.csv` and `signals.html`, from the fields of a `SignalComparison`."""
    rows, band_hz = found["rows"], problem.residual and problem.residual.band_hz
    # The study as it was searched, from which a row is exported.
    tables = study_tables(study, folder) | {"synthesize": search}
    tables["require"] = problem.requirements.model_dump(mode="json", exclude_none=True)
    tables.pop("reduce", None)
    inputs = paths_in(with_local_data(study).model_dump())
    record = {
        "format": FORMAT,
        "cavlock": version("cavlock"),
        "title": study.report.title,
        "simulated": bool(problem.bench or study.plant.simulate),
        "error": found["error"],
        "unit": found["unit"],
        "of_goal": found["of_goal"],
        "band_hz": band_hz or (0.0, problem.timing.sample_rate_hz / 2),
        "effort": search["effort"],
        "require": problem.requirements.model_dump(mode="json", exclude_defaults=True),
        "warnings": found["warnings"],
        "rows": [
            row | {"discrete": controller and controller_record(controller)}
            for row, controller in zip(rows, found["controllers"], strict=True)
        ],
        "study": plain(tables),
        "input_sha256": {path.as_posix(): sha256(path) for path in inputs if path.is_file()},
        "designs": plain(designs),
    }
    html, plots = render(record)
    files: dict[str, str | bytes] = {
        "signals.csv": rows_csv(rows, list(dict.fromkeys(chain(max(rows, key=len), *rows)))),
        "signals.html": html,
        "signals.json": json.dumps(record, indent=1, allow_nan=False),
    }
    write_summaries(folder, plots, files)
