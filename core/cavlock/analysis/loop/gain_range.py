"""How far the gain of the whole loop can change, and where it is 1.

Both follow from the eigenvalues of the loop's gain L. A factor g on it is on the edge of stability where
one of them is -1 / g.
"""

from typing import Any

import numpy as np

from cavlock.analysis.loop.points import Points
from cavlock.analysis.loop.refinement import crossings
from cavlock.analysis.loop.stability import StableLoop
from cavlock.arrays import Array

GAIN_RANGE, UNITY_GAIN = "stable_gain_range", "unity_gain_hz"
_ROUNDING = 1e12  # Gains beyond this, either way, are rounding error around zero or infinity.
_ON_THE_AXIS = 0.1


def loop_gains(points: Points) -> Array:
    """Return the eigenvalues of the loop's gain, as points x loops."""
    loop = points.narrow_side.loop
    return loop[:, 0] if loop.shape[1] == 1 else np.linalg.eigvals(np.nan_to_num(loop))


def gain_figures(stable: StableLoop) -> dict[str, Any]:
    """Return the factors between which the loop stays stable, and its unity-gain frequency."""
    found, where = crossings(stable.loop, stable.points, lambda at: np.sort(loop_gains(at).imag))
    gains, everywhere = loop_gains(found), loop_gains(stable.points)
    crossing = np.take_along_axis(gains, np.argsort(gains.imag), axis=1)[np.arange(len(where)), where]
    # A curve also meets the real axis at Nyquist, and at 0 Hz unless it is infinite there.
    at_dc = everywhere[0][np.abs(everywhere[0]) < 1.001 * np.abs(everywhere[1]).max()]
    on_axis = np.r_[crossing, at_dc, everywhere[-1]]
    sizes = -on_axis.real[np.abs(on_axis.imag) < _ON_THE_AXIS * -on_axis.real]
    factors = 1 / sizes[(sizes < _ROUNDING) & (sizes > 1 / _ROUNDING)]
    highest = float(factors[factors > 1].min()) if (factors > 1).any() else None
    return {
        GAIN_RANGE: [float(factors[factors < 1].max(initial=0)), highest],
        UNITY_GAIN: _unity_gain_hz(stable, everywhere),
    }


def narrowest(ranges: list[list[Any]]) -> list[Any]:
    """Return the range of gains that is stable in each of several loops."""
    return [max(low for low, _ in ranges), min((high for _, high in ranges if high), default=None)]


def _unity_gain_hz(stable: StableLoop, gains: Array) -> float:
    """Return where the slowest of the loops that are held falls through 1 for good, or 0 if none is above it.

    A notch below that frequency, or a resonance above it, may cross 1 as well. So it is the crossing up to
    which the gain in decibels has the greatest area on a Bode plot.
    """
    ranked = np.log(-np.sort(-np.abs(gains)) + 1e-300)[:, : len(stable.loop.controller.integrated) or None]
    active = np.flatnonzero(ranked.max(axis=0) > 0)
    if not len(active):
        return 0.0
    level, log_hz = ranked[:, active[-1]], np.log(stable.points.hz)
    falls = np.flatnonzero((level[:-1] > 0) & (level[1:] <= 0))
    if not len(falls):
        return float(stable.points.hz[-1])
    at = falls[np.cumsum(np.clip(level[:-1], -5, 5) * np.diff(log_hz))[falls].argmax()]
    return float(np.exp(np.interp(0, -level[at : at + 2], log_hz[at : at + 2])))
