"""The objectives. A search lowers a log cost: the logarithm of something that is to be small."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavlock.arrays import Array
from cavlock.search.goals.gains import Units
from cavlock.search.goals.limit import Integral, Integrand, Limit, NormBound
from cavlock.search.goals.margins import Bandwidth
from cavlock.search.goals.posed_case import PosedCase, Role
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import Kind

_DIFFERENCE = 1e-3  # the step in log frequency over which a table's slope is taken
_LARGEST_LOG = 300  # an iterate far outside its limits must still fit a float
SHARPNESS = 50  # Two equal cases then count as one that is 1.4% worse.


@dataclass(frozen=True)
class LockBandwidth:
    """Make the lock as fast as possible."""

    max_gain: float = 30.0
    """The controller's greatest gain above the lock bandwidth, as a multiple of the gain that it needs there.
    Nothing else in this objective keeps sensor noise from the actuators. `Search.tune` leaves it out."""


@dataclass(frozen=True)
class ResidualRms:
    """Make the RMS of one error as small as possible. The problem must have noises."""

    error: str | None = None
    """The error's name. It may be left out if there is only one, or one named `detuning`."""
    band_hz: tuple[float, float] | None = None
    """By default from 0 Hz to Nyquist."""


class Strategy(NamedTuple):
    """How a search over structures should go about an objective."""

    worth_per_state: float
    """The share of the objective that a state must gain to be kept."""
    work: tuple[float, float]
    """The `State.work` of adding sections, for one loop and for several. The other budgets follow from it."""


class Part(NamedTuple):
    """One case's share in a log cost that is a smooth function of K."""

    weight: float
    integral: Integral
    loop: GridLoop


class Objective(ABC):
    """It is either a variable under which some `bounds` must hold, or the sum of smooth `parts`."""

    _ROLES: tuple[Role, ...] = Role.NOMINAL, Role.MOVED
    strategy: Strategy
    sign = 1
    """-1 if the figure is to be large, so that the cost is its inverse."""
    integrand: Integrand | None = None
    slowest_hz = 0.0
    """The frequency below which nothing is known that the objective could gain from."""
    needs_noise = False

    def counts(self, case: PosedCase) -> bool:
        """Say whether the objective is taken on a case."""
        return case.grid.noise is not None if self.needs_noise else case.role in self._ROLES

    @abstractmethod
    def of(self, cases: Sequence[PosedCase], loops: Sequence[GridLoop]) -> tuple[float, list[Part]]:
        """Return the log cost on the loops' own points, and its parts if it is smooth."""

    def bounds(self, case: PosedCase, loop: GridLoop, log_cost: float) -> Iterator[NormBound]:
        """Yield what a log cost asks of a loop."""
        yield from ()

    def greatest_gain(self, hz: Array, log_cost: float) -> Array:
        """Return the greatest gain of K that a log cost allows."""
        return np.full(len(hz), np.inf)

    def lowest_hz(self, log_cost: float) -> float:
        """Return the frequency below which the loop needs few points and no new sections."""
        return self.slowest_hz

    def value(self, log_cost: float) -> float:
        """Return the figure that a log cost stands for."""
        return _exp(self.sign * log_cost)


def _exp(log_cost: float) -> float:
    return math.exp(min(max(log_cost, -_LARGEST_LOG), _LARGEST_LOG))


