"""The table reader."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Columns, Outcome, Response, Settings, clean
from cavlock.numerics import Array
from cavlock_plugins.readers.frequency_scale import FrequencyScale
from cavlock_plugins.readers.table.axis import frequencies
from cavlock_plugins.readers.table.channels import Channel, channel, spread, spread_column, stated_form
from cavlock_plugins.readers.table.columns import Column
from cavlock_plugins.readers.table.pairing import EXPORT, Pair, found_pairs, given_pairs
from cavlock_plugins.readers.table.tables import Table, read_table
from cavlock_plugins.readers.table.workbook import is_workbook
from cavlock_plugins.readers.text import is_text
from cavlock_plugins.readers.units import Form, FrequencyUnit, PhaseUnit

_IN_SECONDS = re.compile(r"(?:^|[(\[/] ?|\bin |_)(?:[mµμunp]?s|[mµμun]?sec)[)\]]?$|^(?i:in s)$")


class TableReader(Settings):
    """A table in text or xlsx, as most analysers and simulators export it.

    If no column is headed as the frequency, the first is used, unless it wanders as a signal does or
    contradicts a stated `Start` and `Stop`. If only some channels are labelled, `phase_unit` and `values`
    apply only to the others. A column called `Err` or `Error` is taken as a flag if it holds whole numbers,
    and as `std` only if it looks like one. A last row that was cut short is set aside, and any other damaged
    row is an error.
    """

    columns: tuple[str | int, ...] | None = Field(default=None, min_length=2)
    """The columns to read, by name or by number from 1. The frequency comes first, then two columns for each
    channel, or one if it holds complex numbers."""
    values: Form | None = None
    """What a channel's columns hold: real and imaginary parts, or a dB or linear magnitude and a phase."""
    frequency_unit: FrequencyUnit | None = None
    """The unit of the frequency's column."""
    frequency_scale: FrequencyScale | None = None
    """Whether the frequency's column holds the frequencies themselves or their logarithms."""
    phase_unit: PhaseUnit | None = None
    """The unit of the phases."""
    reference: str | int | None = None
    """The channel that the others are divided by, by name or number from 1."""
    dataset: str | int | None = None
    """The sheet, LTspice step or sweep to read, by name or number from 1."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    averages: int | None = Field(default=None, ge=1)
    """The number of averages behind a column of coherence. Together they give the noise. By default 1."""
    settings_file: Path | None = None
    """A file of the analyser's settings, which says what the columns hold. By default it is the file of the
    same name that ends in `.par`, if the table has no header."""

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Offer to read any text, but yield to a reader that knows the format."""
        if head.startswith(b"PK\x03\x04"):
            return 0.9 * is_workbook(path)
        return 0.2 * is_text(head)

    def read(self, path: Path) -> Outcome[Response]:
        """Return every complete channel, as the outputs for one input."""
        notes: list[str] = []
        # Placeholders overflow or become NaN on the way; cleaning sets those rows aside and says so.
        with np.errstate(all="ignore"):
            table = read_table(path, self.dataset, self.decimal, self.settings_file, notes)
            axis, pairs = (
                given_pairs(table, self.columns)
                if self.columns
                else found_pairs(table, bool(self.phase_unit), notes)
            )
            hz, frequency = frequencies(table, axis, self.frequency_unit, self.frequency_scale, notes)
            channels = self._channels(table, _measured(table, pairs, notes), hz, notes)
            diagnostics = {"layout": table.layout, "frequency": frequency}
            diagnostics |= {f"channel {one.name}": one.description for one in channels}
            if self.reference is not None:
                channels, diagnostics["reference"] = _divided(channels, str(self.reference))
        spreads = [one.std for one in channels if one.std is not None]
        if 0 < len(spreads) < len(channels):
            notes.append("Only some channels have a std or a coherence, so none is used.")
        cleaned = clean(
            hz,
            np.stack([one.values for one in channels], axis=1)[..., None],
            std=np.stack(spreads, axis=1)[..., None] if len(spreads) == len(channels) else None,
            outputs=[one.name for one in channels],
        )
        return Outcome(cleaned.value, diagnostics, (*dict.fromkeys(notes), *cleaned.warnings))

    def read_columns(self, path: Path, is_record: bool) -> Outcome[Columns]:
        """Return the columns of a spectrum or of a record in time."""
        for key in ("columns", "values", "phase_unit", "reference", "averages"):
            if getattr(self, key) is not None:
                raise CavlockError(f"The option {key} is for a response, not for a spectrum. Leave it out.")
        notes: list[str] = []
        with np.errstate(all="ignore"):
            table = read_table(path, self.dataset, self.decimal, self.settings_file, notes)
            axis = _axis(table, is_record)
            hz, diagnostics = None, {"layout": table.layout}
            if axis is not None and not _is_time(table, axis):
                hz, diagnostics["frequency"] = frequencies(
                    table, axis, self.frequency_unit, self.frequency_scale, notes
                )
        faults = {
            place: column.fault or f"Column {place + 1} holds complex numbers, as a response does."
            for place, column in enumerate(table.columns)
            if column.fault or table.numbers[:, place].imag.any()
        }
        labels = [_with_unit(column) for column in table.columns]
        columns = Columns(table.numbers.real, labels, axis, hz, table.preamble, faults)
        return Outcome(columns, diagnostics, tuple(dict.fromkeys(notes)))

    def _channels(self, table: Table, pairs: list[Pair], hz: Array, notes: list[str]) -> list[Channel]:
        channels: list[Channel] = []
        forms = [stated_form(table, pair) for pair in pairs if len(pair) == 2]
        phases = [table.columns[pair[-1]] for pair in pairs if table.columns[pair[-1]].role != "imag"]
        for number, pair in enumerate(pairs, 1):
            # An option that answers a question about one channel must not overrule what another states.
            form = None if stated_form(table, pair) and not all(forms) else self.values
            stated = table.columns[pair[-1]].role == "phase" and table.columns[pair[-1]].unit
            unit = None if stated and not all(phase.unit for phase in phases) else self.phase_unit
            one = channel(table, pair, hz, form, unit, notes)
            if not one.name or one.name in [other.name for other in channels]:
                one = replace(one, name=f"{one.name} {number}" if one.name else f"y{number}")
            place = spread_column(table, pair, len(pairs) == 1)
            if (
                place is not None
                and (std := spread(table, place, one.values, self.averages, notes)) is not None
            ):
                one = replace(one, std=std, description=f"{one.description}, noise from column {place + 1}")
            label = table.columns[pair[0]].label
            if self.reference is None and re.search("(?i)db[mv]", label) and "Math" not in label:
                advice = " To divide by a channel, give --reference." * (len(pairs) > 1)
                notes.append(f"{one.name!r} is a level, not a ratio of output to input.{advice}")
            channels.append(one)
        return channels


