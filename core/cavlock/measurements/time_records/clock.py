"""A record's sample rate, from its axis of times."""

import re

import numpy as np

from cavlock.errors import CavlockError
from cavlock.interfaces import Columns
from cavlock.measurements.time_records.columns import title
from cavlock.measurements.units import signal_unit

RATE_TOLERANCE = 1e-3
GIVE_RATE = "sample_rate_hz (--sample-rate)"
_TIME_UNITS_S = (1, 1e-3, 1e-6, 1e-9)
_RATE_DIGITS = 12  # More would only show the rounding of the times.


def sample_rate(columns: Columns, given_hz: float | None, notes: list[str]) -> float | None:
    """Return the rate that is given, or else that of the times. Refuse times that disagree with it."""
    if len(columns.numbers) < 2:
        raise CavlockError("It has too few samples for a record.")
    if columns.axis is None:
        return given_hz
    times, where = columns.numbers[:, columns.axis], title(columns, columns.axis)
    if not (is_finite := np.isfinite(times)).all():
        raise CavlockError(f"Sample {is_finite.argmin() + 1} has no time in {where}. Mend that row.")
    label = columns.labels[columns.axis].lower()
    step = (times[-1] - times[0]) / (len(times) - 1)
    # Rounding in print moves a time by under half a step; a lost sample makes one step twice as long.
    steps = np.diff(times)
    is_even = step > 0 and (np.abs(steps - step) < 0.75 * step).all()
    is_even = is_even and (np.abs(times - times[0] - step * np.arange(len(times))) < step).all()
    if not is_even:
        # Coarser rounding makes times repeat, and then they tell nothing of gaps.
        if (steps == 0).any() and given_hz:
            return given_hz
        raise CavlockError(
            f"The times in {where} are not evenly spaced. Cut the record where samples were lost. If none "
            f"were, remove that column and give {GIVE_RATE}."
        )
    unit_s = _unit_s(label)
    # With no unit, steps of 1 or more are likelier to be counts or a clock's ticks than seconds.
    looks_like_seconds = step < 1 - RATE_TOLERANCE and re.fullmatch(r"t|tout|times?", label)
    if given_hz:
        units = (unit_s,) if unit_s else _TIME_UNITS_S if looks_like_seconds else ()
        if units and all(abs(given_hz * step * unit - 1) > RATE_TOLERANCE for unit in units):
            raise CavlockError(
                f"The times in {where} give a rate of {1 / (step * (unit_s or 1)):g} Hz, not {given_hz:g}. "
                f"Leave {GIVE_RATE} out, or correct the unit in that heading."
            )
        return given_hz
    if not unit_s:
        if not looks_like_seconds:
            raise CavlockError(
                f"The unit of {where} is unclear. Give {GIVE_RATE}: {1 / step:g} if it is seconds."
            )
        notes.append(
            f"No unit is given for {where}, so it is taken as seconds, and the rate as {1 / step:g} Hz. If "
            f"not, give {GIVE_RATE}."
        )
    return float(f"{1 / (step * (unit_s or 1)):.{_RATE_DIGITS}g}")


def _unit_s(label: str) -> float | None:
    if re.search(r"(^|source )seconds?$", label):
        return 1.0
    label = f"time {label}" if label.startswith("in ") else re.sub(r"^[mµμun]?s(ec)?$", r"(\g<0>)", label)
    unit = signal_unit(re.sub(r"sec(ond)?s?\b", "s", label).replace(" / ", "_").replace("/", "_"))
    return unit.factor if unit.base == "s" else None
