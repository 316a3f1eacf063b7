"""What a search needs to know of a limit. Every solver reads these, so each limit is defined once.

The slopes all follow from dS = -S G dK S at the sensors, and dS_u = -S_u dK S G at the actuators.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple, Protocol

import numpy as np

from cavlock.arrays import Array
from cavlock.search import kernels
from cavlock.search.goals.rows import Rows, Terms
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import KIND, NEAR_SHARE, ON_COST


class NormBound(NamedTuple):
    """At each point, a matrix whose norm must stay under a bound. It changes by -before dK after."""

    kind: int
    matrices: Array
    bound: Array
    before: Array
    after: Array
    """Like `before`, a matrix for each point, or one for all."""
    norms: Array | None = None
    """If they are known already."""
    on_cost: Array | float = 0.0
    """The slope of minus the bound's logarithm by the objective's log cost."""

    def shares(self, exact_above: float = NEAR_SHARE) -> Array:
        """Return each norm over its bound. One that is less than `exact_above` may be overstated."""
        known = self.norms
        return np.asarray(
            (kernels.largest(self.matrices, self.bound * exact_above) if known is None else known)
            / self.bound
        )

    def table(self, loop: GridLoop) -> Array:
        """Return the inequalities of the singular values near their bound, at each bin's worst point."""
        at = loop.grid.worst_in_bins(self.shares())
        table, at = kernels.singular_rows(
            self.matrices, self.bound, at, NEAR_SHARE, loop.grid.w, self.before, self.after
        )
        table[:, KIND] = self.kind
        table[:, ON_COST] = self.on_cost[at] if isinstance(self.on_cost, np.ndarray) else self.on_cost
        return table


class Integral(Protocol):
    """A smooth figure of a loop's whole response, such as an RMS."""

    log: float

    def slope(self) -> Terms:
        """Return terms whose real parts add up to the change in `log`."""

    def curvature(self) -> Terms:
        """Return terms whose squared sizes add up to its Gauss-Newton curvature, where that is known."""


class Integrand(Protocol):
    """What defines such a figure."""

    def on(self, loop: GridLoop) -> Integral:
        """Evaluate it."""


class IntegralExcess(NamedTuple):
    """An inequality `excess` <= 0, in which an integral has a `share`. A constant may make up the rest."""

    name: str
    integrand: Integrand
    integral: Integral
    excess: float
    share: float = 1.0
    of_constant: Terms | None = None

    def slope(self) -> Terms:
        """Return terms whose real parts add up to the change in `excess`."""
        w, left, right = self.integral.slope()
        own = Terms(w, self.share * left, right)
        return (
            own
            if self.of_constant is None
            else Terms(*map(np.concatenate, zip(own, self.of_constant, strict=True)))
        )


class Limit:
    """Most limits give only `bounds` or only `integrals`."""

    work = 0.0
    """What evaluating it adds to `State.work`, if that is more than a bound on a norm."""

    def bounds(self, loop: GridLoop) -> Iterable[NormBound]:
        """Return what it asks at each frequency, as bounds on norms."""
        return ()

    def tables(self, loop: GridLoop) -> Iterable[Array]:
        """Return its other inequalities at single frequencies, where they are near their limit."""
        return ()

    def integrals(self, loop: GridLoop) -> Iterable[IntegralExcess]:
        """Return what it asks of the whole response."""
        return ()

    def curvature(self, loop: GridLoop, rows: Rows, penalty: float) -> Iterable[Terms]:
        """Return terms whose squared sizes add up to any curvature that its slopes do not show."""
        return ()

    def gain_slopes(self) -> Mapping[int, float]:
        """Return, by kind, about how fast an excess grows with the loop's log gain, where that is not 1."""
        return {}
