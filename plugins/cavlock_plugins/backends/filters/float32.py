"""Biquads in float32 and direct form 1: their rounding, and what a slow integrator loses by it."""

import math

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array

# The shares by which rounding may move the gain at low frequency: to warn of, and to refuse.
_NOTICED, _LOST = 1e-3, 0.1
# No signal that a coefficient multiplies is larger.
_HEADROOM = 1e9


def in_float32(rows: Array) -> tuple[Array, list[str]]:
    """Return the rounded cascade, with integrators still at exactly 1, and warnings."""
    rounded, errors = zip(*map(_rounded, rows), strict=True)
    error = sum(errors)
    warning = (
        f"Rounded to single precision (float32), the controller's gain at low frequency is up to {error:.2%} "
        "off, as it has poles or zeros far below the sample rate. Raise the integral gain or the lowest "
        "corner frequency, or lower the order."
    )
    if error > _LOST:
        raise CavlockError(warning)
    return np.array(rounded), [warning] if error > _NOTICED else []


def _rounded(row: Array) -> tuple[Array, float]:
    """Return a section, and the error in the sums of its numerator and denominator: its slow gain's."""
    peak, kind = np.abs(row[:3]).max(), np.finfo(np.float32)
    if np.abs(row).max() > float(kind.max) / _HEADROOM or 0 < peak < float(kind.tiny):
        raise CavlockError("The controller's gain is outside the range of float32. Give the plant in volts.")
    rounded = row.astype(np.float32).astype(float)
    level, gain = math.fsum([1, *row[3:]]), math.fsum(row[:3])
    if abs(level) <= np.spacing(abs(row[3])):
        # Beside an integrator, both the pole and 1 + pole must be float32 numbers: the coarser step counts.
        step = float(np.spacing(np.float32(1 + abs(row[4]))))
        rounded[4] = round(row[4] / step) * step
        rounded[3] = -1 - rounded[4]
        sums = [(1 - row[4], 1 - rounded[4])]
    else:
        sums = [(level, math.fsum([1, *rounded[3:]]))]
    if peak:
        # The coefficient with the finest steps makes up for the rounding of the others.
        finest = min(np.flatnonzero(row[:3]), key=lambda index: abs(row[index]))
        rounded[finest] = np.float32(rounded[finest] + gain - math.fsum(rounded[:3]))
    if abs(gain) > np.spacing(4 * peak):
        sums.append((gain, math.fsum(rounded[:3])))
    return rounded, sum(abs(kept / wanted - 1) for wanted, kept in sums if wanted)


def dead_band(rows: Array, output: float) -> float:
    """Return the steady input that the last section's integrator may ignore, at an output of this size.

    Each sample adds the input times the numerator's sum. Rounding can undo that, by up to half a last bit of
    each product and each partial sum. With no second pole, only one sum is rounded.
    """
    levels = [math.fsum([1, *row[3:]]) for row in rows]
    if levels[-1] or not all(levels[:-1]):
        return 0.0
    gain = math.prod(math.fsum(row[:3]) for row in rows) / math.prod(levels[:-1])
    a1, a2 = np.abs(rows[-1, 3:])
    rounded = output * np.array([a1, a1, a2, 1] if a2 else [1])
    return float(np.spacing(rounded.astype(np.float32)).sum()) / 2 / abs(gain) if gain else 0.0
