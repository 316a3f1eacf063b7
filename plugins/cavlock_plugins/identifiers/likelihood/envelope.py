"""A bound on |true - model| that rests on the errors alone, so that it holds when the model is too small."""

import numpy as np

from cavlock.numerics import Array

_WIDTHS = (1, 3, 9)  # the numbers of points that the error is averaged over
_MOST_HIDDEN = 3  # the largest factor by which the error is taken to rise between two points


def running_sum(values: Array, width: int) -> Array:
    """Return the sum over an odd number of points around each, along the first axis."""
    kernel, middle = np.ones(width), slice(width // 2, width // 2 + len(values))
    # Differences of a cumulative sum would lose the small values that follow large ones.
    return np.asarray(np.apply_along_axis(lambda column: np.convolve(column, kernel)[middle], 0, values))


def missed(error: Array, noise: Array, used: Array, level: float) -> Array:
    """Return, at each point, a size that |true - model| stays below with probability `level`.

    The error is what the model misses plus noise. So the bound is its local mean plus that mean's noise.
    A narrow feature would be averaged away: shorter means count too where noise cannot explain them.
    """
    # Complex Gaussian noise exceeds k times its RMS with probability exp(-k^2).
    reach, beyond_chance = np.sqrt(-np.log([1 - level, (1 - level) / len(error)]))
    error, variance, counted = error * used, noise**2 * used, 1.0 * used
    bound = np.zeros(error.shape)
    for width in _WIDTHS:
        count = np.maximum(running_sum(counted, width), 1)
        mean = np.abs(running_sum(error, width)) / count
        spread = np.sqrt(running_sum(variance, width)) / count
        counts = (mean > beyond_chance * spread) | (width == _WIDTHS[-1])
        bound = np.maximum(bound, counts * (mean + reach * spread))
    bound *= _hidden_rise(error, np.abs(error) > beyond_chance * noise)
    # Where every neighbour was set aside too, nothing better is known than the widest bound.
    return np.where(running_sum(counted, _WIDTHS[-1]) > 0, bound, bound.max(axis=0))


def _hidden_rise(error: Array, clear: Array) -> Array:
    """By what factor the error may peak between each point and the next, where both are clear of the noise.

    Near a mode 1 / error moves along a straight line, and the peak is where that passes closest to zero.
    """
    both = clear[:-1] & clear[1:]
    first, second = 1 / error[:-1][both], 1 / error[1:][both]
    step = second - first
    closest = first + step * np.clip(-(first / np.where(step == 0, 1, step)).real, 0, 1)
    ends = np.minimum(np.abs(first), np.abs(second))
    rise = np.ones(error.shape)
    rise[:-1][both] = ends / np.maximum(np.abs(closest), ends / _MOST_HIDDEN)
    return np.asarray(np.maximum(rise, np.roll(rise, 1, axis=0)))


def envelope(omega: Array, values: Array, grid: Array) -> Array:
    """Return values on a grid within `omega` whose interpolation lies above all of `values`."""
    after = np.minimum(np.searchsorted(omega, grid), len(omega) - 1)
    before = np.maximum(np.searchsorted(omega, grid, "right") - 1, 0)
    spans = np.maximum(np.maximum.reduceat(values, after)[:-1], values[before[:-1]])
    spans = np.maximum(spans, values[after[1:]])
    return np.asarray(np.maximum(np.concatenate([spans[:1], spans]), np.concatenate([spans, spans[-1:]])))
