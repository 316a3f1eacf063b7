"""A search over a few numbers: the record of what was tried, the simplex steps, and the final verdict."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from cavlock import Controller, Problem
from cavlock.numerics import Array
from cavlock.search.candidates import Candidate

_PENALTY = 4.0
_HOPELESS = 1e9
_MOST_VERIFIED = 9


class Score(NamedTuple):
    """How far a design is from the goals, and the logarithm of what is to be made small."""

    excess: float
    loss: float

    @property
    def cost(self) -> float:
        """Both in one number."""
        return self.loss + _PENALTY * self.excess if math.isfinite(self.excess + self.loss) else _HOPELESS


FAILED = Score(math.inf, math.inf)


class Trials:
    """Scores points and remembers them.

    `score(point, thin)` is asked again on every frequency whenever the thinned answer would be a record.
    """

    def __init__(self, score: Callable[[Array, bool], Score]) -> None:
        self._score = score
        self._seen: dict[tuple[float, ...], Score] = {}
        self._records: dict[tuple[float, ...], Score] = {}
        self._least_cost, self._best = _HOPELESS, FAILED

    def __call__(self, point: Array) -> float:
        """Return a point's cost."""
        return self.score(point).cost

    def score(self, point: Array) -> Score:
        """Return a point's score."""
        key = tuple(point)
        if key not in self._seen:
            score = self._score(point, True)
            if score.cost < self._least_cost or score < self._best:
                score = self._records[key] = self._score(point, False)
                self._least_cost, self._best = min(self._least_cost, score.cost), min(self._best, score)
            self._seen[key] = score
        return self._seen[key]

    def leaders(self) -> list[Array]:
        """Return the points with a stable loop, the cheapest first."""
        costs = {key: score.cost for key, score in self._seen.items() if score.cost < _HOPELESS}
        return [np.array(key) for key in sorted(costs, key=costs.__getitem__)]

    def descend(self, start: Array, step: Array, budget: int) -> None:
        """Try about `budget` points by Nelder and Mead's simplex. Coordinates with no step stay fixed."""
        from scipy.optimize import minimize

        axes = np.diag(step)[step != 0]
        simplex = np.eye(len(axes) + 1, len(axes), -1)
        options = {"initial_simplex": simplex, "maxfev": budget, "xatol": 0.01, "fatol": 5e-4}
        options["adaptive"] = len(axes) > 4
        minimize(lambda moves: self(start + moves @ axes), simplex[0], method="Nelder-Mead", options=options)

    def verified(
        self, build: Callable[[Array], Controller], problem: Problem
    ) -> tuple[Array, Candidate] | None:
        """Return the best point that the core passes, else the nearest stable one, else nothing."""
        ranked = sorted(
            (score, key not in self._records, key)
            for key, score in self._seen.items()
            if score.cost < _HOPELESS
        )
        found: list[tuple[Array, Candidate]] = []
        least_loss, retreat = -math.inf, 0.002
        for score, _, key in ranked:
            if score.loss < least_loss:
                continue
            found.append((np.array(key), Candidate.of(build(np.array(key)), problem)))
            shortfall = found[-1][1].shortfall
            if not shortfall or (score.excess and math.isfinite(shortfall)) or len(found) == _MOST_VERIFIED:
                break
            # Its close neighbours would fail in the same way.
            least_loss, retreat = score.loss + retreat, retreat * 3
        stable = [pair for pair in found if math.isfinite(pair[1].shortfall)]
        return min(stable, key=lambda pair: pair[1].rank, default=None)
