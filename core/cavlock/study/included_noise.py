"""Taking a sensor's own noise out of a spectrum that was read through that sensor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.study.loading import Loader
from cavlock.study.noise_tables import NoiseTable
from cavlock.systems.measured_noise import NoiseSource, Spectrum
from cavlock.systems.response import Response, straight_lines
from cavlock.systems.signals import indices

_NEIGHBOURS = 31
_STANDS_OUT = 4.0  # in standard deviations of the scatter
_SMOOTH = 0.02  # With less scatter than this, a single point can be believed.
_CLEARLY_BELOW = 0.8  # of the floor's power, which a user knows only roughly


def without_included(
    tables: Mapping[str, NoiseTable],
    found: Mapping[str, Mapping[str, NoiseSource]],
    sensors: Sequence[str],
    loader: Loader,
) -> dict[str, dict[str, NoiseSource]]:
    """Return each table's sources, less the noises that they include."""
    own = {name: dict(sources) for name, sources in found.items()}
    for name, table in tables.items():
        is_guess = table.includes == "auto" or (table.includes is None and table.in_lock is not None)
        if not (is_guess or table.includes) or (is_guess and len(found[name]) > 1):
            continue
        if len(found[name]) > 1:
            raise CavlockError(
                f"[noises.{name}]: records of several signals keep each sensor's own noise apart already. "
                "Leave out includes, and the tables of those noises."
            )
        ((key, source),) = found[name].items()
        plain = [other for other, each in tables.items() if other != name and each.is_plain]
        if is_guess:
            read = {*source.to} & {*sensors}
            included = [other for other in plain if len(read) == 1 and {*tables[other].to} == read]
        else:
            included = list(dict.fromkeys(table.includes or ()))
            indices(included, plain, f"noise for [noises.{name}] to include, which must include none itself:")
        if not included:
            continue
        spectrum, listed = source.spectrum, ", ".join(map(repr, included))
        assert isinstance(spectrum, Spectrum)
        floor = np.sum([_power_in(source, found[each][each], name, each) for each in included], axis=0)
        if (hz := clearly_below(spectrum, floor)) is not None:
            verdict = "so it is taken not to include that" if is_guess else "which it should include"
            loader.warnings.append(
                f"At {hz:.4g} Hz the noise {name!r} lies clearly below {listed}, {verdict}. Check the "
                "level and the unit of both."
            )
            if is_guess:
                continue
        loader.notes.append(f"the noise {name!r} includes {listed}, which is subtracted")
        own[name][key] = replace(source, spectrum=subtracted(spectrum, floor))
    return own


def subtracted(spectrum: Spectrum, floor: Array) -> Spectrum:
    """Return a spectrum less a floor, which is given as a power density at each of its points.

    Clipping each point at zero would keep the upper half of the floor's scatter as a disturbance. So the
    points that do not stand out from the scatter are averaged with their like first.
    """
    excess, scatter = spectrum.density**2 - floor, _scatter(spectrum)
    hidden = (scatter > _SMOOTH) & (excess < _STANDS_OUT * scatter * floor)
    mean = _running_mean(excess * hidden) / np.maximum(_running_mean(hidden * 1.0), 1 / _NEIGHBOURS)
    return Spectrum(spectrum.frequency_hz, np.sqrt(np.maximum(np.where(hidden, mean, excess), 0)))


def clearly_below(spectrum: Spectrum, floor: Array) -> float | None:
    """Return the frequency at which a spectrum is furthest below a floor, if scatter cannot explain that."""
    power, scatter = spectrum.density**2, _scatter(spectrum)
    level, floor = (np.where(scatter > _SMOOTH, _running_mean(each), each) for each in (power, floor))
    # Neighbours are not independent, and there are many places for a chance dip.
    least = _CLEARLY_BELOW * floor * np.exp(-2 * _STANDS_OUT * scatter / np.sqrt(_NEIGHBOURS))
    below = np.flatnonzero(level < least)
    return float(spectrum.frequency_hz[below[np.argmin(level[below] / least[below])]]) if len(below) else None


def _scatter(spectrum: Spectrum) -> Array:
    """Return the standard deviation of the power's logarithm around each point."""
    from scipy.ndimage import median_filter

    logs = 2 * np.log(spectrum.density + 1e-300)
    if len(logs) < _NEIGHBOURS:
        return np.zeros(len(logs))
    # Two points apart, since a window ties each line of an FFT to the next.
    bends = np.pad(np.abs(logs[4:] - 2 * logs[2:-2] + logs[:-4]), 2, mode="reflect")
    return np.asarray(median_filter(bends, 3 * _NEIGHBOURS, mode="mirror") / (0.6745 * np.sqrt(6)))


def _running_mean(values: Array) -> Array:
    from scipy.ndimage import convolve1d

    return np.asarray(convolve1d(values, np.full(_NEIGHBOURS, 1 / _NEIGHBOURS), mode="reflect"))


def _power_in(source: NoiseSource, other: NoiseSource, name: str, other_name: str) -> Array:
    """Return another noise's power at a source's points, in the unit of that source."""
    assert isinstance(source.spectrum, Spectrum)
    hz = source.spectrum.frequency_hz
    if (signal := next((each for each in other.to if each in source.to), None)) is None:
        raise CavlockError(
            f"The noise {name!r} cannot include {other_name!r}, since they go to no common signal. Name "
            "the sensor that read the spectrum in the `to` of both."
        )
    own, its = (
        np.abs(straight_lines(path, hz)[:, 0, 0])
        if isinstance(path, Response)
        else np.full(len(hz), abs(path))
        for path in (source.to[signal], other.to[signal])
    )
    density = other.spectrum(hz) if isinstance(other.spectrum, Spectrum) else other.spectrum
    return np.asarray(np.divide(density * its, own, out=np.zeros(len(hz)), where=own > 0) ** 2)
