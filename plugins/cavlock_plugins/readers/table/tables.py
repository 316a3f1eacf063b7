"""From a file to its one table: numbers, with what is known of each column."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array
from cavlock_plugins.readers.table.blocks import Block, find_blocks
from cavlock_plugins.readers.table.cells import COMMENT, SEPARATORS, decimal_marks, split
from cavlock_plugins.readers.table.columns import Column, understood
from cavlock_plugins.readers.table.datasets import Dataset, chosen, in_sheets
from cavlock_plugins.readers.table.headers import find_labels
from cavlock_plugins.readers.table.instruments import (
    analyser_labels,
    ltspice,
    units_as_headings,
    zurich_sweeps,
)
from cavlock_plugins.readers.table.layout import Layout, find_layout
from cavlock_plugins.readers.table.workbook import is_workbook, read_sheets
from cavlock_plugins.readers.text import read_lines

_NO_ROWS = (
    "Found no rows of two or more numbers. A response needs a frequency and a value at 2 points or more."
)


@dataclass(frozen=True)
class Table:
    """Numbers, rows x columns, and what the file says about them."""

    numbers: Array
    columns: list[Column]
    preamble: list[str]
    layout: str
    decimal: str

    def title(self, place: int) -> str:
        """Return a column's number and label, for a message."""
        label = self.columns[place].label
        return f"column {place + 1}" + (f" {label!r:.60}" if label else "")

    def real(self, place: int) -> Array:
        """Return the numbers of a column that is to be used."""
        column = self.columns[place]
        if column.fault:
            raise CavlockError(f"{column.fault} Mend or remove it.")
        # Impedance analysers write "-Im(Z)" and "-Phase".
        negated = column.role in ("imag", "phase") and re.match(r"-\s*[^\W\d]", column.label)
        return np.asarray(self.numbers[:, place].real * (-1 if negated else 1))

    def is_constant(self, place: int) -> bool:
        """Say whether a column holds a setting: one number in each of three rows or more."""
        return len(self.numbers) > 2 and bool((self.numbers[:, place] == self.numbers[0, place]).all())

    def counts_rows(self) -> bool:
        """Say whether the first column counts the rows, from 0 or 1."""
        first = self.numbers[:, 0].real
        return first[0] in (0, 1) and np.array_equal(first, first[0] + np.arange(len(first)))


# A table, and the warnings that reading it gave.
Noted = tuple[Table, list[str]]


def read_table(
    path: Path, dataset: str | int | None, decimal: str | None, settings_file: Path | None, notes: list[str]
) -> Table:
    """Return the file's table, or the one that `dataset` chooses."""
    find = partial(_datasets, path, decimal, settings_file)
    if is_workbook(path):
        datasets = in_sheets(
            read_sheets(path), lambda lines: find(lines, True) if find_layout(lines, decimal) else []
        )
    else:
        datasets = find(read_lines(path), dataset is None)
    if not datasets:
        raise CavlockError(_NO_ROWS)
    table, own = chosen(datasets, dataset)
    notes += own
    return table


def _datasets(
    path: Path, decimal: str | None, settings_file: Path | None, lines: list[str], join: bool
) -> list[Dataset[Noted]]:
    """Return the tables in a text or a sheet. With `join`, those that complete each other are one."""
    if sweeps := zurich_sweeps(lines):

        def sweep(rows: list[str]) -> Noted:
            return chosen(_datasets(path, decimal, settings_file, rows, True), None)

        return [Dataset(str(i), name, partial(sweep, rows)) for i, (name, rows) in enumerate(sweeps, 1)]
    lines, known = ltspice(units_as_headings(lines))
    layout = find_layout(lines, decimal)
    if not layout:
        raise CavlockError(_NO_ROWS)
    notes: list[str] = []
    blocks = _rejoined(find_blocks(lines, layout, notes), layout, notes)

    def labelled(block: Block) -> Noted:
        own = list(notes)
        return _labelled(block, layout, known, path, settings_file, own), own

    if join and len(blocks) > 1:
        parts = [labelled(block) for block in blocks]
        if whole := _side_by_side([table for table, _ in parts]):
            noted = whole, [note for _, own in parts for note in own]
            return [Dataset("1", _title(blocks[0]), lambda: noted)]
    return [Dataset(str(i), _title(block), partial(labelled, block)) for i, block in enumerate(blocks, 1)]


def _title(block: Block) -> str:
    marked = [line for _, line in block.above if re.match(r"Step Information|BEGIN", line)]
    return marked[-1] if marked else f"below line {block.above[-1][0]}" if block.above else "at the top"


def _rejoined(blocks: list[Block], layout: Layout, notes: list[str]) -> list[Block]:
    """Join the blocks that only a remark or a repeated header divides, and drop stray rows around them."""
    kept: list[Block] = []
    for block in blocks:
        last = kept[-1] if kept else None
        if last and last.needed == block.needed and _goes_on(last, block, layout):
            last.parts += block.parts
            last.faults = block.faults | last.faults
            for place, units in block.units.items():
                last.units[place] |= units
        else:
            kept.append(block)
    tables = [block for block in kept if sum(map(len, block.parts)) > 1] or kept[-1:]
    if len(tables) < len(kept):
        notes.append(f"Passed over {len(kept) - len(tables)} single row(s) of numbers outside the table.")
    return tables


