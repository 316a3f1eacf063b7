"""A simulated measurement of a modal plant, for studies that have no file."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field, PositiveFloat

from cavlock.errors import CavlockError
from cavlock.measurements.closed_loop import ClosedLoopTable
from cavlock.measurements.recovery import in_lock
from cavlock.numerics.filters import low_pass, resonance
from cavlock.numerics.frequency import frequency_response
from cavlock.numerics.statespace import state_space
from cavlock.settings import Settings
from cavlock.systems.response import Response

if TYPE_CHECKING:
    from control import StateSpace


class Mode(Settings):
    """The term share w^2 / (s^2 + 2 damping w s + w^2)."""

    frequency_hz: float = Field(gt=0)
    """Its natural frequency."""
    damping: float = Field(gt=0)
    """Its damping ratio, which is 1 / (2 Q)."""
    share: float = 1.0
    """Its part of the DC gain."""


class ActuatorPath(Settings):
    """From one actuator to the sensor: gain, times a sum of modes, times first-order filters."""

    gain: float = 1.0
    """Multiplies the sum of the modes."""
    modes: tuple[Mode, ...] = ()
    """The resonances, if it has any."""
    lags_hz: tuple[PositiveFloat, ...] = ()
    """The corner of each first-order low-pass."""
    high_pass_hz: PositiveFloat | None = None
    """The corner of its AC coupling, if it has one."""

    def path(self) -> StateSpace:
        """Return its true response."""
        terms = [resonance(mode.frequency_hz, mode.damping) * mode.share for mode in self.modes]
        first, *others = terms or [state_space([], [], [], 1.0)]
        plant = sum(others, first) * self.gain
        for hz in self.lags_hz:
            plant = low_pass(hz) * plant
        return (1 - low_pass(self.high_pass_hz)) * plant if self.high_pass_hz else plant


class SimulateTable(ActuatorPath):
    """A plant with one sensor, as the path from its first actuator; and the sweep that measures it."""

    modes: tuple[Mode, ...] = Field(min_length=1)
    """The resonances."""
    others: tuple[ActuatorPath, ...] = ()
    """The paths from further actuators, u2 and on."""
    delay_s: float = Field(default=0.0, ge=0)
    """The delay of every path."""
    sweep_hz: tuple[PositiveFloat, PositiveFloat]
    """The first and last frequency of a logarithmic sweep."""
    points: int = Field(default=600, ge=2, le=1_000_000)
    """The number of frequencies in the sweep."""
    noise: float = Field(default=0.0, ge=0)
    """The measurement's RMS noise, as a fraction of each measured value."""
    seed: int = Field(default=0, ge=0)
    """The seed of the random noise. The same seed gives the same measurement."""

    def system(self) -> StateSpace:
        """Return the true plant, without its delay."""
        picks = np.eye(1 + len(self.others))
        first, *others = (
            each.path() * state_space([], [], [], [pick])
            for each, pick in zip((self, *self.others), picks, strict=True)
        )
        return sum(others, first)


def simulated_measurement(table: SimulateTable, closed_loop: ClosedLoopTable | None) -> Response:
    """Return what an analyser would record: the plant, or with `closed_loop` the response in lock."""
    hz, plant = np.geomspace(*table.sweep_hz, table.points), table.system()
    values = frequency_response(plant, hz) * np.exp(-2j * np.pi * hz * table.delay_s)[:, None, None]
    if closed_loop is not None:
        if table.others or table.delay_s:
            raise CavlockError(
                "[plant.simulate] cannot have the keys others or delay_s together with [plant.closed_loop]. "
                "Remove those keys, or that table."
            )
        controller = closed_loop.pi.controller(1) if closed_loop.pi else None
        extras = closed_loop.background or (closed_loop.gain, closed_loop.controller_gain) != (1, 1)
        if controller is None or controller.system.D.size > 1 or extras:
            raise CavlockError(
                "With [plant.simulate], [plant.closed_loop] takes only measured and a scalar pi: one whose "
                "gains are plain numbers. Remove its other keys."
            )
        if plant.feedback(controller.system).poles().real.max() >= 0:
            raise CavlockError(
                "The PI of [plant.closed_loop] does not stabilise the plant of [plant.simulate], so "
                "nothing could be measured under it. Lower its gains, or change their sign."
            )
        values = in_lock(values, controller.response(hz), closed_loop.measured)
    exact = Response(hz, values)
    if not table.noise:
        return exact
    std = table.noise * np.abs(exact.values)
    error = np.random.default_rng(table.seed).normal(size=(*std.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return replace(exact, values=exact.values + std * error, std=std)
