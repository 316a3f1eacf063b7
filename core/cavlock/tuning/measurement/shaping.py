"""How strong each sine of an excitation may be, so that no sensor leaves its linear range."""

import numpy as np

from cavlock.arrays import Array
from cavlock.tuning.measurement.instrument import Instrument
from cavlock.tuning.measurement.noise import InLockNoise

ROOM = 7.0  # A limit is this many times the RMS of noise and excitation together.
_CREST = 4.5  # of a multisine with random phases
_LEAST_OVER_NOISE, _UNKNOWN_OVER_NOISE = 0.25, 2.0
_EVEN_SHARE = 0.2
_SURE = 4.0  # standard deviations
_BLIND_GROWTH, _GROWTH = 5.0, 16.0


class Shaper:
    """Shares out each signal's room among the lines. A size is a sine's RMS, as lines x actuators."""

    def __init__(
        self, instrument: Instrument, noise: InLockNoise, lines: Array, period_s: float, strength: float
    ) -> None:
        count, self._lines, self._samples = len(instrument.sensors), lines, instrument.samples
        self.noise_variance = noise.power(lines / period_s) / period_s
        """Of each signal's lines in one period."""
        ranges = instrument.drive_ranges
        self._peaks = strength * instrument.installation.table.drive * ranges
        self.faintest = np.tile(strength * instrument.rounding * (12 / len(lines)) ** 0.5, (len(lines), 1))
        """One step of each DAC, as the RMS of all the lines."""

        limits = np.r_[instrument.linear_ranges, ranges]
        spare = (np.maximum(limits - np.abs(noise.mean), 0) / ROOM) ** 2 - noise.rms**2
        room = strength * np.sqrt(np.maximum(spare, (_LEAST_OVER_NOISE * noise.rms) ** 2))
        room[count:] = np.minimum(room[count:], self._peaks / 2)  # another actuator may have to cancel it
        # An error signal is often linear over far less than its range. The lock is known to bear its noise.
        unknown = np.flatnonzero([not each.linear_range for each in instrument.sensors])
        room[unknown] = np.minimum(
            room[unknown], strength * _UNKNOWN_OVER_NOISE * instrument.loudest[unknown]
        )

        self._room, self._count = room, count
        # An excitation stirs up a DAC's rounding, which a quiet lock may not have shown.
        self._drive_noise = (
            self.noise_variance[:, count:] + instrument.rounding**2 * 2 / instrument.rate_hz / period_s
        )

    def waves(self, drives: Array) -> Array:
        """Return one period for each actuator, from each sine's RMS and phase."""
        spectra = np.zeros((self._samples // 2 + 1, drives.shape[1]), complex)
        spectra[self._lines] = drives * self._samples / 2**0.5
        waves = np.fft.irfft(spectra, axis=0)
        return np.asarray(waves * np.minimum(self._peaks / np.abs(waves).max(axis=0), 1))

    def next_sizes(self, sizes: Array, closed: Array, std: Array, image_power: Array) -> Array:
        """Return the sizes that fill each signal's room, given the closed loop's response so far."""
        gain = np.abs(closed)
        is_seen = gain > _SURE * std
        # A line that is still lost in noise is probably like its neighbours, and grows with caution.
        near = np.zeros(gain.shape)
        for signal, actuator in np.ndindex(gain.shape[1:]):
            if (seen := is_seen[:, signal, actuator]).any():
                near[:, signal, actuator] = np.interp(
                    self._lines, self._lines[seen], gain[seen, signal, actuator]
                )
        shares, likely = self._shares(near), np.minimum(near, gain + std)
        allowed, largest = (self._room * shares)[:, :, None], self._peaks / _CREST * shares[:, self._count :]
        with np.errstate(divide="ignore", invalid="ignore"):
            safe, bold = (allowed / np.sqrt(each**2 + image_power) for each in (gain + _SURE * std, likely))
        wanted = np.fmax(safe, np.fmin(bold, _BLIND_GROWTH * sizes[:, None])).min(axis=1)
        return np.asarray(np.clip(wanted, self.faintest / _GROWTH, np.minimum(_GROWTH * sizes, largest)))

    def _shares(self, gain: Array) -> Array:
        """Return each line's share of each signal's RMS.

        A line of the plant is as exact as the sensor's sine is large beside the disturbance with no lock. So
        a sensor's power goes where that is loud. An actuator's goes to the octaves as well as to the lines.
        """
        count, own = self._count, np.einsum("faa->fa", gain[:, self._count :])
        plant = gain[:, :count] / np.where(own > 0, own, np.inf)[:, None]
        driven = (plant**2 @ self._drive_noise[:, :, None])[:, :, 0]
        loud = np.sqrt(self.noise_variance[:, :count] + driven) + np.finfo(float).tiny
        octaves = np.tile((np.gradient(self._lines) / self._lines)[:, None], own.shape[1])
        even = np.repeat([_EVEN_SHARE, 0.5], [count, own.shape[1]])
        uneven = np.c_[loud, octaves]
        return np.asarray(np.sqrt((1 - even) * uneven / uneven.sum(axis=0) + even / len(self._lines)))
