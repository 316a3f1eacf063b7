"""An estimate of the least residual at the required margins, with no limit on the order.

Around a stabilising K0, with P = (I + G K0)^-1 G, every stable X gives a stabilising controller

    K = K0 + X (I - P X)^-1,

and every closed-loop response on G is affine in X (Youla). X is a sum of many fixed sections, and their gains
are the variables. The problem is that of `descent`, less the order. Its limits on G are convex, or made so
around the last iterate. Those on further cases, and K's own stability, are not, so with them the answer
is a local one. It is solved on a few points, and those that it slips between are added.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cavlock.arrays import Array
from cavlock.search.bounds.basis import Basis, chosen_points
from cavlock.search.bounds.interior_point import Centring
from cavlock.search.bounds.youla import Around, Closed
from cavlock.search.goals.posed_case import Role
from cavlock.search.kernels.table import Kind
from cavlock.search.posing.posed_cases import Posing
from cavlock.search.solvers.working_set import WorkingSet, exchanges
from cavlock.systems.controller import Controller

_MOST_CASES = 6
# The weights of the log cost against the barriers. Each point at its limit costs 1 / weight of the RMS.
_WEIGHTS = np.geomspace(1e3, 2.5e5, 5)
_MOST_GAINS = 2500  # With more, the steps would take longer than the search.
_STEPS = 70
_STEPS_UNCHECKED = 8  # between two looks at every point
_SLIP = 0.02  # A limit may be passed by this share between the points.
_NEIGHBOURS = np.arange(-2, 3)


def best_rms(posing: Posing, controller: Controller, effort: float) -> float | None:
    """Return the residual that a design of high order reaches, from one that meets the requirements.

    There is none if the problem is too large, or if no step could be taken.
    """
    task, objective = posing.task, posing.objective
    required = [one for one in posing.cases if objective.counts(one)]
    if required[0] is not posing.cases[0]:
        return None
    first, *others = (Around.of(task, one, controller) for one in required)
    others.sort(key=lambda one: -_excesses(one.at_rest)[0].max(initial=-1))
    size = min(effort, 8) ** (1 / 3)  # of the basis, the grid and the number of steps alike
    basis = Basis.of(task, controller, size)
    if basis.count * task.scale.size > _MOST_GAINS:
        return None
    varied = [Around.of(task, one, controller) for one in posing.cases if one.role is Role.VARIED]
    solver = _Solver(posing, [first, *others[: _MOST_CASES - 1], *varied], basis, size)
    design, steps, log_cost = solver.at_rest, max(round(_STEPS * size), len(_WEIGHTS)), math.inf
    for stage, weight in enumerate(_WEIGHTS):
        allowed = steps // min(len(_WEIGHTS) - stage, 3)  # the early stages have furthest to go
        design, taken = solver.centred(design, weight, allowed)
        steps -= taken
        nominal = [one for one in design.closed if one.case.role is Role.NOMINAL]  # as for `residual_rms`
        log_cost = min(log_cost, max(objective.of([one.case], [one.loop])[0] for one in nominal))
    return None if design is solver.at_rest else objective.value(log_cost)


class _Design(NamedTuple):
    """The gains on X's sections, and the loops that they close on every point."""

    gains: Array
    closed: list[Closed]


class _Solver:
    """Takes steps on a working set, and keeps those that meet the limits on every point."""

    def __init__(self, posing: Posing, wholes: list[Around], basis: Basis, size: float) -> None:
        self._posing, self._wholes, self._basis = posing, wholes, basis
        self._working, self._stable = WorkingSet(posing.objective), posing.task.requirements.stable_controller
        for number, one in enumerate(wholes):
            self._working.add(number, chosen_points(posing.task, one.start, basis, size))
        self.at_rest = _Design(
            np.zeros((posing.task.scale.size, basis.count)), [one.at_rest for one in wholes]
        )

    def centred(self, design: _Design, weight: float, allowed: int) -> tuple[_Design, int]:
        """Step towards the best design for one weight. Return it, and the number of steps taken."""
        taken, is_centred = 0, False

        def solve(best: _Design) -> _Design:
            nonlocal taken, is_centred
            cases = self._working.thinned([one.evaluation for one in best.closed])
            few = [self._wholes[i].select(case, self._working.points[i]) for i, case in cases.items()]
            centring = Centring(self._posing, few, self._basis, best.gains, weight)
            iterates, is_centred = centring.run(min(allowed - taken, _STEPS_UNCHECKED))
            taken += len(iterates)
            # A step back must slip less, so that the points just added start nearly inside their limits.
            for number, gains in enumerate([iterates[-1], *iterates[-2::-2]]):
                trial = _Design(gains, [one.closed(self._basis, gains) for one in self._wholes])
                if self._keeps(trial, _SLIP / 2 if number else _SLIP):
                    break
                is_centred = False
                self._add_worst(trial)
            return trial

        trials = exchanges(design, self._add_worst, solve, lambda trial, _: self._keeps(trial, _SLIP))
        while taken < allowed and not is_centred:
            design = next(trials)[1]
        return design, taken

    def _keeps(self, design: _Design, slip: float) -> bool:
        """Say whether a design keeps the limits everywhere, but for a slip."""
        if self._stable and not abs(design.closed[0].turns_of_k.sum()) < np.pi:
            return False
        return all(
            _excesses(one)[0].max(initial=0) <= slip and one.is_as_stable_as(start)
            for one, start in zip(design.closed, self.at_rest.closed, strict=True)
        )

    def _add_worst(self, design: _Design) -> None:
        for number, one in enumerate(design.closed):
            excess, at = _excesses(one)
            missed = at[excess > _SLIP / 4]
            if number == 0 and self._stable:
                missed = np.r_[missed, np.flatnonzero(np.abs(one.turns_of_k) > np.pi / 2)]
            near = missed[:, None] + (_NEIGHBOURS if one.loop.grid.is_curve else 0)
            self._working.add(number, np.clip(near.ravel(), 0, len(one.loop.hz) - 1))


def _excesses(closed: Closed) -> tuple[Array, Array]:
    """Return the excess over each limit that is near, and its point. For an integral that is the first."""
    each, integrals = closed.evaluation, [one.excess for one in closed.integrals]
    # The barrier has no form for the lowest gain, so the estimate does without it.
    real = (each.rows.kind != Kind.clearance) & (each.rows.kind != Kind.lowest_gain)
    return np.r_[each.rows.excess[real], integrals], np.r_[each.points[real], np.zeros(len(integrals), int)]
