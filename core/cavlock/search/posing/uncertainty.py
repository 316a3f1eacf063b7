"""What the true plant may be, beside its best estimate. A design that suits this too does not fit the noise.

One perturbed plant stands for every direction of error: the error's phase is another at each point, and
the points are far closer than the loop's features, so each feature meets the worst phase somewhere.
"""

import numpy as np

from cavlock.analysis.estimates.estimated import Estimated
from cavlock.arrays import Array
from cavlock.problem import Problem
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response, straight_lines

# In standard deviations. An optimiser leans on every error at once, so a fit's gets much room. The noise of
# the next measurement is drawn at each of many points, and its largest draws do the same.
_FIT_COVERAGE, _NOISE_COVERAGE = 3, 2
# Scatter that could turn round a weak direction of the plant would forbid any lock, and the fit has shown
# that it is not real. So it may change the gain of no direction by more than this share.
_MOST_SCATTER = 0.3
_GOLDEN = (np.sqrt(5) - 1) / 2  # turns from point to point, which leave no gap among the phases


def estimate_error(problem: Problem, known: Estimated, hz: Array, scale: Array) -> Array:
    """Return what the perturbed plant adds to the sampled best estimate.

    If the model explains the points to within their noise, that plant is the model with the error that such
    a fit has, or the points' scatter where that is more. If not, it is the next measurement. Either way it
    goes on as the model beyond the data. `scale` makes the entries comparable.
    """
    measurement, estimate = known.measurement, known.plants[0]
    model, points = problem.model, measurement.frequency_hz
    residual = measurement.values - model.response(points)
    noise = known.noise if measurement.std is None else measurement.std
    within, below = (hz >= points[0])[:, None, None], np.zeros(1)
    if known.is_explained:
        # The estimate fades the first point's noise out towards 0 Hz.
        below = -residual[0] * (hz / points[0])[:, None, None] * ~known.not_flat
        straight = straight_lines(measurement, hz)
        # A spurious pole would claim any error, so it is held to the size of what the fit adds.
        most = np.abs(straight_lines(estimate, hz) - straight)
        most += _FIT_COVERAGE * straight_lines(Response(points, noise), hz).real
        turns = np.arange(len(hz))[:, None] * (_GOLDEN + np.sqrt(2) * np.arange(noise[0].size))
        phases = np.exp(2j * np.pi * turns).reshape(straight.shape)
        error = np.minimum(_FIT_COVERAGE * _fit_error(model, points, noise, hz), most) * phases
        # Where the points scatter by more, a design must not lean on their luck.
        at, measured = np.intersect1d(hz, points, return_indices=True)[1:]
        again = _scatter((measurement.values - residual)[measured] * scale, residual[measured] * scale)
        is_more = np.linalg.norm(again, axis=(1, 2)) > np.linalg.norm(error[at] * scale, axis=(1, 2))
        error[at[is_more]] = (again * phases[at, :1, :1] / scale)[is_more]
        error -= straight_lines(Response(points, residual), hz)
    else:
        draw = np.random.default_rng(0).normal(size=(*noise.shape, 2)) @ [1, 1j] / np.sqrt(2)
        error = straight_lines(Response(points, _NOISE_COVERAGE * noise * draw), hz)
    timing = problem.timing
    held = np.sinc(hz * timing.dt) * np.exp(-2j * np.pi * hz * (timing.dt / 2 + timing.delay_s))
    seen = Response(estimate.frequency_hz, model.response(estimate.frequency_hz))
    beyond = problem.sampled(model, hz).values - problem.sampled(seen, hz).values
    return np.where(within, error * held[:, None, None] + beyond, below)


def _scatter(fit: Array, residual: Array) -> Array:
    """Return a next measurement's errors, from this one's, which keep what the entries have in common."""
    share = np.abs(np.linalg.eigvals(np.linalg.pinv(fit) @ residual)).max(axis=1)
    return np.asarray(
        residual * _MOST_SCATTER / np.maximum(share, _MOST_SCATTER / _NOISE_COVERAGE)[:, None, None]
    )


def _fit_error(model: Plant, points: Array, noise: Array, hz: Array) -> Array:
    """Return the standard deviation of a fit with the model's poles, whose places and residues are free.

    Each entry is taken to be fitted alone, which overstates the error of a shared pole.
    """
    poles = np.linalg.eigvals(model.control_path.A) / (2 * np.pi)

    def basis(at_hz: Array) -> Array:
        simple = 1 / (1j * at_hz[:, None] - poles)
        return np.hstack([simple, simple**2, np.ones((len(at_hz), 1))])

    measured, wanted, spread = basis(points), basis(hz), np.zeros((len(hz), *noise.shape[1:]))
    for row, column in np.ndindex(noise.shape[1:]):
        if (std := noise[:, row, column]).any():
            weighted = measured / np.maximum(std, 1e-6 * std.max())[:, None]
            sizes = np.linalg.norm(weighted, axis=0)
            _, values, directions = np.linalg.svd(weighted / sizes, full_matrices=False)
            kept = values > 1e-10 * values[0]
            moves = (wanted / sizes) @ directions[kept].conj().T / values[kept]
            spread[:, row, column] = np.linalg.norm(moves, axis=1)
    return spread
