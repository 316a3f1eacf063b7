"""The H-infinity norm of a product of systems.

A rational response changes little over a distance that is small beside that to its nearest pole. So the
grid is divided until every step is such a distance, however sharp the resonance, and each peak on it is
then searched closely. The factors are evaluated apart, which costs far less than the Hamiltonian
eigenvalues of their product.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

from cavlock.numerics import Array, frequency_response, largest_singular_value

if TYPE_CHECKING:
    from control import StateSpace

_STEP_OVER_DISTANCE = 0.4
_MOST_DIVISIONS = 80
_CONTENDER = 0.8  # of the highest sample: a lower peak is not searched closely
_MOST_PEAKS = 24
_POINTS_PER_PEAK = 25


def h_infinity_norm(*factors: StateSpace) -> float:
    """Return the peak over frequency of the largest singular value of the factors' product."""
    dt = factors[0].dt

    def gain(hz: Array) -> Array:
        return _product_gains([frequency_response(factor, hz) for factor in factors])

    poles = np.concatenate([np.linalg.eigvals(factor.A) for factor in factors]).astype(complex)
    at_infinity = 0.0 if dt and len(poles) else _product_gains([f.D[None] for f in factors])[0]
    if not len(poles):
        return float(at_infinity)
    return max(_highest_peak(gain, _grid(poles, dt) / (2 * np.pi)), float(at_infinity))


def _product_gains(factors: list[Array]) -> Array:
    product = reduce(np.matmul, factors)
    finite = np.isfinite(product).all(axis=(1, 2))
    values = np.full(len(product), np.inf)
    values[finite] = largest_singular_value(product[finite])
    return values


def _grid(poles: Array, dt: float) -> Array:
    """Return angular frequencies from 0 up, with each step short beside the distance to any pole."""
    poles = poles[poles.imag >= 0]
    # A discrete pole at 0 is far from the circle, but many of them make a ripple that the grid must follow.
    grid = np.linspace(0, np.pi / dt, 8 * len(poles) + 1) if dt else np.array([0, 1e3 * np.abs(poles).max()])
    found, lower, upper = [grid], grid[:-1], grid[1:]
    for _ in range(_MOST_DIVISIONS):
        middle = (lower + upper) / 2
        points = np.exp(1j * middle * dt) if dt else 1j * middle
        distance = np.abs(points[:, None] - poles).min(axis=1) / (dt or 1)
        coarse = upper - lower > np.maximum(_STEP_OVER_DISTANCE * distance, 1e-13 * upper)
        if not coarse.any():
            break
        found.append(middle[coarse])
        lower, upper = np.append(lower[coarse], found[-1]), np.append(found[-1], upper[coarse])
    return np.sort(np.concatenate(found))


def _highest_peak(gain: Callable[[Array], Array], hz: Array) -> float:
    values = gain(hz)
    if np.isinf(values).any():
        return float("inf")
    beside = np.pad(values, 1)
    peaks = np.flatnonzero(values >= np.maximum(beside[:-2], beside[2:]).clip(_CONTENDER * values.max()))
    peaks = peaks[np.argsort(values[peaks])[-_MOST_PEAKS:]]
    close = np.linspace(hz[(peaks - 1).clip(0)], hz[(peaks + 1).clip(max=len(hz) - 1)], _POINTS_PER_PEAK).T
    fine = gain(close.ravel()).reshape(close.shape)
    # The top of the parabola through each sampled maximum and its two neighbours.
    left, centre, right = fine[:, :-2], fine[:, 1:-1], fine[:, 2:]
    top = (centre > left) & (centre >= right)
    rise, fall = (centre - left)[top], (centre - right)[top]
    vertices = centre[top] + (rise - fall) ** 2 / (8 * (rise + fall))
    return float(max(values.max(), fine.max(), vertices.max(initial=0)))
