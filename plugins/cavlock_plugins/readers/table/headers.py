"""Finding the columns' labels in the text above a block."""

import re
from collections.abc import Iterator

from cavlock import CavlockError
from cavlock_plugins.readers.table.blocks import Block
from cavlock_plugins.readers.table.cells import COMMENT, SEPARATORS, decimal_marks, split
from cavlock_plugins.readers.table.channel_names import over_their_columns
from cavlock_plugins.readers.table.columns import AXES, understood

_REACH = 30
_INTRODUCTION = re.compile(r"^(?:(?:columns?|data)(?: format| names)?|format|fields)\s*[:=]\s*", re.I)


def find_labels(above: list[str], block: Block, separator: str, notes: list[str]) -> list[str]:
    """Return a label for each column, joined from up to three rows; or none, if there is no header."""
    lines = [line for line in above[-_REACH:] if not re.fullmatch(r"[-=_#%*+|:\s]*", line)]
    rows = [_cells(line, block, separator) for line in lines]
    for top in reversed(range(len(rows))):
        if any(_names_axis(cell) for cell in rows[top]):
            below = [row for row in rows[top + 1 : top + 3] if _continues(row)]
            labels = _joined([rows[top], *below], notes)
            if top and rows[top - 1] and _repeats(labels):
                return _joined([rows[top - 1], labels], notes)
            return labels
    if rows and rows[-1] and (not COMMENT.match(lines[-1]) or _continues(rows[-1])):
        return _joined(rows[-2:], notes) if _repeats(rows[-1]) and rows[-2:-1] > [[]] else rows[-1]
    if lines and not COMMENT.match(lines[-1]):
        cells = split(lines[-1], separator)
        if _names_axis(cells[0]) and len(cells) > 2 and understood(cells[1]).role:
            raise CavlockError(
                f"The header {lines[-1]!r:.80} has {len(cells)} names, but the rows have {block.needed} "
                "numbers. If commas both separate the cells and mark decimals, export it with semicolons."
            )
    return []


def _names_axis(cell: str) -> bool:
    bare_unit = re.fullmatch(r"\W*([kmg]?hz|rad/s)\W*", cell, re.I)
    return understood(cell).role in AXES and not bare_unit


def _continues(row: list[str]) -> bool:
    """Say whether a row holds units or roles, as the second row of a header does."""
    telling = [
        understood(cell).role or re.fullmatch(r"[(\[].*[)\]]|[-1]|[mµu]?[VAm](/\w+)?", cell)
        for cell in row
        if cell
    ]
    return 2 * sum(map(bool, telling)) > len(telling)


def _repeats(labels: list[str]) -> bool:
    return len(set(labels[1:])) < len(labels[1:])


def _joined(rows: list[list[str]], notes: list[str]) -> list[str]:
    top = rows[0]
    if len(rows) > 1:
        top = over_their_columns(top, ["".join(parts) for parts in zip(*rows[1:], strict=True)], notes)
    lower = [[f"({c})" if re.fullmatch(r"\w{1,4}(/\w{1,3})?", c) else c for c in row] for row in rows[1:]]
    return [" ".join(filter(None, parts)) for parts in zip(top, *lower, strict=True)]


def _cells(line: str, block: Block, separator: str) -> list[str]:
    """Return a line's labels if it has one for each column, or else none."""
    # A setting, such as "Center Freq;15e6;Hz", would give two names if it were cut at its space.
    if separator != " " and any(map(decimal_marks, split(line, separator)[1:2])):
        return []
    for cells in _cuts(line, separator):
        if block.needed <= len(cells) and not any(cells[block.width :]):
            labels = cells[: block.needed]
            if not any(decimal_marks(cell) for cell in labels):
                return labels
    return []


def _cuts(line: str, separator: str) -> Iterator[list[str]]:
    bare = _INTRODUCTION.sub("", line.lstrip("#%!*/ ")).strip(" ")
    if re.fullmatch(r"\[[^\[\]]*\]", bare):
        bare = bare[1:-1].strip()
    for mark in dict.fromkeys([separator, *SEPARATORS]):
        if mark != " ":
            yield split(bare, mark)
    yield re.split(r"\s{2,}|\t", bare.strip())
    yield split(bare, " ") if '"' in bare else re.split(r"\s+(?![\s(\[])", bare.strip())
    yield re.split(r"(?<!\bin)\s+(?!\s|in\s)", bare.strip())
    yield re.split(r"(?<=[)\]])\s+", bare.strip())
