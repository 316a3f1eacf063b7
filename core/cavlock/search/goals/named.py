"""A study's named goals on a search's grid, with their slopes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from cavlock.analysis.goals.named_goal import NamedGoal
from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.search import kernels
from cavlock.search.goals.integrals import Band, IntegralLimit
from cavlock.search.goals.limit import Integrand, Limit, NormBound
from cavlock.search.goals.rows import Terms
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.systems.closed_loop import ClosedLoop, widths
from cavlock.systems.metrics import LoopFunction, WeightedPeak, WeightedRms
from cavlock.systems.signals import indices, names

_DIFFERENCE = 1e-6  # the change in the loop over which a slope is taken
_TRIAL_POLES = 12  # real ones, across the band, which show where a new section would help
_FLOOR = 0.1  # of its limit. It is added to a figure that may be 0, so that it has a logarithm.


@dataclass(frozen=True, eq=False)
class Scaling:
    """The size of each signal that a search takes as 1, and the sample period."""

    sensors: Array
    actuators: Array
    dt: float

    def of_signal(self, row: int, errors: int) -> float:
        """Return that of one of the errors followed by the actuators."""
        return 1.0 if row < errors else float(self.actuators[row - errors])

    def of_response(self, of: str) -> tuple[Array, Array]:
        """Return those of a closed-loop response's outputs and inputs."""
        return self.actuators if of == "KS" else self.sensors, self.actuators if of == "SG" else self.sensors


def as_limit(goal: NamedGoal, kind: int, scaling: Scaling, at_most: float, *, widened: bool = False) -> Limit:
    """Return the limit that holds a goal under a value."""
    if isinstance(goal.metric, WeightedPeak):
        return (_SpectrumPeak if goal.needs_noise else _ResponsePeak)(goal, kind, scaling, at_most, widened)
    floor = _FLOOR * at_most if isinstance(goal.metric, LoopFunction) else 0.0
    return IntegralLimit(goal.name, as_integrand(goal, scaling, floor), at_most + floor)


def as_integrand(
    goal: NamedGoal, scaling: Scaling, floor: float = 0.0, *, widened: bool = False
) -> Integrand:
    """Return a goal that is no peak as a smooth figure."""
    if isinstance(goal.metric, WeightedRms):
        scale = scaling.of_signal(goal.row, len(goal.errors))
        return Band(
            goal.row, *goal.band_hz, scale, partial(_weight, goal) if goal.metric.weight else None, widened
        )
    assert isinstance(goal.metric, LoopFunction)
    return _Function(goal, goal.metric, scaling, floor, widened)


def _weight(goal: NamedGoal, hz: Array) -> Array:
    """Return an RMS's weight. The first point stands for everything below it, where the weight may go on."""
    weight, knots = goal.weight(hz), goal.knots_hz
    if len(below := np.unique(knots[knots < hz[0]])):
        cell = np.r_[below, hz[0], widths(hz)[0]]
        weight[0] = np.sqrt(widths(cell) @ goal.weight(cell) ** 2 / cell[-1])
    return weight


def _response(loop: GridLoop, of: str) -> tuple[Array, Array, Array]:
    """Return a scaled closed-loop response, and the matrices with which it changes by -before dK after."""
    s, sg = loop.sensitivity, loop.process_sensitivity
    if of == "KS":
        return kernels.product(loop.gain, s), -loop.input_sensitivity, s
    if of == "T":
        return kernels.product(sg, loop.gain), -sg, s
    return (s, sg, s) if of == "S" else (sg, sg, sg)