def _with_unit(column: Column) -> str:
    """Return a column's label, with the unit of its cells in place of its own."""
    if not re.match("(?i)db.|v", column.cell_unit):
        return column.label
    return f"{column.label.replace('[', '(').partition('(')[0].strip()} ({column.cell_unit})".strip()


def _is_time(table: Table, place: int) -> bool:
    """A unit of time outweighs the name Frequency, as on a PicoScope. A later column may be a signal."""
    column = table.columns[place]
    unit = (
        None if re.search(r"(?i)rad|(?:1|cycles) ?/|per", column.label) else _IN_SECONDS.search(column.label)
    )
    return column.role == "time" or bool(
        unit and (not place or not unit.start() or column.role == "frequency")
    )


def _axis(table: Table, is_record: bool) -> int | None:
    """Return the column of times or of frequencies. A record need have neither."""
    roles = [column.role for column in table.columns]
    # In a record, a column of frequencies is a signal, such as a counter's.
    for place, role in enumerate(roles):
        if _is_time(table, place) or (role == "frequency" and not is_record):
            return place
    if is_record:
        return None
    first, second = table.numbers.real.T[[0, -1 if len(roles) < 2 else 1]]
    if len(roles) > 2 and (np.diff(first) == 1).all() and (np.diff(second) > 0).all():
        raise CavlockError("Column 1 or 2 may be the frequency. Put the heading frequency_hz over it.")
    return 0


def _measured(table: Table, pairs: list[Pair], notes: list[str]) -> list[Pair]:
    """Leave out the channels that were switched off, and refuse a phase that is only padding."""
    filled = [
        pair
        for pair in pairs
        if all(table.columns[i].fault or np.isfinite(table.numbers[:, i]).any() for i in pair)
    ] or pairs
    notes += [f"Left out column {pair[0] + 1}: its channel is empty." for pair in pairs if pair not in filled]
    # The plain format's "imag" is taken at its word.
    if all(table.columns[p[-1]].label != "imag" and not table.numbers[:, p[-1]].any() for p in filled):
        raise CavlockError(
            f"Column {filled[0][-1] + 1} is 0 throughout, so the file holds no phase. {EXPORT}"
        )
    return filled


def _divided(channels: list[Channel], reference: str) -> tuple[list[Channel], str]:
    known = {str(number): one for number, one in enumerate(channels, 1)} | {one.name: one for one in channels}
    if reference not in known or len(channels) < 2:
        raise CavlockError(
            f"--reference {reference!r} must be one of two or more channels; the file has "
            f"{[one.name for one in channels]}."
        )
    by, ratios = known[reference], []
    for one in channels:
        if one is not by:
            ratio, std = one.values / by.values, None
            if one.std is not None and by.std is not None:
                # The two errors are taken as independent.
                std = np.hypot(one.std, np.abs(ratio) * by.std) / np.abs(by.values)
            ratios.append(replace(one, values=ratio, std=std))
    return ratios, by.name
