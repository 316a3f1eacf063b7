"""A controller, with the signals that it reads and drives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.frequency import frequency_response
from cavlock.numerics.statespace import checked_system
from cavlock.systems.signals import Signal, as_signals, indices, names

if TYPE_CHECKING:
    from control import StateSpace


@dataclass(frozen=True, eq=False, init=False)
class Controller:
    """The K of u = -K y, continuous or discrete.

    Parameters
    ----------
    system
        From sensors to actuators.
    sensors, actuators
        Signals or names. Without them they are y1, y2, ... and u1, u2, ...
    integrated
        The sensors that it holds at zero, on which the sensitivity is judged. By default all of them.
    delay_s
        The time from ADC sample to DAC update. It belongs to the loop, and is no part of `system`.
    """

    system: StateSpace
    sensors: tuple[Signal, ...]
    actuators: tuple[Signal, ...]
    integrated: tuple[str, ...]
    delay_s: float

    def __init__(
        self,
        system: StateSpace,
        *,
        sensors: Sequence[Signal | str] = (),
        actuators: Sequence[Signal | str] = (),
        integrated: Sequence[str] = (),
        delay_s: float = 0.0,
    ) -> None:
        system = checked_system(system, "The controller")
        read = as_signals(sensors, system.ninputs, "y", "controller inputs (sensors)")
        held = sorted(set(indices(list(integrated) or None, names(read), "integrated sensor")))
        if not 0 <= delay_s < math.inf:
            raise CavlockError(f"The loop delay must be 0 or more; found {delay_s} s.")
        fields = {
            "system": system,
            "sensors": read,
            "actuators": as_signals(actuators, system.noutputs, "u", "controller outputs (actuators)"),
            "integrated": tuple(read[i].name for i in held),
            "delay_s": float(delay_s),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        rate = f"{1 / self.dt:g} Hz" if self.dt else "continuous"
        return f"<Controller {names(self.sensors)} -> {names(self.actuators)}, order {self.order}, {rate}>"

    @property
    def order(self) -> int:
        """The number of states, integrators included."""
        return int(self.system.nstates)

    @property
    def dt(self) -> float:
        """The sample period in seconds, or 0 if continuous."""
        return float(self.system.dt)

    def with_system(self, system: StateSpace) -> Controller:
        """Return a controller with other dynamics and the same signals."""
        return replace(self, system=system)

    def response(self, frequency_hz: ArrayLike) -> Array:
        """Return K alone, without hold or delay, as points x actuators x sensors."""
        return frequency_response(self.system, frequency_hz)
