"""Settings that take one value for each signal."""

from collections.abc import Mapping, Sequence
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import AfterValidator

from cavlock import CavlockError
from cavlock.numerics import Array

PerChannel: TypeAlias = float | tuple[float, ...] | dict[str, float]
"""One number for all signals, a list in the signals' order, or a table by name."""

_LARGEST = 1e100  # Noises are squared, and the squares must stay finite.


def _checked_minimum(value: PerChannel) -> float:
    values = np.asarray(list(value.values()) if isinstance(value, dict) else value)
    if (values > _LARGEST).any():
        raise ValueError(f"every value must be at most {_LARGEST:g}")
    return float(values.min(initial=np.inf))


def _positive(value: PerChannel) -> PerChannel:
    if _checked_minimum(value) <= 0:
        raise ValueError("every value must be greater than 0")
    return value


def _not_negative(value: PerChannel) -> PerChannel:
    if _checked_minimum(value) < 0:
        raise ValueError("every value must be 0 or more")
    return value


Positive: TypeAlias = Annotated[PerChannel, AfterValidator(_positive)]
NotNegative: TypeAlias = Annotated[PerChannel, AfterValidator(_not_negative)]


def per_channel(
    value: PerChannel | None,
    key: str,
    names: Sequence[str],
    role: str,
    defaults: Mapping[str, float] | None = None,
) -> Array:
    """Return the setting `key` as one number for each of `names`, which are signals of the given role.

    `defaults` serve the signals that it leaves out.
    """
    if value is None or isinstance(value, dict):
        check_known(list(value or {}), key, names, role)
        table = {**(defaults or {}), **(value or {})}
        if missing := [name for name in names if name not in table]:
            advice = f"Give one for each {role}" + ("" if defaults is None else " that has no range")
            raise CavlockError(f"{key} has no value for {', '.join(missing)}. {advice}.")
        return np.array([table[name] for name in names], float)
    if isinstance(value, tuple) and len(value) != len(names):
        raise CavlockError(
            f"{key} is a list of {len(value)}, but needs {len(names)}: one value for each {role} "
            f"({', '.join(names)}). A single number serves for all."
        )
    return np.full(len(names), value, float)


def check_known(given: Sequence[str], key: str, names: Sequence[str], role: str) -> None:
    """Raise if the setting `key` names a signal that is not among `names`."""
    for name in given:
        if name not in names:
            raise CavlockError(f"{key} names an unknown {role}, {name!r}. Known: {', '.join(names)}.")
