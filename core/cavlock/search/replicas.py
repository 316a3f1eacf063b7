"""What other measurements of the same plant might give. A search that meets these does not fit the noise."""

from collections.abc import Iterator

import numpy as np

from cavlock.arrays import Array
from cavlock.problem import Problem
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

# The next measurement's noise is another draw, and may be larger: one draw must stand for them all.
_NOISE_FACTOR = 2


def replicas(problem: Problem, measurement: Response, hz: Array) -> Iterator[tuple[str, Array]]:
    """Yield a name for each replica, and what it adds to the sampled measurement."""
    yield "with more noise", _noise(problem, measurement, hz)
    yield "continued by the model", _unmeasured(problem, measurement, hz)


def _noise(problem: Problem, measurement: Response, hz: Array) -> Array:
    """Draw the measurement's noise anew."""
    std = _scatter(measurement, problem.model) if measurement.std is None else measurement.std
    noise = (
        _NOISE_FACTOR * std * (np.random.default_rng(0).normal(size=(*std.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    )
    columns = noise.reshape(len(noise), -1).T
    entries = [np.interp(hz, measurement.frequency_hz, column, left=0, right=0) for column in columns]
    return np.transpose(entries).reshape(-1, *std.shape[1:])


def _unmeasured(problem: Problem, measurement: Response, hz: Array) -> Array:
    """Return what the model adds between the measured points and beyond the last, aliases included."""
    measured_hz = measurement.frequency_hz
    seen = Response(measured_hz, problem.model.response(measured_hz))
    missed = problem.sampled(problem.model, hz).values - problem.sampled(seen, hz).values
    return np.asarray(missed * (hz >= measured_hz[0])[:, None, None])


def _scatter(measurement: Response, model: Plant) -> Array:
    """Estimate the noise from the part of the fit's error that changes from each point to the next."""
    from scipy.ndimage import median_filter

    error = measurement.values - model.response(measurement.frequency_hz)
    steps = np.abs(np.diff(error, axis=0, append=error[-2:-1]))
    # The median of |a - b|, for complex normal a and b of RMS 1.
    return np.asarray(median_filter(steps, (15, 1, 1), mode="mirror") / np.sqrt(2 * np.log(2)))
