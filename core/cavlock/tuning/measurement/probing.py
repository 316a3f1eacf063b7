"""The plant in lock, from multisines that begin faint and grow as far as the lock stays linear."""

from collections.abc import Callable

import numpy as np

from cavlock.arrays import Array
from cavlock.measurements.time_records.cross_spectra import pooled
from cavlock.tuning.measurement.instrument import Instrument
from cavlock.tuning.measurement.noise import HELD_BAND, InLockNoise, held_share
from cavlock.tuning.measurement.probed import Probed
from cavlock.tuning.measurement.shaping import Shaper

_SPACING = 0.004  # between lines, where the period resolves that
_MOST_LINES = 1000
_MOST_PASSES, _KNOWN_PASSES, _CAUTION = 14, 4, 3.0
_BRIEF, _LONGEST = 0.05, 1.5  # a pass, and all passes of an actuator, over record_s
_STILL_GROWING, _NEAR_ENOUGH = 2.0, 1.4
_FIRST_JUDGED = 16  # No averaging that a lab would wait for makes the lowest lines exact.
_TYPICAL_ERROR, _WORST_ERROR = 0.02, 0.1


def hold_for(instrument: Instrument, band_hz: tuple[float, float]) -> int:
    """Return the hold that resolves a band best, within the time allowed."""
    covering = instrument.longest_hold(HELD_BAND * instrument.samples / band_hz[1])
    return min(covering, instrument.longest_hold(instrument.record_s / 4))


def probe(
    instrument: Instrument,
    noise: InLockNoise,
    strength: float,
    tell: Callable[[str], None],
    earlier: Probed | None = None,
    band_hz: tuple[float, float] | None = None,
    patience: float = 1.0,
) -> Probed:
    """Measure up to Nyquist, or else one band of an `earlier` measurement again, more finely.

    `strength` scales the excitation, and `patience` the longest averaging.
    """
    hold = hold_for(instrument, band_hz) if band_hz else 1
    period_s, count = instrument.period_s(hold), len(instrument.actuators)
    lines = _lines(instrument.samples, band_hz and (band_hz[0] * period_s, band_hz[1] * period_s))
    if earlier and len(lines) < 2:
        return earlier
    images = _Images(lines / period_s, hold, instrument, earlier)
    shaper = Shaper(instrument, noise, lines, period_s, strength)
    random, sizes = np.random.default_rng([hold, len(lines)]), shaper.faintest
    if earlier:  # it may have missed the top of a resonance
        known = [_at(images.hz, earlier.hz, each) for each in (earlier.closed, earlier.variance**0.5)]
        for _ in range(_KNOWN_PASSES):
            sizes = shaper.next_sizes(sizes, known[0], known[1], images.power)
        sizes = sizes / _CAUTION
    brief = int(np.ceil(_BRIEF * instrument.record_s / period_s))
    passes, periods = _Passes(instrument, images), brief
    full: list[int] = []  # the periods of each pass at full strength
    for _ in range(_MOST_PASSES):
        tell(f"{'averaging' if full else 'shaping the excitation'} up to {images.hz[-1]:.3g} Hz")
        drives = sizes * np.exp(2j * np.pi * random.random(sizes.shape))
        waves = shaper.waves(drives)
        captures = [instrument.respond(each, waves[:, each], hold, periods) for each in range(count)]
        passes.add(_at_lines(waves, lines), _at_lines(np.stack(captures, axis=2), lines), periods)
        found = passes.estimate(shaper.noise_variance)
        wanted = shaper.next_sizes(
            sizes, found.closed * images.own, found.variance**0.5 * images.own, images.power
        )
        is_growing, sizes = _worst_octave(wanted / sizes, lines) > _STILL_GROWING, wanted
        full += [] if is_growing and not full else [periods]
        if full and len(passes.periods) > 1:
            shortfall = _shortfall(found, lines)
            left = int(patience * _LONGEST * instrument.record_s / period_s) - sum(full)
            if len(full) > 1 and (shortfall <= _NEAR_ENOUGH or left < sum(full)):
                break
            periods = int(np.clip(sum(full) * (shortfall**2 - 1), brief, max(left, brief)))
    return earlier.with_band(found) if earlier else found


