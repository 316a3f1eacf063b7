"""What the points say about their own noise, and which of them stand alone."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cavlock.numerics import Array, lone_values
from cavlock_plugins.identifiers.likelihood.envelope import running_sum

_NOISE_WINDOW = 31
_OUTLIER_WINDOW = 11
_MOST_POWER = 6  # times the local mean, which one Gaussian value in 400 exceeds
_POINTS_AT_ONCE = 4096


def running_median(values: Array, width: int) -> Array:
    """Return the median of real values over `width` points along the first axis. Ends use the end window."""
    width = min(width, len(values) - 1 + len(values) % 2)
    windows = sliding_window_view(values, width, axis=0)
    parts = [
        np.sort(windows[start : start + _POINTS_AT_ONCE], axis=-1)[..., width // 2].copy()
        for start in range(0, len(windows), _POINTS_AT_ONCE)
    ]
    ends = [(width // 2, width // 2)] + [(0, 0)] * (values.ndim - 1)
    return np.pad(np.concatenate(parts), ends, "edge")


def noise_level(misfit: Array, scale: Array) -> Array:
    """Return the RMS of the part of `misfit` that is unrelated from point to point.

    `scale` is a smooth guess at how that level varies, which lets the window be wide.
    """
    if len(misfit) < 5:
        return np.zeros(misfit.shape)
    # A second difference, with the weights 1, -2 and 1, has six times the power of independent noise.
    power = np.pad(np.abs(np.diff(misfit / scale, 2, axis=0)) ** 2 / 6, ((1, 1), (0, 0), (0, 0)), "edge")
    # The power of complex Gaussian noise has its median at ln 2 of its mean. Medians ignore outliers,
    # and then say which points a mean, which is far steadier, should leave out.
    rough = running_median(power, _NOISE_WINDOW) / np.log(2)
    clipped = np.minimum(power, _MOST_POWER * rough)
    return np.asarray(scale * np.sqrt(_running_mean(clipped, 2 * _NOISE_WINDOW + 1)))


def outliers(misfit: Array, least: Array) -> Array:
    """Mark the values that stand far from their neighbours, and further than `least`."""
    centre = running_median(misfit.real, _OUTLIER_WINDOW) + 1j * running_median(misfit.imag, _OUTLIER_WINDOW)
    return lone_values(misfit, np.abs(misfit - centre) > least)


def _running_mean(values: Array, width: int) -> Array:
    return np.asarray(running_sum(values, width) / running_sum(np.ones_like(values), width))
