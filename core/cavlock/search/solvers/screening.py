"""A quick estimate of any controller's merit. It steers the tuning; only the core's verdict ends that."""

import math
from typing import NamedTuple

import numpy as np

from cavlock.analysis.verdict.verification import count_runaway_poles
from cavlock.numerics.frequency import Evaluator
from cavlock.search.goals.integrals import IntegralLimit
from cavlock.search.goals.limits import inequalities
from cavlock.search.goals.objectives import calibrate
from cavlock.search.goals.rows import KINDS, Kind
from cavlock.search.grids.case_grid import CaseGrid
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.posing.task import Task
from cavlock.systems.controller import Controller

_THIN_POINTS = 350
_RESERVE = 1e-3  # The core looks between the points, and finds slightly worse figures.


class Score(NamedTuple):
    """How far a design is from the requirements (0 if it meets them), and the objective's log cost."""

    excess: float
    log_cost: float


UNSTABLE = Score(math.inf, math.inf)


class Screen:
    """Scores controllers on every point of every case, or more quickly on the points that matter."""

    def __init__(self, task: Task, grids: list[CaseGrid]) -> None:
        self._task, self._whole = task, grids
        self._unstable_poles = task.problem.unstable_poles
        self._kept = [np.unique(np.r_[:4, one.spread(_THIN_POINTS)]) for one in grids]
        self._thin = [one.select(kept) for one, kept in zip(grids, self._kept, strict=True)]

    def __call__(self, controller: Controller, *, thin: bool) -> Score:
        """Return the worst over the cases."""
        task, grids = self._task, self._thin if thin else self._whole
        each_hz, runaway = [one.hz for one in grids], count_runaway_poles(controller)
        values = Evaluator(controller.system)(np.concatenate(each_hz)) / task.scale.T
        gains = np.split(values, np.cumsum([len(hz) for hz in each_hz])[:-1])
        loops = [GridLoop(one, gain, task.integrated) for one, gain in zip(grids, gains, strict=True)]
        with np.errstate(all="ignore"):
            if not thin:
                self._learn(loops)
            if not all(
                _is_stable(loop, self._unstable_poles + runaway, integrates=bool(task.integrated))
                for loop in loops
            ):
                return UNSTABLE
            excess = max(map(_excess, loops)) + bool(runaway and task.requirements.stable_controller)
            return Score(excess, task.objective.log_cost(loops))

    def _learn(self, loops: list[GridLoop]) -> None:
        """Add each case's peak to the thin points, so that it misleads no later estimate."""
        for i, loop in enumerate(loops):
            self._kept[i] = np.union1d(self._kept[i], [loop.size.argmax()])
            self._thin[i] = thin = loop.grid.select(self._kept[i])
            if thin.noise and np.isfinite(loop.in_lock[1]).all():
                calibrate(
                    GridLoop(thin, loop.gain[self._kept[i]], loop.integrated), loop, self._task.objective
                )


def _is_stable(loop: GridLoop, unstable_poles: int, *, integrates: bool) -> bool:
    """Nyquist's criterion. The slope at the lowest points tells how many integrators the loop has."""
    integrators = -np.log(np.abs(loop.determinant[3] / loop.determinant[0])) / np.log(loop.hz[3] / loop.hz[0])
    # With S still large there, the slowest pole lies below the grid, where nothing can be told.
    resolved = loop.size[0] < 0.5 or not integrates
    return bool(resolved and abs(loop.turning / np.pi - integrators / 2 - unstable_poles) < 0.5)


def _excess(loop: GridLoop) -> float:
    """Sum each limit's excess, scaled to be about the share of the loop's gain that would have to go."""
    rows, limits = inequalities(loop), loop.grid.limits
    worst = np.full(len(KINDS), -np.inf)
    np.maximum.at(worst, rows.kind, rows.excess)
    worst[Kind.peak_sensitivity] /= np.clip(math.log(limits.peak), 0.005, 1)
    worst[Kind.phase_margin_deg] /= max(np.pi / 2 - limits.phase_margin, 0.1)
    worst[Kind.clearance] = -np.inf
    integrals = [IntegralLimit(loop, limit).excess for limit in limits.rms]
    return float(np.maximum(np.r_[worst, integrals] + _RESERVE, 0).sum())