class PeakObjective(Objective):
    """The cost is the least factor on a limit's bounds at which it is met."""

    _ROLES = Role.NOMINAL, Role.MOVED, Role.PERTURBED
    strategy = Strategy(0.004, (3.5e3, 5.5e3))

    def __init__(self, limit: Limit, slowest_hz: float = 0.0, *, needs_noise: bool = False) -> None:
        self._limit, self.slowest_hz, self.needs_noise = limit, slowest_hz, needs_noise

    def of(self, cases: Sequence[PosedCase], loops: Sequence[GridLoop]) -> tuple[float, list[Part]]:
        bounds = (each for pair in zip(cases, loops, strict=True) for each in self._scaled(*pair, 0.0))
        return math.log(max(each.shares(1e-300).max() for each in bounds) + 1e-300), []

    def bounds(self, case: PosedCase, loop: GridLoop, log_cost: float) -> Iterator[NormBound]:
        return self._scaled(case, loop, log_cost)

    def _scaled(self, case: PosedCase, loop: GridLoop, log_cost: float) -> Iterator[NormBound]:
        if self.counts(case):
            for each in self._limit.bounds(loop):
                yield each._replace(bound=each.bound * (case.allowance * _exp(log_cost)), on_cost=-1.0)


class BandwidthObjective(PeakObjective):
    """The cost is 1 / f_b, where |S(f)| <= f / f_b at every f.

    K's gain may be `max_gain` times the one that crosses over at f_b, and below f_b rise as an integrator's.
    """

    sign = -1

    def __init__(self, max_gain: float, first: PosedCase, integrated: list[int]) -> None:
        super().__init__(Bandwidth(1.0))
        self._max_gain, self._first = max_gain, first.name
        self._needed = _needed_gain(first.grid.hz, first.grid.plant[:, integrated])
        self._units = Units.of(*map(np.ones, first.grid.plant.shape[:0:-1]))

    def bounds(self, case: PosedCase, loop: GridLoop, log_cost: float) -> Iterator[NormBound]:
        yield from self._scaled(case, loop, log_cost)
        if case.name == self._first:  # K is the same in every case
            needed, further = np.interp([-log_cost, _DIFFERENCE - log_cost], *self._needed)
            slope = (loop.hz < self.value(log_cost)) - (needed - further) / _DIFFERENCE
            bound = self.greatest_gain(loop.hz, log_cost)
            yield NormBound(
                Kind.max_gain, loop.gain, bound, self._units.before, self._units.after, None, slope
            )

    def greatest_gain(self, hz: Array, log_cost: float) -> Array:
        needed = _exp(float(np.interp(-log_cost, *self._needed)))
        return np.asarray(self._max_gain * needed * np.maximum(self.value(log_cost) / hz, 1))

    def lowest_hz(self, log_cost: float) -> float:
        return self.value(log_cost) / 10


def _needed_gain(hz: Array, plant: Array) -> tuple[Array, Array]:
    """By log frequency, the log inverse of the plant's weakest direction: smoothed, and never falling."""
    log_hz = np.arange(np.log(hz[0]), np.log(hz[-1]), 0.1)
    weakest = np.log(
        np.linalg.svd(plant[np.searchsorted(hz, np.exp(log_hz))], compute_uv=False)[:, -1] + 1e-100
    )
    return log_hz, -np.minimum.accumulate(np.convolve(np.pad(weakest, 7, "edge"), np.ones(15) / 15, "valid"))


class IntegralObjective(Objective):
    """The cost is an RMS, or another smooth figure. Over several cases it is a smooth maximum."""

    # Much of a residual lies where no controller reaches it, so a useful state gains a smaller share.
    strategy = Strategy(0.001, (4.5e3, 13e3))
    integrand: Integrand

    def __init__(self, integrand: Integrand, slowest_hz: float, *, needs_noise: bool = True) -> None:
        self.integrand, self.slowest_hz, self.needs_noise = integrand, slowest_hz, needs_noise

    def of(self, cases: Sequence[PosedCase], loops: Sequence[GridLoop]) -> tuple[float, list[Part]]:
        each = [
            (self.integrand.on(loop), loop)
            for case, loop in zip(cases, loops, strict=True)
            if self.counts(case)
        ]
        log_cost = float(np.logaddexp.reduce([SHARPNESS * one.log for one, _ in each]) / SHARPNESS)
        return log_cost, [Part(math.exp(SHARPNESS * (one.log - log_cost)), one, loop) for one, loop in each]
