"""The converters' rounding, as white noise with a variance of a twelfth of the step squared."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from cavlock.systems.signals import Signal
from cavlock.systems.target import Target

ROUNDING = " (rounding)"
_DAC_BITS = 16


class Rounding(NamedTuple):
    """One converter."""

    source: str
    """Its name in the budget."""
    place: int
    """Among the sensors followed by the actuators."""
    rms: float


def roundings(
    sensors: Sequence[Signal], actuators: Sequence[Signal], target: Target | None = None
) -> tuple[Rounding, ...]:
    """Return each converter whose step is known: from the target, or else from its bits and its range."""
    steps = converter_steps(sensors, actuators, target)
    return tuple(
        Rounding(signal.name + ROUNDING, place, step / 12**0.5)
        for place, (signal, step) in enumerate(zip([*sensors, *actuators], steps, strict=True))
        if step
    )


def converter_steps(
    sensors: Sequence[Signal], actuators: Sequence[Signal], target: Target | None = None
) -> list[float | None]:
    """Return the step of each sensor and then of each actuator, or None for one that is not rounded."""
    target = target or Target()
    steps = [_step(each, target.sensor_step, None) for each in sensors]
    return steps + [_step(each, target.actuator_step, _DAC_BITS) for each in actuators]


def _step(signal: Signal, stated: float | Mapping[str, float] | None, bits: int | None) -> float | None:
    own, bits = stated.get(signal.name) if isinstance(stated, Mapping) else stated, signal.bits or bits
    return own or (signal.range * 2.0 ** (1 - bits) if signal.range and bits else None)
