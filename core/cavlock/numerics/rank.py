"""Ranks that do not depend on the signals' units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cavlock.arrays import Array

if TYPE_CHECKING:
    from control import StateSpace

_SWEEPS = 8


def dc_rank(system: StateSpace, outputs: Sequence[int]) -> int:
    """Return the rank of a continuous system's DC gain to some of its outputs. Scale the states first.

    The rank of [A B; C D] is the order plus the DC gain's rank, and exists with poles at the origin too.
    """
    rate, states = np.abs(system.A).max(initial=0) or 1.0, system.nstates
    matrix = np.block([[system.A / rate, system.B / rate], [system.C[outputs], system.D[outputs]]])
    # The signals' units go first, so that the sweeps start from the same matrix whatever they are.
    if states:
        matrix[:, states:] /= _peaks(matrix[:states, states:], 0)
    return max(int(np.linalg.matrix_rank(equilibrated(matrix), rtol=1e-12)) - int(states), 0)


def equilibrated(matrix: Array) -> Array:
    """Return the matrix with its rows and columns scaled until each has a largest entry near 1."""
    for axis in (1, 0) * _SWEEPS:
        matrix = matrix / _peaks(matrix, axis)
    return matrix


def _peaks(matrix: Array, axis: int) -> Array:
    peaks = np.abs(matrix).max(axis=axis, initial=0, keepdims=True)
    return np.where(peaks > 0, peaks, 1)
