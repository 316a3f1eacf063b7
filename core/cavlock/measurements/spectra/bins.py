"""The lines of an FFT in a table: their spacing, spans that are joined, and the leakage of an offset."""

from itertools import pairwise

import numpy as np

from cavlock.arrays import Array

_UNEVEN = 0.1  # The rounding of printed frequencies, as a share of their spacing.
_SHORTEST_SPAN = 4
_IN_SPANS = 0.8  # The other steps lie at joins, or where a row is missing.
_WIDEST_LOBE = 12
_STEEPEST_LOBE = 400.0  # The power of the usual windows falls by at most 170 from one line to the next.
_FIRST_OVER_OFFSET = 2.5  # A one-sided spectrum doubles every line but that at 0 Hz.
_FLOOR_LINES = 10
_LEAK_OVER_FLOOR = 8.0
_UNSEEN_LEAK_OVER_FLOOR = 50.0  # With no row at 0 Hz to show the offset, more evidence is needed.


def line_spacing(hz: Array) -> Array | None:
    """Return the spacing at each of some rising frequencies, if they are one or more evenly spaced spans."""
    steps = np.diff(hz)
    changes = np.flatnonzero(np.abs(np.diff(steps)) > _UNEVEN * steps[1:]) + 1
    spans = [
        (start, end)
        for start, end in pairwise([0, *changes, len(steps)])
        if end - start >= _SHORTEST_SPAN and _is_even(steps[start:end])
    ]
    if not spans or sum(end - start for start, end in spans) < _IN_SPANS * len(steps):
        return None
    spacing = np.full(len(hz), steps[slice(*spans[0])].mean())
    done = 0
    for start, end in spans:
        # A point that two spans share is the last of the lower one.
        spacing[max(start, done) :], done = steps[start:end].mean(), end + 1
    return spacing


def finest_rows(hz: Array) -> Array:
    """Return a mask without the rows of a coarse span that lie within a finer one.

    A line is higher in the finer span, so a mixture of the two would not keep its power.
    """
    kept, steps = np.ones(len(hz), bool), np.diff(hz)
    ends = np.flatnonzero(steps <= 0) + 1
    if not 0 < len(ends) < len(hz) / _SHORTEST_SPAN:
        return kept
    spans = [
        (rows, spacing)
        for rows in np.split(np.arange(len(hz)), ends)
        if (spacing := line_spacing(hz[rows])) is not None
    ]
    for rows, spacing in spans:
        for others, other_spacing in spans:
            finer = np.interp(hz[rows], hz[others], other_spacing, left=np.inf, right=np.inf)
            kept[rows] &= finer > (1 - _UNEVEN) * spacing
    return kept


def leaked_lines(hz: Array, power: Array, offset: float | None) -> int:
    """Return how many of the first lines hold the leakage of an offset, whose own power may be known.

    The main lobe of a window falls ever faster from 0 Hz, and ends far above the trend of the lines that
    follow. Noise that rises towards 0 Hz falls ever more slowly, and lies on that trend.
    """
    count = min(len(hz), _WIDEST_LOBE + _FLOOR_LINES)
    if count <= _FLOOR_LINES or not _is_even(np.diff(hz[:count], prepend=0)) or not power[:count].all():
        return 0
    if offset and power[0] > _FIRST_OVER_OFFSET * offset:
        return 0
    log_hz, logs = np.log(hz[:count]), np.log(power[:count])
    falls = -np.diff(logs, prepend=np.log(offset or power[0]))
    excess = np.log(_LEAK_OVER_FLOOR if offset else _UNSEEN_LEAK_OVER_FLOOR)
    leaked = 0
    for line in range(count - _FLOOR_LINES):
        if falls[line] > np.log(_STEEPEST_LOBE) or (line and falls[line] < max(falls[line - 1], 0)):
            break
        after = slice(line + 1, line + 1 + _FLOOR_LINES)
        # Steep noise may meet its floor within those lines, so the nearest two have a say of their own.
        trends = (
            np.polyval(np.polyfit(log_hz[after][:points], logs[after][:points], 1), log_hz[line])
            for points in (2, _FLOOR_LINES)
        )
        if logs[line] > max(*trends, np.median(logs[after])) + excess:
            leaked = line + 1
    return leaked


def _is_even(steps: Array) -> bool:
    return bool(np.ptp(steps) < _UNEVEN * steps.mean())
