"""The smooth filter that a model's resonances lie behind.

A mode behind a lag grows as it moves down, and turns as it moves under a steep filter. A sum of partial
fractions shows neither, so the filter is taken out first, and the modes move in what is left.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigvals

from cavlock.analysis.cases.modes import RESONANT_BELOW, Modes
from cavlock.arrays import Array

_FINITE_BELOW = 30  # times the fastest pole: rounding brings zeros in from infinity
_CANCELLING = 1e-3  # the distance from a pole to a zero, in log frequency


def log_filters(modes: Modes, s: Array) -> Array:
    """Return the logarithm of each entry's filter, up to a constant, as points x entries.

    It has the model's other poles. Modes in parallel have two zeros each at the most, so any further zeros
    are the filter's, and those are taken to be the ones nearest to its poles.
    """
    system, poles = modes.system, modes.other_poles
    logs = np.tile(-_log_product(s, poles)[:, None], system.D.size)
    if not (len(poles) and len(modes.poles)):
        return logs
    fastest, states = np.abs(np.r_[poles, modes.poles]).max(), np.diag(np.r_[np.ones(system.nstates), 0])
    for entry, (row, column) in enumerate(np.ndindex(system.D.shape)):
        b, c = system.B[:, [column]] / fastest, system.C[[row]]
        into, out = np.linalg.norm(b) or 1, np.linalg.norm(c) or 1
        pencil = np.block([[system.A / fastest, b / into], [c / out, system.D[row, column] / into / out]])
        zeros = eigvals(pencil, states)
        zeros = zeros[np.abs(zeros) < _FINITE_BELOW] * fastest
        logs[:, entry] += _log_product(s, _nearest(zeros, poles, len(zeros) - 2 * len(modes.poles)))
    return logs


def _nearest(zeros: Array, poles: Array, count: int) -> Array:
    """Return `count` smooth zeros, each the nearest to a pole of its own, and any more that cancel one."""
    tiny = 1e-7 * np.abs(zeros).max(initial=1)
    zeros = zeros[np.abs(zeros.real) + tiny > RESONANT_BELOW * np.abs(zeros)]
    # An all-pass has its zeros at the mirror images of its poles.
    of_zeros, of_poles = (np.log(np.abs(each.real) + tiny + 1j * each.imag) for each in (zeros, poles))
    distances, taken = np.abs(of_zeros[:, None] - of_poles), list[int]()
    while distances.min(initial=np.inf) < (np.inf if len(taken) < count else _CANCELLING):
        zero, pole = divmod(int(distances.argmin()), len(poles))
        distances[zero] = distances[:, pole] = np.inf
        taken.append(zero)
    return np.take(zeros, np.array(taken, int))


def _log_product(s: Array, roots: Array) -> Array:
    """Each factor is turned so that its phase has no jump along the imaginary axis."""
    return np.asarray(np.log((s[:, None] - roots) * np.where(roots.real > 0, -1, 1)).sum(axis=1))
