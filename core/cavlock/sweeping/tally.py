"""How a sweep's cases went."""

from collections.abc import Mapping, Sequence
from typing import Any

Rows = Sequence[Mapping[str, Any]]
STATUSES = ("passed", "missed", "unstable", "error")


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
