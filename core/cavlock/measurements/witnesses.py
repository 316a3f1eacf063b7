"""Witness sensors: those that no actuator moves, so that their part of a response is zero or only noise."""

import math

import numpy as np

from cavlock.arrays import Array
from cavlock.systems.response import Response

_FEWEST_POINTS = 50  # With fewer, a weak response cannot be told from noise.
_NEIGHBOURS = 51  # The noise level at a point is the median power of this many.
_RUN = 8  # A weak resonance shows in the sum of this many points.
_SURPRISE = 10.0  # Noise exceeds each bound below with a chance of about exp(-10).
_LEVEL_ERROR = 1.5  # The median of so few neighbours may be this much too low.


def witnesses(response: Response) -> list[int]:
    """Return the rows that hold no response. If that is all of them there is no plant, and none is named."""
    rows = [
        row for row, entries in enumerate(response.values.transpose(1, 2, 0)) if all(map(_empty, entries))
    ]
    return rows if len(rows) < len(response.outputs) else []


def _empty(values: Array) -> bool:
    """Say whether an entry is zero, or has neither a phase that runs on from point to point nor a peak."""
    from scipy.ndimage import median_filter

    count = len(values)
    if not values.any() or count < _FEWEST_POINTS:
        return not values.any()
    sizes = np.abs(values)
    phases = values / np.where(sizes > 0, sizes, 1)
    turns = phases[1:] * phases[:-1].conj()
    # A delay turns the phase at a steady rate, so the size of the mean counts and its angle does not.
    if abs(turns.sum()) ** 2 > _SURPRISE * count or abs(phases.sum()) ** 2 > _SURPRISE * count:
        return False
    level = median_filter(sizes, _NEIGHBOURS, mode="mirror") / math.sqrt(math.log(2))
    bound = math.sqrt(_LEVEL_ERROR * (_SURPRISE + math.log(count)))
    runs = np.abs(np.convolve(values, np.ones(_RUN), "same")) / math.sqrt(_RUN)
    return bool((np.maximum(sizes, runs) <= bound * level).all())
