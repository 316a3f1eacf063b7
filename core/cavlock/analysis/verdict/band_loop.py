"""A loop that is known over a band only, as that of a controller which is given as a response."""

from typing import Any

import numpy as np

from cavlock.analysis.cases.worst_case import Outlined
from cavlock.analysis.loop.margins import classical_margins, disk_margins
from cavlock.analysis.loop.performance import sensitivity_figures, sensitivity_size
from cavlock.analysis.loop.points import Loop, Points, SampledPlant
from cavlock.analysis.loop.stability import StableLoop
from cavlock.analysis.noise.noisy_plant import NoisyPlant, straddling
from cavlock.analysis.noise.spectral_budget import InLock
from cavlock.analysis.verdict.figures import GAIN_MARGIN, NOT_MEASURED, PHASE_MARGIN
from cavlock.arrays import Array
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response, straight_lines

_LOW_END = 1.5  # The slope at the low end is taken over this ratio of frequencies.
_CLEAR = 0.25  # A count of poles must be this near to a whole number, which is 45 degrees of phase.


class ResponseLoop(Loop):
    """A response in the place of a controller, whose signals and timing it takes."""

    def __init__(self, plant: SampledPlant, like: Controller, response: Response) -> None:
        super().__init__(plant, like)
        self._response = response

    def at(self, hz: Array) -> Points:
        """Evaluate the loop, with the response straight between its points."""
        inside = np.minimum(hz, self._response.frequency_hz[-1])  # against rounding at its last point
        return Points(hz, self.plant(hz), straight_lines(self._response, inside))


def swept(loop: Loop, plant: NoisyPlant, band_hz: tuple[float, float], also_hz: Array) -> Points:
    """Return the loop from one end of the band to the other, on a grid that resolves it."""
    hz = loop.grid(band_hz[0], np.r_[plant.knots_hz, also_hz])
    return loop.sweep(np.union1d(hz[hz < band_hz[1]], band_hz))


def band_figures(loop: Loop, points: Points) -> dict[str, Any]:
    """Return the figures that the points show, as if the loop were stable and had its integrators."""
    as_stable = StableLoop(loop, points, 0 * points.sensitivity[0].real)
    margins = classical_margins(as_stable, whole=False) | disk_margins(as_stable)
    unseen = {
        each.basis_key: NOT_MEASURED for each in (GAIN_MARGIN, PHASE_MARGIN) if margins[each.key] is None
    }
    return sensitivity_figures(as_stable) | margins | unseen


def band_worst_peak(loop: Loop, outlined: Outlined, band_hz: tuple[float, float]) -> float:
    """Return about the highest sensitivity in the band under the variation, as if the loop stayed stable."""
    outline = outlined.extremes
    inside = (outline.hz >= band_hz[0]) & (outline.hz <= band_hz[1])
    hz, places = np.unique(outline.hz[inside], return_inverse=True)
    if not len(hz):
        return 0.0
    points = Points(outline.hz[inside], outline.plants[inside], loop.at(hz).gain[places])
    return float(sensitivity_size(loop.controller, points.sensitivity).max())


def band_noise(points: Points, plant: NoisyPlant, measurement: int | None) -> InLock:
    """Return the noise in lock at the points, and none below them."""
    hz = np.r_[straddling(points.hz[:1])[0], points.hz]
    noise = plant.open_loop(hz)
    first_twice = np.r_[0, np.arange(len(points.hz))]
    signals = noise.in_lock(points.sensitivity[first_twice], points.gain[first_twice])[1]
    signals[0] = 0
    return InLock(hz, noise, signals, measurement)


def extra_unstable_poles(points: Points) -> int | None:
    """Return how many more unstable poles the closed loop seems to have in the band than the open loop.

    By Bode's relation, det(I + G K) has 90 degrees of phase for each order of its slope if neither has any.
    Each one adds 180 degrees at the frequencies below it. The phase is counted down from the top, so there
    is no answer unless the gain is below 1 there, and the slope at the low end is steady.
    """
    side = points.narrow_side
    at_top = np.linalg.eigvals(side.loop[-1])
    low = np.flatnonzero(points.hz <= _LOW_END * points.hz[0])
    if np.abs(at_top).max() >= 1 or len(low) == len(points.hz) or not side.determinant.all():
        return None
    phase = np.unwrap(np.angle(side.determinant))
    phase += np.angle(1 + at_top).sum() - phase[-1]
    slope = np.polyfit(np.log(points.hz[low]), np.log(np.abs(side.determinant[low])), 1)[0]
    count = float(np.median(phase[low]) / np.pi - slope / 2)
    return round(count) if abs(count - round(count)) < _CLEAR else None
