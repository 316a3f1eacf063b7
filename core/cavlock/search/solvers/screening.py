"""A quick estimate of any controller's merit. It steers the tuning; only the core's verdict ends that."""

import math
from typing import NamedTuple

import numpy as np

from cavlock.analysis.loop.stability import count_runaway_poles
from cavlock.numerics.frequency import Evaluator
from cavlock.search.goals.posed_case import Evaluation
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import Kind
from cavlock.search.posing.posed_cases import Posing
from cavlock.search.solvers.working_set import WorkingSet
from cavlock.systems.controller import Controller

_THIN_POINTS, _OUTLINE_PEAKS = 350, 30
_RESERVE = 1e-3  # The core looks between the points, and finds slightly worse figures.


class Score(NamedTuple):
    """How far a design is from the requirements (0 if it meets them), and the objective's log cost."""

    excess: float
    log_cost: float


UNSTABLE = Score(math.inf, math.inf)


class Screen:
    """Scores controllers on every point of every case, or more quickly on the points that matter."""

    def __init__(self, posing: Posing) -> None:
        self._posing, self._working = posing, WorkingSet(posing.objective)
        self._unstable_poles = posing.task.problem.unstable_poles
        for number, case in enumerate(posing.cases):
            self._working.add(number, np.r_[:4, case.grid.spread(_THIN_POINTS)])
        self._thin = [case.select(self._working.points[number]) for number, case in enumerate(posing.cases)]

    def __call__(self, controller: Controller, *, thin: bool) -> Score:
        """Return the worst over the cases."""
        task, cases = self._posing.task, self._thin if thin else self._posing.cases
        each_hz, runaway = [case.grid.hz for case in cases], count_runaway_poles(controller)
        values = Evaluator(controller.system)(np.concatenate(each_hz)) / task.scale.T
        gains = np.split(values, np.cumsum([len(hz) for hz in each_hz])[:-1])
        loops = [GridLoop(case.grid, gain, task.integrated) for case, gain in zip(cases, gains, strict=True)]
        with np.errstate(all="ignore"):
            poles, integrates = self._unstable_poles + runaway, bool(task.integrated)
            is_stable = all(
                _is_stable(loop, poles, integrates=integrates) for loop in loops if loop.grid.is_curve
            )
            evaluations = list(map(Evaluation, cases, loops)) if is_stable or not thin else []
            if not thin:  # each case's peak joins the thin points, so that it misleads no later estimate
                for number, loop in enumerate(loops):
                    count = 1 if loop.grid.is_curve else _OUTLINE_PEAKS
                    self._working.add(number, np.argpartition(-loop.size, count)[:count])
                self._thin = list(self._working.thinned(evaluations).values())
            if not is_stable:
                return UNSTABLE
            excess = max(map(_excess, evaluations)) + bool(runaway and task.requirements.stable_controller)
            return Score(excess, self._posing.objective.of(cases, loops)[0])


def _is_stable(loop: GridLoop, unstable_poles: int, *, integrates: bool) -> bool:
    """Nyquist's criterion. The slope at the lowest points tells how many integrators the loop has."""
    integrators = -np.log(np.abs(loop.determinant[3] / loop.determinant[0])) / np.log(loop.hz[3] / loop.hz[0])
    # With S still large there, the slowest pole lies below the grid, where nothing can be told.
    resolved = loop.size[0] < 0.5 or not integrates
    return bool(resolved and abs(loop.turning / np.pi - integrators / 2 - unstable_poles) < 0.5)


def _excess(evaluation: Evaluation) -> float:
    """Sum each limit's excess, scaled to be about the share of the loop's gain that would have to go."""
    rows = evaluation.rows
    worst = np.full(rows.kind.max(initial=Kind.goal) + 1, -np.inf)
    np.maximum.at(worst, rows.kind, rows.excess)
    for limit in evaluation.case.limits:
        for kind, slope in limit.gain_slopes().items():
            worst[kind] /= slope
    integrals = [each.excess for each in evaluation.integrals]
    return float(np.maximum(np.r_[worst, integrals] + _RESERVE, 0).sum())
