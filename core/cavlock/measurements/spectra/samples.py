"""A record's samples, freed of what is no noise: a phase's wraps, lone glitches, and a steady ramp."""

import math

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.measurements.cleaning import PLACEHOLDER
from cavlock.measurements.units import Unit

_TURN = {"rad": 2 * math.pi, "deg": 360.0, "cyc": 1.0}
_CLOCK_STEPS = 8  # Rounding in print gives a column of times a few different steps.
_GLITCH_OVER_STEP = 3.0  # For white Gaussian noise this is 11 standard deviations.
_GLITCH_NEIGHBOURS = 7  # Their median passes over three bad samples in a row.
_GLITCH_SHARE = 0.02  # Of the power at high frequencies.
_MOST_GLITCHES = 10
_NAMED_GLITCHES = 5
_TOLD_RAMP = 0.3  # Of the variance.


def noise_samples(values: Array, unit: Unit, where: str, notes: list[str]) -> Array:
    """Return a column's noise, in the column's own unit."""
    if (missing := ~(np.abs(values) < PLACEHOLDER)).any():
        raise CavlockError(f"Sample {missing.argmax() + 1} of {where} has no value. Cut the record there.")
    if not np.ptp(values):
        raise CavlockError(f"The record in {where} is constant. Check its wiring, or choose another column.")
    if unit.kind.startswith("db"):
        raise CavlockError(f"The record in {where} is in decibels. Record the signal itself.")
    steps = np.diff(values)
    if unit.base in _TURN:
        values = _unwrapped(values, _TURN[unit.base] / unit.factor, where, notes)
    elif (steps > 0).all() and len(np.unique((steps / steps.mean()).round(6))) <= _CLOCK_STEPS:
        raise CavlockError(f"The record in {where} only rises, as a time does. Choose another column.")
    noise = _without_ramp(_without_glitches(values, where, notes), unit.base in _TURN, where, notes)
    if not np.ptp(noise):
        raise CavlockError(f"The record in {where} is a ramp with no noise. Choose another column.")
    return noise


def _unwrapped(phase: Array, turn: float, where: str, notes: list[str]) -> Array:
    if not turn / 2 < np.ptp(phase) < 1.01 * turn:
        return phase
    whole = np.unwrap(phase, period=turn)
    # A wrap is a jump of nearly a turn. Wide noise jumps by any amount.
    if np.ptp(np.diff(whole)) > turn / 2 or not (np.abs(np.diff(phase)) > turn / 2).any():
        return phase
    notes.append(f"Unwrapped the phase in {where}.")
    return whole


def _without_glitches(values: Array, where: str, notes: list[str]) -> Array:
    from scipy.ndimage import median_filter

    level = values - np.median(np.diff(values)) * np.arange(len(values))
    steps = np.abs(np.diff(level))
    # The largest step but for a hundredth of them, or in a short record but for those of a few glitches.
    usual = np.quantile(steps, max(0.5, min(0.99, 1 - 8 / len(steps))))
    usual = usual or steps.min(where=steps > 0, initial=np.inf)  # A coarse digitiser seldom steps at all.
    if not _GLITCH_OVER_STEP * usual < steps.max():
        return values
    excess = level - median_filter(level, _GLITCH_NEIGHBOURS, mode="mirror")
    bad = np.flatnonzero(np.abs(excess) > _GLITCH_OVER_STEP * usual)
    if np.sum(excess[bad] ** 2) <= _GLITCH_SHARE * np.sum(steps**2) / 2:
        return values
    listed = ", ".join(f"sample {place + 1} is {values[place]:g}" for place in bad[:_NAMED_GLITCHES])
    if len(bad) > _MOST_GLITCHES:
        notes.append(
            f"In {where}, {len(bad):,} samples lie far from their neighbours ({listed}). So many are taken "
            "as part of the noise. If they are the recorder's glitches, the spectrum is too high."
        )
        return values
    notes.append(
        f"Replaced {len(bad)} glitch(es) in {where} by the median of the neighbours: {listed}. The spectrum "
        "leaves them out, so if they are real, the lock must withstand them besides."
    )
    mended = values.copy()
    mended[bad] -= excess[bad]
    return mended


def _without_ramp(values: Array, is_phase: bool, where: str, notes: list[str]) -> Array:
    """A ramp leaks through the window into the lowest lines."""
    time, values = np.linspace(-1, 1, len(values)), values - values.mean()
    # With a taper, a strong line in the spectrum feigns no slope.
    weights = np.hanning(len(values)) * time
    half_rise = weights @ values / (weights @ time)
    noise = values - half_rise * time
    if noise.var() < (1 - _TOLD_RAMP) * values.var():
        meaning = "In a phase, that is an offset in frequency." if is_phase else "A lock must follow it too."
        notes.append(
            f"Removed a steady drift of {2 * half_rise:.4g} over the record from {where}, so the spectrum "
            f"leaves it out. {meaning}"
        )
    return np.asarray(noise)
