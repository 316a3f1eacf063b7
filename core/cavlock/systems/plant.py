"""A plant model: a state-space system, with what that lacks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.frequency import frequency_response
from cavlock.numerics.statespace import checked_system, state_space
from cavlock.systems.signals import Signal, as_signals, indices, names

if TYPE_CHECKING:
    from control import StateSpace


@dataclass(frozen=True, eq=False, init=False)
class Plant:
    """A continuous plant with an exact delay and named signals.

    Parameters
    ----------
    system
        Its inputs are the actuators, then the noises. Its outputs are the sensors, then the errors.
    delay_s
        The delay on every actuator.
    actuators, sensors
        Signals or names. Without them they are u1, u2, ... and y1, y2, ...
    noises
        Independent white noises, each of two-sided spectral density 1.
    errors
        What the lock should keep small, whether or not a sensor reads it.

    Examples
    --------
    >>> from cavlock import Plant
    >>> from cavlock.numerics import resonance
    >>> piezo = Plant(resonance(2000, 0.02), delay_s=5e-6, actuators=["piezo"], sensors=["pdh"])
    >>> round(abs(piezo.response(2000).item()))
    25
    """

    system: StateSpace
    """From the actuators and then the noises, to the sensors and then the errors. It has no delay."""
    delay_s: float
    """The delay on every actuator."""
    actuators: tuple[Signal, ...]
    """The inputs that a controller can drive."""
    sensors: tuple[Signal, ...]
    """The outputs that a controller can read."""
    noises: tuple[Signal, ...]
    """The inputs of white noise."""
    errors: tuple[Signal, ...]
    """The outputs that the lock should keep small."""

    def __init__(
        self,
        system: StateSpace,
        *,
        delay_s: float = 0.0,
        actuators: Sequence[Signal | str] = (),
        sensors: Sequence[Signal | str] = (),
        noises: Sequence[Signal | str] = (),
        errors: Sequence[Signal | str] = (),
    ) -> None:
        system = checked_system(system, "The plant")
        if system.dt:
            raise CavlockError(f"A plant must be continuous, but this one has dt = {system.dt}.")
        if not 0 <= delay_s < math.inf:
            raise CavlockError(f"A plant's delay must be 0 or more; found {delay_s} s.")
        fields = {
            "system": system,
            "delay_s": float(delay_s),
            "actuators": as_signals(actuators, system.ninputs - len(noises), "u", "actuators"),
            "sensors": as_signals(sensors, system.noutputs - len(errors), "y", "sensors"),
            "noises": as_signals(noises, len(noises), "w", "noises"),
            "errors": as_signals(errors, len(errors), "z", "errors"),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<Plant {names(self.actuators)} -> {names(self.sensors)}, order {self.order}>"

    @property
    def order(self) -> int:
        """The number of states."""
        return int(self.system.nstates)

    @property
    def control_path(self) -> StateSpace:
        """The system from actuators to sensors, without the delay."""
        rows, columns, whole = len(self.sensors), len(self.actuators), self.system
        return state_space(whole.A, whole.B[:, :columns], whole.C[:rows], whole.D[:rows, :columns])

    def select(
        self, *, sensors: Sequence[str] | None = None, actuators: Sequence[str] | None = None
    ) -> Plant:
        """Return the plant with only these sensors and actuators, and every state, noise and error.

        Parameters
        ----------
        sensors, actuators
            The names to keep, in the order wanted. By default all of them.

        Returns
        -------
        Plant

        Raises
        ------
        CavlockError
            If a name is unknown.
        """
        rows = indices(sensors, names(self.sensors), "sensor")
        columns = indices(actuators, names(self.actuators), "actuator")
        whole = self.system
        outputs = [*rows, *range(len(self.sensors), whole.noutputs)]
        inputs = [*columns, *range(len(self.actuators), whole.ninputs)]
        return Plant(
            state_space(whole.A, whole.B[:, inputs], whole.C[outputs], whole.D[outputs][:, inputs]),
            delay_s=self.delay_s,
            actuators=[self.actuators[i] for i in columns],
            sensors=[self.sensors[i] for i in rows],
            noises=self.noises,
            errors=self.errors,
        )

    def response(self, frequency_hz: ArrayLike) -> Array:
        """Return the frequency response from actuators to sensors, with the delay.

        Parameters
        ----------
        frequency_hz
            One frequency or several.

        Returns
        -------
        Array
            Complex, as points x sensors x actuators.
        """
        hz = np.atleast_1d(np.asarray(frequency_hz, float))
        delay: Array = np.exp(-2j * np.pi * hz * self.delay_s)
        return np.asarray(frequency_response(self.control_path, hz) * delay[:, None, None])
