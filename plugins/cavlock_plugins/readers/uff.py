"""The Universal File Format's dataset 58."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from cavlock import CavlockError, Outcome, Response, Settings, clean
from cavlock_plugins.readers.guards import check_size, listed, optional, parsing
from cavlock_plugins.readers.units import HERTZ, FrequencyUnit, frequency_spelt, frequency_unit

_Record = dict[str, Any]
_RESPONSES = (0, 4, 5)  # Unspecified, frequency response and transmissibility.
_KINDS = {1: "a time record", 6: "a coherence"} | dict.fromkeys((2, 3, 9, 10, 12, 24), "a spectrum")
_FREQUENCY_AXES = (0, 1, 18)  # Unknown, general and frequency.
_DIRECTIONS = dict(enumerate(("X", "Y", "Z", "RX", "RY", "RZ"), 1))


class UffReader(Settings):
    """Universal File Format (UFF) files, with datasets 58 or 58b.

    Each record's response point is an output, and its reference point is an input.
    """

    dataset: str | int | None = None
    """The records to read, by number from 1, as "2" or "1,3". By default every response."""
    frequency_unit: FrequencyUnit | None = None
    """The unit of the frequencies, in place of what the file states."""

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Know the format by its delimiter and a dataset's number."""
        return float(bool(re.match(rb"(\xef\xbb\xbf)?\s*? {4}-1 *\r?\n +\d{1,4}(b.*| *\r?)\n", head[:1000])))

    def read(self, path: Path) -> Outcome[Response]:
        """Return the response."""
        pyuff = optional("pyuff", "uff")
        with parsing("UFF"):
            if not path.read_bytes().rstrip(b" \r\n\0\x1a").endswith(b"    -1"):
                raise CavlockError("It is cut short: its last record is not closed by -1. Export it again.")
            file = pyuff.UFF(str(path))
            places = [place for place, kind in enumerate(file.get_set_types()) if kind == 58]
            headers = {n: file.read_sets(place, header_only=True) for n, place in enumerate(places, 1)}
            numbers = self._numbers(headers)
            check_size([sum(headers[n]["num_pts"] for n in numbers)], "It")
            records = {n: _whole(n, file.read_sets(places[n - 1])) for n in numbers}
        outputs, inputs, matrix = _matrix(records)
        used = [number for row in matrix for number in row]
        notes: list[str] = []
        units = {n: frequency_unit(_unit(records[n]), self.frequency_unit, "its axis", notes) for n in used}
        axes = [records[n]["x"] * HERTZ[units[n]] for n in used]
        if any(len(hz) != len(axes[0]) or not np.allclose(hz, axes[0], 1e-5, 0) for hz in axes):
            raise CavlockError(f"Its records differ in their frequencies. {_choices(records)}")
        values = np.array([[records[n]["data"] for n in row] for row in matrix]).transpose(2, 0, 1)
        cleaned = clean(axes[0], values, inputs=inputs, outputs=outputs)
        if left := sorted(set(records) - set(used)):
            notes.append(f"Left out the records {listed(left)}, whose outputs lack some of the inputs.")
        if any(records[n]["func_type"] == 0 for n in used):
            notes.append("A record does not state its kind, and is taken as a response.")
        understood = {
            "records": f"{listed(used)} of {len(headers)}",
            "frequency": f"in {units[used[0]]}",
        }
        return Outcome(cleaned.value, understood, (*dict.fromkeys(notes), *cleaned.warnings))

    def _numbers(self, headers: dict[int, _Record]) -> list[int]:
        asked = list(headers)
        if self.dataset is not None:
            words = str(self.dataset).replace(",", " ").split()
            if not set(words) <= set(map(str, headers)):
                raise CavlockError(f"It has no record {self.dataset!r}. {_choices(headers)}")
            asked = list(map(int, words))
        faults = {n: fault for n in asked if (fault := _fault(headers[n]))}
        if len(faults) == len(asked) or (faults and self.dataset is not None):
            found = listed(f"record {n} is {fault}" for n, fault in faults.items())
            raise CavlockError(
                f"A frequency response (dataset 58, function type 4) is needed. Found: {found}."
            )
        return [n for n in asked if n not in faults]


def _unit(record: _Record) -> str:
    stated = record["abscissa_axis_units_lab"].strip(" []()")
    # The format's own unit is Hz.
    return "Hz" if stated.upper() in ("", "NONE", "1/S") else frequency_spelt(stated)


def _fault(header: _Record) -> str | None:
    if header["func_type"] not in _RESPONSES:
        return _KINDS.get(header["func_type"], f"of function type {header['func_type']}")
    if header["abscissa_spec_data_type"] not in _FREQUENCY_AXES:
        return "not a function of frequency"
    return None if header["ord_data_type"] in (5, 6) else "real, with no phase"


def _whole(number: int, record: _Record) -> _Record:
    """Some writers pad the last line with zeros, which are no points."""
    count, found = record["num_pts"], len(record["data"])
    if not 0 <= found - count < 3:
        raise CavlockError(f"Record {number} declares {count} points, but holds {found}. Export it again.")
    return record | {key: record[key][:count] for key in ("x", "data")}


def _point(record: _Record, role: str) -> str:
    """Name a degree of freedom, as 12+Z. A point with no number goes by its label."""
    label, node, direction = (record[f"{role}_{key}"] for key in ("ent_name", "node", "dir"))
    if label.upper() in ("", "NONE"):
        label = {"rsp": "y1", "ref": "u1"}[role]
    name = str(node) if node else label
    return (
        f"{name}{'-' if direction < 0 else '+'}{_DIRECTIONS.get(abs(direction), '?')}" if direction else name
    )


def _matrix(records: dict[int, _Record]) -> tuple[list[str], list[str], list[list[int]]]:
    """Return the outputs that have every input, the inputs, and the record of each entry."""
    number_of = {(_point(record, "rsp"), _point(record, "ref")): n for n, record in records.items()}
    if len(number_of) < len(records):
        raise CavlockError(f"Several records are between the same two points. {_choices(records)}")
    rows, inputs = (list(dict.fromkeys(names)) for names in zip(*number_of, strict=True))
    outputs = [row for row in rows if all((row, column) in number_of for column in inputs)]
    if not outputs:
        raise CavlockError(f"No output was measured against all of the inputs. {_choices(records)}")
    return outputs, inputs, [[number_of[row, column] for column in inputs] for row in outputs]


def _choices(records: dict[int, _Record]) -> str:
    names = (f"{n} ({_point(one, 'rsp')} over {_point(one, 'ref')})" for n, one in records.items())
    return f"Choose with --dataset, as 1 or 1,2, from: {listed(names)}."