def _lines(samples: int, band: tuple[float, float] | None) -> Array:
    low, high = np.clip(band or (1, samples), 1, samples // 2 - 1)
    spacing = _SPACING if band is None else np.log(high / low) / _MOST_LINES
    count = int(np.log(high / low) / max(spacing, 1e-9)) + 1
    return np.unique(np.rint(np.geomspace(low, high, count)).astype(int))


def _at_lines(periods: Array, lines: Array) -> Array:
    """Return each sine's RMS and phase."""
    return np.asarray(np.fft.rfft(periods, axis=0)[lines] * 2**0.5 / len(periods))


def _shortfall(found: Probed, lines: Array) -> float:
    """Return the factor by which the errors are larger than a design needs."""
    judged = lines >= min(_FIRST_JUDGED, lines[-1])
    worst = _worst_octave(found.error[judged], lines[judged])
    return float(max(worst / _WORST_ERROR, np.median(found.error, axis=0).max() / _TYPICAL_ERROR))


def _worst_octave(values: Array, lines: Array) -> float:
    """Return the greatest median of any octave and actuator. The lowest three octaves count as one."""
    octaves = np.maximum(np.floor(np.log2(lines)), 2)
    return float(max(np.median(values[octaves == each], axis=0).max() for each in np.unique(octaves)))


class _Images:
    """A held sine has images at higher frequencies, and the mean over the hold folds their responses back."""

    def __init__(self, hz: Array, hold: int, instrument: Instrument, earlier: Probed | None) -> None:
        cycles = (hz[:, None] / instrument.rate_hz + np.arange(hold) / hold + 0.5) % 1 - 0.5
        shares = held_share(cycles, hold)
        shape = len(hz), len(instrument.sensors) + len(instrument.actuators), len(instrument.actuators)
        self.hz, self.own = hz, shares[:, :1, None]
        self.folded, self.power = np.zeros(shape, complex), np.zeros(shape)
        if earlier:
            known = _at(np.abs(cycles[:, 1:]) * instrument.rate_hz, earlier.hz, earlier.closed)
            known, weights = (
                np.where(cycles[:, 1:, None, None] < 0, known.conj(), known),
                shares[:, 1:, None, None],
            )
            self.folded, self.power = (
                (weights * known).sum(axis=1),
                (weights * np.abs(known) ** 2).sum(axis=1),
            )


def _at(hz: Array, known_hz: Array, values: Array) -> Array:
    entries = [np.interp(hz, known_hz, each) for each in values.reshape(len(values), -1).T]
    return np.stack(entries, axis=-1).reshape(*hz.shape, *values.shape[1:])


class _Passes:
    """Every pass so far. A faint one counts for little in the estimate, but fully in that of the noise."""

    def __init__(self, instrument: Instrument, images: _Images) -> None:
        self._images, self._sensors = images, len(instrument.sensors)
        self._scale = instrument.linear_ranges[:, None]
        self._drives: list[Array] = []
        self._captures: list[Array] = []
        self.periods: list[int] = []

    def add(self, drives: Array, captures: Array, periods: int) -> None:
        drives, own = drives[:, None, :], self._images.own
        self._drives.append(drives * periods**0.5)
        self._captures.append((captures - self._images.folded * drives) / own * periods**0.5)
        self.periods.append(periods)

    def estimate(self, noise_variance: Array) -> Probed:
        drives, captures, count = np.array(self._drives), np.array(self._captures), self._sensors
        energy = (np.abs(drives) ** 2).sum(axis=0)
        closed = (captures * drives.conj()).sum(axis=0) / energy
        variance = _variance(captures - closed * drives) if len(drives) > 1 else noise_variance[:, :, None]
        plant = closed[:, :count] @ np.linalg.pinv(closed[:, count:], rcond=0)
        misfit = _variance(captures[:, :, :count] - plant @ captures[:, :, count:])
        return Probed(self._images.hz, closed, variance / energy, misfit / energy, self._scale)


def _variance(residuals: Array) -> Array:
    """Return the variance in one period, from residuals as passes x lines x signals x actuators."""
    total = (np.abs(residuals) ** 2).sum(axis=(0, 3))[:, :, None]
    spare = (len(residuals) - 1) * residuals.shape[3]
    return pooled(total / spare, spare) if spare else 0 * total
