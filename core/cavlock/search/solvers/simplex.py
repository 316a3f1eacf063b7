"""A search over a few numbers, by Nelder and Mead's simplex on an exact penalty.

The way from the numbers to a controller may solve Riccati equations and reduce the order, so it has no
useful derivatives, and it fails in places. A simplex needs none, and just steps back from a failure.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.search.candidates import Candidate
from cavlock.search.posing.task import Task
from cavlock.search.solvers.screening import UNSTABLE, Score, Screen
from cavlock.systems.controller import Controller

if TYPE_CHECKING:
    from control import StateSpace

# An excess is about the share of gain that must go, and the objective gains no more than that share.
_PENALTY = 4.0
_HOPELESS = 1e9  # finite, so that the simplex can compare failures
_EVALUATIONS_PER_NUMBER = 14  # what a simplex needs to settle
# A simplex collapses against a limit. A fresh and smaller one, turned round, often gets further.
_RESTARTS = -0.7, 0.3, -0.1
_RETREATS = 0.002 * 2.0 ** np.arange(9)
_MOST_VERIFIED = 9

Point = tuple[float, ...]


class SimplexSearch:
    """Scores points, remembers them, and in the end has the core verify the best."""

    def __init__(self, task: Task, screen: Screen, build: Callable[[Array], Controller | StateSpace]) -> None:
        self._task, self._screen = task, screen
        self._build = lru_cache(1)(lambda point: task.discrete(build(np.array(point))))
        self._seen: dict[Point, Score] = {}
        self._least_cost, self._best = _HOPELESS, UNSTABLE
        self._refusal = ""

    def run(
        self,
        starts_in_series: Sequence[Array],
        step: Array,
        evaluations: int,
        report: Callable[[float, str], None],
    ) -> Candidate:
        """Descend from the best starts of the best series, then again from the best point so far."""
        report(0.0, "looking for a start")
        starts = [self._best_of(starts_in_series[0])]
        with self._task.interruption.caught():
            for series in starts_in_series[1:]:
                if not (self._task.interruption and self._best < UNSTABLE):
                    starts.append(self._best_of(series))
        starts.sort(key=self._cost)
        wanted = evaluations // (_EVALUATIONS_PER_NUMBER * max(int((step != 0).sum()), 1))
        count = int(np.clip(wanted, 1, 2 * len(_RESTARTS))) if step.any() else 0
        fresh = min(max(count // 2, 1), len(starts))
        with self._task.interruption.caught():
            for number, size in enumerate(([1.0] * fresh + [*_RESTARTS])[:count]):
                report(0.15 + 0.8 * number / count, "tuning")
                start = starts[number] if number < fresh else self._cheapest()
                if self._cost(start) < _HOPELESS and not self._task.interruption:
                    self._descend(start, size * step, math.ceil(evaluations / count))
        return self._task.interruption.outlasted_by(lambda: self._finished(step, report))

    def _finished(self, step: Array, report: Callable[[float, str], None]) -> Candidate:
        # The cheapest point may be just outside the requirements, so back off towards one that is inside.
        cheapest, inside = self._cheapest(), np.array(min(self._seen, key=self._seen.__getitem__))
        self._best_of(cheapest + _RETREATS[:, None] * (inside - cheapest) * (step != 0))
        report(1.0, "verifying")
        return self._verified()

    def _score(self, numbers: Array) -> Score:
        """Score on the thin points, and again on every point if that would be a record."""
        if (point := tuple(numbers)) not in self._seen:
            try:
                score = self._screen(self._build(point), thin=True)
                if _cost(score) < self._least_cost or score < self._best:
                    score = self._screen(self._build(point), thin=False)
                    self._least_cost, self._best = min(self._least_cost, _cost(score)), min(self._best, score)
            except (CavlockError, np.linalg.LinAlgError) as error:
                score, self._refusal = UNSTABLE, str(error)
            self._seen[point] = score
        return self._seen[point]

    def _cost(self, numbers: Array) -> float:
        return _cost(self._score(numbers))

    def _cheapest(self) -> Array:
        return np.array(min(self._seen, key=lambda point: _cost(self._seen[point])))

    def _best_of(self, series: Array) -> Array:
        """Try ever gentler loops until one meets the requirements, and return the cheapest."""
        met = next((i for i, entry in enumerate(series) if not self._score(entry).excess), len(series))
        return np.asarray(min(series[: met + 1], key=self._cost))

    def _descend(self, start: Array, step: Array, evaluations: int) -> None:
        from scipy.optimize import minimize

        axes = np.diag(step)[step != 0]
        simplex = np.eye(len(axes) + 1, len(axes), -1)
        options = {"initial_simplex": simplex, "maxfev": evaluations, "xatol": 0.01, "fatol": 5e-4}
        options["adaptive"] = len(axes) > 4
        minimize(
            lambda moves: self._cost(start + moves @ axes), simplex[0], method="Nelder-Mead", options=options
        )

    def _verified(self) -> Candidate:
        """Return the best point that the core passes, else the nearest stable one."""
        found: list[Candidate] = []
        least_log_cost, retreat = -math.inf, _RETREATS[0]
        for score, point in sorted((score, point) for point, score in self._seen.items()):
            if score.log_cost < least_log_cost or _cost(score) == _HOPELESS:
                continue
            found.append(replace(self._task.verified(self._build(point)), numbers=np.array(point)))
            missed = found[-1].shortfall
            if not missed or (score.excess and math.isfinite(missed)) or len(found) == _MOST_VERIFIED:
                break
            # Its close neighbours would fail in the same way.
            least_log_cost, retreat = score.log_cost + retreat, retreat * 3
        if not found or math.isinf(min(found).shortfall):
            advice = self._refusal or "Check that the model fits the measurement, or try another method."
            raise CavlockError(f"No controller that was tried makes the loop stable. {advice}")
        return min(found)


def _cost(score: Score) -> float:
    return score.log_cost + _PENALTY * score.excess if math.isfinite(sum(score)) else _HOPELESS
