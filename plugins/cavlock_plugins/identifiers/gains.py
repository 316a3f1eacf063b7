"""The linear half of a fit: B, C and D for a given A, by weighted least squares."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from cavlock.numerics import Array, state_space
from cavlock_plugins.identifiers.samples import Samples, triangular_factor

if TYPE_CHECKING:
    from control import StateSpace

_ROUNDING = 1e-13  # singular values under this share of the largest are ignored


def fit_input_side(samples: Samples, a: Array, c: Array, *, feedthrough: bool) -> StateSpace:
    """Return the system with the best B, and D if there is to be one, for this A and C."""
    (outputs, states), inputs = c.shape, samples.values.shape[2]
    observer = state_space(a, np.eye(states), c, np.zeros((outputs, states)))

    def rows(points: slice, column: int) -> Array:
        terms = samples.evaluate(observer, points)
        direct = np.broadcast_to(
            np.eye(outputs, outputs * feedthrough), (len(terms), outputs, outputs * feedthrough)
        )
        block = np.concatenate([terms, direct, samples.values[points, :, column, None]], axis=2)
        return np.asarray(block * samples.weights[points, :, column, None]).reshape(-1, block.shape[2])

    solution = np.hstack([_solve(rows(points, j) for points in samples.chunks()) for j in range(inputs)])
    return state_space(
        a, solution[:states], c, solution[states:] if feedthrough else np.zeros((outputs, inputs))
    )


def fit_output_side(samples: Samples, system: StateSpace) -> Array:
    """Return the best C for this system's A, B and D."""
    states = system.nstates
    driver = state_space(system.A, system.B, np.eye(states), np.zeros(system.B.shape))

    def rows(points: slice) -> Array:
        block = np.concatenate([samples.evaluate(driver, points), samples.values[points] - system.D], axis=1)
        return np.asarray(block * samples.weights[points]).transpose(0, 2, 1).reshape(-1, block.shape[1])

    return _solve(map(rows, samples.chunks()), targets=system.noutputs).T


def _solve(blocks: Iterable[Array], targets: int = 1) -> Array:
    """Fit the last `targets` columns by the others, with real coefficients."""
    factor = triangular_factor(blocks)[:-targets]
    terms, wanted = factor[:, :-targets], factor[:, -targets:]
    sizes = np.linalg.norm(terms, axis=0)
    sizes[sizes == 0] = 1
    return np.asarray(np.linalg.lstsq(terms / sizes, wanted, rcond=_ROUNDING)[0] / sizes[:, None])
