"""A quick estimate of a loop's figures from arrays. It steers a search; only the core's verdict ends one."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavlock import Controller, Plant, Problem, Response
from cavlock.numerics import Array, scale_states
from cavlock.numerics.matrices import inverse, product
from cavlock.numerics.matrices import largest_singular_value as norm
from cavlock.search.candidates import end_gain, goals, peak_on_model, signal_scales

Gain = Callable[[Array], Array]
"""A discrete controller's response at some frequencies, in plant units."""

_BINS = 250
_RESERVE = 1e-3  # The core looks between the points, and finds slightly worse figures.


class Estimate(NamedTuple):
    """`excess` is 0 if the goals are met and infinite if the loop is unstable."""

    excess: float
    bandwidth_hz: float


UNSTABLE = Estimate(math.inf, 0.0)


@dataclass(frozen=True, eq=False)
class _Condition:
    hz: Array
    plant: Array
    edge: float
    """The plant's gain at the end of the measurement, which is at `last_hz`."""
    last_hz: float
    is_fit: bool
    """A model beside measurements is only kept well clear of instability."""

    def thinned(self) -> _Condition:
        """Keep two points from each of some bins, which are narrow where the plant changes fast."""
        size = np.linalg.norm(self.plant, axis=(1, 2))
        change = np.linalg.norm(np.diff(self.plant, axis=0), axis=(1, 2))
        path = np.r_[0, np.cumsum(change / (size[1:] + np.median(size) + 1e-300))]
        octaves = np.log(self.hz / self.hz[0])
        position = (path / (path[-1] + 1e-300) + octaves / octaves[-1]) / 2
        first = np.unique(np.floor(position * _BINS), return_index=True)[1]
        largest = np.repeat(np.maximum.reduceat(size, first), np.diff(first, append=len(size)))
        kept = np.unique(np.r_[first, np.flatnonzero(size == largest), len(size) - 1])
        return replace(self, hz=self.hz[kept], plant=self.plant[kept])


