"""Making and checking python-control systems, whatever that library's global defaults are."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from cavlock.errors import CavlockError

if TYPE_CHECKING:
    from control import StateSpace


def state_space(a: ArrayLike, b: ArrayLike, c: ArrayLike, d: ArrayLike, dt: float = 0.0) -> StateSpace:
    """Make a python-control system that keeps every state, whatever that library's defaults are.

    Parameters
    ----------
    a, b, c, d
        The matrices of x' = A x + B u and y = C x + D u. `d` sets the numbers of outputs and inputs. The
        others are reshaped to fit, row by row, so each may be a flat list or a number.
    dt
        The sample period in seconds, or 0 for a continuous system.

    Returns
    -------
    StateSpace

    Examples
    --------
    >>> from cavlock.numerics import state_space
    >>> lag = state_space(-10, 10, 1, 0)  # 10 / (s + 10)
    >>> lag.nstates, float(lag.dcgain())
    (1, 1.0)
    """
    from control import StateSpace

    d = np.atleast_2d(np.asarray(d, float))
    states = math.isqrt(np.size(a))
    a, b, c = (
        np.asarray(matrix, float).reshape(shape)
        for matrix, shape in ((a, (states, states)), (b, (states, d.shape[1])), (c, (len(d), states)))
    )
    return StateSpace(a, b, c, d, dt, remove_useless_states=False)


def checked_system(system: StateSpace, what: str) -> StateSpace:
    """Return a private copy of a finite state-space system with a definite time base."""
    from control import StateSpace

    if not isinstance(system, StateSpace):
        raise CavlockError(f"{what} must be a control.StateSpace; found {type(system).__name__}.")
    if system.dt is True:
        raise CavlockError(f"{what} is discrete but has no sample period. Give dt in seconds.")
    matrices = [np.array(matrix) for matrix in (system.A, system.B, system.C, system.D)]
    if not all(np.isfinite(matrix).all() for matrix in matrices):
        raise CavlockError(f"{what} holds NaN or infinity.")
    a, b, c, d = matrices
    return state_space(a, b, c, d, float(system.dt or 0))
