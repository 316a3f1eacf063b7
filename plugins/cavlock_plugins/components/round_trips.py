"""How far a PDH readout's response is from the sum over all round trips.

The bench stores only the carrier, and only in one mode. A signal at f puts light at f to either side of the
carrier and of each sideband, and the two differ where that light comes near another resonance.
"""

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.components.sidebands import LineShape, Modulation

_FREE_RANGES = 2.5  # how far up to look; the resonances repeat in each
_BESIDE = np.geomspace(0.25, 1e3, 12)  # in linewidths, to either side of a resonance


def model_error(line: LineShape, modulation: Modulation, weight: complex) -> tuple[Array, Array]:
    """Return frequencies, and at each the relative error of the response to a detuning, beyond that at DC.

    The reading is the real part of `weight` times the beat. The error is the larger of that for a change of
    the cavity's length and that for a change of the laser's frequency.
    """
    free_hz, amplitudes = line.free_range_hz, modulation.amplitudes()
    orders, fields = np.array(list(amplitudes))[:, None], np.array(list(amplitudes.values()))[:, None]
    centres = np.array([line.distance_hz(order * modulation.frequency_hz) for order in amplitudes])
    poles = centres[:, None] + 0.5j * line.linewidth_hz
    steady = fields * (line.direct - line.residue / poles)

    peaks = np.add.outer(np.r_[centres, -centres][np.tile(np.abs(orders[:, 0]) <= 2, 2)], free_hz * np.r_[:3])
    beside = np.add.outer(peaks, line.linewidth_hz * np.r_[0, _BESIDE, -_BESIDE])
    lowest_hz, highest_hz = line.linewidth_hz / 100, _FREE_RANGES * free_hz
    hz = np.unique(np.r_[np.geomspace(lowest_hz, highest_hz, 300), beside.ravel()])
    hz = np.r_[0, hz[(hz >= lowest_hz) & (hz <= highest_hz)]]

    def one_mode(offset_hz: Array) -> Array:
        return np.asarray(1 / (poles * (poles + offset_hz * (orders == 0))))

    def every_mode(offset_hz: Array) -> Array:
        return np.asarray(
            1 / (np.sin(np.pi * poles / free_hz) * np.sin(np.pi * (poles + offset_hz) / free_hz))
        )

    def response(above: Array, below: Array) -> Array:
        above, below = fields * line.residue * above, fields * line.residue * below
        beats = [
            weight * (one[1:] * steady[:-1].conj() + steady[1:] * other[:-1].conj()).sum(axis=0)
            for one, other in ((above, below), (below, above))
        ]
        return np.asarray(beats[0] + beats[1].conj())

    ratio = response(every_mode(hz), every_mode(-hz)) / response(one_mode(hz), one_mode(-hz))
    ratio /= ratio[0]
    # The cavity sees the laser's frequency as its mean over one round trip.
    return hz, np.maximum(np.abs(ratio - 1), np.abs(ratio * np.sinc(hz / free_hz) - 1))
