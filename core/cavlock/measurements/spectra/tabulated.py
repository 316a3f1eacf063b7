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
from cavlock.measurements.spectra.bandwidth import noise_bandwidth
from cavlock.measurements.spectra.bins import finest_rows, leaked_lines, line_spacing
from cavlock.measurements.spectra.densities import Densities, line_heights
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.measurements.time_records.columns import title
from cavlock.measurements.units import Unit, named, preamble_unit, stated_unit, unknown_unit

_FEWEST_BINS = 32
_MOST_POINTS = 5000  # More than these would slow every evaluation of a loop.
_NARROW_SPAN = 0.1  # The first frequency over the last.
_KINDS = (
    "amplitude-density (as V/rtHz), power-density (V^2/Hz), db-density (dBV/rtHz), dbm-density (dBm/Hz), "
    "watt-density (W/Hz) or dbc-density (a phase noise in dBc/Hz); the same with -level, such as dbm-level, "
    "for what lies within a resolution bandwidth; or record for samples in time"
)
_AS_RECORD = f"If the rows are samples in time, give {named('kind')} as record."


def tabulated(columns: Columns, place: int, table: SpectrumTable) -> Outcome[Densities]:
    """Return the density that a column holds."""
    assert columns.frequency_hz is not None
    notes: list[str] = []
    is_plain = columns.labels[place].strip().lower() == "density"
    unit = _unit(columns, place, table, is_plain, notes)
    form, _, per = unit.kind.partition("-")
    hz, values = _usable_rows(columns.frequency_hz, np.array(columns.numbers[:, place], float), notes)
    if not form.startswith("db") and (values < 0).any():
        # A file that states its unit is not in decibels.
        raise CavlockError(
            f"A spectrum of the kind {unit.kind} cannot be negative, but this one reaches {values.min():g}. "
            + (_AS_RECORD if unit.base else f"Give the right {named('kind')}: {_KINDS}.")
        )
    factor = table.scale * unit.factor / _crest(unit, table, notes) * _amplitude_of_one(form, table)
    with np.errstate(over="ignore", invalid="ignore"):
        power = 10 ** (values / 10) if form.startswith("db") else values ** (2 if form == "amplitude" else 1)
        power = power * np.square(factor)
    _check_size(power, unit)
    hz, power = _without_offset(*_merged(hz, power, notes), notes)
    told: dict[str, Any] = {"values": title(columns, place), "kind": unit.kind, "unit": unit.base}
    if per == "level":
        bandwidth = noise_bandwidth(hz, unit.kind, columns.preamble, table, notes)
        told["resolution_bandwidth_hz"] = float(np.min(bandwidth))
        with np.errstate(over="ignore"):
            power = power / bandwidth
        _check_size(power, unit)
    elif table.resolution_bandwidth_hz:
        raise CavlockError(
            f"Its kind is {unit.kind}, which needs no resolution_bandwidth_hz. Leave that out."
        )
    if not power.any():
        notes.append("The spectrum is 0 throughout.")
    if hz[0] > _NARROW_SPAN * hz[-1]:
        notes.append(
            f"Nothing was measured below {hz[0]:g} Hz. A design takes the noise there to be as at that "
            "frequency, so measure lower if the lock is to work there."
        )
    are_bins = not is_plain and _needs_bands(hz, power)
    told["rms_from_hz"] = float(max(1.5 * hz[0] - hz[1] / 2, 0) if are_bins else hz[0])
    return Outcome(Densities(hz, power[:, None, None], are_bins), told, tuple(notes))


def _check_size(power: Array, unit: Unit) -> None:
    if not (power < PLACEHOLDER**2).all():
        raise CavlockError(
            f"Read as {unit.kind}, its numbers are too large for a noise. Check its kind and scale."
        )


def _unit(columns: Columns, place: int, table: SpectrumTable, is_plain: bool, notes: list[str]) -> Unit:
    label, where = columns.labels[place], title(columns, place)
    stated = stated_unit(label)
    if not stated and not re.search(r"(?i)[(\[/]|db", label):
        stated = preamble_unit(columns.preamble)
    if not stated and is_plain:
        stated = Unit("amplitude-density")
    if not stated:
        if not table.kind:
            raise CavlockError(f"It is unclear what {where} holds. Give {named('kind')}: {_KINDS}.")
        notes += unknown_unit(label, where)
        stated = Unit(table.kind)
    kind = table.kind or stated.kind
    if stated.kind != kind and not is_plain:
        notes.append(f"Read {where} as {kind}, as asked, though the file says {stated.kind}.")
    if stated.kind.startswith("watt") and not kind.startswith("amplitude"):
        stated = replace(stated, base="", factor=math.sqrt(stated.factor))
    base = {"dbm": "V", "watt": "V", "dbc": "rad"}.get(kind.partition("-")[0], stated.base)
    return replace(stated, kind=kind, base=base)


