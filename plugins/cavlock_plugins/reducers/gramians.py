"""Square roots of frequency-weighted Gramians.

The weighting is that of Enns (Proc. 23rd IEEE CDC, 1984). The roots come from Hammarling's method (IMA J.
Numer. Anal. 2, 1982), which never forms the Gramian and so keeps the digits of small Hankel values. Every
system here is stable, with A in real Schur form; a cascade of two is then in that form too, and needs no
further factorisation.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.reducers.splitting import dual

if TYPE_CHECKING:
    from control import StateSpace


def observability_root(system: StateSpace, weight: StateSpace | None = None) -> Array:
    """Return a square R such that R'R is the system's block of the Gramian of ``weight * system``."""
    a, c, states = system.A, system.C, system.nstates
    if not states:
        return np.zeros((0, 0))
    if weight is not None:
        a = np.block([[weight.A, weight.B @ c], [np.zeros((states, weight.nstates)), a]])
        c = np.hstack([weight.C, weight.D @ c])
    return np.asarray(np.linalg.qr(_lyapunov_root(a, c, system.dt)[:, -states:], mode="r"))


def controllability_root(system: StateSpace, weight: StateSpace | None = None) -> Array:
    """Return a square S such that SS' is the system's block of the Gramian of ``system * weight``."""
    return observability_root(dual(system), None if weight is None else dual(weight)).T[::-1]


def _lyapunov_root(a: Array, c: Array, dt: float) -> Array:
    from slycot import sb03od

    states = len(a)
    rows = np.linalg.qr(c, mode="r")
    padded = np.zeros((states, states), order="F")
    padded[: len(rows)] = rows
    root, scale, _ = sb03od(
        states, len(rows), np.array(a, order="F"), np.eye(states), padded, "D" if dt else "C", fact="F"
    )
    return np.asarray(np.triu(root) / scale)