@dataclass(frozen=True, eq=False)
class _Peak(Limit):
    goal: NamedGoal
    kind: int
    scaling: Scaling
    at_most: float
    widened: bool

    def greatest(self, hz: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.asarray(self.at_most / self.goal.weight(hz))


class _ResponsePeak(_Peak):
    def bounds(self, loop: GridLoop) -> Iterator[NormBound]:
        of, rows, columns, left, right = self._chosen
        whole, before, after = _response(loop, of)
        parts = (
            left * whole[:, rows][:, :, columns] * right,
            left * before[:, rows],
            after[:, :, columns] * right,
        )
        matrices, before, after = map(np.ascontiguousarray, parts)
        yield NormBound(self.kind, matrices, loop.grid.of_hz(self.greatest), before, after)

    @cached_property
    def _chosen(self) -> tuple[str, list[int], list[int], Array, Array]:
        assert isinstance(self.goal.metric, WeightedPeak)
        of, (*_, rows, columns) = str(self.goal.metric.response), self.goal.channels
        (outputs, inputs), (per_output, per_input) = self.scaling.of_response(of), self.goal.scales
        return of, rows, columns, (outputs[rows] / per_output)[:, None], per_input / inputs[columns]


class _SpectrumPeak(_Peak):
    def bounds(self, loop: GridLoop) -> Iterator[NormBound]:
        assert loop.grid.noise
        row, sources = self.goal.row, loop.grid.noise.counted(widened=self.widened)
        factor = self.scaling.of_signal(row, len(self.goal.errors)) / loop.grid.noise.roots[:, None, sources]
        signal, lever = loop.signal(row)[..., sources] * factor, loop.lever(row, slice(None))
        # The largest singular value has the slope, and the other rows' share of the density only scales it.
        largest = kernels.largest(np.ascontiguousarray(signal), np.zeros(len(signal)))
        whole = ((np.linalg.norm(signal, axis=(1, 2)) + 1e-300) / (largest + 1e-300))[:, None, None]
        parts = signal * whole, lever / whole, loop.readings[..., sources] * factor
        amplitudes, before, after = map(np.ascontiguousarray, parts)
        yield NormBound(self.kind, amplitudes, loop.grid.of_hz(self.greatest), before, after)


@dataclass(frozen=True, eq=False)
class _Function:
    goal: NamedGoal
    metric: LoopFunction
    scaling: Scaling
    floor: float
    widened: bool

    def on(self, loop: GridLoop) -> _FunctionValue:
        return _FunctionValue(self, loop)

    def closed_loop(self, loop: GridLoop) -> ClosedLoop:
        """Return a loop in the plant's units, as a plugin sees it."""
        sensors, actuators, model = self.scaling.sensors, self.scaling.actuators, self.goal.model

        def densities() -> Array:
            assert loop.grid.noise
            scales = np.r_[np.ones(len(self.goal.errors)), actuators]
            sources = loop.grid.noise.counted(widened=self.widened)
            sizes = [
                np.linalg.norm(loop.signal(row)[..., sources], axis=(1, 2)) for row in range(len(scales))
            ]
            return np.asarray((np.transpose(sizes) * scales) ** 2 / widths(loop.hz)[:, None])

        return ClosedLoop(
            loop.hz,
            self.scaling.dt,
            tuple(model.sensors),
            tuple(model.actuators),
            self.goal.errors,
            loop.plant * (sensors[:, None] / actuators),
            loop.gain * (actuators[:, None] / sensors),
            loop.sensitivity * (sensors[:, None] / sensors),
            densities if self.metric.needs_noise else None,
        )


class _FunctionValue:
    def __init__(self, function: _Function, loop: GridLoop) -> None:
        self._function, self._loop, self._closed = function, loop, function.closed_loop(loop)
        self._value = float(function.metric.value(self._closed))
        self._size = max(self._value + function.floor, 1e-300) if math.isfinite(self._value) else 1e300
        self.log = math.log(self._size) + loop.grid.bias.get(function, 0.0)

    def slope(self) -> Terms:
        (points, actuators, sensors), w = self._by_gain.shape, self._loop.grid.w
        left = self._by_gain.transpose(0, 2, 1).reshape(-1, actuators) / self._size
        return Terms(np.repeat(w, sensors), left, np.tile(np.eye(sensors), (points, 1)))

    def curvature(self) -> Terms:
        gain = self._loop.gain[:0]
        return Terms(np.zeros(0, complex), gain[:, :, 0], gain[:, 0])

    @cached_property
    def _by_gain(self) -> Array:
        """The figure changes by the real part of the sum of this times dK."""
        if (slope := self._function.metric.slope) is None:
            return self._from_differences()
        parts = (self._from_derivative(name, np.asarray(each)) for name, each in slope(self._closed).items())
        return np.asarray(sum(parts, np.zeros(self._loop.gain.shape, complex)))

    def _from_derivative(self, name: str, derivative: Array) -> Array:
        loop, goal, scaling = self._loop, self._function.goal, self._function.scaling
        if derivative.ndim == 3 and name in ("S", "T", "KS", "SG"):
            (_, before, after), (outputs, inputs) = _response(loop, name), scaling.of_response(name)
            return np.asarray(
                -np.einsum("koa,koi,ksi->kas", before, derivative * outputs[:, None] / inputs, after)
            )
        if derivative.shape != loop.hz.shape:
            raise CavlockError(
                f"The goal {goal.name!r} gave a slope for {name!r} of shape {derivative.shape}."
            )
        (row,) = indices([name], names([*goal.errors, *goal.model.actuators]), "error or actuator")
        assert loop.grid.noise
        sources = loop.grid.noise.counted(widened=self._function.widened)
        readings, signal = loop.readings[..., sources], loop.signal(row)[..., sources]
        factor = 2 * derivative / widths(loop.hz) * scaling.of_signal(row, len(goal.errors)) ** 2
        right = np.einsum("kij,krj->kri", readings, signal.conj()) * factor[:, None, None]
        return np.asarray(-np.einsum("kra,kri->kai", loop.lever(row, slice(None)), right))

    def _from_differences(self) -> Array:
        """Return the least slope by K that agrees with a difference along each of `_directions`."""
        loop, function = self._loop, self._function
        # How much an entry of K matters: its effect on S, or else its own size.
        effect = np.linalg.norm(loop.process_sensitivity, axis=1)[:, :, None]
        effect = (
            effect
            * np.linalg.norm(loop.sensitivity, axis=2)[:, None]
            / np.maximum(loop.size, 1e-12)[:, None, None]
        )
        effect += 1 / (1 + np.linalg.norm(loop.gain, axis=(1, 2), keepdims=True))
        weighted = _directions(loop) * effect
        sizes = np.abs(weighted).max(axis=(1, 2, 3))
        weighted = weighted[sizes > 0] / sizes[sizes > 0, None, None, None]
        moved = (
            GridLoop(loop.grid, loop.gain + _DIFFERENCE * each / effect, loop.integrated) for each in weighted
        )
        slopes = [
            (function.metric.value(function.closed_loop(one)) - self._value) / _DIFFERENCE for one in moved
        ]
        rows = np.ascontiguousarray(weighted).reshape(len(weighted), -1).view(float)
        least = np.linalg.lstsq(rows, np.nan_to_num(slopes, posinf=0, neginf=0), rcond=1e-5)[0]
        return np.asarray(least.view(complex).conj().reshape(effect.shape) * effect)


def _directions(loop: GridLoop) -> Array:
    """Return K's change with each of its parameters, and with a few new poles, as changes x K's shape."""
    assert loop.form
    (points, actuators, sensors), w = loop.gain.shape, loop.grid.w
    own = [
        loop.form.derivatives(w, np.tile(left, (points, 1)), np.tile(right, (points, 1)))
        for left in np.eye(actuators)
        for right in np.eye(sensors)
    ]
    poles = 1 / (w + np.geomspace(min(1e3 * abs(w[0]), 1e-3), 1, _TRIAL_POLES)[:, None])
    new = poles[:, None, :, None] * np.eye(actuators * sensors)[:, None]
    both = np.transpose(own, (2, 1, 0)), new.reshape(-1, points, actuators * sensors)
    return np.concatenate(both).reshape(-1, points, actuators, sensors)