def _crest(unit: Unit, table: SpectrumTable, notes: list[str]) -> float:
    if table.peak is not None:
        return math.sqrt(2) if table.peak else 1.0
    if unit.crest is None and unit.kind in ("amplitude-level", "power-level"):
        notes.append(f"The levels are taken as RMS values. If they are peak values, give {named('peak')}.")
    return unit.crest or 1.0


def _amplitude_of_one(form: str, table: SpectrumTable) -> float:
    """Return the amplitude that 0 dBm, 1 W or 0 dBc stands for, or 1 for any other form."""
    if form not in ("dbm", "watt"):
        if table.impedance_ohm:
            raise CavlockError(
                "It is in neither dBm nor watts, so it needs no impedance_ohm. Leave that out."
            )
        # L(f) is one sideband, which is half of the phase's power density (IEEE Std 1139).
        return math.sqrt(2) if form == "dbc" else 1.0
    if not table.impedance_ohm:
        raise CavlockError(
            f"It is in {'dBm' if form == 'dbm' else 'watts'}, a power. To turn an analyser's power into "
            f"volts give {named('impedance_ohm')}, which is 50 for most."
        )
    return math.sqrt(table.impedance_ohm * (1e-3 if form == "dbm" else 1))


def _usable_rows(hz: Array, values: Array, notes: list[str]) -> tuple[Array, Array]:
    """Unlike a response, a spectrum may be 0, and a lone high point is a line and no outlier."""
    if (hz < 0).any():
        raise CavlockError(
            f"One frequency is {hz[hz < 0][0]:g} Hz, but a spectrum must be one-sided. {_AS_RECORD} From a "
            f"two-sided spectrum, remove those rows and give {named('scale')} as 1.41421."
        )
    missing = ~((np.abs(values) < PLACEHOLDER) & (hz < PLACEHOLDER))
    if missing.any():
        notes.append(f"Set aside {missing.sum():,} row(s) with no value, first row {missing.argmax() + 1}.")
    kept = ~missing & (hz > 0)
    if len(np.unique(hz[kept])) < 2 or missing.mean() > 0.5:
        raise CavlockError(
            f"Only {kept.sum()} of its {len(hz)} rows can be used. A spectrum needs values in most of its "
            "rows, at 2 frequencies or more."
        )
    return hz[~missing], values[~missing]


def _merged(hz: Array, power: Array, notes: list[str]) -> tuple[Array, Array]:
    if not (finest := finest_rows(hz)).all():
        notes.append(f"Its spans overlap. Set aside {(~finest).sum():,} row(s) where a finer one has lines.")
        hz, power = hz[finest], power[finest]
    distinct, places, counts = np.unique(hz, return_inverse=True, return_counts=True)
    if (counts > 1).any():
        notes.append(f"Averaged the power at {(counts > 1).sum():,} repeated frequencies.")
    return distinct, np.bincount(places, power) / counts


def _without_offset(hz: Array, power: Array, notes: list[str]) -> tuple[Array, Array]:
    offset = None
    if hz[0] == 0:
        notes.append("Set aside the row at 0 Hz, which holds the offset.")
        offset, hz, power = power[0], hz[1:], power[1:]
    if leaked := leaked_lines(hz, power, offset):
        notes.append(
            f"Set aside {leaked} row(s) up to {hz[leaked - 1]:g} Hz, into which the FFT's window has leaked "
            "the offset. To see the noise there, measure with finer lines or without the offset."
        )
    return hz[leaked:], power[leaked:]


def _needs_bands(hz: Array, power: Array) -> bool:
    """Say whether these are an analyser's bins, and too many or too sharp to join by straight lines."""
    are_bins = len(hz) >= _FEWEST_BINS and line_spacing(hz) is not None
    return bool(are_bins and (len(hz) > _MOST_POINTS or line_heights(power).any()))
