"""From responses to the heights, labels and colours of curves."""

import numpy as np

from cavlock.arrays import Array
from cavlock.report.panels import COLORS
from cavlock.results.result import Result


def measurement_looks(result: Result) -> list[tuple[str, str]]:
    """Return the label and the colour of each measurement."""
    count = len(result.measurements)
    label = "Measurement" if result.study.plant.simulate is None else "Simulated measurement"
    return [(f"{label} {i + 1}" if count > 1 else label, COLORS[i % len(COLORS)]) for i in range(count)]


def lowest_hz(result: Result) -> float:
    """Return where plots of the loop begin: at the first measured point, and well below the bandwidth."""
    nyquist_hz = 0.5 / result.discrete.dt
    starts = [measurement.frequency_hz[0] for measurement in result.measurements] or [nyquist_hz / 1e4]
    bandwidth = result.figures.get("lock_bandwidth_hz") or nyquist_hz
    return float(min(*starts, bandwidth / 20, nyquist_hz / 100))


def decibels(values: Array) -> Array:
    """Return 20 log10 of each magnitude, and NaN for zero."""
    size = np.abs(values)
    return np.asarray(20 * np.log10(np.where(size > 0, size, np.nan)))


def broken_at_wraps(degrees: Array) -> Array:
    """Return a phase with a gap at each wrap, where a line would look like a crossing or a resonance."""
    return np.where(np.abs(np.diff(degrees, prepend=degrees[:1])) > 270, np.nan, degrees)
