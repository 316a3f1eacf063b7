"""Frequency-domain subspace identification.

T. McKelvey, H. Akçay and L. Ljung, "Subspace-based multivariable system identification from frequency
response data", IEEE Transactions on Automatic Control 41(7), 1996: the algorithm for arbitrary spacing.

With X = (sI - A)^-1 B, any function f of a rational basis gives f(s) G(s) = C f(A) X(s) plus a
combination of the basis functions. Projecting those out leaves a matrix whose range is that of the
stacked C f(A), and the basis's own recursion then gives A. The publication's basis is the powers of
one variable; one with poles throughout the band stays well conditioned over many decades.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import solve_triangular

from cavlock.numerics import Array
from cavlock_plugins.identifiers.basis import RationalBasis
from cavlock_plugins.identifiers.gains import fit_input_side, fit_output_side
from cavlock_plugins.identifiers.poles import BoundedDynamics, bound_poles
from cavlock_plugins.identifiers.samples import Samples, check_points, triangular_factor

if TYPE_CHECKING:
    from control import StateSpace

_SETTLED = 1e-4  # the relative change of the error at which a further fit is not worth making
_LEAST_BASIS_DAMPING = 1e-3  # a sharper basis function would see only one point
ITERATIONS = 10


@dataclass(frozen=True)
class SubspaceFit:
    """A model in the samples' scaled units, and how it came about."""

    system: StateSpace
    error: float
    singular_values: Array
    """Relative to the largest. They drop after the order that the data supports."""
    dynamics: BoundedDynamics


def fit_subspace(
    samples: Samples,
    order: int,
    *,
    stable: bool = True,
    feedthrough: bool = False,
    iterations: int = ITERATIONS,
) -> SubspaceFit:
    """Return the best of several subspace fits, each on a basis made from the poles of the last."""
    points, outputs, _ = samples.values.shape
    check_points(points, order)
    band = abs(samples.s[0]), abs(samples.s[-1])
    corner = band[1] / 2
    # One function more than the order needs. Further ones help little with one output and harm with several.
    extra = _spread_poles(samples, 1)
    poles = _spread_poles(samples, order)
    fits: list[SubspaceFit] = []
    for _ in range(iterations):
        basis = RationalBasis(np.concatenate([poles, extra]))
        observability, singular_values = _observability(samples, basis, order, feedthrough)
        mapped = _mapped_dynamics(samples, basis, observability, corner)
        dynamics = bound_poles(mapped, observability[:, 0], corner, band, stable=stable)
        system = fit_input_side(samples, dynamics.a, dynamics.c, feedthrough=feedthrough)
        if outputs > 1:
            system = fit_input_side(
                samples, dynamics.a, fit_output_side(samples, system), feedthrough=feedthrough
            )
        fits.append(SubspaceFit(system, samples.error(system), singular_values, dynamics))
        if len(fits) > 1 and abs(fits[-1].error - fits[-2].error) <= _SETTLED * fits[-1].error:
            break
        poles = _basis_poles(dynamics.a, band)
    return min(fits, key=lambda fit: fit.error)


def _spread_poles(samples: Samples, count: int) -> Array:
    """Return real poles that divide the points into equal shares."""
    return np.asarray(-np.quantile(samples.s.imag, (np.arange(count) + 0.5) / count), complex)


def _basis_poles(a: Array, band: tuple[float, float]) -> Array:
    """Return the poles of `a`, moved near the band and off the axis so that no function is degenerate."""
    poles = np.linalg.eigvals(a).astype(complex)
    poles = poles / np.maximum(np.abs(poles) / (2 * band[1]), 1)
    least_decay = np.maximum(_LEAST_BASIS_DAMPING * np.abs(poles), band[0] / 2 * (np.abs(poles) < band[0]))
    return np.asarray(-np.maximum(np.abs(poles.real), least_decay) + 1j * poles.imag)


def _observability(
    samples: Samples, basis: RationalBasis, order: int, feedthrough: bool
) -> tuple[Array, Array]:
    """Return the stacked C f(A), as outputs x functions x states, and the singular values."""
    _, outputs, inputs = samples.values.shape
    projected = np.vstack([_projected(samples, basis, column, feedthrough) for column in range(inputs)])
    colours = [_noise_factor(samples, basis, row) for row in range(outputs)]
    parts = np.split(projected.T, outputs)
    whitened = np.vstack(
        [solve_triangular(k, part, lower=True) for k, part in zip(colours, parts, strict=True)]
    )
    directions, singular_values, _ = np.linalg.svd(whitened, full_matrices=False)
    leading = directions[:, :order].reshape(outputs, len(basis), order)
    return np.array(colours) @ leading, singular_values / (singular_values[0] or 1)


def _projected(samples: Samples, basis: RationalBasis, column: int, feedthrough: bool) -> Array:
    """Return a square root of what is left of one input's f G once the basis itself is projected out."""
    first = 0 if feedthrough else 1

    def rows(points: slice) -> Array:
        functions = basis(samples.s[points]) * samples.weights[points, :, column]
        responses = samples.values[points, :, column].T
        return np.hstack([functions[:, first:], *(functions * one[:, None] for one in responses)])

    known = len(basis) - first
    return triangular_factor(map(rows, samples.chunks()))[known:, known:]


def _noise_factor(samples: Samples, basis: RationalBasis, row: int) -> Array:
    """Return the lower-triangular K for which K K' is the covariance that noise adds to one output's f G."""
    std = np.linalg.norm(samples.noise[:, row], axis=1, keepdims=True)
    return triangular_factor(basis(samples.s[points]) * std[points] for points in samples.chunks()).T


def _mapped_dynamics(samples: Samples, basis: RationalBasis, observability: Array, corner: float) -> Array:
    """Return A (corner - A)^-1 from s f = shift f + drive, which holds for f(A) as for f(s)."""
    c, stacked = observability[:, 0], observability[:, 1:]
    shifted = basis.shift @ stacked + basis.drive[:, None] * c[:, None, :]
    # The equations are solved as the discrete-time method would after the bilinear map that puts `corner`
    # at half of Nyquist, with functions orthonormal on the points: fast poles then cannot swamp slow ones.
    factor = triangular_factor(
        basis(samples.s[points])[:, 1:] * (samples.s[points, None] + corner) for points in samples.chunks()
    )
    stacked, shifted = (np.vstack(list(np.linalg.solve(factor.T, part))) for part in (stacked, shifted))
    return np.asarray(np.linalg.lstsq(corner * stacked - shifted, shifted)[0])
