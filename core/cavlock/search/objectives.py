"""The objectives, and the cost of each: the logarithm of something to make small, called its level."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cavlock.analysis.noise import noise_budget
from cavlock.analysis.verification import Figures
from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.problem import Problem
from cavlock.search.conditions import Condition, Loop
from cavlock.systems.controller import Controller

_DIFFERENCE = 1e-3  # the step in log frequency over which a table's slope is taken


@dataclass(frozen=True)
class LockBandwidth:
    """Make the lock as fast as possible."""

    max_gain: float = 30.0
    """The controller's greatest gain above the lock bandwidth, as a multiple of the gain that it needs there.
    Nothing else in this objective keeps sensor noise from the actuators. `Search.tune` leaves it out."""


@dataclass(frozen=True)
class ResidualRms:
    """Make the RMS of one error as small as possible. The problem must have noises."""

    error: str
    """The error's name."""


class Cost(ABC):
    """What the screen and the descent need to know of an objective."""

    figure: str
    """The key of the figure that it is about. A requirement on that figure does not steer the search."""

    @abstractmethod
    def verified(self, controller: Controller, figures: Figures) -> float:
        """Return the level of a stable loop, from the core's figures."""

    @abstractmethod
    def level(self, loops: Sequence[Loop]) -> float:
        """Return the level on the loops' own points."""

    def screened(self, controller: Controller, loops: Sequence[Loop]) -> float:
        """Return an estimate of a stable loop's level."""
        return self.level(loops)

    @abstractmethod
    def value(self, level: float) -> float:
        """Return the figure that a level stands for."""

    def sensitivity_bound(self, hz: Array, level: float) -> Array:
        """Return the greatest sensitivity that a level allows. It must be proportional to exp(level)."""
        return np.full(len(hz), np.inf)

    def gain_bound(self, condition: Condition, hz: Array, level: float) -> tuple[Array, Array]:
        """Return the greatest gain of K that a level allows, and its logarithmic slope by the level."""
        return np.full(len(hz), np.inf), np.zeros(len(hz))

    def lowest_hz(self, level: float) -> float:
        """Return the frequency below which the loop needs few points and no new sections."""
        return 0.0


class BandwidthCost(Cost):
    """The level is -log f_b, where |S(f)| <= f / f_b at every f."""

    figure = "lock_bandwidth_hz"

    def __init__(self, objective: LockBandwidth) -> None:
        self._max_gain = objective.max_gain

    def verified(self, controller: Controller, figures: Figures) -> float:
        slowest = min(each[self.figure] for each in (figures, figures.get("drift", figures)))
        return -math.log(slowest) if slowest else math.inf

    def level(self, loops: Sequence[Loop]) -> float:
        return float(np.log(max((loop.size / loop.hz).max() for loop in loops)))

    def value(self, level: float) -> float:
        return math.exp(-level)

    def sensitivity_bound(self, hz: Array, level: float) -> Array:
        return np.asarray(hz * np.exp(level))

    def gain_bound(self, condition: Condition, hz: Array, level: float) -> tuple[Array, Array]:
        """Allow `max_gain` times the gain that crosses over at f_b, and below f_b an integrator's rise."""
        assert condition.limits.gain
        log_hz, log_gain = condition.limits.gain.needed
        needed, further = np.interp([-level, _DIFFERENCE - level], log_hz, log_gain)
        rise = np.maximum(np.exp(-level) / hz, 1)
        return self._max_gain * np.exp(needed) * rise, (needed - further) / _DIFFERENCE - (rise > 1)

    def lowest_hz(self, level: float) -> float:
        return self.value(level) / 10


class ResidualCost(Cost):
    """The level is the logarithm of the RMS, from the model's exact noise budget."""

    figure = "residual_rms"

    def __init__(self, objective: ResidualRms, problem: Problem) -> None:
        self._error, self._model = objective.error, problem.model

    def verified(self, controller: Controller, figures: Figures) -> float:
        return self.screened(controller, ())

    def screened(self, controller: Controller, loops: Sequence[Loop]) -> float:
        return math.log(max(noise_budget(controller, self._model).errors[self._error].rms, 1e-300))

    def level(self, loops: Sequence[Loop]) -> float:
        raise CavlockError("The residual can be tuned for, but the local optimiser does not take it.")

    def value(self, level: float) -> float:
        return math.exp(level)
