"""Diagonal scaling by powers of two, which costs no rounding error."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.lapack import dgebal

from cavlock.arrays import Array
from cavlock.numerics.statespace import state_space

if TYPE_CHECKING:
    from control import StateSpace


def peaks(matrix: Array, axis: int) -> Array:
    """Return the largest magnitude along an axis, or 1 where all are 0, so that it can be divided by."""
    largest = np.abs(matrix).max(axis=axis, initial=0)
    return np.where(largest > 0, largest, 1)


def balancing_scales(matrix: Array) -> Array:
    """Return the s for which ``matrix * s / s[:, None]`` has rows and columns of like size."""
    # LAPACK counts the diagonal, and then stops early on a matrix that the diagonal dominates.
    couplings = np.abs(matrix).astype(float)
    np.fill_diagonal(couplings, 0)
    return np.asarray(dgebal(couplings, scale=1, permute=0)[3]) if len(matrix) else np.ones(0)


def scale_states(system: StateSpace) -> StateSpace:
    """Return the same system with its states rescaled to like sizes, whatever its signals' units.

    Do this before any computation on the matrices, so that rounding does not swamp the small states.

    Parameters
    ----------
    system
        Continuous or discrete.

    Returns
    -------
    StateSpace
        It has exactly the same response, since every factor is a power of two.

    Examples
    --------
    >>> from cavlock.numerics import scale_states, state_space
    >>> scaled = scale_states(state_space(-1, 1024, 1 / 1024, 0))
    >>> scaled.B.item(), scaled.C.item()
    (1.0, 1.0)
    """
    a, b, c = system.A, system.B, system.C
    if not len(a):
        return system
    dynamics = a - np.eye(len(a)) if system.dt else a
    # A alone leaves the scale between uncoupled blocks free; a border of B and C settles it.
    total = balancing_scales(dynamics)
    rate = np.abs(np.linalg.eigvals(dynamics * total / total[:, None])).max() or 1.0
    for _ in range(3):
        bordered = np.zeros((len(a) + 1, len(a) + 1))
        bordered[:-1, :-1] = dynamics * total / total[:, None]
        bordered[:-1, -1] = rate * _reach(b / total[:, None])
        bordered[-1, :-1] = rate * _reach((c * total).T)
        total = total * balancing_scales(bordered)[:-1]
    drive, sense = np.abs(b / total[:, None]).max(initial=0), np.abs(c * total).max(initial=0)
    if drive and sense:
        total = total * 2.0 ** np.round((np.log2(drive) - np.log2(sense)) / 2)
    return state_space(a * total / total[:, None], b / total[:, None], c * total, system.D, system.dt)


def _reach(columns: Array) -> Array:
    """How strongly each state is tied to any signal, with each signal's unit divided out."""
    return np.asarray((np.abs(columns) / peaks(columns, 0)).max(axis=1, initial=0))
