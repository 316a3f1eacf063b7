"""From a column over frequency to a power density."""

import math
import re
from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Columns, Outcome
from cavlock.measurements.cleaning import PLACEHOLDER
from cavlock.measurements.spectra.densities import Densities, line_heights
from cavlock.measurements.spectra.table import SpectrumTable, named
from cavlock.measurements.spectra.units import (
    Unit,
    preamble_bandwidth,
    preamble_unit,
    stated_unit,
    unknown_unit,
)
from cavlock.measurements.time_records.columns import title

_FEWEST_BINS = 64
_MOST_POINTS = 5000  # More than these would slow every evaluation of a loop.
_UNEVEN = 0.05  # The rounding of printed frequencies, as a share of their spacing.
_KINDS = (
    "amplitude-density (as V/rtHz), power-density (V^2/Hz), db-density (dBV/rtHz) or dbm-density (dBm/Hz); "
    "amplitude-level, power-level, db-level or dbm-level for what lies within a resolution bandwidth; or "
    "record for samples in time"
)


def tabulated(columns: Columns, place: int, table: SpectrumTable) -> Outcome[Densities]:
    """Return the density that a column holds."""
    assert columns.frequency_hz is not None
    notes: list[str] = []
    is_plain = columns.labels[place].strip().lower() == "density"
    unit = _unit(columns, place, table, is_plain, notes)
    form, _, per = unit.kind.partition("-")
    hz, values = _usable_rows(columns.frequency_hz, np.array(columns.numbers[:, place], float), notes)
    if not form.startswith("db") and (values < 0).any():
        raise CavlockError(
            f"A spectrum of the kind {unit.kind} cannot be negative, but this one reaches {values.min():g}. "
            f"If the numbers are decibels, give {named('kind')} as db-{per}."
        )
    told: dict[str, Any] = {"values": title(columns, place), "kind": unit.kind, "unit": unit.base}
    factor = table.scale * unit.factor / _crest(unit, table, notes) * _volts(form, table)
    if per == "level":
        told["resolution_bandwidth_hz"] = _bandwidth(columns, unit, table, notes)
        factor /= math.sqrt(told["resolution_bandwidth_hz"])
    elif table.resolution_bandwidth_hz:
        raise CavlockError(
            f"Its kind is {unit.kind}, which needs no resolution_bandwidth_hz. Leave that out, or give "
            f"{named('kind')} as {form}-level."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        power = values**2 if form == "amplitude" else values if form == "power" else 10 ** (values / 10)
        power = power * np.square(factor)
    if not (power < PLACEHOLDER**2).all():
        raise CavlockError(
            f"Read as {unit.kind}, its numbers are too large for a noise. Check its kind and scale."
        )
    if not power.any():
        notes.append("The spectrum is 0 throughout.")
    hz, power = _merged(hz, power, notes)
    densities = Densities(hz, power[:, None, None], not is_plain and _needs_bands(hz, power))
    return Outcome(densities, told, tuple(notes))


def _unit(columns: Columns, place: int, table: SpectrumTable, is_plain: bool, notes: list[str]) -> Unit:
    label, where = columns.labels[place], title(columns, place)
    stated = stated_unit(label)
    if not stated and not re.search(r"(?i)[(\[/]|db", label):
        stated = preamble_unit(columns.preamble)
    if not stated and is_plain:
        stated = Unit("amplitude-density")
    if not table.kind:
        if not stated:
            raise CavlockError(f"It is unclear what {where} holds. Give {named('kind')}: {_KINDS}.")
        return stated
    if not stated:
        notes += unknown_unit(label, where)
        return Unit(table.kind)
    if stated.kind != table.kind and not is_plain:
        notes.append(f"Read {where} as {table.kind}, as asked, though the file says {stated.kind}.")
    return replace(stated, kind=table.kind)


def _crest(unit: Unit, table: SpectrumTable, notes: list[str]) -> float:
    if table.peak is not None:
        return math.sqrt(2) if table.peak else 1.0
    if unit.crest is None and unit.kind in ("amplitude-level", "power-level"):
        notes.append(f"The levels are taken as RMS values. If they are peak values, give {named('peak')}.")
    return unit.crest or 1.0


def _volts(form: str, table: SpectrumTable) -> float:
    """Return the amplitude that 0 dBm stands for, or 1 for any other form."""
    if form == "dbm" and not table.impedance_ohm:
        raise CavlockError(
            f"It is in dBm, a power. To turn that into volts give {named('impedance_ohm')}, which is 50 for "
            "most analysers."
        )
    if form != "dbm" and table.impedance_ohm:
        raise CavlockError("It is not in dBm, so it needs no impedance_ohm. Leave that out.")
    return math.sqrt(1e-3 * table.impedance_ohm) if table.impedance_ohm else 1.0


def _bandwidth(columns: Columns, unit: Unit, table: SpectrumTable, notes: list[str]) -> float:
    if table.resolution_bandwidth_hz:
        return table.resolution_bandwidth_hz
    if not (stated := preamble_bandwidth(columns.preamble)):
        raise CavlockError(
            f"Its kind is {unit.kind}, which depends on the analyser's bandwidth. Give "
            f"{named('resolution_bandwidth_hz')}: for an FFT with a Hann window, 1.5 times the spacing of "
            f"its lines. If it is a density already, give {named('kind')} as "
            f"{unit.kind.replace('level', 'density')}."
        )
    bandwidth, is_for_noise = stated
    if not is_for_noise:
        notes.append(
            f"The file's resolution bandwidth of {bandwidth:g} Hz is taken as the noise bandwidth. If the "
            f"analyser's manual gives another, use {named('resolution_bandwidth_hz')}."
        )
    return bandwidth


def _usable_rows(hz: Array, values: Array, notes: list[str]) -> tuple[Array, Array]:
    """Unlike a response, a spectrum may be 0, and a lone high point is a line and no outlier."""
    if (hz < 0).any():
        raise CavlockError(
            f"One frequency is {hz[hz < 0][0]:g} Hz, but a spectrum must be one-sided. From a two-sided one, "
            f"remove those rows and give {named('scale')} as 1.41421."
        )
    missing = ~((np.abs(values) < PLACEHOLDER) & (hz < PLACEHOLDER))
    if missing.any():
        notes.append(f"Set aside {missing.sum():,} row(s) with no value, first row {missing.argmax() + 1}.")
    if (hz == 0).any():
        notes.append("Set aside the row at 0 Hz, which holds the offset.")
    kept = ~missing & (hz > 0)
    if len(np.unique(hz[kept])) < 2 or missing.mean() > 0.5:
        raise CavlockError(
            f"Only {kept.sum()} of its {len(hz)} rows can be used. A spectrum needs values in most of its "
            "rows, at 2 frequencies or more."
        )
    return hz[kept], values[kept]


def _merged(hz: Array, power: Array, notes: list[str]) -> tuple[Array, Array]:
    distinct, places, counts = np.unique(hz, return_inverse=True, return_counts=True)
    if (counts > 1).any():
        notes.append(f"Averaged the power at {(counts > 1).sum():,} repeated frequencies.")
    return distinct, np.bincount(places, power) / counts


def _needs_bands(hz: Array, power: Array) -> bool:
    """Say whether these are an analyser's bins, and too many or too sharp to join by straight lines."""
    steps = np.diff(hz)
    are_bins = len(hz) >= _FEWEST_BINS and np.ptp(steps) < 2 * _UNEVEN * steps.mean()
    return bool(are_bins and (len(hz) > _MOST_POINTS or line_heights(power).any()))
