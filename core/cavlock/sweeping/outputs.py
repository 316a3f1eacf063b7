"""A sweep's table, record and page."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cavlock.files import file_errors
from cavlock.results.folder import PAGE_MARK, remove_summaries
from cavlock.results.record import rows_csv
from cavlock.results.writing import write_summaries
from cavlock.sweeping.page import FIGURES, render
from cavlock.sweeping.plots import NAMES
from cavlock.sweeping.tally import Rows

_MARKS = {"sweep.json": '"stable_share":', "sweep.csv": "point,sample,", "sweep.html": PAGE_MARK}


def prepare(folder: Path) -> None:
    """Make the folder, and remove an earlier sweep's summaries, which must not pass for this one's."""
    remove_summaries(folder, _MARKS, (f"{FIGURES}/{name}" for name in NAMES))
    with file_errors("use the output folder", folder):
        (folder / "cases").mkdir(exist_ok=True)


def write(record: Mapping[str, Any], folder: Path) -> None:
    """Write `sweep.json`, `sweep.csv`, `sweep.html` and its plots."""
    html, plots = render(record)
    files: dict[str, str | bytes] = {"sweep.csv": table(record["rows"]), "sweep.html": html}
    write_summaries(folder, plots, files | {"sweep.json": json.dumps(record, indent=1, allow_nan=False)})


def table(rows: Rows) -> bytes:
    """Return the rows as CSV."""
    seen = dict.fromkeys(key for row in rows for key in row)
    inputs = [key for key in seen if "." in key or "_factor" in key]
    columns = list(dict.fromkeys(["point", "sample", *inputs, "status", *seen]))
    columns.sort(key=lambda key: key in ("message", "warnings"))
    return rows_csv(rows, columns)
