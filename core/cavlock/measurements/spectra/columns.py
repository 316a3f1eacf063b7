"""From a file to its columns, through a reader that offers them."""

import re
from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from cavlock.errors import CavlockError
from cavlock.interfaces import ColumnReader, Columns, Outcome
from cavlock.measurements.reading import file_head, most_confident
from cavlock.measurements.spectra.table import SpectrumTable, named
from cavlock.measurements.time_records.records import MAX_CHANNELS, NUMBER_FIRST, load_record
from cavlock.plugin_host.calls import blamed_on
from cavlock.plugin_host.registry import Registry

_LISTED = 12
_NPY = b"\x93NUMPY"


def read_columns(table: SpectrumTable, is_record: bool) -> Outcome[Columns]:
    """Return the file's columns."""
    head = file_head(table.file)
    if head.startswith(_NPY) and not table.reader:
        return _bare(table, head, is_record)
    registry = Registry.discover()
    name, notes = (table.reader, []) if table.reader else most_confident(registry, table.file, head)
    reader = registry.create("reader", name, table.options)
    if not isinstance(reader, ColumnReader):
        raise CavlockError(
            f"The reader {name!r} reads only responses. Save the spectrum as a table: a CSV file with the "
            "header frequency_hz,density can always be read."
        )
    try:
        with blamed_on(f"The reader {name!r}"):
            outcome = reader.read_columns(table.file, is_record)
            columns = _checked(outcome.value)
    except CavlockError:
        if _has_one_column(table):
            return _bare(table, head, is_record)
        raise
    numbers = columns.numbers
    has_two_headings = any(columns.labels) and re.search("[,;\t]", "".join(columns.preamble[-1:]))
    could_be_one = is_record and numbers.shape[1] == 2 and b"," in head and not has_two_headings
    if could_be_one and (numbers == numbers.round()).all() and (numbers[:, 1] >= 0).all():
        raise CavlockError(
            "It may be one column with decimal commas, or two of whole numbers. If it is one, save it with "
            "decimal points; if two, put a line such as a,b above them."
        )
    return Outcome(columns, {"reader": name, **outcome.diagnostics}, (*notes, *outcome.warnings))


def _checked(columns: Columns) -> Columns:
    rows, width = columns.numbers.shape
    hz = columns.frequency_hz
    if len(columns.labels) != width or (hz is not None and hz.shape != (rows,)):
        raise CavlockError("A reader's Columns need a label for each column, and a frequency for each row.")
    return columns


def _has_one_column(table: SpectrumTable) -> bool:
    try:
        return not table.reader and load_record(table.file).shape[1:] == (1,)
    except CavlockError:
        return False


def _bare(table: SpectrumTable, head: bytes, is_record: bool) -> Outcome[Columns]:
    """Return what is no table: a .npy file, or one column of text."""
    array = load_record(table.file)
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.dtype.kind not in "iuf" or not 0 < array.shape[1] <= MAX_CHANNELS:
        raise CavlockError(
            f"It holds {array.dtype.name} in the shape {array.shape}. It must hold real numbers, with a row "
            f"for each sample or frequency and at most {MAX_CHANNELS} columns. Is it transposed?"
        )
    if table.options:
        raise CavlockError(f"A bare array takes no reader's options; found {', '.join(table.options)}.")
    labels = [""] * array.shape[1] if head.startswith(_NPY) else [_heading(head)]
    if is_record or array.shape[1] == 1:
        return Outcome(Columns(array, labels))
    columns = Columns(array, labels, 0, np.array(array[:, 0], float))
    return Outcome(columns, warnings=("Column 1 is taken as the frequency in Hz.",))


def _heading(head: bytes) -> str:
    """Return the last line of text above a lone column, which may hold its unit."""
    text = head.decode("utf-16" if head.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig", "replace")
    above = takewhile(lambda line: not NUMBER_FIRST.match(line), text.splitlines())
    return ["", *filter(None, (line.strip('#%" \t') for line in above))][-1]


def title(columns: Columns, place: int) -> str:
    """Return a column's number and heading, for a message."""
    label = columns.labels[place]
    return f"column {place + 1}" + (f" ({label!r:.60})" if label else "")


def chosen_column(columns: Columns, wanted: str | int | None) -> int:
    """Return the place of the column that was asked for, or of the only one."""
    places = [place for place in range(len(columns.labels)) if place != columns.axis]
    found = _matches(columns.labels, places, str(wanted)) if wanted is not None else places
    if wanted is None and len(found) > 1:
        found = [place for place in places if np.isfinite(columns.numbers[:, place]).any()]
    if len(found) != 1:
        listed = ", ".join(title(columns, place) for place in places[:_LISTED]) or "none"
        if wanted is None:
            raise CavlockError(f"Its values are in {listed}. Choose one with {named('column')}.")
        raise CavlockError(f"{wanted!r:.60} is not the heading or the number of one of: {listed}.")
    if fault := columns.faults.get(found[0]):
        raise CavlockError(fault)
    return found[0]


def _matches(labels: Sequence[str], places: list[int], wanted: str) -> list[int]:
    return (
        [place for place in places if labels[place] == wanted]
        or [place for place in places if str(place + 1) == wanted]
        or [place for place in places if labels[place].replace("[", "(").split("(")[0].strip() == wanted]
    )
