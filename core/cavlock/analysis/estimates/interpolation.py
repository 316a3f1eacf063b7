"""What a measurement implies between its points: a straight line, plus a bulge where the plant leaves it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cavlock.analysis.estimates.local_fits import WINDOW, LocalFits, local_fits
from cavlock.arrays import Array
from cavlock.systems.plant import Plant

_TOLERANCE = 0.002  # of the response; no figure is quoted more finely
# Across a step this small a slight bulge is mostly a mains line; only one as large as the response counts.
_DENSE = 1e-3
_NOISE_WINDOW = 61  # points; several resonances must leave a quarter of them clean
_LEAST_NOISE = 1e-5  # of the response; noiseless data need no closer fit
_SIGNIFICANT = 3.5  # times the noise, which one point in 200,000 exceeds by chance
# A model explains a point if it is this near in value, and follows this much of the bend there.
_NEAR, _BEND_MISSED = 0.25, 0.02
_MOST_HALVINGS = 24  # enough for a resonance ten million times narrower than a step

Bulge = Callable[[Array, Array], Array]
"""From intervals and a frequency in each, what is added to the straight line, as points x entries."""


@dataclass(frozen=True, eq=False)
class Filled:
    """A measurement with points added, as points x entries."""

    hz: Array
    values: Array
    sharper: Array
    """The same, with each resonance that the points do not resolve as sharp as they allow."""


def scatter(hz: Array, values: Array) -> Array:
    """Estimate the RMS noise of each value from fourth differences, which a smooth response hardly has."""
    from scipy.ndimage import percentile_filter

    size = _size(values)
    if len(hz) < WINDOW:
        return _LEAST_NOISE * size
    x = sliding_window_view(np.log(hz), 5)
    gaps = (x[:, :, None] - x[:, None]) / (x[:, -1] - x[:, 0] + 1e-300)[:, None, None]
    weights = 1 / np.where(gaps == 0, 1, gaps).prod(axis=2)[:, None]
    rough = np.abs((weights * sliding_window_view(values, 5, axis=0)).sum(axis=2))
    rough /= np.linalg.norm(weights * sliding_window_view(size, 5, axis=0), axis=2) + 1e-300
    window = min(_NOISE_WINDOW, len(rough))
    quartile = np.transpose([percentile_filter(entry, 25, window, mode="mirror") for entry in rough.T])
    share = np.pad(quartile, ((2, 2), (0, 0)), "edge") / np.sqrt(np.log(4 / 3))  # Rayleigh's lower quartile
    return np.asarray(np.maximum(share, _LEAST_NOISE) * size)


def filled(hz: Array, values: Array, noise: Array, model: Plant | None, *, stable: bool) -> Filled:
    """Add points where the model, or else a local fit, leaves the straight line."""
    size, bend = _size(values), _bend(hz, values)
    explained = np.zeros(values[1:].shape, bool)
    bulges: list[Bulge] = []
    peaks_hz = [np.sqrt(hz[1:] * hz[:-1])]
    if model is not None:
        modelled = model.response(hz).reshape(values.shape)
        error = np.nan_to_num(values - modelled, nan=np.inf)
        with np.errstate(invalid="ignore"):
            near = np.abs(error) <= _NEAR * size + _SIGNIFICANT * noise
            near &= _bend(hz, error) <= _BEND_MISSED * bend + _SIGNIFICANT * noise
        explained = near[1:] & near[:-1]
        bulges.append(_model_bulge(hz, modelled, model, explained))
        peaks_hz.append(np.abs(np.linalg.eigvals(model.control_path.A).imag) / (2 * np.pi))

    # A parabola leaves the line by a quarter of its bend. A resonance bends both ends; an outlier's
    # neighbour bends too, but its fit then has no skirts.
    bent = bend > np.maximum(_SIGNIFICANT * noise, 4 * _TOLERANCE * size)
    interval, entry = np.nonzero((bent[1:] | bent[:-1]) & ~explained & (len(hz) >= WINDOW))
    sharper = list(bulges)
    if len(interval):
        around = np.clip(interval + 1 - WINDOW // 2, 0, len(hz) - WINDOW)[:, None] + np.arange(WINDOW)
        seen, sigma = values[around, entry[:, None]], noise[around, entry[:, None]]
        # Each window in units of its own noise, so that no choice of units can overflow.
        unit = sigma.max(axis=1, keepdims=True)
        turning = np.median(np.angle(seen[:, 1:] * seen[:, :-1].conj()) / np.diff(np.log(hz[around])), axis=1)
        ends = np.c_[hz[interval], hz[interval + 1]]
        fits = local_fits(
            hz[around], seen / unit, np.maximum(sigma / unit, 1e-6), ends, turning, stable=stable
        )
        row_of = np.full(explained.shape, -1)
        row_of[interval, entry] = np.arange(len(interval))
        for each, fit in zip((bulges, sharper), fits, strict=True):
            each.append(_fit_bulge(hz, fit, unit[:, 0], row_of))
        poles_hz = fits[0].poles_hz
        peaks_hz.append(poles_hz[(poles_hz > ends[:, :1]) & (poles_hz < ends[:, 1:])])

    def total(parts: list[Bulge], at: Array) -> Array:
        index = _interval(hz, at)
        return np.asarray(_line(hz, values, index, at) + sum(part(index, at) for part in parts))

    tried = np.setdiff1d(np.concatenate(peaks_hz), hz)
    tried = tried[(tried > hz[0]) & (tried < hz[-1])]
    index = _interval(hz, tried)
    allowed = _line(hz, np.maximum(_TOLERANCE * size, noise), index, tried)
    allowed += _line(hz, size, index, tried) * (hz[index + 1] < hz[index] * (1 + _DENSE))[:, None]
    tried = tried[(np.abs(total(bulges, tried) - total([], tried)) > allowed).any(axis=1)]
    added = _resolved(hz, tried, lambda at: total(bulges, at), np.minimum(size[1:], size[:-1]))
    dense_hz, first = np.unique(np.r_[hz, added], return_index=True)
    return Filled(
        dense_hz, *(np.concatenate([values, total(each, added)])[first] for each in (bulges, sharper))
    )


def _resolved(hz: Array, added: Array, curve: Callable[[Array], Array], size: Array) -> Array:
    """Halve the steps on either side of each added point until straight lines follow the curve."""
    every = np.union1d(hz, added)
    touched = np.isin(every[:-1], added) | np.isin(every[1:], added)
    low, high = every[:-1][touched], every[1:][touched]
    at_low, at_high = curve(low), curve(high)
    for _ in range(_MOST_HALVINGS):
        if not len(low):
            break
        middle = (low + high) / 2
        value = curve(middle)
        # The floor stops a notch, where the response vanishes, from drawing points without end.
        allowed = _TOLERANCE * np.maximum(np.abs(value), 0.1 * size[_interval(hz, middle)])
        split = (np.abs(value - (at_low + at_high) / 2) > allowed).any(axis=1)
        added = np.r_[added, middle[split]]
        low, high = np.r_[low[split], middle[split]], np.r_[middle[split], high[split]]
        at_low, at_high = np.r_[at_low[split], value[split]], np.r_[value[split], at_high[split]]
    return added


def _model_bulge(hz: Array, modelled: Array, model: Plant, explained: Array) -> Bulge:
    def bulge(index: Array, at: Array) -> Array:
        values = model.response(at).reshape(len(at), modelled.shape[1])
        off = values - _line(hz, np.nan_to_num(modelled, posinf=0, neginf=0), index, at)
        return np.where(explained[index] & np.isfinite(off), off, 0)

    return bulge


def _fit_bulge(hz: Array, fits: LocalFits, unit: Array, row_of: Array) -> Bulge:
    def bulge(index: Array, at: Array) -> Array:
        off = np.zeros((len(at), row_of.shape[1]), complex)
        point, entry = np.nonzero(row_of[index] >= 0)
        rows, low, high = row_of[index[point], entry], hz[index[point]], hz[index[point] + 1]
        share = (at[point] - low) / (high - low)
        line = (1 - share) * fits(rows, low) + share * fits(rows, high)
        off[point, entry] = (fits(rows, at[point]) - line) * unit[rows]
        return off

    return bulge


def _interval(hz: Array, at: Array) -> Array:
    return np.clip(np.searchsorted(hz, at, "right") - 1, 0, len(hz) - 2)


def _line(hz: Array, values: Array, index: Array, at: Array) -> Array:
    share = ((at - hz[index]) / (hz[index + 1] - hz[index]))[:, None]
    return np.asarray((1 - share) * values[index] + share * values[index + 1])


def _bend(hz: Array, values: Array) -> Array:
    """How far each point lies from the line through its neighbours, scaled to carry one point's noise."""
    if len(hz) < 3:
        return np.zeros(values.shape)
    share = ((hz[1:-1] - hz[:-2]) / (hz[2:] - hz[:-2]))[:, None]
    off = np.abs(values[1:-1] - (1 - share) * values[:-2] - share * values[2:])
    return np.pad(off / np.sqrt(1 + share**2 + (1 - share) ** 2), ((1, 1), (0, 0)), "edge")


def _size(values: Array) -> Array:
    """The magnitude with its notches filled in, since noise does not vanish there."""
    from scipy.ndimage import median_filter

    size = np.abs(values)
    return np.asarray(
        np.maximum(size, np.transpose([median_filter(entry, 7, mode="nearest") for entry in size.T]))
    )
