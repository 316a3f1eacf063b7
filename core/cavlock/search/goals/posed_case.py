"""A case with its limits, and a controller's evaluation on it."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from cavlock.arrays import Array
from cavlock.search.goals.limit import Limit, NormBound
from cavlock.search.goals.rows import Rows
from cavlock.search.grids.case_grid import CaseGrid
from cavlock.search.grids.grid_loop import GridLoop


class Role(Enum):
    """Why a case is there."""

    NOMINAL = auto()
    MOVED = auto()
    """Drifted, or with another delay."""
    PERTURBED = auto()
    """The best estimate with the error that it may have."""
    VARIED = auto()
    """The outline of the variation."""
    MODEL = auto()
    """The fitted model beside measurements, on which the loop need only be stable."""


@dataclass(frozen=True, eq=False)
class PosedCase:
    """A grid, and what a loop must meet on it."""

    name: str
    grid: CaseGrid
    limits: tuple[Limit, ...]
    role: Role = Role.NOMINAL
    allowance: float = 1.0
    """A factor on the objective's bounds. The limits have it already."""

    def select(self, points: Array) -> PosedCase:
        """Return it on fewer points."""
        return replace(self, grid=self.grid.select(points))


class Evaluation:
    """The inequalities of one loop that are near their limits. `aimed` are the objective's own bounds."""

    def __init__(self, case: PosedCase, loop: GridLoop, aimed: Iterable[NormBound] = ()) -> None:
        self.case, self.loop, self.aimed = case, loop, list(aimed)
        self.required = [bound for limit in case.limits for bound in limit.bounds(loop)]
        self.tables = [bound.table(loop) for bound in (*self.aimed, *self.required)]
        self.tables += [table for limit in case.limits for table in limit.tables(loop)]
        self.integrals = [each for limit in case.limits for each in limit.integrals(loop)]

    @cached_property
    def rows(self) -> Rows:
        """The inequalities at single frequencies."""
        return Rows.of(self.tables, *self.loop.gain.shape[1:])

    @cached_property
    def points(self) -> Array:
        """The point of each of `rows`."""
        return np.asarray(np.searchsorted(self.loop.grid.w.imag, self.rows.w.imag))

    @property
    def worst(self) -> float:
        """The greatest excess, or -1 if none is near."""
        return float(max([self.rows.excess.max(initial=-1), *(each.excess for each in self.integrals)]))

    def sensitivity_bounds(self) -> tuple[Array, Array]:
        """Return the greatest sensitivity at each point that the objective allows, and that the limits do."""
        endless = np.full(len(self.loop.hz), np.inf)
        aimed, required = (
            np.min([endless, *(each.bound for each in side if each.matrices is self.loop.block)], axis=0)
            for side in (self.aimed, self.required)
        )
        return aimed, required
