"""What a variation adds to the measured spectra, for the objective of a search alone."""

from dataclasses import replace

import numpy as np

from cavlock.arrays import Array
from cavlock.systems.measured_noise import MeasuredNoise, Spectrum
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import names
from cavlock.systems.specification import Variation

WIDENED = " (widened)"
_DECADES = 2
_LEAST_SLOPE = 0.01


def widened(noise: MeasuredNoise, variation: Variation, plant: Plant | Response) -> MeasuredNoise:
    """Return the noise with a further source for each spectrum that the variation raises anywhere."""
    added, sensors = {}, names(plant.sensors) if isinstance(plant, Plant) else plant.outputs
    for name, source in noise.sources.items():
        # A lock passes on what only its sensors see. More of that at low frequency would reward a weaker one.
        disturbs = not noise.errors or not set(source.to) <= set(sensors)
        own = variation if disturbs else variation.model_copy(update={"noise_below": "flat"})
        if isinstance(source.spectrum, Spectrum) and (excess := _excess(source.spectrum, own)):
            added[name + WIDENED] = replace(source, spectrum=excess)
    return replace(noise, sources={**noise.sources, **added}) if added else noise


def _excess(spectrum: Spectrum, variation: Variation) -> Spectrum | None:
    """Return the spectrum whose power makes up the difference."""
    own, spread = spectrum.frequency_hz, 1 + variation.lines
    rise = _rise(spectrum) if variation.noise_below == "slope" else 0.0
    below = own[0] / (1 + np.geomspace(1e-3, 10**_DECADES - 1, 60)) if rise else own[:0]
    moved = np.r_[own / spread, own, own * spread] if variation.lines else own[:1]
    hz = np.unique(np.r_[below, moved[moved <= own[-1]]])
    hz = hz[np.r_[True, np.diff(np.log(hz)) > 1e-9]]
    wide = _highest_within(spectrum, hz, spread) * np.maximum(own[0] / hz, 1) ** rise
    power = np.maximum(wide**2 - spectrum(hz) ** 2, 0)
    # The small floor keeps the line on a log-log plot from diving between a point and a zero beside it.
    return Spectrum(hz, np.sqrt(power + 1e-4 * spectrum(hz) ** 2)) if (power > 1e-6 * wide**2).any() else None


def _rise(spectrum: Spectrum) -> float:
    """Return the power of 1/f that the first octave follows. A peak within it does not count."""
    first_hz, last_hz = spectrum.frequency_hz[[0, -1]]
    hz = np.geomspace(first_hz, min(2 * first_hz, last_hz), 50)
    under_peaks = np.minimum.accumulate(np.log(spectrum(hz) + 1e-300))
    rise = -np.polyfit(np.log(hz / first_hz), under_peaks, 1)[0] if last_hz > first_hz else 0.0
    return float(min(rise, 1)) if rise > _LEAST_SLOPE else 0.0


def _highest_within(spectrum: Spectrum, hz: Array, spread: float) -> Array:
    ends = np.array([hz / spread, np.minimum(hz * spread, spectrum.frequency_hz[-1])])
    first, last = np.searchsorted(spectrum.frequency_hz, ends)
    inside = np.maximum.reduceat(spectrum.density, np.c_[first, last].ravel())[::2]
    return np.asarray(np.maximum(spectrum(ends).max(axis=0), np.where(last > first, inside, 0)))
