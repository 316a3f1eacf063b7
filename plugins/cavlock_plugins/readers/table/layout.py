"""How a file writes its rows: the separator, the decimal mark, and where the numbers stand."""

import re
from collections import Counter
from dataclasses import dataclass
from statistics import median

from cavlock import CavlockError
from cavlock_plugins.readers.table.cells import COMMENT, SEPARATORS, decimal_marks, split

MAX_LINE_LENGTH = 20_000
_SAMPLE = 120


@dataclass(frozen=True)
class Layout:
    """The shape of the commonest row."""

    separator: str
    decimal: str
    anchor: int
    """The first cell that holds a number."""


def find_layout(lines: list[str], decimal: str | None) -> Layout | None:
    """Return the layout under which most of the lines are numbers, or None if there are no numbers."""
    spread = lines[:: len(lines) // _SAMPLE + 1] + lines[-_SAMPLE:][:: len(lines) // 1000 + 1]
    if max(map(len, spread), default=0) > MAX_LINE_LENGTH:
        raise CavlockError(
            f"It has lines of over {MAX_LINE_LENGTH:,} characters. A table has one row for each frequency."
        )
    sample = [line for line in spread if line.strip() and not COMMENT.match(line)]
    stated = re.match(r'"?sep=([\t;|, ])', lines[0], re.I)
    rows = {mark: _numeric_rows(sample, mark) for mark in (stated[1] if stated else SEPARATORS)}
    separator = max(rows, key=lambda mark: sum(share for share, _ in rows[mark]))
    # Spaces cut at tabs too, so they would win by one cell such as "about 100" and hide that it is damaged.
    tabbed, spaced = ([share for share, _ in rows.get(mark, [])] for mark in "\t ")
    if separator == " " and len(tabbed) >= len(spaced) > 0 and median(tabbed) >= median(spaced):
        separator = "\t"
    if not rows[separator]:
        return None
    numbers = [cells for _, cells in rows[separator]]
    [(anchor, _)] = Counter(min(cells) for cells in numbers).most_common(1)
    cells = [cell for row in numbers if min(row) == anchor for cell in row.values()]
    return Layout(separator, decimal or _decimal_mark(cells), anchor)


def _numeric_rows(sample: list[str], separator: str) -> list[tuple[float, dict[int, str]]]:
    """For each line with two numbers or more: the share of its text that they are, and each by its place."""
    rows = []
    for line in sample:
        cells = split(line, separator)
        numbers = {i: cell for i, cell in enumerate(cells) if len(cells) > 1 and decimal_marks(cell)}
        if len(numbers) > 1:
            rows.append((len(numbers) / sum(map(bool, cells)), numbers))
    return rows


def _decimal_mark(cells: list[str]) -> str:
    votes = Counter(decimal_marks(cell) for cell in cells)
    if votes["."] or votes[","]:
        return max(".,", key=votes.__getitem__)
    if ambiguous := next((cell for cell in cells if "," in cell), None):
        raise CavlockError(
            f"The comma in {ambiguous!r} may be a decimal mark or may group thousands. Give the decimal "
            "mark: --option decimal=, or --option decimal=."
        )
    return "."
