"""Telling an outlier from a sharp feature."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cavlock.arrays import Array

_WINDOW = 11
_FACTOR = 7
_AT_ONCE = 20_000


def lone_values(values: Array, suspects: Array) -> Array:
    """Mark the suspects that stand far from their neighbours along the first axis (Hampel's test).

    The skirts of a resonance, even one narrower than a step, spread the neighbours and so protect its
    peak.

    Parameters
    ----------
    values
        Real or complex, with one point in each row. Fewer than 22 points are too few to judge.
    suspects
        A mask of the same shape, which says which values to test.

    Returns
    -------
    Array
        A mask of the same shape, true at each outlier.

    Examples
    --------
    >>> import numpy as np
    >>> from cavlock.numerics import lone_values
    >>> values = np.linspace(1, 2, 50)
    >>> values[20] = 9
    >>> np.flatnonzero(lone_values(values, np.ones(50, bool))).tolist()
    [20]
    """
    found = np.zeros(values.shape, bool)
    if len(values) < 2 * _WINDOW:
        return found
    windows, places = sliding_window_view(values, _WINDOW, axis=0), np.argwhere(suspects)
    for start in range(0, len(places), _AT_ONCE):
        point, *entry = places[start : start + _AT_ONCE].T
        around = windows[np.clip(point - _WINDOW // 2, 0, len(windows) - 1), *entry]
        centre = _middle(around.real) + 1j * _middle(around.imag)
        spread = _middle(np.abs(around - centre[:, None]))
        found[point, *entry] = np.abs(values[point, *entry] - centre) > _FACTOR * spread
    return found


def _middle(rows: Array) -> Array:
    return np.sort(rows, axis=1)[:, _WINDOW // 2]
