"""Peaks and zero crossings of a function of the loop, refined between grid points."""

from collections.abc import Callable

import numpy as np

from cavlock.analysis.loop.points import Loop, Points
from cavlock.arrays import Array

Measure = Callable[[Points], Array]


def peak(loop: Loop, points: Points, measure: Measure) -> tuple[float, float]:
    """Return the largest value of `measure` and its frequency."""
    hz, values = points.hz, measure(points)
    best = float(values.max()), float(hz[values.argmax()])
    padded = np.r_[-np.inf, values, -np.inf]
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(values[tops])[-6:]]
    low, high = hz[np.maximum(tops - 1, 0)], hz[np.minimum(tops + 1, len(hz) - 1)]
    for _ in range(3):
        grid = np.linspace(low, high, 17, axis=1)
        fine = measure(loop.at(grid.ravel())).reshape(grid.shape)
        if fine.max() > best[0]:
            best = float(fine.max()), float(grid.flat[fine.argmax()])
        rows, top = np.arange(len(grid)), fine.argmax(axis=1)
        low, high = grid[rows, np.maximum(top - 1, 0)], grid[rows, np.minimum(top + 1, 16)]
    return best


def sign_changes(values: Array) -> tuple[Array, Array, Array]:
    """Return the point before each change of sign, its column, and the share of the step at which it lies."""
    index, column = np.nonzero((values[:-1] > 0) != (values[1:] > 0))
    return index, column, values[index, column] / (values[index, column] - values[index + 1, column])


def crossings(loop: Loop, points: Points, measure: Measure) -> tuple[Points, Array]:
    """Return the loop wherever a column of `measure` changes sign, and which column does at each."""
    values = measure(points)
    index, column, _ = sign_changes(values)
    low, high = points.hz[index], points.hz[index + 1]
    at_low, at_high = values[index, column], values[index + 1, column]
    for _ in range(4):
        found = loop.at(low + (high - low) * at_low / (at_low - at_high))
        between = measure(found)[np.arange(len(column)), column]
        below = (between > 0) == (at_low > 0)
        low, at_low = np.where(below, found.hz, low), np.where(below, between, at_low)
        high, at_high = np.where(below, high, found.hz), np.where(below, at_high, between)
    return found, column
