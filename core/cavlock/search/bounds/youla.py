"""The loops that K = K0 + X (I - P X)^-1 closes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.matrices import determinant, inverse, product
from cavlock.problem import cases_of
from cavlock.search.bounds.basis import Basis
from cavlock.search.goals.limit import IntegralExcess
from cavlock.search.goals.posed_case import Evaluation, PosedCase
from cavlock.search.goals.rows import Terms
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.posing.task import Task
from cavlock.systems.controller import Controller


@dataclass(frozen=True, eq=False)
class Closed:
    """One case's loop for some X."""

    case: PosedCase
    loop: GridLoop
    x: Array
    process_sensitivity: Array
    """P."""
    after: Array
    """(I - P X)^-1."""

    @cached_property
    def before(self) -> Array:
        """With it, dK = before dX after."""
        return np.asarray(np.eye(self.x.shape[1]) + self.x @ self.after @ self.process_sensitivity)

    @cached_property
    def turns_of_k(self) -> Array:
        """The phase that det(I - P X), whose zeros are K's new poles, turns through from point to point."""
        curve = determinant(self.after)
        return np.asarray(np.angle(curve[:-1] / curve[1:]))

    def is_as_stable_as(self, other: Closed) -> bool:
        """Say whether the closed loop's characteristic function winds as another's does."""
        if not self.loop.grid.is_curve:
            return True
        curves = (one.loop.determinant / determinant(one.after) for one in (self, other))
        mine, theirs = (np.angle(curve[1:] / curve[:-1]).sum() for curve in curves)
        return bool(abs(mine - theirs) < np.pi)

    @cached_property
    def integrals(self) -> list[IntegralExcess]:
        """The limits on the whole response."""
        return [each for limit in self.case.limits for each in limit.integrals(self.loop)]

    @cached_property
    def evaluation(self) -> Evaluation:
        """All its inequalities."""
        return Evaluation(self.case, self.loop)

    def rows(self, terms: Terms) -> tuple[Array, Array]:
        """Return the point of each term, and its factor on each entry of dX."""
        at = np.searchsorted(self.loop.grid.w.imag, terms.w.imag)
        left = np.einsum("ki,kia->ka", terms.left, self.before[at])
        right = np.einsum("kbi,ki->kb", self.after[at], terms.right)
        return at, (left[:, :, None] * right[:, None]).reshape(len(at), self.x[0].size)


@dataclass(frozen=True, eq=False)
class Around:
    """The given design's loop under one case, and P on that case's points."""

    case: PosedCase
    start: GridLoop
    process_sensitivity: Array

    @classmethod
    def of(cls, task: Task, case: PosedCase, controller: Controller) -> Around:
        """Close the loop. P is always that of the nominal plant."""
        grid, problem = case.grid, task.problem
        gain = controller.response(grid.hz) / task.scale.T
        nominal = cases_of(problem).nominal[0].sampled(grid.hz) * task.scale
        process_sensitivity = product(inverse(np.eye(nominal.shape[1]) + product(nominal, gain)), nominal)
        return cls(case, GridLoop(grid, gain, task.integrated, task.fast), process_sensitivity)

    def select(self, case: PosedCase, points: Array) -> Around:
        """Return it for a case that has only some of its points."""
        return Around(case, self.start.select(case.grid, points), self.process_sensitivity[points])

    @cached_property
    def at_rest(self) -> Closed:
        """The loop with X = 0."""
        return self.with_x(np.zeros_like(self.start.gain))

    def closed(self, basis: Basis, gains: Array) -> Closed:
        """Return the loop with these gains on X's sections."""
        return self.with_x(basis.summed(self.start.grid.w, gains))

    def with_x(self, entries: Array) -> Closed:
        """Return the loop with these entries of X at each point."""
        start, x = self.start, entries.reshape(self.start.gain.shape)
        after = inverse(np.eye(self.process_sensitivity.shape[1]) - product(self.process_sensitivity, x))
        loop = GridLoop(start.grid, start.gain + product(x, after), start.integrated, start.fast)
        return Closed(self.case, loop, x, self.process_sensitivity, after)
