"""The fixed sections that a Youla parameter is made of, and the points that resolve them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from cavlock.arrays import Array
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.posing.task import Task
from cavlock.search.solvers.descent import DAMPING_RANGE, HIGHEST_RATE
from cavlock.systems.controller import Controller

_PAIRS, _FEWEST_PAIRS = 45, 8  # for one loop; several share the work
_POINTS, _FEWEST_POINTS = 1500, 250
_RESONANT = 0.3  # The plant's better damped poles are like those of the even spread.
_ACROSS = np.array([-3, -1.5, -0.7, 0, 0.7, 1.5, 3])  # half widths of a resonance
_PEAKS = 60
_SLOWER = 10  # A loop may have features this far below anything known, as its integrator does.
_DEPENDENT = 1e-7  # A function that differs from the others by less would only amplify rounding.


@dataclass(frozen=True, eq=False)
class Basis:
    """Stable functions of w for each entry of K."""

    poles: Array
    """In w: the real ones, and one of each pair."""
    leaks: Array
    """For each entry, the rate of its slowest section. It is 0 on a sensor that has an integrator."""

    @classmethod
    def of(cls, task: Task, controller: Controller, size: float) -> Basis:
        """Take the design's poles, the plant's resonances, and pairs spread evenly over the octaves."""
        dt, entries = controller.dt, task.scale.size
        slowest = np.pi * dt * task.aim.slowest_hz
        own = np.linalg.eigvals(controller.system.A).astype(complex)
        plant = np.linalg.eigvals(task.problem.model.control_path.A).astype(complex) * dt
        plant = np.tanh(plant[(np.abs(plant) < np.pi) & (np.abs(plant.real) < _RESONANT * plant.imag)] / 2)
        known = np.r_[(own - 1) / (own + 1), plant]
        known = known[(known.imag >= 0) & (np.abs(known) > slowest / _SLOWER)]
        known = 1j * known.imag - np.maximum(np.abs(known.real), DAMPING_RANGE[0] * known.imag)
        pairs = max(round(_PAIRS * size / np.sqrt(entries)), _FEWEST_PAIRS)
        rates, step = np.linspace(np.log(slowest), np.log(HIGHEST_RATE), pairs, retstep=True)
        damping = np.clip(step, DAMPING_RANGE[0], 0.7)  # so that neighbours overlap
        poles = np.r_[known, np.exp(rates + 1j * np.arccos(-damping))]
        leaks = np.where(np.isin(np.arange(entries) % len(task.sensors), task.integrated), 0, slowest)
        return cls(poles, leaks)

    @property
    def count(self) -> int:
        """The number of functions for each entry."""
        return 2 + len(self.poles) + int(np.count_nonzero(self.poles.imag))

    def at(self, w: Array) -> Array:
        """Return the functions as entries x points x functions."""
        shared = self._shared(w)
        return np.array([np.c_[shared, 1 / (w + leak)] for leak in self.leaks])

    def summed(self, w: Array, gains: Array) -> Array:
        """Return the functions' sums with these gains, as points x entries."""
        return np.asarray(self._shared(w) @ gains[:, :-1].T + gains[:, -1] / (w[:, None] + self.leaks))

    def _shared(self, w: Array) -> Array:
        s, paired = w[:, None], self.poles.imag > 0
        real, pairs = self.poles[~paired], self.poles[paired]
        resonances = 1 / ((s - pairs) * (s - pairs.conj()))
        return np.asarray(np.c_[np.ones(len(w)), 1 / (s - real), resonances, s * resonances])


def orthonormalising(functions: Array, weights: Array) -> Array:
    """Return what mixes each entry's functions into orthonormal ones. One that adds nothing becomes zero."""
    weighted = functions * np.sqrt(np.maximum(weights, 0))[:, :, None]
    weighted = np.concatenate([weighted.real, weighted.imag], axis=1)
    sizes = np.linalg.norm(weighted, axis=1, keepdims=True) + 1e-100
    _, values, rows = np.linalg.svd(np.linalg.qr(weighted / sizes, mode="r"))
    return np.asarray(rows / np.where(values > _DEPENDENT, values, np.inf)[:, :, None] / sizes).transpose(
        0, 2, 1
    )


def chosen_points(task: Task, loop: GridLoop, basis: Basis, size: float) -> Array:
    """Return points spread over the band, across each sharp section, and on the sensitivity's peaks."""
    count = max(round(_POINTS * size / np.sqrt(task.scale.size)), _FEWEST_POINTS)
    if not loop.grid.is_curve:
        return loop.grid.highest(loop.size / loop.size.max(), count // 2)
    sharp = basis.poles[-basis.poles.real < _RESONANT / 3 * basis.poles.imag, None]
    across = np.searchsorted(loop.grid.w.imag[:-1], (sharp.imag + sharp.real * _ACROSS).ravel())
    worst = loop.grid.worst_in_bins(loop.size / loop.size.max())
    peaks = worst[np.argsort(-loop.size[worst])[:_PEAKS]]
    return np.unique(np.r_[loop.grid.spread(count, task.aim.slowest_hz / _SLOWER), across, peaks])
