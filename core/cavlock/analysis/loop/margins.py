"""Gain, phase and disk margins of a stable loop.

All come from the sensitivity, which stays finite where the loop gain does not: with every other loop
closed, the loop through signal i has the gain 1 / S_ii - 1.
"""

import math
from typing import Any

import numpy as np

from cavlock.analysis.loop.points import Points
from cavlock.analysis.loop.refinement import crossings, peak
from cavlock.analysis.loop.stability import StableLoop
from cavlock.arrays import Array
from cavlock.numerics.matrices import largest_singular_value
from cavlock.systems.signals import names

# Loop gains beyond this, either way, are rounding error around zero or infinity.
_GAIN_RANGE_DB = 240
_SWEEPS = 12


def classical_margins(stable: StableLoop, *, whole: bool = True) -> dict[str, Any]:
    """Return the least gain and phase margins, with the loop opened at one sensor or actuator at a time.

    The points are `whole` if they run from 0 Hz to Nyquist. The ends of a narrower band set no margin.
    """
    loop, points = stable.loop, stable.points
    signals = names(loop.controller.sensors + loop.controller.actuators)

    found, where = crossings(loop, points, lambda at: _diagonals(at).imag)
    hz, on_axis = found.hz, _diagonals(found)[np.arange(len(where)), where].real
    # The curve also meets the real axis at Nyquist, and at 0 Hz unless it is infinite there.
    for end_hz, end in zip((0.0, points.hz[-1]), _diagonals(points)[[0, -1]], strict=True) if whole else ():
        real = np.flatnonzero(np.abs(end.imag) < 0.1 * np.abs(end.real) if end_hz == 0 else np.isfinite(end))
        hz, where = np.r_[hz, np.full(len(real), end_hz)], np.r_[where, real]
        on_axis = np.r_[on_axis, end[real].real]
    with np.errstate(divide="ignore", invalid="ignore"):
        decibels = np.abs(20 * np.log10(1 - 1 / on_axis))
    figures = _least(
        "gain_margin", "db", np.where(decibels < _GAIN_RANGE_DB, decibels, np.inf), hz, where, signals
    )

    found, where = crossings(loop, points, lambda at: _diagonals(at).real - 0.5)
    on_circle = 1 / _diagonals(found)[np.arange(len(where)), where] - 1
    degrees = 180 - np.abs(np.angle(on_circle, deg=True))
    return figures | _least("phase_margin", "deg", degrees, found.hz, where, signals)


def disk_margins(stable: StableLoop) -> dict[str, Any]:
    """Return the balanced disk margin for changes in all sensors at once, or all actuators at once.

    After Seiler, Packard and Gahinet, IEEE Control Systems 40(5), 2020. With several loops it rests on an
    upper bound of the structured singular value, so the true margin is never smaller.
    """
    worst, hz = peak(stable.loop, stable.points, disk_size)
    radius = 1 / worst
    return {
        "disk_margin": radius,
        "disk_margin_hz": hz,
        "disk_gain_margin_db": 20 * math.log10((2 + radius) / (2 - radius)) if radius < 2 else None,
        "disk_phase_margin_deg": math.degrees(2 * math.atan(radius / 2)),
    }


def disk_size(points: Points) -> Array:
    """Return the measure whose greatest value is the inverse of the disk margin."""
    return np.asarray(np.max([largest_singular_value(disk_matrices(side)) for side in points.sides], 0))


def _diagonals(points: Points) -> Array:
    return np.hstack([np.einsum("kii->ki", side) for side in points.sides])


def _least(
    name: str, unit: str, values: Array, hz: Array, where: Array, signals: list[str]
) -> dict[str, Any]:
    keys = f"{name}_{unit}", f"{name}_hz", f"{name}_at"
    if not np.isfinite(values).any():
        return dict.fromkeys(keys)
    best = int(values.argmin())
    return dict(zip(keys, (float(values[best]), float(hz[best]), signals[where[best]]), strict=True))


def disk_matrices(sensitivities: Array) -> Array:
    """Return D (S - I / 2) D^-1, whose greatest norm is the inverse of the disk margin.

    D gives it near-least Frobenius norm (Osborne), which also removes the units.
    """
    size = sensitivities.shape[1]
    matrices, weights = sensitivities - np.eye(size) / 2, np.ones((size, len(sensitivities)))
    power = np.abs(matrices) ** 2
    power = np.moveaxis(power * (1 - np.eye(size)), 0, 2).copy()
    for _ in range({1: 0, 2: 1}.get(size, _SWEEPS)):  # for two signals one sweep is exact
        for i in range(size):
            row, column = (power[i] / weights).sum(axis=0), (power[:, i] * weights).sum(axis=0)
            weights[i] = np.sqrt((column + 1e-60) / (row + 1e-60))
    scale = np.sqrt(weights.T)
    return np.asarray(matrices * scale[:, :, None] / scale[:, None, :])
