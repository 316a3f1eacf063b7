"""From a table's columns to frequencies in hertz and complex values."""

import re
from dataclasses import dataclass

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array
from cavlock_plugins.readers import unit_guessing, units
from cavlock_plugins.readers.coherence import std_from_coherence
from cavlock_plugins.readers.table.pairing import EXPORT, Pair
from cavlock_plugins.readers.table.tables import Table

_SPREAD = units.words("std|stdev|stddev|sigma|uncertainty|standard|rms")
_FORMS = "--values real-imag, --values db-phase or --values magnitude-phase"


@dataclass(frozen=True)
class Channel:
    """One output's values."""

    name: str
    values: Array
    std: Array | None
    description: str


def channel(
    table: Table, pair: Pair, hz: Array, form: str | None, phase_unit: str | None, notes: list[str]
) -> Channel:
    """Return the channel that a pair of columns holds."""
    name = next((table.columns[i].channel for i in pair if table.columns[i].role), "")
    where = " and ".join(table.title(place) for place in pair)
    if len(pair) == 1:
        table.real(pair[0])
        return Channel(name, table.numbers[:, pair[0]], None, f"{where} as complex numbers")
    first, second = (table.real(place) for place in pair)
    stated = stated_form(table, pair)
    form = units.overridden(stated, form, where, notes)
    if table.columns[pair[1]].role == "magnitude":
        if form != "real-imag":
            raise CavlockError(f"There is no phase: {table.title(pair[1])} is a magnitude. {EXPORT}")
        notes.append(
            f"Read {table.title(pair[1])} as an imaginary part, though the file calls it a magnitude."
        )
    polar = "magnitude" in (roles := [table.columns[i].role for i in pair]) or "phase" in roles
    if not form and not polar:
        form = _inferred_form(table, first, second, where, notes)
    if form == "real-imag":
        if stated == form and len({table.columns[place].unit for place in pair}) > 1:
            raise CavlockError(f"The units of {where} differ. Export them in one unit.")
        values = first.astype(complex)
        values.imag = second
        return Channel(name, values, None, f"{where} as real-imag")
    unit = table.columns[pair[1]].unit if roles[1] == "phase" else ""
    radians, unit = units.radians(hz, second, unit, phase_unit, table.title(pair[1]), notes)
    form = form or _inferred_magnitude(first, radians, table.title(pair[0]), notes)
    if form == "db-phase":
        first = 10 ** (np.where(np.abs(first) < unit_guessing.ABSURD_DB, first, np.nan) / 20)
    elif (first < 0).any():
        raise CavlockError(
            f"A linear magnitude cannot be negative, but {table.title(pair[0])} is. If it is in decibels, "
            "give --values db-phase."
        )
    return Channel(name, first * np.exp(1j * radians), None, f"{where} as {form} in {unit}")


def stated_form(table: Table, pair: Pair) -> str:
    """Return what the labels say that a channel holds, or nothing."""
    first, second = table.columns[pair[0]], table.columns[pair[-1]]
    if (first.role, second.role) == ("real", "imag"):
        return "real-imag"
    if first.role == "magnitude" and second.role in ("phase", ""):
        return {"dB": "db-phase", "linear": "magnitude-phase"}.get(first.unit, "")
    return ""


def _inferred_form(table: Table, first: Array, second: Array, where: str, notes: list[str]) -> str:
    # A wider table may hold anything, and text that was not understood may name other units.
    alone = len(table.columns) == 3 and not re.search(r"(?i)[kmg]hz|rad|time", "\n".join(table.preamble))
    if not (form := unit_guessing.form_of(first, second) if alone else ""):
        raise CavlockError(f"The file does not say what {where} hold. Give {_FORMS}.")
    notes.append(
        f"The file does not say what {where} hold; the numbers point to {form}. If that is wrong, "
        "give --values."
    )
    return form


def _inferred_magnitude(magnitude: Array, radians: Array, where: str, notes: list[str]) -> str:
    if not (unit := unit_guessing.magnitude_unit_of(magnitude, radians)):
        raise CavlockError(
            f"It is unclear whether {where} is in decibels. Give --values db-phase if it is, and "
            "--values magnitude-phase if it is linear."
        )
    notes.append(
        f"No unit is given for {where}; the numbers point to {unit}. If that is wrong, give --values."
    )
    return "db-phase" if unit == "dB" else "magnitude-phase"


def spread_column(table: Table, pair: Pair, alone: bool) -> int | None:
    """Return the column with a channel's std, or else its coherence."""
    first = table.columns[pair[0]]
    # Beside decibels, the unit of a bare "std" is anyone's guess.
    for role in ("coherence",) if first.unit == "dB" else ("std", "coherence"):
        places = [
            place
            for place, column in enumerate(table.columns)
            if column.role == role
            and place not in pair
            and (column.channel == first.channel or (alone and not column.channel))
        ]
        if len(places) == 1 and (alone or first.channel):
            return places[0]
    return None


def spread(table: Table, place: int, values: Array, averages: int | None, notes: list[str]) -> Array | None:
    """Return the RMS of each value's complex error, or None if the column turns out to be something else."""
    numbers = table.real(place)
    if table.columns[place].role == "std":
        stated = _SPREAD.search(units.spaced(table.columns[place].label))
        return numbers if stated or _is_spread(numbers, values, table.title(place), notes) else None
    if averages is None:
        notes.append(
            "The coherence is taken to come from one average, which overstates the noise. Give the true "
            "number with --option averages=N."
        )
    return std_from_coherence(values, numbers, averages or 1)


def _is_spread(numbers: Array, values: Array, where: str, notes: list[str]) -> bool:
    """Say whether a column that is only called an error is a spread, and not a flag or an error signal."""
    known = numbers[np.isfinite(numbers)]
    if (known == known.round()).all():
        if raised := np.count_nonzero(known):
            notes.append(
                f"Passed over {where} as a flag, since it holds whole numbers. It is set in "
                f"{raised} row(s), which are kept."
            )
        return False
    if (known > 0).all() and np.median(known) < np.nanmedian(np.abs(values)):
        notes.append(f"Took {where} as the RMS of the complex error. If it is not, rename or remove it.")
        return True
    notes.append(f"Passed over {where}. If it is the RMS of the complex error, give it the heading std.")
    return False
