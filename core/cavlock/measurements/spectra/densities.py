"""Power densities over frequency, and how a great many lines become a spectrum of few points."""

from dataclasses import dataclass, replace

import numpy as np

from cavlock.arrays import Array
from cavlock.measurements.time_records.cross_spectra import diagonal
from cavlock.systems.measured_noise import Spectrum

_BANDS_PER_DECADE = 150
_LINE_OVER_FLOOR = 4.0
_FLOOR_LINES = 31  # The floor is the median of this many neighbours.
_MOST_LINES = 300
_STEP = 1.5  # Across this ratio of powers, a straight line in log-log loses 1.4% of the power.
_UNEQUAL_WIDTHS = 2.5
_RISER = 1e-3  # The share of the narrowest band over which a step rises.
_HANN_CORRELATIONS = (2 / 3, 1 / 6)  # Between lines that are one and two apart.


@dataclass(frozen=True, eq=False)
class Densities:
    """One-sided power densities of some signals."""

    hz: Array
    power: Array
    """Points x signals x signals: the mean of z z^H for each hertz."""
    are_bins: bool = False
    """Whether the points are the lines of one or more FFTs, each the mean over its own share of the axis."""
    averages: float = np.inf
    """How many independent averages each point is worth."""

    def select(self, points: Array) -> "Densities":
        """Return some of the points."""
        return replace(self, hz=self.hz[points], power=self.power[points])


@dataclass(frozen=True, eq=False)
class Bands:
    """Densities that are averaged over adjoining bands."""

    edges_hz: Array
    power: Array
    averages: Array
    cuts: Array
    """The first point of each band, and then the number of points."""

    @property
    def centres_hz(self) -> Array:
        """The middle of each band."""
        return np.asarray((self.edges_hz[1:] + self.edges_hz[:-1]) / 2)

    def knots(self, power: Array, step: float = _STEP, at_lines: bool = True) -> tuple[Array, Array]:
        """Return frequencies, and the band whose value each takes, for a curve that keeps each band's power.

        A slope from one centre to the next would cut the power of a line, so a large change is a step.
        With `at_lines`, so is any change between a narrow band and a wide one.
        """
        edges, widths, bands = self.edges_hz, np.diff(self.edges_hz), np.arange(len(power))
        steps = np.maximum(power[1:], power[:-1]) > step * np.minimum(power[1:], power[:-1])
        steps |= at_lines & (np.abs(np.diff(np.log(widths))) > np.log(_UNEQUAL_WIDTHS))
        riser = _RISER * widths.min()
        hz = np.c_[edges[:-1] + riser, self.centres_hz, edges[1:] - riser]
        kept = np.c_[np.r_[False, steps], bands >= 0, np.r_[steps, True]]
        return hz[kept], np.nonzero(kept)[0]

    def spectrum(self, power: Array) -> Spectrum:
        """Return the spectrum that has this mean power density in each band."""
        hz, bands = self.knots(power)
        return Spectrum(hz, np.sqrt(power[bands]))


def line_heights(power: Array) -> Array:
    """Return each point's power over the floor around it, or 0 where it is no line."""
    from scipy.ndimage import median_filter

    floor = median_filter(power, _FLOOR_LINES, mode="nearest")
    return np.where(power > _LINE_OVER_FLOOR * floor, power / np.maximum(floor, 1e-30 * power + 1e-300), 0)


def band_means(power: Array, cuts: Array) -> Array:
    """Return the mean of the matrices from each cut to the next."""
    return np.asarray(np.add.reduceat(power, cuts[:-1]) / np.diff(cuts)[:, None, None])


def banded(densities: Densities) -> Bands:
    """Average the lines of FFTs over bands of a log grid. A point of a line keeps a band to itself."""
    hz, count = densities.hz, len(densities.hz)
    grid = np.floor(_BANDS_PER_DECADE * np.log10(hz))
    heights = np.max([line_heights(power) for power in diagonal(densities.power).T], axis=0)
    lines = np.argsort(-heights)[: min(_MOST_LINES, np.count_nonzero(heights))]
    cuts = np.unique(np.r_[0, np.flatnonzero(np.diff(grid)) + 1, lines, lines + 1, count])
    sizes = np.diff(cuts)
    edges = np.r_[max(1.5 * hz[0] - hz[1] / 2, 0), (hz[1:] + hz[:-1]) / 2, 1.5 * hz[-1] - hz[-2] / 2]
    shared = sum(
        2 * correlation**2 * np.maximum(1 - apart / sizes, 0)
        for apart, correlation in enumerate(_HANN_CORRELATIONS, 1)
    )
    widths = np.diff(edges)[:, None, None]
    means = band_means(densities.power * widths, cuts) / band_means(widths, cuts)
    return Bands(edges[cuts], means, densities.averages * sizes / (1 + shared), cuts)


def as_spectrum(densities: Densities) -> Spectrum:
    """Return the spectrum of the one signal."""
    if not densities.are_bins:
        return Spectrum(densities.hz, np.sqrt(diagonal(densities.power)[:, 0]))
    bands = banded(densities)
    return bands.spectrum(diagonal(bands.power)[:, 0])


def total_rms(spectrum: Spectrum, low_hz: float = 0.0) -> float:
    """Return the exact RMS of a spectrum, from `low_hz`, at or below its first point, to its last point."""
    from scipy.special import exprel

    hz, largest = spectrum.frequency_hz, spectrum.density.max()
    if not largest:
        return 0.0
    # Over log f, the integrand f S(f) is an exponential between points.
    logs = np.log(hz) + 2 * np.log(np.maximum(spectrum.density / largest, 1e-300))
    parts = np.diff(np.log(hz)) * np.exp(np.maximum(logs[1:], logs[:-1])) * exprel(-np.abs(np.diff(logs)))
    return float(largest * np.sqrt(np.exp(logs[0]) * (1 - low_hz / hz[0]) + parts.sum()))
