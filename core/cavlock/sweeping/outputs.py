"""A sweep's table, record and page."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cavlock.files import file_errors, write_together
from cavlock.results.folder import PAGE_MARK, remove_summaries
from cavlock.results.record import rows_csv

Rows = Sequence[Mapping[str, Any]]
STATUSES = ("passed", "missed", "unstable", "error")
_MARKS = {"sweep.json": '"stable_share":', "sweep.csv": "point,sample,", "sweep.html": PAGE_MARK}


def counts(rows: Rows) -> dict[str, int]:
    """Count the cases of each status: the samples, or if there are none, the nominal cases."""
    counted = [row["status"] for row in rows if row["sample"]] or [row["status"] for row in rows]
    return {status: counted.count(status) for status in STATUSES}


def stable_share(rows: Rows) -> float:
    """Return the share of the counted cases that is stable. A case with no verdict is not."""
    found = counts(rows)
    return (found["passed"] + found["missed"]) / sum(found.values())


def summary(rows: Rows) -> str:
    """Say in a line how the cases went."""
    found = counts(rows)
    stable, total = found["passed"] + found["missed"], sum(found.values())
    kind = "samples" if any(row["sample"] for row in rows) else "cases"
    # Rounded down, so that 100% means every one.
    return (
        f"Stable: {stable:,} of {total:,} {kind} ({1000 * stable // total / 10:g}%). "
        f"Passed {found['passed']:,}, missed a requirement {found['missed']:,}, "
        f"unstable {found['unstable']:,}, no verdict {found['error']:,}."
    )


def prepare(folder: Path) -> None:
    """Make the folder, and remove an earlier sweep's summaries, which must not pass for this one's."""
    remove_summaries(folder, _MARKS)
    with file_errors("use the output folder", folder):
        (folder / "cases").mkdir(exist_ok=True)


def write(record: Mapping[str, Any], folder: Path) -> None:
    """Write `sweep.json`, `sweep.csv` and `sweep.html`."""
    from cavlock.sweeping.page import render

    files: dict[str, str | bytes] = {"sweep.csv": table(record["rows"]), "sweep.html": render(record)}
    write_together(folder, files | {"sweep.json": json.dumps(record, indent=1, allow_nan=False)})


def table(rows: Rows) -> bytes:
    """Return the rows as CSV."""
    seen = dict.fromkeys(key for row in rows for key in row)
    inputs = [key for key in seen if "." in key or "_factor" in key]
    columns = list(dict.fromkeys(["point", "sample", *inputs, "status", *seen]))
    columns.sort(key=lambda key: key in ("message", "warnings"))
    return rows_csv(rows, columns)
