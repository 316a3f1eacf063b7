"""Frequency responses of state-space systems, fast on many points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur

from cavlock.arrays import Array
from cavlock.numerics.scaling import scale_states

if TYPE_CHECKING:
    from control import StateSpace

_MODAL_CONDITION_LIMIT = 1e3
_ENTRIES_AT_ONCE = 1 << 17


class Evaluator:
    """A system factored once, to give its response at any frequencies."""

    def __init__(self, system: StateSpace) -> None:
        system = scale_states(system)
        self._dt, self._d = system.dt, system.D
        # Working in z - 1 keeps the digits of poles close to 1.
        a = system.A - np.eye(system.nstates) if system.dt else system.A
        self._roots, vectors = np.linalg.eig(a)
        self._triangle: Array | None = None
        spread = np.linalg.svd(vectors, compute_uv=False) if len(a) else np.ones(1)
        if spread[0] < _MODAL_CONDITION_LIMIT * spread[-1]:
            self._b, self._c = np.linalg.solve(vectors, system.B), system.C @ vectors
        else:
            self._triangle, basis = schur(a, output="complex")
            self._roots = np.diag(self._triangle)
            self._b, self._c = basis.conj().T @ system.B, system.C @ basis

    @property
    def poles(self) -> Array:
        """The system's poles, in s or in z."""
        return np.asarray(self._roots + 1 if self._dt else self._roots, complex)

    def log_characteristic(self, frequency_hz: Array) -> Array:
        """Return log det(I - A / z) of a discrete system, from the very poles that its response has."""
        angle = 2j * np.pi * frequency_hz * self._dt
        points = np.expm1(angle)
        total = -angle * len(self._roots)
        # A few factors at a time: all at once could underflow, and a logarithm for each is slow.
        for start in range(0, len(self._roots), 12):
            total = total + np.log(np.prod(points - self._roots[start : start + 12, None], axis=0))
        return np.asarray(total)

    def __call__(self, frequency_hz: ArrayLike) -> Array:
        s = 2j * np.pi * np.atleast_1d(np.asarray(frequency_hz, float))
        points = np.expm1(s * self._dt) if self._dt else s
        values = np.empty((len(s), *self._d.shape), complex)
        step = max(_ENTRIES_AT_ONCE // max(self._b.size, 1), 256)
        # At a pole on the axis the response is infinite, which is an answer and no fault.
        with np.errstate(divide="ignore", invalid="ignore"):
            for start in range(0, len(s), step):
                values[start : start + step] = self._dynamic_part(points[start : start + step]) + self._d
        return values

    def _dynamic_part(self, points: Array) -> Array:
        states, inputs = self._b.shape
        if self._triangle is None:
            residues = (self._c.T[:, :, None] * self._b[:, None, :]).reshape(states, self._d.size)
            return np.asarray((1 / (points[:, None] - self._roots)) @ residues).reshape(-1, *self._d.shape)
        x = np.empty((states, len(points) * inputs), complex)
        for row in reversed(range(states)):
            coupled = (self._triangle[row, row + 1 :] @ x[row + 1 :]).reshape(-1, inputs)
            x[row] = ((self._b[row] + coupled) / (points - self._roots[row])[:, None]).ravel()
        return np.asarray(self._c @ x).reshape(-1, len(points), inputs).transpose(1, 0, 2)


def frequency_response(system: StateSpace, frequency_hz: ArrayLike) -> Array:
    """Return a system's complex response at some frequencies.

    Parameters
    ----------
    system
        Continuous or discrete.
    frequency_hz
        One frequency or several, in any order.

    Returns
    -------
    Array
        Points x outputs x inputs. The value exactly on a pole is not finite.

    Examples
    --------
    >>> from cavlock.numerics import frequency_response, low_pass
    >>> frequency_response(low_pass(100), [100]).round(3).tolist()
    [[[(0.5-0.5j)]]]
    """
    return Evaluator(system)(frequency_hz)
