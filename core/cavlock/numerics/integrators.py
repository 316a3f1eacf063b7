"""Finding a system's integrators, in any state basis, and making them exact."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import schur, solve_sylvester

from cavlock.arrays import Array
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.statespace import state_space

if TYPE_CHECKING:
    from control import StateSpace

# Both are fractions of the norm of the scaled A. A few hundred roundings count as zero.
_ZERO = 1e-13
# Rounding scatters the poles of k integrators in series by its k-th root, but hardly moves their sum.
_ZERO_SUM = 1e-9


def integrators_first(system: StateSpace) -> tuple[Array, Array, Array, int]:
    """Return a system's matrices in a real Schur form that starts with its integrators, made exact.

    Parameters
    ----------
    system
        Continuous or discrete, in any state basis.

    Returns
    -------
    f : Array
        A for a continuous system. For a discrete one it is A - I, which keeps the digits of poles near 1.
    b, c : Array
        B and C in the same basis.
    count : int
        The number of integrators. That many first entries of the diagonal of `f` are exactly 0.

    Examples
    --------
    >>> from cavlock.numerics import integrators_first, state_space
    >>> f, b, c, count = integrators_first(state_space([[-1, 1], [1, -1]], [1, 0], [1, 0], 0))
    >>> count, f.diagonal().round(9).tolist()
    (1, [0.0, -2.0])
    """
    system = scale_states(system)
    f, b, c = system.A - np.eye(system.nstates) * bool(system.dt), system.B.copy(), system.C.copy()
    size, count = max(float(np.linalg.norm(system.A)), float(bool(system.dt))), 0
    # Plain integrators need only this reordering, which keeps uncoupled loops exactly apart.
    _triangulate(f, b, c, 0, lambda pole: abs(pole) <= _ZERO * size)
    while len(rest := f[count:, count:]):
        if np.linalg.norm(rest[:, 0]) > _ZERO * size:
            _, values, directions = np.linalg.svd(rest)
            # Slow lags in series are nearly singular too, but their poles do not sum to zero.
            sums = np.cumsum(sorted(np.linalg.eigvals(rest), key=abs))
            if values[-1] > _ZERO * size or np.abs(sums).min() > _ZERO_SUM * size:
                break
            _rotate(f, b, c, count, directions[::-1].T)
        f[count:, count] = 0
        count += 1
    f[:count, :count] *= np.abs(f[:count, :count]) > _ZERO * size
    _triangulate(f, b, c, count, lambda pole: False)
    return f, b, c, count


def split_integrators(
    system: StateSpace, *, also: Callable[[complex], bool] | None = None
) -> tuple[StateSpace, StateSpace]:
    """Split a system into its integrators and the rest, so that the two add up to it.

    Parameters
    ----------
    system
        Continuous or discrete.
    also
        A function that says of any other pole, in s or z, whether it goes with the integrators.

    Returns
    -------
    rest : StateSpace
        Every other pole, and the feedthrough D.
    integrators : StateSpace
        Their poles are exactly at s = 0 or z = 1. The A of each part is in real Schur form.

    Examples
    --------
    The two terms of the PI controller 2 + 300 / s:

    >>> from cavlock.numerics import split_integrators, state_space
    >>> rest, integrators = split_integrators(state_space(0, 1, 300, 2))
    >>> rest.D.item(), (integrators.C @ integrators.B).item()
    (2.0, 300.0)
    """
    f, b, c, count = integrators_first(system)
    origin = int(bool(system.dt))
    if also:
        count += _triangulate(f, b, c, count, lambda pole: also(pole + origin))
    head, tail = slice(count), slice(count, None)
    if 0 < count < len(f):
        coupling = solve_sylvester(f[head, head], -f[tail, tail], -f[head, tail])
        b[head] -= coupling @ b[tail]
        c[:, tail] += c[:, head] @ coupling
    a = f + origin * np.eye(len(f))
    return (
        state_space(a[tail, tail], b[tail], c[:, tail], system.D, system.dt),
        state_space(a[head, head], b[head], c[:, head], np.zeros_like(system.D), system.dt),
    )


def _triangulate(f: Array, b: Array, c: Array, start: int, first: Callable[[complex], bool]) -> int:
    """Put the states from `start` on in Schur form, in place. Return how many poles were put first."""
    if start == len(f):
        return 0
    triangle, turn, count = schur(f[start:, start:], sort=lambda real, imag: first(complex(real, imag)))
    _rotate(f, b, c, start, turn)
    f[start:, start:] = triangle
    return int(count)


def _rotate(f: Array, b: Array, c: Array, start: int, turn: Array) -> None:
    f[start:], b[start:] = turn.T @ f[start:], turn.T @ b[start:]
    f[:, start:], c[:, start:] = f[:, start:] @ turn, c[:, start:] @ turn
