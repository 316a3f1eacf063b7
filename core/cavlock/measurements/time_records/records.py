"""Records, from arrays and files. Their axes are samples x channels x realisations x periods."""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.files import file_errors
from cavlock.text import decode_text, encoding_of

MAX_CHANNELS = 32
_MAX_TEXT_BYTES = 2**29
_BATCH_VALUES = 2**19
NPY_START = b"\x93NUMPY"
_AXES = "samples x channels x realisations x periods"
NUMBER_FIRST = re.compile(r"\s*[-+]?([.,]?\d|(nan|inf)\b)", re.IGNORECASE)


def batches(count: int, values_each: int) -> Iterator[slice]:
    """Cut `count` items into slices that each take a few megabytes."""
    step = max(1, _BATCH_VALUES // values_each)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def as_record(given: ArrayLike, what: str) -> Array:
    """Return a checked view with all four axes. Nothing is copied, so a mapped file stays on disk."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise CavlockError(f"The {what} record has rows of different lengths; it must be {_AXES}.") from None
    if array.dtype.kind not in "iuf":
        raise CavlockError(f"The {what} record must hold real numbers, but it holds {array.dtype.name}.")
    if not 1 <= array.ndim <= 4 or len(array) < 8 or not array.size or array[0].shape[:1] > (MAX_CHANNELS,):
        raise CavlockError(
            f"The {what} record has the shape {array.shape}. It must be {_AXES} (the last three are "
            f"optional), with 8 samples or more and at most {MAX_CHANNELS} channels. Is it transposed?"
        )
    record = array[(..., *[None] * (4 - array.ndim))]
    for channel in range(record.shape[1]):
        _check_channel(record[:, channel], f"Channel {channel + 1} of the {what} record")
    return record


def _check_channel(values: Array, name: str) -> None:
    varies, rises = False, True
    for part in batches(len(values), values[0].size):
        some = values[part]
        if not (finite := np.isfinite(some)).all():
            sample = part.start + np.argwhere(~finite)[0, 0] + 1
            raise CavlockError(f"{name} holds NaN or infinity, first at sample {sample}.")
        varies |= bool((some != values[0]).any())
        rises &= bool((some[1:] > some[:-1]).all())
    if not varies:
        raise CavlockError(f"{name} is constant. Check its wiring, or leave it out.")
    if rises:
        raise CavlockError(
            f"{name} only rises, as a time column does. Choose the signals with input_columns and "
            "output_columns (--input-column, --output-column)."
        )


def load_record(path: Path, columns: tuple[int, ...] | None = None) -> Array:
    """Return the array in a .npy or text file, or some of its channels, counted from 1."""
    with file_errors("read", path):
        with path.open("rb") as file:
            head = file.read(4096)
        array = _mapped(path) if head.startswith(NPY_START) else load_text(path, bool(columns))
    if not columns or not array.ndim:
        return array
    array = array[:, None] if array.ndim == 1 else array
    if max(columns) > array.shape[1]:
        raise CavlockError(f"Column {max(columns)} was asked for, but {path} has {array.shape[1]}.")
    if (np.diff(columns) == 1).all():  # A slice leaves a mapped file on disk.
        return array[:, columns[0] - 1 : columns[-1]]
    return array[:, np.array(columns) - 1]


def _mapped(path: Path) -> Array:
    try:
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    except Exception as error:  # A damaged header raises whatever Python's tokenizer does.
        raise CavlockError(
            f"{path} is not a whole .npy array of numbers (pickles are never loaded): {error!s:.120}"
        ) from None


def load_text(path: Path, columns_chosen: bool) -> Array:
    """Return plain rows of numbers, after any header."""
    with path.open("rb") as start:
        head = start.read(4096)
    if "\0" in decode_text(head):
        raise CavlockError(f"{path} is neither .npy nor text. Save the record with numpy.save, or as CSV.")
    if path.stat().st_size > _MAX_TEXT_BYTES:
        raise CavlockError(f"{path} is over {_MAX_TEXT_BYTES >> 20} MiB of text. Save the record as .npy.")
    with path.open(encoding=encoding_of(head), errors="replace") as file:
        try:
            first = next(filter(NUMBER_FIRST.match, (line.lstrip("\ufeff") for line in file)), None)
            if first is None:
                raise CavlockError(f"{path} holds no row of numbers.")
            # Beside a semicolon or a tab, a comma can only be a decimal one.
            separator = next((mark for mark in ";\t," if mark in first.strip()), None)
            rows = (
                (row if separator == "," else row.replace(",", ".")).strip().rstrip(separator)
                for row in chain([first], file)
            )
            array = np.loadtxt(rows, delimiter=None if separator == "\t" else separator, ndmin=2)
        except ValueError as error:
            cause = str(error).split(";")[0].rstrip(".")
            raise CavlockError(f"{path} must hold a row of numbers for each sample: {cause:.160}.") from None
    could_be_one = (
        separator == "," and array.shape[1] == 2 and b"." not in head[-2048:] and not columns_chosen
    )
    if could_be_one and (array[:, 1] >= 0).all():
        raise CavlockError(
            f"{path} may be one column with decimal commas, or two of whole numbers. If it is one, save it "
            "with decimal points; if two, name both (as with --input-column 1 --input-column 2)."
        )
    return array
