"""Ranks that do not depend on the signals' units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.scaling import peaks, scale_states

if TYPE_CHECKING:
    from control import StateSpace

_SWEEPS = 8


def dc_rank(system: StateSpace, outputs: Sequence[int]) -> int:
    """Count how many of some outputs the inputs can set independently at 0 Hz.

    This is the rank of the DC gain to those outputs, whatever the signals' units. A controller can
    integrate them all only if it equals their number.

    Parameters
    ----------
    system
        Continuous or discrete. It may have integrators.
    outputs
        The indices of the outputs.

    Returns
    -------
    int

    Examples
    --------
    >>> from cavlock.numerics import dc_rank, state_space
    >>> dc_rank(state_space(-1, [1, 1], [1, 2], [[0, 0], [0, 0]]), [0, 1])  # two sensors see one motion
    1
    """
    system, states, rows = scale_states(system), system.nstates, list(outputs)
    a = system.A - np.eye(states) if system.dt else system.A
    rate = np.abs(a).max(initial=0) or 1.0
    # The rank of [A B; C D] is the order plus the DC gain's rank, and exists with poles at the origin too.
    matrix = np.block([[a / rate, system.B / rate], [system.C[rows], system.D[rows]]])
    # The signals' units go first, so that the sweeps start from the same matrix whatever they are.
    if states:
        matrix[:, states:] /= peaks(matrix[:states, states:], 0)
    return max(int(np.linalg.matrix_rank(equilibrated(matrix), rtol=1e-12)) - int(states), 0)


def equilibrated(matrix: Array) -> Array:
    """Return the matrix with its rows and columns scaled until each has a largest entry near 1."""
    for axis in (1, 0) * _SWEEPS:
        matrix = matrix / np.expand_dims(peaks(matrix, axis), axis)
    return matrix
