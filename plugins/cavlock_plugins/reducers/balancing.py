"""Square-root balanced truncation and residualisation of a stable system."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cavlock.numerics import Array, state_space
from cavlock_plugins.reducers.gramians import controllability_root, observability_root
from cavlock_plugins.reducers.weights import Weights

if TYPE_CHECKING:
    from control import StateSpace

_ROUNDING = 1e-14  # of the Gramians' roots: a Hankel value below this is noise
_TIE = 1e-9  # two values closer than this share are equal, and a cut between them is not defined


class Balancing:
    """A stable system in Schur form, with its states ranked by their weighted Hankel values."""

    def __init__(self, system: StateSpace, weights: Weights) -> None:
        observed = observability_root(system, weights.output)
        driven = controllability_root(system, weights.input)
        left, values, right = np.linalg.svd(observed @ driven)
        self.hankel_values: Array = values
        self._system, self._left, self._right = system, left.T @ observed, driven @ right.T
        self._noise = _ROUNDING * np.linalg.norm(observed) * np.linalg.norm(driven)

    def usable_order(self, order: int) -> int:
        """Return the highest order up to `order` that keeps no rounding noise and parts no equal values."""
        values = np.append(self.hankel_values, 0)
        gaps = values[:-1] - values[1:]
        cuts = np.flatnonzero((gaps > np.maximum(_TIE * values[:-1], self._noise))[:order])
        return int(cuts[-1]) + 1 if len(cuts) else 0

    def truncated(self, order: int) -> StateSpace:
        """Return the system without its weakest states. The feedthrough is unchanged."""
        left, right = self._projection(order)
        full = self._system
        return state_space(left @ full.A @ right, left @ full.B, full.C @ right, full.D, full.dt)

    def residualized(self, order: int) -> StateSpace:
        """Return the system with its weakest states at their steady values. The DC gain is unchanged."""
        # This is truncation of G(1/s), so the weak states, which may be noise, are never balanced.
        left, right = self._projection(order)
        full, shift = self._system, bool(self._system.dt)
        inverse = np.linalg.inv(full.A - shift * np.eye(full.nstates))
        a = np.linalg.inv(left @ inverse @ right)
        steady, c = left @ inverse @ full.B, full.C @ inverse @ right @ a
        d = full.D - full.C @ inverse @ full.B + c @ steady
        return state_space(a + shift * np.eye(order), a @ steady, c, d, full.dt)

    def _projection(self, order: int) -> tuple[Array, Array]:
        roots = np.sqrt(self.hankel_values[:order])
        return self._left[:order] / roots[:, None], self._right[:, :order] / roots
