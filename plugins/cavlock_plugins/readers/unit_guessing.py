"""What the numbers themselves settle when the file does not say. Each answer is empty if they do not."""

import numpy as np

from cavlock.numerics import Array

# No measured level is this far from 0 dB.
ABSURD_DB = 600.0
_FEWEST_POINTS = 10  # to tell the two forms apart
_TINY = 1e-3  # no gain in dB and no phase stays below this throughout a sweep
_ONE_TURN = 6.3  # radians, with room for rounding
_LEAST_DEGREES = 45  # as radians, this would be seven turns
_LIKE_A_DELAY = 0.9  # the correlation of the phase with the frequency
_SMOOTH_STEP, _WRAPPING_STEP = 0.08, 0.92  # of a turn


def form_of(first: Array, second: Array) -> str:
    """Tell real and imaginary parts from decibels and phase. Often either can pass for the other."""
    known = np.isfinite(first) & np.isfinite(second)
    first, second = first[known], second[known]
    if len(first) < _FEWEST_POINTS or first.min() >= 0:
        return ""
    if _wraps(second, 360) and np.median(np.abs(first)) < ABSURD_DB:
        return "db-phase"
    too_large = first.max() > ABSURD_DB and np.median(np.abs(first)) > ABSURD_DB
    too_small = max(np.abs(first).max(), np.abs(second).max()) < _TINY
    return "real-imag" if too_large or too_small else ""


def phase_unit_of(hz: Array, phase: Array) -> str:
    """Tell degrees from radians."""
    known = np.isfinite(hz) & (np.abs(phase) < 1e9)
    order = np.argsort(hz[known])
    hz, phase = hz[known][order], phase[known][order]
    if len(phase) < 3 or not np.ptp(phase) or not np.ptp(hz):
        return ""
    if np.abs(phase).max() < _ONE_TURN:
        return "rad" if _wraps(phase, 2 * np.pi) else ""
    # Radians this large have been unwrapped, and many turns come only from a delay.
    delay_like = abs(np.corrcoef(hz, phase)[0, 1]) > _LIKE_A_DELAY
    wrapped = np.abs(phase).max() <= 360 and (np.abs(np.diff(phase)) > 180).any()
    return "deg" if np.abs(phase).max() > _LEAST_DEGREES and (wrapped or not delay_like) else ""


def magnitude_unit_of(magnitude: Array, radians: Array) -> str:
    """Tell decibels from a linear magnitude."""
    known = (np.abs(magnitude) < 1e30) & (magnitude > -ABSURD_DB) & np.isfinite(radians) & (magnitude != 0)
    magnitude, radians = magnitude[known], radians[known]
    if len(magnitude) < 3:
        return ""
    if (magnitude < 0).any():
        return "dB"
    # In decibels a fall towards 0 would be a gain that levels off at exactly 1, where the phase is near 0.
    falls = magnitude.min() < min(magnitude.max() / 30, 0.5) and np.cos(radians[magnitude.argmin()]) < 0.7
    return "linear" if falls or np.median(magnitude) > ABSURD_DB or magnitude.max() < 0.01 else ""


def wraps_as_phase(numbers: Array) -> bool:
    """Say whether the numbers wrap as degrees or radians do, which little else does."""
    return _wraps(numbers, 360) or _wraps(numbers, 2 * np.pi)


def _wraps(phase: Array, turn: float) -> bool:
    """Say whether the values stay within half a turn of 0, and cross from one limit to the other smoothly."""
    steps = np.abs(np.diff(phase))
    smooth = steps < _SMOOTH_STEP * turn
    wraps = (steps[1:-1] > _WRAPPING_STEP * turn) & smooth[:-2] & smooth[2:]
    return bool(wraps.any() and np.abs(phase).max() <= 0.5001 * turn)
