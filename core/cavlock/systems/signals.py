"""Named signals with units and ranges."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError, suggestion


@dataclass(frozen=True)
class Signal:
    """One input or output of a plant."""

    name: str
    """What studies, results and messages call it."""
    unit: str = ""
    """Its unit, such as "V". It is empty where that is not known."""
    range: float | None = None
    """The largest magnitude that the signal can take, in its unit."""
    linear_range: float | None = None
    """For a sensor, the magnitude up to which its reading is linear. By default that is its range."""
    bits: int | None = None
    """The resolution of its converter, over plus and minus its range. By default an actuator with a range has
    16 bits, and a sensor is not rounded."""

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name and isinstance(self.unit, str)):
            raise CavlockError(f"A signal's name and unit must be text; found {self.name!r}, {self.unit!r}.")
        if self.range is not None and not 0 < self.range < math.inf:
            raise CavlockError(f"The range of {self.name!r} must be positive; found {self.range}.")
        if self.linear_range is not None and not 0 < self.linear_range <= (self.range or sys.float_info.max):
            raise CavlockError(
                f"The linear_range of {self.name!r} must be positive, and at most its range; found "
                f"{self.linear_range}."
            )
        if self.bits is not None and not (self.range and self.bits in range(2, 53)):
            raise CavlockError(
                f"The bits of {self.name!r} must be a whole number from 2 to 52, and need a range to divide; "
                f"found {self.bits} bits and {f'a range of {self.range:g}' if self.range else 'no range'}."
            )


def placeholder_names(prefix: str, count: int) -> tuple[str, ...]:
    """Return the names that unnamed signals get: u1, u2, ... or y1, y2, ..."""
    return tuple(f"{prefix}{number}" for number in range(1, count + 1))


def are_placeholders(labels: Sequence[str], prefixes: str = "uy") -> bool:
    """Return whether these are the names that unnamed signals get, with one of the prefixes."""
    return any(tuple(labels) == placeholder_names(prefix, len(labels)) for prefix in prefixes)


def as_signals(given: Sequence[Signal | str], count: int, prefix: str, role: str) -> tuple[Signal, ...]:
    """Return `count` distinct signals from signals, bare names or nothing."""
    chosen = given if len(given) else placeholder_names(prefix, count)
    signals = tuple(item if isinstance(item, Signal) else Signal(item) for item in chosen)
    if len(signals) != count:
        raise CavlockError(f"There are {count} {role}, but {len(signals)} names: {names(signals)}.")
    if len(set(names(signals))) != count:
        raise CavlockError(f"The {role} must have different names; found {names(signals)}.")
    return signals


def names(signals: Sequence[Signal]) -> list[str]:
    """Return the signals' names."""
    return [signal.name for signal in signals]


def indices(chosen: Sequence[str] | None, known: Sequence[str], role: str) -> list[int]:
    """Return where each chosen name is among the known ones. None chooses them all."""
    for name in chosen or ():
        if name not in known:
            raise CavlockError(f"Unknown {role} {name!r}. {suggestion(name, known)}")
    return [list(known).index(name) for name in (known if chosen is None else chosen)]


def signal_scales(signals: Sequence[Signal], *, rule: Literal["units", "ranges"] = "units") -> Array:
    """Return what to divide each signal by to compare it with the others: its range, or 1.

    Parameters
    ----------
    signals
        The sensors, or the actuators.
    rule
        With ``"units"``, signals that share a known unit are compared as they are, and any others by their
        ranges. The figures use this rule. With ``"ranges"``, the ranges are used whenever every signal has
        one.

    Returns
    -------
    Array
        One positive number for each signal.

    Raises
    ------
    CavlockError
        With ``"units"``, if the units differ and a signal has no range.

    Examples
    --------
    >>> from cavlock import Signal, signal_scales
    >>> signal_scales([Signal("piezo", "V", 10), Signal("heater", "W", 2)]).tolist()
    [10.0, 2.0]
    """
    if rule not in ("units", "ranges"):
        raise CavlockError(f"The rule must be 'units' or 'ranges'; found {rule!r}.")
    units = {signal.unit for signal in signals}
    unranged = [signal.name for signal in signals if signal.range is None]
    if rule == "units" and unranged and len(units) > 1:
        raise CavlockError(
            f"The signals {names(signals)} have different units, so each needs a range to be compared with "
            f"the others. Give one for {unranged}. In a study, ranges go under [signals]."
        )
    if unranged or (rule == "units" and len(units) == 1 and units != {""}):
        return np.ones(len(signals))
    return np.array([signal.range for signal in signals], float)
