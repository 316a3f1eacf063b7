"""A sampled loop over frequency, on a grid that is refined until it hides nothing."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Protocol

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.frequency import Evaluator
from cavlock.numerics.matrices import determinant, inverse, product
from cavlock.systems.controller import Controller

_LARGEST_STEP = 0.15
_MOST_ADDED_POINTS = 300_000
_OFFSETS = np.array([0, 0.15, 0.3, 0.5, 0.75, 1, 1.4, 2, 3, 4.5, 7, 11, 18, 30, 60, 150, 500])


class SampledPlant(Protocol):
    """A sampled model or a sampled measurement."""

    delay_s: float

    def __call__(self, hz: Array) -> Array:
        """Return the response as points x sensors x actuators."""


@dataclass(frozen=True, eq=False)
class Points:
    """The responses of the sampled plant G and the controller K at some frequencies."""

    hz: Array
    plant: Array
    gain: Array

    @cached_property
    def loop(self) -> Array:
        """G K."""
        return product(self.plant, self.gain)

    @cached_property
    def determinant(self) -> Array:
        """det(I + G K)."""
        return determinant(np.eye(self.loop.shape[1]) + self.loop)

    @cached_property
    def sensitivity(self) -> Array:
        """S = (I + G K)^-1, at the sensors."""
        return inverse(np.eye(self.loop.shape[1]) + self.loop)

    @cached_property
    def input_sensitivity(self) -> Array:
        """(I + K G)^-1, at the actuators."""
        return inverse(np.eye(self.gain.shape[1]) + product(self.gain, self.plant))

    @property
    def sides(self) -> list[Array]:
        """The sensitivities at the sensors and at the actuators. For one loop they are the same."""
        one_loop = self.plant.shape[1:] == (1, 1)
        return [self.sensitivity] if one_loop else [self.sensitivity, self.input_sensitivity]

    @property
    def narrow_side(self) -> "Points":
        """The loop opened where it has fewer signals.

        On the other side it is singular, and at high gain its rounding swamps the I in I + G K.
        """
        sensors, actuators = self.plant.shape[1:]
        return Points(self.hz, self.gain, self.plant) if sensors > actuators else self

    def joined(self, other: "Points") -> "Points":
        """Return both sets of points, in order of frequency."""
        order = np.unique(np.r_[self.hz, other.hz], return_index=True)[1]
        parts = ((getattr(self, field.name), getattr(other, field.name)) for field in fields(self))
        return Points(*(np.concatenate(pair)[order] for pair in parts))


class Loop:
    """A discrete controller around a sampled plant."""

    def __init__(self, plant: SampledPlant, controller: Controller) -> None:
        self.plant, self.controller = plant, controller
        self.gain = Evaluator(controller.system)

    def at(self, hz: Array) -> Points:
        """Evaluate the loop. A frequency that hits a pole exactly is moved by a hair."""
        plant, gain = self.plant(hz), self.gain(hz)
        on_pole = ~(np.isfinite(plant).all(axis=(1, 2)) & np.isfinite(gain).all(axis=(1, 2)))
        if on_pole.any():
            beside = hz[on_pole] * (1 - 1e-9)
            plant[on_pole], gain[on_pole] = self.plant(beside), self.gain(beside)
        return Points(hz, plant, gain)

    def grid(self, low_hz: float, knots_hz: Array) -> Array:
        """Return frequencies up to Nyquist that follow the delay and K's poles, with the given knots."""
        dt = self.controller.dt
        nyquist = 0.5 / dt
        hz = np.r_[
            np.geomspace(low_hz, nyquist, int(60 * np.log10(nyquist / low_hz)) + 2),
            np.linspace(0, nyquist, min(int(24 * self.plant.delay_s / dt), 100_000) + 200),
            around_poles(self.gain.poles, dt),
            knots_hz,
        ]
        return np.append(np.unique(hz[(hz >= low_hz) & (hz < nyquist * (1 - 1e-9))]), nyquist)

    def sweep(self, hz: Array, also_split: Callable[[Points], Array] | None = None) -> Points:
        """Evaluate on `hz`, splitting every interval over which I + G K changes by much of itself."""
        points = self.at(hz)
        while len(points.hz) < len(hz) + _MOST_ADDED_POINTS:
            side = points.narrow_side
            change = side.sensitivity[:-1] @ np.diff(side.loop, axis=0)
            coarse = unit_free_size(change) > _LARGEST_STEP
            if also_split is not None:
                coarse |= also_split(points)
            width = np.diff(points.hz)
            coarse &= width > 1e-11 * points.hz[1:]
            if not coarse.any():
                break
            inside = points.hz[:-1][coarse, None] + width[coarse, None] * np.arange(1, 6) / 6
            points = points.joined(self.at(inside.ravel()))
        return points


def around_poles(poles: Array, dt: float) -> Array:
    """Return frequencies that resolve the peak of each discrete pole."""
    poles = poles[(np.abs(poles) > 0.3) & (poles.imag >= 0)]
    width = np.maximum(np.abs(np.log(np.abs(poles))), 1e-9 * np.angle(poles))
    offsets = np.r_[-_OFFSETS[1:], _OFFSETS] + 0.01  # never on a pole that lies on the circle
    return np.asarray((np.angle(poles)[:, None] + width[:, None] * offsets).ravel() / (2 * np.pi * dt))


def unit_free_size(matrices: Array) -> Array:
    """Return a size of each square matrix that a change of the signals' units leaves alone."""
    size = np.abs(matrices)
    return np.asarray(np.sqrt(np.einsum("kij,kji->k", size, size)))
