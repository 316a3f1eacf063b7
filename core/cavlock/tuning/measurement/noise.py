"""The noise in lock, and from it the disturbance with no lock and the detectors' own noise."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cavlock.arrays import Array
from cavlock.measurements.spectra.densities import Densities, banded
from cavlock.measurements.spectra.records import welch_densities
from cavlock.measurements.spectra.sources import cautious_factor, sources_of
from cavlock.measurements.time_records.cross_spectra import adjoint, diagonal
from cavlock.systems.measured_noise import NoiseSource
from cavlock.systems.response import Response, straight_lines
from cavlock.systems.signals import names
from cavlock.tuning.measurement.instrument import Instrument

HELD_BAND = 1 / 8
"""The share of a held capture's rate that is used. Above it, the mean lets too much alias in."""
_HOLD_STEP = 8
_MOST_RECORDS = 3
_NEIGHBOURS = 31  # bands, or a fifth of a decade
_FLOOR_BANDS = 91  # An error in the plant near a resonance makes a narrower dip.
_STANDS_OUT = 3.0  # standard deviations
_LEAST_EXCESS = 1e-3  # of the detector's power; it keeps the disturbance's matrix definite


@dataclass(frozen=True, eq=False)
class InLockNoise:
    """The sensors and then the actuators, with no excitation."""

    densities: Densities
    mean: Array

    @property
    def rms(self) -> Array:
        """Each signal's RMS about its mean, from the first line to Nyquist."""
        return np.asarray(np.sqrt(np.gradient(self.densities.hz) @ diagonal(self.densities.power)))

    def power(self, hz: Array) -> Array:
        """Return each signal's power density, as frequencies x signals."""
        bands = banded(self.densities)
        return np.transpose([np.interp(hz, bands.centres_hz, each) for each in diagonal(bands.power).T])


def listen(instrument: Instrument, tell: Callable[[str], None]) -> InLockNoise:
    """Record at several holds, since one capture cannot be both long and fast, and join their spectra."""
    hold, spans, means = instrument.longest_hold(instrument.record_s), [], []
    low_hz = 0.0
    while hold:
        rate_hz = instrument.rate_hz / hold
        high_hz = rate_hz * (HELD_BAND if hold > 1 else 0.5)
        tell(f"recording the noise up to {high_hz:.3g} Hz")
        count = min(int(np.ceil(instrument.record_s / instrument.period_s(hold))), _MOST_RECORDS)
        records = np.stack([instrument.record(hold) for _ in range(count)], axis=2)
        span = welch_densities(records, rate_hz, instrument.samples // 2)
        span = span.select((span.hz > low_hz) & (span.hz <= high_hz))
        spans.append(
            replace(span, power=span.power / held_share(span.hz / instrument.rate_hz, hold)[:, None, None])
        )
        means.append(records.mean(axis=(0, 2)))
        hold, low_hz = max(hold // _HOLD_STEP, 1) * (hold > 1), high_hz
    hz, power = (np.concatenate([getattr(span, key) for span in spans]) for key in ("hz", "power"))
    noise = InLockNoise(Densities(hz, power, True, min(span.averages for span in spans)), means[0])
    instrument.loudest = np.maximum(instrument.loudest, noise.rms[: len(instrument.sensors)])
    return noise


def held_share(cycles: Array, hold: int) -> Array:
    """Return the share of a sine's power that a mean over `hold` samples keeps, by its cycles a sample."""
    return np.asarray((np.sinc(cycles * hold) / np.sinc(cycles)) ** 2)


def disturbance(noise: InLockNoise, plant: Array, gain: Array) -> Densities:
    """Return the densities of d = y - G u = (I + G K) y, from G and K at the noise's lines.

    Held records have aliases, which only add power: the first form takes in those of a busy drive, and the
    second magnifies the sensor's. So each line takes the smaller.
    """
    ones = np.broadcast_to(np.eye(plant.shape[1]), (len(plant), plant.shape[1], plant.shape[1]))
    forms = np.array(
        [np.concatenate(each, axis=2) for each in ((ones, -plant), (ones + plant @ gain, 0 * plant))]
    )
    first, second = forms @ noise.densities.power @ adjoint(forms)
    is_first = (diagonal(first) / np.maximum(diagonal(second), np.finfo(float).tiny)).prod(axis=1) < 1
    return replace(noise.densities, power=np.where(is_first[:, None, None], first, second))


def noise_sources(
    densities: Densities, moved: Array, plant: Response, instrument: Instrument, errors: Mapping[str, str]
) -> dict[str, NoiseSource]:
    """Return the independent parts of the disturbance, and each detector's flat noise.

    No measurement in lock can tell the two apart, so the lowest level of d is taken for the detector's.
    `moved` is each actuator's RMS, and `errors` gives the sensor that reads each error.
    """
    sensors, bands = names(instrument.sensors), banded(densities)
    total = np.maximum(diagonal(bands.power), np.finfo(float).tiny ** 0.5)
    levels, averages = _running_mean(total, bands.averages, _FLOOR_BANDS)
    lowest = (levels * (1 + _STANDS_OUT / np.sqrt(averages))[:, None]).argmin(axis=0)
    floor = np.sqrt(levels[lowest, np.arange(len(sensors))])

    # The design counts each DAC's rounding itself. One that stood still has made none.
    rounding = instrument.rounding * (moved > instrument.rounding)
    path = straight_lines(plant, bands.centres_hz) * rounding / np.sqrt(instrument.rate_hz / 2)
    scale = floor[:, None] * floor
    excess = (
        _beyond_chance((bands.power - path @ adjoint(path)) / scale - np.eye(len(sensors)), bands.averages)
        * scale
    )

    rows = {name: row for row, name in enumerate(sensors)}
    rows |= {error: rows[sensor] for error, sensor in errors.items()}
    parts = sources_of(bands, cautious_factor(excess, bands.averages), rows)
    return {f"disturbance_{name}": source for name, source in parts.items()} | {
        f"detector_{name}": NoiseSource(float(level), {name: 1.0})
        for name, level in zip(sensors, floor, strict=True)
    }


def _beyond_chance(excess: Array, averages: Array) -> Array:
    """Return the power above a floor of 1. Clipping alone would take half its scatter for a signal."""
    is_hidden = np.linalg.eigvalsh(excess)[:, -1] * np.sqrt(averages) < _STANDS_OUT
    mean, pooled = _running_mean(excess, np.where(is_hidden, averages, 1e-9), _NEIGHBOURS)
    sizes, axes = np.linalg.eigh(np.where(is_hidden[:, None, None], mean, excess))
    sizes *= sizes * np.sqrt(np.where(is_hidden, pooled, averages))[:, None] > 1
    return np.asarray(axes * np.maximum(sizes, _LEAST_EXCESS)[:, None, :] @ adjoint(axes))


def _running_mean(values: Array, averages: Array, width: int) -> tuple[Array, Array]:
    """Return the weighted mean of each band's neighbours, and how many averages that is worth."""
    from scipy.ndimage import convolve1d

    weights = averages.reshape(-1, *[1] * (values.ndim - 1))
    total, count = (
        convolve1d(each, np.ones(width), 0, mode="constant") for each in (values * weights, weights)
    )
    return total / count, count.ravel()
