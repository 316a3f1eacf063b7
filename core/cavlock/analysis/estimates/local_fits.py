"""Small rational fits, each around one interval between measured points (the local rational method).

A resonance between two points shows in their neighbours as the skirts of a pole. Each fit is a quadratic
in log frequency plus as many poles as the points prove, with complex coefficients.
"""

from dataclasses import dataclass

import numpy as np

from cavlock.arrays import Array

WINDOW = 12
"""Points in a fit. The richest has 9 coefficients, which leaves 3 points to test it."""
_MOST_POLES = 3
# A pole must remove this many variances from the misfit. One fitted to noise alone removes about 4.
_EVIDENCE = 14
_REWEIGHTINGS = 4  # Sanathanan and Koerner's iteration has settled by then
_SHARPEST = 1e-7  # a damping ratio that keeps a peak finite


@dataclass(frozen=True, eq=False)
class LocalFits:
    """Fits in x = (log f - centre) / span, one in each row. A stable pole lies above the real axis."""

    centre: Array
    span: Array
    turning: Array
    """The steady turn of the phase with x, as from a delay, which is taken out before fitting."""
    poles: Array
    """Infinite where a fit has fewer than the most."""
    numerator: Array

    def __call__(self, rows: Array, hz: Array) -> Array:
        """Return each of these fits at its own frequency."""
        x = (np.log(hz) - self.centre[rows]) / self.span[rows]
        top = np.polynomial.polynomial.polyval(x, self.numerator[rows].T, tensor=False)
        bottom = _denominator(x[:, None], self.poles[rows])[:, 0]
        return np.asarray(top / bottom * np.exp(1j * self.turning[rows] * x))

    @property
    def poles_hz(self) -> Array:
        """Where each pole peaks, or the end of its window if it lies outside."""
        return np.asarray(np.exp(self.centre[:, None] + self.span[:, None] * np.clip(self.poles.real, -1, 1)))


def local_fits(
    hz: Array, values: Array, noise: Array, interval: Array, turning: Array, *, stable: bool
) -> tuple[LocalFits, LocalFits]:
    """Return the best fits, and the same with each resonance as sharp as its points allow.

    Each row of `hz`, `values` and `noise` is one window. `interval` holds the two frequencies that it is
    to join, and `turning` the slope of the phase against log frequency.
    """
    centre, step = np.log(interval).mean(axis=1), np.diff(np.log(interval))
    span = np.abs(np.log(hz) - centre[:, None]).max(axis=1, keepdims=True)
    x, turning = (np.log(hz) - centre[:, None]) / span, turning * span[:, 0]
    values = values * np.exp(-1j * turning[:, None] * x)
    poles, error = _proven_poles(x, values, noise)

    # Skirts give a resonance's place and strength, but hardly its damping, or even the sign of that.
    doubtful = np.abs(poles.imag) < np.where(stable, step / span, 3 * error)
    side = np.where(doubtful | (poles.imag > 0), 1, -1)
    width = np.maximum(np.abs(poles.imag), _SHARPEST / span)
    likely = np.where(doubtful, np.maximum(width, np.minimum(error / 2, step / span)), width)
    least = np.where(doubtful, np.maximum(width - 3 * error, likely / 10), width)
    fits = []
    for each in (likely, least):
        moved = poles.real + 1j * side * each
        degrees = np.arange(_MOST_POLES + 3)
        used = degrees < np.isfinite(poles).sum(axis=1)[:, None, None] + 3
        basis = used * x[..., None] ** degrees / (_denominator(x, moved) * noise)[..., None]
        fits.append(LocalFits(centre, span[:, 0], turning, moved, _solved(basis, values / noise)))
    return fits[0], fits[1]


def _proven_poles(x: Array, values: Array, noise: Array) -> tuple[Array, Array]:
    """Return the poles that stand out from the noise, and the standard error of each one's width."""
    powers = x[..., None] ** np.arange(_MOST_POLES + 3)
    poles, error = np.full((len(x), _MOST_POLES), np.inf, complex), np.zeros((len(x), _MOST_POLES))
    misfit = _misfit(powers[..., :3] / noise[..., None], values / noise)
    for count in range(1, _MOST_POLES + 1):
        rows = np.flatnonzero(misfit > _EVIDENCE)
        at, seen, sigma, top = x[rows], values[rows], noise[rows], powers[rows, :, : count + 3]
        basis = np.concatenate([top, -seen[..., None] * top[..., 1 : count + 1]], axis=2)
        weight = 1 / sigma
        for _ in range(_REWEIGHTINGS):
            bottom = _solved(basis * weight[..., None], seen * weight)[:, count + 3 :]
            weight = 1 / (
                sigma * (np.abs(1 + (top[..., 1 : count + 1] * bottom[:, None]).sum(axis=2)) + 1e-9)
            )
        companion = np.zeros((len(rows), count, count), complex) + np.eye(count, k=-1)
        companion[:, 0] = -bottom
        found = 1 / (np.linalg.eigvals(companion) + 1e-12j)
        basis = top / (_denominator(at, found) * sigma)[..., None]
        fitted = (basis @ _solved(basis, seen / sigma)[..., None])[..., 0]
        left = (np.abs(fitted - seen / sigma) ** 2).sum(axis=1)
        variance = np.maximum(left / (WINDOW - 2 * count - 3), 1)
        more = count - np.isfinite(poles[rows]).sum(axis=1)
        better = misfit[rows] - left > _EVIDENCE * more * variance
        slopes = np.concatenate([basis, fitted[..., None] / (at[..., None] - found[:, None])], axis=2)
        normal, size = _normal_matrix(slopes)
        spread = (
            np.sqrt(np.abs(np.linalg.inv(normal).diagonal(axis1=1, axis2=2)) * variance[:, None] / 2) / size
        )
        rows = rows[better]
        poles[rows, :count], error[rows, :count] = found[better], spread[better, -count:]
        misfit[rows] = left[better]
    return poles, error


def _denominator(x: Array, poles: Array) -> Array:
    return np.asarray((1 - x[..., None] * (1 / poles)[:, None]).prod(axis=2))


def _normal_matrix(basis: Array) -> tuple[Array, Array]:
    """The normal equations of columns of unit size, kept regular, and the sizes."""
    size = np.linalg.norm(basis, axis=1) + 1e-150
    unit = basis / size[:, None]
    return unit.conj().transpose(0, 2, 1) @ unit + 1e-14 * np.eye(basis.shape[2]), size


def _solved(basis: Array, target: Array) -> Array:
    normal, size = _normal_matrix(basis)
    projected = (basis.conj() * target[..., None]).sum(axis=1) / size
    return np.asarray(np.linalg.solve(normal, projected[..., None])[..., 0] / size)


def _misfit(basis: Array, target: Array) -> Array:
    return np.asarray((np.abs((basis @ _solved(basis, target)[..., None])[..., 0] - target) ** 2).sum(axis=1))
