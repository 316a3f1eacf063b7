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

import numpy as np

from cavlock.arrays import Array
from cavlock.search.bounds.basis import Basis, chosen_points
from cavlock.search.bounds.interior_point import Centring
from cavlock.search.bounds.youla import Around, Closed
from cavlock.search.goals.limits import inequalities
from cavlock.search.goals.objectives import calibrate
from cavlock.search.goals.rows import Kind
from cavlock.search.grids.case_grid import CaseGrid, Role
from cavlock.search.posing.task import Task
from cavlock.systems.controller import Controller

_MOST_CASES = 6
# The weights of the log cost against the barriers. Each point at its limit costs 1 / weight of the RMS.
_WEIGHTS = np.geomspace(1e3, 2.5e5, 5)
_MOST_GAINS = 2500  # With more, the steps would take longer than the search.
_STEPS = 70
_STEPS_UNCHECKED = 8  # between two looks at every point
_SLIP = 0.02  # A limit may be passed by this share between the points.
_BESIDE = np.arange(-2, 3)


def best_rms(task: Task, grids: list[CaseGrid], controller: Controller, effort: float) -> float | None:
    """Return the residual that a design of high order reaches, from one that meets the requirements.

    There is none if the problem is too large, or if no step could be taken.
    """
    required = [one for one in grids if one.role is Role.REQUIRED and one.noise]
    if not required or required[0] is not grids[0]:
        return None
    first, *others = (Around.of(task, one, controller) for one in required)
    others.sort(key=lambda one: -_excesses(task, one.at_rest)[0].max(initial=-1))
    size = min(effort, 8) ** (1 / 3)  # of the basis, the grid and the number of steps alike
    basis = Basis.of(task, controller, size)
    if basis.count * task.scale.size > _MOST_GAINS:
        return None
    design = _Design(task, [first, *others[: _MOST_CASES - 1]], basis, size)
    undrifted = {one.name for one in grids[: len(task.problem._noisy)]}  # as for `residual_rms`
    steps, log_cost = max(round(_STEPS * size), len(_WEIGHTS)), math.inf
    for stage, weight in enumerate(_WEIGHTS):
        allowed = steps // min(len(_WEIGHTS) - stage, 3)  # the early stages have furthest to go
        steps -= design.centre(weight, allowed)
        loops = [one.loop for one in design.closed if one.loop.grid.name in undrifted]
        log_cost = min(log_cost, max(task.objective.log_cost([loop]) for loop in loops))
    return None if design.closed[0] is first.at_rest else task.objective.value(log_cost)


class _Design:
    """The last iterate that kept the limits on every point, and the points that the steps are taken on."""

    def __init__(self, task: Task, wholes: list[Around], basis: Basis, size: float) -> None:
        self._task, self._wholes, self._basis = task, wholes, basis
        self._points = [chosen_points(task, one.start, basis, size) for one in wholes]
        self._gains = np.zeros((task.scale.size, basis.count))
        self.closed = [one.at_rest for one in wholes]

    def centre(self, weight: float, allowed: int) -> int:
        """Step towards the best design for one weight. Return the number of steps taken."""
        taken = 0
        while taken < allowed:
            thinned = [one.select(at) for one, at in zip(self._wholes, self._points, strict=True)]
            for few, whole in zip(thinned, self.closed, strict=True):
                calibrate(few.closed(self._basis, self._gains).loop, whole.loop, self._task.objective)
            centring = Centring(self._task, thinned, self._basis, self._gains, weight)
            iterates, centred = centring.run(min(allowed - taken, _STEPS_UNCHECKED))
            taken += len(iterates)
            if self._accept(iterates[-1], _SLIP):
                if centred:
                    break
                continue
            # With less slip, so that the points just added start nearly inside their limits.
            for gains in iterates[-2::-2]:
                if self._accept(gains, _SLIP / 2):
                    break
        return taken

    def _accept(self, gains: Array, slip: float) -> bool:
        """Move to an iterate if it keeps the limits everywhere. If not, add the points where it fails."""
        closed, kept = [one.closed(self._basis, gains) for one in self._wholes], True
        for number, (one, whole) in enumerate(zip(closed, self._wholes, strict=True)):
            excess, at = _excesses(self._task, one)
            missed = at[excess > slip / 2]
            kept &= excess.max(initial=0) <= slip and one.is_as_stable_as(whole.at_rest)
            if number == 0 and self._task.requirements.stable_controller:
                missed = np.r_[missed, np.flatnonzero(np.abs(one.turns_of_k) > np.pi / 2)]
                kept &= abs(one.turns_of_k.sum()) < np.pi
            added = np.clip((missed[:, None] + _BESIDE).ravel(), 0, len(one.loop.hz) - 1)
            self._points[number] = np.union1d(self._points[number], added)
        if kept:
            self._gains, self.closed = gains, closed
        return bool(kept)


def _excesses(task: Task, closed: Closed) -> tuple[Array, Array]:
    """Return the excess over each limit that is near, and its point. For an RMS that is the first."""
    rows, integrals = inequalities(closed.loop, fast=task.fast), [each.excess for each in closed.integrals]
    real = rows.kind != Kind.clearance
    at = np.searchsorted(closed.loop.grid.w.imag, rows.w.imag[real])
    return np.r_[rows.excess[real], integrals], np.r_[at, np.zeros(len(integrals), int)]
