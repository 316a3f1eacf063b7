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
        The names of the sensors that its integrators hold at zero. The peak sensitivity and the lock
        bandwidth count only these. By default all of them.
    delay_s
        The time from ADC sample to DAC update. It belongs to the loop, and is no part of `system`.

    Examples
    --------
    The PI controller 0.5 + 200 / s, sampled at 10 kHz:

    >>> from cavlock import Controller
    >>> from cavlock.numerics import bilinear, state_space
    >>> Controller(bilinear(state_space(0, 1, 200, 0.5), 1e-4), sensors=["pdh"], actuators=["piezo"])
    <Controller ['pdh'] -> ['piezo'], order 1, 10000 Hz>
    """

    system: StateSpace
    """K, from sensors to actuators."""
    sensors: tuple[Signal, ...]
    """The signals that it reads."""
    actuators: tuple[Signal, ...]
    """The signals that it drives."""
    integrated: tuple[str, ...]
    """The names of the sensors that it holds at zero."""
    delay_s: float
    """The time from ADC sample to DAC update."""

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
        rows = sorted(set(indices(list(integrated) or None, names(read), "integrated sensor")))
        if not 0 <= delay_s < math.inf:
            raise CavlockError(f"The loop delay must be 0 or more; found {delay_s} s.")
        fields = {
            "system": system,
            "sensors": read,
            "actuators": as_signals(actuators, system.noutputs, "u", "controller outputs (actuators)"),
            "integrated": tuple(read[i].name for i in rows),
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
        """Return a controller with other dynamics and the same signals.

        Parameters
        ----------
        system
            The new K, of the same size.

        Returns
        -------
        Controller
        """
        return replace(self, system=system)

    def response(self, frequency_hz: ArrayLike) -> Array:
        """Return the frequency response of K alone, without the hold or the delay.

        Parameters
        ----------
        frequency_hz
            One frequency or several.

        Returns
        -------
        Array
            Complex, as points x actuators x sensors.
        """
        return frequency_response(self.system, frequency_hz)
