"""Records in time whose CSV is no plain table: those of dSPACE ControlDesk and of some oscilloscopes."""

import csv
import re
from array import array
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from cavlock import CavlockError, Columns, Outcome, Response, Settings, decode_text
from cavlock.numerics import Array
from cavlock_plugins.readers.guards import parsing
from cavlock_plugins.readers.text import read_lines

_ONE_RASTER = "If its signals have several sample rates (rasters), export it as .mat."
NO_RESPONSE = (
    "It holds a record in time, not a frequency response. Give it to `cavlock estimate` for a response, or "
    "to `cavlock spectrum` for a noise."
)
TIME = "time (s)"
_MOST_HEADER_LINES = 5000
_TEKTRONIX_SETTINGS = 20  # The rows that have a setting to the left of their sample.


class CaptureReader(Settings):
    """A record in time, in the CSV of dSPACE ControlDesk or of a Rigol or Tektronix TDS oscilloscope."""

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Know each layout by its keywords."""
        text = decode_text(head)
        return 0.9 * any(mark.search(text) for mark in _LAYOUTS)

    def read(self, path: Path) -> Outcome[Response]:
        """Refuse, since a capture holds no response."""
        raise CavlockError(NO_RESPONSE)

    def read_columns(self, path: Path, is_record: bool) -> Outcome[Columns]:
        """Return the channels and the times."""
        lines = read_lines(path)
        for mark, layout in _LAYOUTS.items():
            for start, line in enumerate(lines[:_MOST_HEADER_LINES]):
                if found := mark.match(line):
                    with parsing("CSV"):
                        columns = layout(lines, start, found["separator"])
                    notes = ("Its last line has no line end, so the file may have been cut short.",) * bool(
                        lines[-1]
                    )
                    return Outcome(columns, warnings=notes)
        raise CavlockError("It is not a capture of ControlDesk, Rigol or Tektronix. Do not name a reader.")


def _controldesk(lines: list[str], start: int, separator: str) -> Columns:
    """Each row starts with a keyword or an empty cell. From `trace_values` on, the rest are samples."""
    first = _filled(next(_cells(lines[start:], separator)))
    skip = first.index("trace_values") + 1
    width = len(first) - skip
    stated = {
        key.lower(): [*row[skip + 1 :], *[""] * width][: width - 1]
        for row in _cells(lines[:start], separator)
        for key in row[:skip]
    }
    paths, names, units = (
        next((stated[key] for key in keys if key in stated), [""] * (width - 1))
        for keys in (("path",), ("trace_names", "trace_name", "names", "name"), ("unit", "units"))
    )
    labels = [f"{path}/{name}".strip("/").replace("/", ".") for path, name in zip(paths, names, strict=True)]
    if any(labels) and not all(labels):
        raise CavlockError(f"One of its traces has no name, and may be a second time axis. {_ONE_RASTER}")
    labels = [f"{label} ({unit})" if unit else label for label, unit in zip(labels, units, strict=True)]
    return _times_last(_numbers(lines, start, separator, skip, width, _ONE_RASTER), labels)


def _tektronix(lines: list[str], start: int, separator: str) -> Columns:
    """One channel, with its settings in the first three columns."""
    rows = islice(_cells(lines[start:], separator), _TEKTRONIX_SETTINGS)
    stated = {row[0]: row[1] for row in rows if len(row) > 1}
    if not stated.get("Horizontal Units", "s").lower().startswith("s"):
        raise CavlockError("Its horizontal axis is not in seconds. Save the waveform, and not its FFT.")
    label = stated.get("Source", "") + (f" ({unit})" if (unit := stated.get("Vertical Units")) else "")
    return _times_last(
        _numbers(lines, start, separator, 3, 2, "Save one channel to a file."), [label.strip()]
    )


def _rigol(lines: list[str], start: int, separator: str) -> Columns:
    """Two rows of headings end with the first time and the interval. A column X may count the samples."""
    names, units = map(_filled, _cells(lines[start : start + 2], separator))
    numbers = _numbers(lines, start + 2, separator, 0, len(names) - 2, "Save it again.")
    first, interval = (float(cell.replace(",", ".")) for cell in units[-2:])
    labels = [f"{name} ({unit})" for name, unit in zip(names[:-2], units[:-2], strict=True)]
    if names[0] != "X":
        return _times_last(np.c_[first + interval * np.arange(len(numbers)), numbers], labels)
    numbers[:, 0] = first + interval * numbers[:, 0]
    # Its rows are those of any table, so its columns count as they stand.
    return Columns(numbers, [TIME, *labels[1:]], 0)


def _times_last(numbers: Array, labels: list[str]) -> Columns:
    """Move the times from the front, so that the channels count from 1 without them."""
    return Columns(np.roll(numbers, -1, axis=1), [*labels, TIME], len(labels))


def _cells(lines: list[str], separator: str) -> Iterator[list[str]]:
    return ([cell.strip() for cell in row] for row in csv.reader(lines, delimiter=separator))


def _filled(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _numbers(lines: list[str], start: int, separator: str, skip: int, width: int, advice: str) -> Array:
    values = array("d")
    for number, row in enumerate(map(_filled, _cells(lines[start:], separator)), start + 1):
        try:
            if row and len(row) != skip + width:
                raise ValueError
            values.extend([float(cell.replace(",", ".")) for cell in row[skip:]])
        except ValueError:
            raise CavlockError(
                f"Line {number} is not a row of {width} numbers: {lines[number - 1]!r:.80}. {advice}"
            ) from None
    return np.array(values).reshape(-1, width)


_LAYOUTS: dict[re.Pattern[str], Callable[[list[str], int, str], Columns]] = {
    re.compile(r'(?m)^[,;]?"?trace_values"?(?P<separator>[,;])'): _controldesk,
    re.compile(r'(?mi)^[^\n]{1,200}[,;\t] *"?Start"? *(?P<separator>[,;\t]) *"?Increment\b'): _rigol,
    re.compile(r'\A"?Record Length"?(?P<separator>[,;])[^,;\n]+[,;][^,;\n]*[,;] *[-+.\d]'): _tektronix,
}
