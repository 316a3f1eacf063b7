"""What the true plant may be, beside its best estimate. A design that suits this too does not fit the noise.

One replica stands for every direction of error: the error's phase is another at each point, and the points
are far closer than the loop's features, so each feature meets the worst phase somewhere.
"""

import numpy as np

from cavlock.arrays import Array
from cavlock.problem import Problem
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

# Standard deviations of a complex error. In the one direction that matters, that is 2.8 of them.
_COVERAGE = 2
_WINDOW = 15  # points over which the noise is taken to be the same
_WHITE = 0.25  # A fit explains the data if its neighbouring errors are correlated by less than this.
_GOLDEN = (np.sqrt(5) - 1) / 2  # turns from point to point, which leave no gap among the phases


def replica_error(problem: Problem, measurement: Response, estimate: Response, hz: Array) -> Array:
    """Return what a replica adds to the sampled best estimate.

    If the model explains the points to within their noise, the replica is the model with the error that
    such a fit has. If not, it is the next measurement. Either way it goes on as the model beyond the data.
    """
    model, points = problem.model, measurement.frequency_hz
    residual = measurement.values - model.response(points)
    noise = _scatter(residual) if measurement.std is None else measurement.std
    whitened = residual / np.where(noise > 0, noise, np.inf)
    power = (np.abs(whitened) ** 2).mean()
    if power < 2 and (whitened[1:] * whitened[:-1].conj()).real.mean() < _WHITE * power:
        straight = _lines(measurement, hz)
        # A spurious pole would claim any error, so it is held to the size of what the fit adds.
        most = np.abs(_lines(estimate, hz) - straight) + np.abs(_lines(Response(points, noise), hz))
        turns = np.arange(len(hz))[:, None] * (_GOLDEN + np.sqrt(2) * np.arange(noise[0].size))
        phases = np.exp(2j * np.pi * turns).reshape(straight.shape)
        error = _COVERAGE * np.minimum(_fit_error(model, points, noise, hz), most) * phases
        error -= _lines(Response(points, residual), hz)
    else:
        draw = np.random.default_rng(0).normal(size=(*noise.shape, 2)) @ [1, 1j] / np.sqrt(2)
        error = _lines(Response(points, _COVERAGE * noise * draw), hz)
    timing, within = problem.timing, (hz >= points[0])[:, None, None]
    held = np.sinc(hz * timing.dt) * np.exp(-2j * np.pi * hz * (timing.dt / 2 + timing.delay_s))
    seen = Response(estimate.frequency_hz, model.response(estimate.frequency_hz))
    beyond = problem.sampled(model, hz).values - problem.sampled(seen, hz).values
    return np.asarray((error * held[:, None, None] + beyond) * within)


def _lines(response: Response, hz: Array) -> Array:
    """Join the points by straight lines, with zero outside them."""
    columns = response.values.reshape(len(response.values), -1).T
    entries = [np.interp(hz, response.frequency_hz, column, left=0, right=0) for column in columns]
    return np.transpose(entries).reshape(-1, *response.values.shape[1:])


def _scatter(residual: Array) -> Array:
    """Estimate the noise from the part of the fit's error that changes from each point to the next."""
    from scipy.ndimage import median_filter

    steps = np.abs(np.diff(residual, axis=0, append=residual[-2:-1]))
    # The median of |a - b|, for complex normal a and b of RMS 1.
    return np.asarray(median_filter(steps, (_WINDOW, 1, 1), mode="mirror") / np.sqrt(2 * np.log(2)))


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
