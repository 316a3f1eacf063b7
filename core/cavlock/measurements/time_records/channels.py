"""From files to the channels of one experiment, and their sample rate."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Columns
from cavlock.measurements.reading import file_head
from cavlock.measurements.response_files import FileTable, ReadingTable
from cavlock.measurements.time_records.clock import GIVE_RATE, RATE_TOLERANCE, sample_rate
from cavlock.measurements.time_records.columns import (
    chosen_column,
    listed_columns,
    naming,
    read_columns,
    signal_name,
    title,
)
from cavlock.measurements.time_records.records import NPY_START, load_record
from cavlock.measurements.units import signal_unit

Wanted = Sequence[str | int] | None


@dataclass
class Experiment:
    """Reads the files of one experiment, each once, and notes how they were understood."""

    reading: ReadingTable
    given_hz: float | None
    diagnostics: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    names: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The headings of each role's channels, without their units."""
    _columns: dict[Path, Columns] = field(default_factory=dict)
    _rates_hz: dict[Path, float] = field(default_factory=dict)

    def record(self, role: str, file: Path, wanted: Wanted) -> Array:
        """Return the channels that are asked for, or all but the times."""
        with naming(file):
            if self._is_mapped(file):
                if not all(str(one).isdecimal() and int(one) for one in wanted or ()):
                    raise CavlockError("A .npy array has no names. Choose its channels by number, from 1.")
                return load_record(file, tuple(map(int, wanted or ())))
            columns = self._read(file, bool(wanted))
            every = [place + 1 for place in range(len(columns.labels)) if place != columns.axis]
            places = [chosen_column(columns, one) for one in wanted] if wanted else [n - 1 for n in every]
            if faults := [columns.faults[place] for place in places if place in columns.faults]:
                raise CavlockError(faults[0])
        if any(columns.labels):
            self.diagnostics[f"{role}_columns"] = ", ".join(title(columns, place) for place in places)
        self.names[role] = tuple(signal_name(columns.labels[place]) for place in places)
        # As in a spectrum, mV become V, so that a plant and its noise are in the same units.
        return np.asarray(
            columns.numbers[:, places] * [signal_unit(columns.labels[place]).factor for place in places]
        )

    def choices(self, file: Path) -> str:
        """Return a sentence that lists a file's channels, if they have names."""
        with naming(file):
            columns = None if self._is_mapped(file) else self._read(file, True)
        return f" It has {listed_columns(columns)}." if columns and any(columns.labels) else ""

    def sample_rate_hz(self) -> float:
        """Return the one rate of the files that were read."""
        rates = list(self._rates_hz.values())
        if not (rate := self.given_hz or next(iter(rates), None)):
            raise CavlockError(f"The records have no column that is headed as a time. Give {GIVE_RATE}.")
        if any(abs(other / rate - 1) > RATE_TOLERANCE for other in rates):
            each = ", ".join(f"{file} has {hz:g} Hz" for file, hz in self._rates_hz.items())
            raise CavlockError(f"The records must be sampled at the same instants, but {each}.")
        starts = [one.numbers[0, one.axis] for one in self._columns.values() if one.axis is not None]
        if starts and np.ptp(starts) * rate > 0.5:
            each = " and ".join(f"{start:g}" for start in starts)
            self.warnings.append(
                f"The files' times start at {each}, but their first samples are taken as simultaneous. Any "
                "true offset becomes a delay in the response."
            )
        return rate

    def _is_mapped(self, file: Path) -> bool:
        """A .npy array may have four axes, and stays on disk."""
        return file_head(file, limit=None).startswith(NPY_START)

    def _read(self, file: Path, is_chosen: bool) -> Columns:
        if file not in self._columns:
            table = FileTable(file=file, reader=self.reading.reader, options=self.reading.options)
            read = read_columns(table, is_record=True, is_chosen=is_chosen)
            notes = list(read.warnings)
            if rate := sample_rate(read.value, self.given_hz, notes):
                self._rates_hz[file] = rate
            self.warnings += [f"{file.name}: {note}" for note in notes]
            self._columns[file] = read.value
        return self._columns[file]
