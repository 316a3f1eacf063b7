"""The objectives, and the cost of each: the logarithm of something to make small, called its log cost."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cavlock.analysis.verdict.verification import Figures
from cavlock.arrays import Array
from cavlock.problem import Problem
from cavlock.search.goals.integrals import Rms
from cavlock.search.grids.case_grid import CaseGrid, Role
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.posing.noises import band_of
from cavlock.systems.controller import Controller

_DIFFERENCE = 1e-3  # the step in log frequency over which a table's slope is taken
_LARGEST_LOG = 700  # an iterate far outside its limits must still fit a float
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


class Objective(ABC):
    """What the screen and the descent need to know of an objective."""

    figure: str
    """The key of the figure that it is about. A requirement on that figure does not steer the search."""
    worth_per_state: float
    """The share of the objective that a state must gain to be kept."""
    work: tuple[float, float]
    """The budget of `State.work` for one loop, and for several. Twice as much gains a few per cent."""
    is_rms = False
    """Whether it is an RMS, whose limits on bands make corners and valleys that need moves of their own."""
    stamina = 1.0
    """A factor on the work for one loop. What it adds goes into exchanging sections."""

    @abstractmethod
    def verified(self, controller: Controller, figures: Figures) -> float:
        """Return the log cost of a stable loop, from the core's figures."""

    @abstractmethod
    def log_cost(self, loops: Sequence[GridLoop]) -> float:
        """Return the log cost on the loops' own points."""

    @abstractmethod
    def counts(self, grid: CaseGrid) -> bool:
        """Say whether the objective is taken on this case."""

    def parts(self, loops: Sequence[GridLoop]) -> list[tuple[float, Rms]]:
        """If the log cost is a smooth function of K, return the RMS values that it moves with, and how much."""
        return []

    @abstractmethod
    def value(self, log_cost: float) -> float:
        """Return the figure that a log cost stands for."""

    def sensitivity_bound(self, hz: Array, log_cost: float) -> Array:
        """Return the greatest sensitivity that a log cost allows. It must be proportional to exp(level)."""
        return np.full(len(hz), np.inf)

    def gain_bound(self, grid: CaseGrid, hz: Array, log_cost: float) -> tuple[Array, Array]:
        """Return the greatest gain of K that a log cost allows, and its logarithmic slope by the log cost."""
        return np.full(len(hz), np.inf), np.zeros(len(hz))

    def lowest_hz(self, log_cost: float) -> float:
        """Return the frequency below which the loop needs few points and no new sections."""
        return 0.0

    def slowest_hz(self) -> float:
        """Return the frequency below which nothing is known that the objective could gain from."""
        return 0.0


def _exp(log_cost: float) -> float:
    return math.exp(min(log_cost, _LARGEST_LOG))


def calibrate(thin: GridLoop, whole: GridLoop, objective: Objective) -> None:
    """Make a thinned loop's RMS values those of the whole, so that it errs only in how they change."""
    assert thin.grid.noise
    bands = [limit.band for limit in thin.grid.limits.rms] + [rms.band for _, rms in objective.parts([whole])]
    bias = thin.grid.noise.bias
    bias.update({band: bias.get(band, 0) + Rms(whole, band).log - Rms(thin, band).log for band in bands})


class BandwidthObjective(Objective):
    """The log cost is -log f_b, where |S(f)| <= f / f_b at every f."""

    figure, worth_per_state, work = "lock_bandwidth_hz", 0.004, (22e3, 32e3)

    def __init__(self, objective: LockBandwidth) -> None:
        self._max_gain = objective.max_gain

    def verified(self, controller: Controller, figures: Figures) -> float:
        slowest = min(each[self.figure] for each in (figures, figures.get("drift", figures)))
        return -math.log(slowest) if slowest else math.inf

    def log_cost(self, loops: Sequence[GridLoop]) -> float:
        counted = (loop for loop in loops if self.counts(loop.grid))
        return math.log(max((loop.size / loop.hz).max() / loop.grid.limits.allowance for loop in counted))

    def counts(self, grid: CaseGrid) -> bool:
        return grid.role is not Role.MODEL

    def value(self, log_cost: float) -> float:
        return _exp(-log_cost)

    def sensitivity_bound(self, hz: Array, log_cost: float) -> Array:
        return np.asarray(hz * _exp(log_cost))

    def gain_bound(self, grid: CaseGrid, hz: Array, log_cost: float) -> tuple[Array, Array]:
        """Allow `max_gain` times the gain that crosses over at f_b, and below f_b an integrator's rise."""
        assert grid.limits.gain
        log_hz, log_gain = grid.limits.gain.needed
        needed, further = np.interp([-log_cost, _DIFFERENCE - log_cost], log_hz, log_gain)
        rise = np.maximum(_exp(-log_cost) / hz, 1)
        return self._max_gain * _exp(needed) * rise, (needed - further) / _DIFFERENCE - (rise > 1)

    def lowest_hz(self, log_cost: float) -> float:
        return self.value(log_cost) / 10


class IntegralObjective(Objective):
    """The log cost is the logarithm of the RMS. Over several cases it is a smooth maximum."""

    # Much of a residual lies where no controller reaches it, so a useful state gains a smaller share.
    figure, worth_per_state, work = "residual_rms", 0.001, (28e3, 80e3)
    is_rms = True
    stamina = 3.0  # limits on bands make many more valleys than a bound on |S| does

    def __init__(self, problem: Problem) -> None:
        assert problem.residual
        self._band = band_of(problem, problem.residual)
        self._lowest_hz = min(
            [problem._noisy[0].lowest_hz, *(each.frequency_hz[0] for each in problem.measurements)]
        )

    def verified(self, controller: Controller, figures: Figures) -> float:
        return math.log(
            max(*(each[self.figure] for each in (figures, figures.get("drift", figures))), 1e-300)
        )

    def lowest_hz(self, log_cost: float) -> float:
        return self._lowest_hz

    def slowest_hz(self) -> float:
        return self._lowest_hz

    def counts(self, grid: CaseGrid) -> bool:
        return grid.noise is not None

    def log_cost(self, loops: Sequence[GridLoop]) -> float:
        return float(np.logaddexp.reduce([SHARPNESS * rms.log for rms in self._each(loops)]) / SHARPNESS)

    def parts(self, loops: Sequence[GridLoop]) -> list[tuple[float, Rms]]:
        log_cost = self.log_cost(loops)
        return [(math.exp(SHARPNESS * (rms.log - log_cost)), rms) for rms in self._each(loops)]

    def value(self, log_cost: float) -> float:
        return _exp(log_cost)

    def _each(self, loops: Sequence[GridLoop]) -> list[Rms]:
        return [Rms(loop, self._band) for loop in loops if loop.grid.noise]