class Screen:
    """Every condition of a problem, sampled once."""

    def __init__(self, problem: Problem, held: list[int]) -> None:
        model = problem.model
        self._goals, self._held = goals(problem), held
        self._scale = signal_scales(model.actuators) / signal_scales(model.sensors)[:, None]
        block = signal_scales(tuple(model.sensors[i] for i in held)) / signal_scales(model.sensors)[held]
        self._block_scale = block / block[:, None]
        poles = np.linalg.eigvals(scale_states(model.control_path).A)
        self.unstable_poles = int((poles.real > 1e-9 * np.abs(poles).max(initial=0)).sum())
        self._whole = [self._condition(problem, plant, False) for plant in problem.conditions()]
        self._thin = [condition.thinned() for condition in self._whole]
        if problem.measurements:
            self._whole.append(self._condition(problem, model, True))

    def _condition(self, problem: Problem, plant: Plant | Response, is_fit: bool) -> _Condition:
        sampled = problem.sampled(plant)
        if is_fit:  # Its peak may be high, and so narrow, and the core requires nothing of it afterwards.
            own = sampled.frequency_hz
            places = np.arange(4 * len(own) - 3) / 4
            sampled = problem.sampled(plant, np.unique(np.interp(places, np.arange(len(own)), own)))
        slow = problem.sampled(plant, sampled.frequency_hz[0] * np.geomspace(0.01, 0.8, 20))
        hz, values = np.r_[slow.frequency_hz, sampled.frequency_hz], np.vstack([slow.values, sampled.values])
        edge, last_hz = 0.0, hz[-1]
        if isinstance(plant, Response):
            edge, last_hz = end_gain(plant, problem.model), min(last_hz, plant.frequency_hz[-1])
        return _Condition(hz, values * self._scale, edge, last_hz, is_fit)

    def __call__(self, gain: Gain, own_unstable_poles: int = 0, *, thin: bool) -> Estimate:
        """Return the worst figures over the conditions."""
        conditions = self._thin if thin else self._whole
        grids = [np.r_[condition.hz, condition.last_hz] for condition in conditions]
        gains = np.split(gain(np.concatenate(grids)) / self._scale.T, np.cumsum([len(hz) for hz in grids]))
        excess, bandwidth_hz = 0.0, math.inf
        for condition, values in zip(conditions, gains[:-1], strict=True):
            with np.errstate(all="ignore"):
                one = self._estimate(condition, values, own_unstable_poles)
            if not math.isfinite(one.excess):
                return UNSTABLE
            excess, bandwidth_hz = max(excess, one.excess), min(bandwidth_hz, one.bandwidth_hz)
        return Estimate(excess, bandwidth_hz)

    def judged(self, controller: Controller, *, thin: bool) -> Estimate:
        """Return the same for a controller that may have unstable poles, which the goals may forbid."""
        runaway = int((np.abs(np.linalg.eigvals(controller.system.A)) > 1 + 1e-7).sum())
        excess, bandwidth_hz = self(controller.response, runaway, thin=thin)
        return Estimate(excess + bool(runaway and self._goals.stable_controller), bandwidth_hz)

    def _estimate(self, condition: _Condition, gains: Array, own_unstable_poles: int) -> Estimate:
        hz, plant, gain, wanted = condition.hz, condition.plant, gains[:-1], self._goals
        try:
            sensitivity, determinant = inverse(np.eye(plant.shape[1]) + product(plant, gain))
        except np.linalg.LinAlgError:
            return UNSTABLE
        if not abs(_encirclements(hz, determinant) - self.unstable_poles - own_unstable_poles) < 0.5:
            return UNSTABLE
        size = norm(sensitivity[:, self._held][:, :, self._held] * self._block_scale)
        if condition.is_fit:
            return Estimate(max(math.log(size.max() / peak_on_model(wanted)), 0), math.inf)
        if size[0] > 0.5:  # Its slowest pole lies below the grid, where nothing can be told.
            return UNSTABLE
        # Each excess is scaled to be about the share of the loop's gain that would have to go.
        peak = math.log(wanted.peak_sensitivity or math.inf)
        excesses = [(math.log(size.max()) - peak) / max(peak, 0.005)]
        if condition.edge and wanted.edge_gain:
            beyond = norm(gains[np.r_[hz > condition.last_hz, True]]).max()
            excesses.append(np.log(condition.edge * beyond / wanted.edge_gain))
        if wanted.gain_margin_db or wanted.phase_margin_deg:
            diagonals = np.einsum("kii->ki", sensitivity)
            if plant.shape[1:] != (1, 1):
                at_input = 1 - np.einsum("kij,kji->ki", gain, product(sensitivity, plant))
                diagonals = np.hstack([diagonals, at_input])
            decibels, degrees = _margins(1 / diagonals - 1)
            if least := wanted.gain_margin_db:
                excesses.append((least - decibels) * math.log(10) / 20)
            if least := wanted.phase_margin_deg:
                excesses.append((least - degrees) / max(90 - least, 5))
        return Estimate(float(np.maximum(np.add(excesses, _RESERVE), 0).sum()), float((hz / size).min()))


def _encirclements(hz: Array, determinant: Array) -> float:
    """How many unstable poles a loop with this det(I + L) would stabilise, by Nyquist's criterion."""
    steps = np.log(determinant[1:] / determinant[:-1])
    integrators = -steps[:3].real.sum() / np.log(hz[3] / hz[0])
    return float(steps.imag.sum() / np.pi - integrators / 2)


def _margins(loops: Array) -> tuple[float, float]:
    """The least gain margin in dB and phase margin in degrees of the loops, which are columns."""

    def crossings(level: Array) -> Array:
        at = level[:-1] * level[1:] < 0
        share = level[:-1][at] / (level[:-1][at] - level[1:][at])
        return np.asarray(loops[:-1][at] + share * (loops[1:][at] - loops[:-1][at]))

    on_axis = np.r_[crossings(loops.imag), loops[-1]].real
    decibels = np.abs(20 * np.log10(-on_axis[on_axis < 0]))
    degrees = 180 - np.abs(np.angle(crossings(np.abs(loops) - 1), deg=True))
    return float(decibels.min(initial=np.inf)), float(degrees.min(initial=np.inf))
