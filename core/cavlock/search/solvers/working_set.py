"""Evaluate everywhere, add what is worst to a few points of a few cases, and solve on those again."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from cavlock.arrays import Array
from cavlock.search.goals.objectives import Objective
from cavlock.search.goals.posed_case import Evaluation, PosedCase

Solution = TypeVar("Solution")


class WorkingSet:
    """The points that a solver works on, by the number of their case. A case with none is left out."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self.points: dict[int, Array] = {}

    def add(self, case: int, points: Array) -> None:
        """Add some points of one case."""
        self.points[case] = np.unique(np.concatenate([self.points.get(case, points[:0]), points]))

    def thinned(self, everywhere: Sequence[Evaluation]) -> dict[int, PosedCase]:
        """Return the cases on these points. Their integrals are made right for one controller."""
        cases = {}
        for number, points in sorted(self.points.items()):
            whole = everywhere[number]
            cases[number] = case = whole.case.select(points)
            exact = {each.integrand: each.integral for each in whole.integrals}
            if self._objective.counts(whole.case) and (integrand := self._objective.integrand):
                exact[integrand] = integrand.on(whole.loop)
            if exact:
                few = whole.loop.select(case.grid, points)
                biases = {key: each.log - key.on(few).log for key, each in exact.items()}
                case.grid.bias.update({key: bias for key, bias in biases.items() if np.isfinite(bias)})
        return cases


def exchanges(
    best: Solution,
    add_worst: Callable[[Solution], None],
    solve: Callable[[Solution], Solution],
    is_better: Callable[[Solution, Solution], bool],
) -> Iterator[tuple[Solution, Solution]]:
    """Yield each trial with the best so far, for as long as the caller goes on.

    `solve` starts from the best, works on the working set, and evaluates its answer everywhere.
    """
    trial = best
    while True:
        add_worst(trial)
        trial = solve(best)
        best = trial if is_better(trial, best) else best
        yield trial, best
