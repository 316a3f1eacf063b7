"""From a file to its columns, through a reader that offers them."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import takewhile
from pathlib import Path

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError, blamed_on
from cavlock.interfaces import ColumnReader, Columns, Outcome
from cavlock.measurements.reading import file_head, most_confident
from cavlock.measurements.response_files import FileTable
from cavlock.measurements.time_records.records import (
    MAX_CHANNELS,
    NPY_START,
    NUMBER_FIRST,
    load_record,
    load_text,
)
from cavlock.measurements.units import named
from cavlock.plugin_host.registry import Registry
from cavlock.text import decode_text

_LISTED = 12
_MOST_BACKWARD = 0.1


def read_columns(table: FileTable, is_record: bool, is_chosen: bool = False) -> Outcome[Columns]:
    """Return the file's columns. `is_chosen` says that the user knows it to have several."""
    head = file_head(table.file)
    if head.startswith(NPY_START) and not table.reader:
        return _bare(load_record(table.file), table, head, is_record)
    registry = Registry.discover()
    name, notes = (table.reader, []) if table.reader else most_confident(registry, table.file, head)
    reader = registry.create("reader", name, table.options)
    is_text = registry.has_role("reader", name, "plain-text")
    if not isinstance(reader, ColumnReader):
        raise CavlockError(
            f"The reader {name!r} reads only responses. Save a record as CSV, and a spectrum as CSV with the "
            "header frequency_hz,density."
        )
    try:
        with blamed_on(f"The reader {name!r}"):
            outcome = reader.read_columns(table.file, is_record)
            columns = _checked(outcome.value)
    except CavlockError:
        # Text that is too plain or too long for a table.
        if is_text and (array := _plain_text(table, is_record, is_chosen)) is not None:
            return _bare(array, table, head, is_record)
        raise
    numbers = columns.numbers
    if is_record and columns.axis is not None and _wanders(numbers[:, columns.axis]):
        columns = replace(columns, axis=None)
    has_two_headings = any(columns.labels) and re.search("[,;\t]", "".join(columns.preamble[-1:]))
    could_be_one = (
        is_record
        and is_text
        and numbers.shape[1] == 2
        and b"," in head
        and not (has_two_headings or is_chosen)
    )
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


def _wanders(values: Array) -> bool:
    """Say whether a column headed like a time is a signal, as a temperature T is. Few times go back."""
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps < 0).sum() > max(1, _MOST_BACKWARD * (steps > 0).sum()))


def _plain_text(table: FileTable, is_record: bool, is_chosen: bool) -> Array | None:
    try:
        array = load_text(table.file, is_chosen)
    except CavlockError:
        return None
    return array if not table.reader and (array.shape[1] == 1 or (is_record and not table.options)) else None


def _bare(array: Array, table: FileTable, head: bytes, is_record: bool) -> Outcome[Columns]:
    """Return what is no table: a .npy file, or plain rows of numbers."""
    array = array[:, None] if array.ndim == 1 else array
    if array.ndim != 2 or array.dtype.kind not in "iuf" or not 0 < array.shape[1] <= MAX_CHANNELS:
        raise CavlockError(
            f"It holds {array.dtype.name} in the shape {array.shape}. It must hold real numbers, with a row "
            f"for each sample or frequency and at most {MAX_CHANNELS} columns. Is it transposed?"
        )
    if table.options:
        raise CavlockError(f"A bare array takes no reader's options; found {', '.join(table.options)}.")
    labels = [""] * array.shape[1] if head.startswith(NPY_START) or array.shape[1] > 1 else [_heading(head)]
    if not is_record and array.shape[1] == 1 and _are_frequencies(array[:, 0], labels[0]):
        raise CavlockError(
            "It has a column of frequencies, but no values beside them. Export the spectrum again, with its "
            "values in a second column."
        )
    if is_record or array.shape[1] == 1:
        return Outcome(Columns(array, labels))
    columns = Columns(array, labels, 0, np.array(array[:, 0], float))
    return Outcome(columns, warnings=("Column 1 is taken as the frequency in Hz.",))


def _are_frequencies(values: Array, heading: str) -> bool:
    """Say whether a lone column is a spectrum's axis. A record of a laser's frequency is not in order."""
    steps = np.diff(values)
    in_order = len(steps) and ((steps >= 0).all() or (steps <= 0).all())
    return bool(in_order and re.search("freq|hz", heading, re.IGNORECASE))


def _heading(head: bytes) -> str:
    """Return the last line of text above a lone column, which may hold its unit."""
    above = takewhile(lambda line: not NUMBER_FIRST.match(line), decode_text(head).splitlines())
    return ["", *filter(None, (line.strip('#%" \t') for line in above))][-1]


def title(columns: Columns, place: int) -> str:
    """Return a column's number and heading, for a message."""
    label = columns.labels[place]
    return f"column {place + 1}" + (f" ({label!r:.60})" if label else "")


def signal_name(label: str) -> str:
    """Return a heading without its unit."""
    return label.replace("[", "(").split("(")[0].strip()


def listed_columns(columns: Columns) -> str:
    """Return the columns that can be chosen, for a message."""
    titles = [title(columns, place) for place in range(len(columns.labels)) if place != columns.axis]
    more = f" and {len(titles) - _LISTED} more" * (len(titles) > _LISTED)
    return ", ".join(titles[:_LISTED]) + more or "none"


@contextmanager
def naming(file: Path) -> Iterator[None]:
    """Put the file's name before an error that lacks it."""
    try:
        yield
    except CavlockError as error:
        if str(file) in str(error):
            raise
        raise CavlockError(f"{file}: {error}") from error


def chosen_column(columns: Columns, wanted: str | int | None) -> int:
    """Return the place of the column that was asked for, or of the only one."""
    places = [place for place in range(len(columns.labels)) if place != columns.axis]
    found = _matches(columns.labels, places, str(wanted)) if wanted is not None else places
    if wanted is None and len(found) > 1:
        found = [place for place in places if np.isfinite(columns.numbers[:, place]).any()]
    if len(found) != 1:
        listed = listed_columns(columns)
        if columns.axis is not None and str(wanted) == str(columns.axis + 1):
            raise CavlockError(f"Its {title(columns, columns.axis)} is the axis. Choose one of: {listed}.")
        if wanted is None:
            raise CavlockError(f"Its values are in {listed}. Choose one with {named('column')}.")
        raise CavlockError(f"{wanted!r:.60} is not the heading or the number of one of: {listed}.")
    if fault := columns.faults.get(found[0]):
        raise CavlockError(fault)
    return found[0]


def _matches(labels: Sequence[str], places: list[int], wanted: str) -> list[int]:
    """Take a number, else a heading, else one without its unit, else the end or any part of a path."""
    # Some oscilloscopes head their channels 1, 2 and so on. A number is a column's place even then.
    if wanted in map(str, range(1, len(labels) + 1)):
        return [place for place in places if place == int(wanted) - 1]
    bare = {place: signal_name(labels[place]) for place in places}
    paths = {place: f".{name}.".replace("/", ".") for place, name in bare.items() if not wanted.isdecimal()}
    part = f".{wanted}.".replace("/", ".")
    return (
        [place for place in places if labels[place] == wanted]
        or [place for place in places if bare[place] == wanted]
        or [place for place, path in paths.items() if path.endswith(part)]
        or [place for place, path in paths.items() if part in path]
    )