def _goes_on(last: Block, block: Block, layout: Layout) -> bool:
    seen = {line for _, line in last.above}
    new = [(number, line) for number, line in block.above if line not in seen]
    foreign = [(number, line) for number, line in new if not COMMENT.match(line)]
    if any(re.match("Step Information|BEGIN|END", line) for _, line in foreign):
        return False
    if new and find_labels([line for _, line in new], block, layout.separator, []):
        return False
    before, after = last.parts[-1][:, layout.anchor].real, block.parts[0][0, layout.anchor].real
    first = last.parts[0][0, layout.anchor].real
    continues = bool(first <= before[-1] < after or first >= before[-1] > after)
    if continues and foreign:
        number, line = foreign[0]
        raise CavlockError(f"Line {number} is not a row of numbers: {line!r:.80}. Mend or remove it.")
    return continues


def _labelled(
    block: Block,
    layout: Layout,
    known: list[Column],
    path: Path,
    settings_file: Path | None,
    notes: list[str],
) -> Table:
    preamble = [line for _, line in block.above]
    columns = known if len(known) == block.needed else []
    labels = analyser_labels(preamble, block.needed) or find_labels(preamble, block, layout.separator, notes)
    source = f"separated by {SEPARATORS[layout.separator]}, decimal mark {layout.decimal!r}"
    if companion := settings_file or (None if labels or columns else _companion(path)):
        settings, labels = _described(companion, block)
        preamble = preamble + settings
        if labels:
            source = f"{source}, described by {companion.name}"
        if settings_file and not labels:
            raise CavlockError(
                f"The settings_file {companion} does not say what {block.needed} columns hold. It needs a "
                "line such as 'Column format: Freq(Hz) Mag(dB) Phase(deg)'."
            )
        if labels and not settings_file:
            notes.append(
                f"The columns are read as {companion.name}, beside the table, describes them. Name "
                "that file in the option settings_file, so that a result records it and a sweep finds it."
            )
    columns = columns or [
        _with_cell_units(label, block, place) for place, label in enumerate(labels or [""] * block.needed)
    ]
    for number, line in reversed(block.above):
        cells = split(line, layout.separator)
        numbers = [bool(decimal_marks(cell)) for cell in cells if cell]
        like_a_row = sum(numbers) >= (
            max(1, block.needed // 2) if len(numbers) == block.needed else block.needed
        )
        like_a_row |= len(cells) == block.width and bool(decimal_marks(cells[-1]))
        if COMMENT.match(line) or not like_a_row or (labels and cells[0] == "Values"):
            break
        notes.append(f"Passed over line {number}, which is not a whole row of numbers: {line!r:.60}.")
        if not labels:
            break  # With no header to mark the table's start, the lines above may be settings.
    return Table(np.concatenate(block.parts), columns, preamble, source, layout.decimal)


def _described(settings_file: Path, block: Block) -> tuple[list[str], list[str]]:
    """Return the lines of a file of settings, and the labels that they give."""
    try:
        settings = read_lines(settings_file)[:1000]
    except (OSError, ValueError, CavlockError) as error:
        reason = str(getattr(error, "strerror", None) or error).partition(". ")[0]
        raise CavlockError(f"Cannot read the settings in {settings_file}: {reason}.") from None
    described = [line for line in settings if re.search(r"(?i)(column|data) format|^\W*\[freq", line)]
    return settings, analyser_labels(settings, block.needed) or find_labels(described, block, " ", [])


def _companion(path: Path) -> Path | None:
    beside = (path.with_suffix(suffix) for suffix in (".par", ".PAR"))
    return next((one for one in beside if one != path and one.is_file()), None)


def _with_cell_units(label: str, block: Block, place: int) -> Column:
    column, units = understood(label), block.units[place] - {""}
    fault = block.faults.get(place, column.fault)
    if "j" in units and column.role != "frequency":
        column = replace(column, role="complex")
    elif units := units - {"j"}:
        written = understood(f"{column.role * (units == {'V'})} ({min(units)})")
        # A bare number among others with units is in the header's unit, which must then be the same.
        if len(units) > 1 or ("" in block.units[place] and column.unit not in ("", written.unit)):
            fault = fault or f"Column {place + 1} mixes units: {', '.join(sorted(units | {column.unit}))}."
        column = replace(column, role=column.role or written.role, unit=written.unit, cell_unit=min(units))
    return replace(column, fault=fault)


def _side_by_side(tables: list[Table]) -> Table | None:
    """Put together tables that hold different quantities at the same frequencies."""
    first = tables[0]
    labels = [column.label for table in tables for column in table.columns[1:]]
    same_axis = all(
        table.columns[0] == first.columns[0] and np.array_equal(table.numbers[:, 0], first.numbers[:, 0])
        for table in tables
    )
    if not same_axis or first.columns[0].role != "frequency" or len(set(labels)) < len(labels):
        return None
    return replace(
        first,
        numbers=np.hstack([first.numbers, *(table.numbers[:, 1:] for table in tables[1:])]),
        columns=[first.columns[0], *(column for table in tables for column in table.columns[1:])],
    )
