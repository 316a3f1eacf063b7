"""What a measurement implies below its first point and above its last."""

from dataclasses import dataclass, replace

import numpy as np

from cavlock.analysis.estimates.low_end import SLOWEST_CORNER, Continuation, LowEnd, low_end, wild_start
from cavlock.arrays import Array
from cavlock.systems.plant import Plant

_FLAT_WITHIN = 0.1
_AT_REST = 1e-2  # this far below its lowest corner a response has its DC value
_PER_DECADE = 40  # straight lines then follow two poles' slope within 0.3%
_PER_FLAT_DECADE = 4
_AROUND_A_POLE = np.sinh(np.arange(-70, 71) / 10)  # in half widths; also within 0.3%


@dataclass(frozen=True, eq=False)
class Continued:
    """A measurement that starts at rest: its first two points hold the real DC gain."""

    hz: Array
    values: tuple[Array, ...]
    """The likeliest continuation; on a falling slope, also the one that soon flattens."""
    usable_hz: float
    """Below this, at least one entry is a continuation."""
    ends: list[LowEnd]
    """How each entry was continued."""


def feedthrough(hz: Array, values: Array) -> Array:
    """Return the constant at which each entry ends, or 0 where it does not end flat and real."""
    top = values[hz >= hz[-1] / 1.5]
    level = values[hz >= 0.95 * hz[-1]].real.mean(axis=0)
    flat = (np.abs(top - level) <= _FLAT_WITHIN * np.abs(level)).all(axis=0) & (len(top) >= 3)
    return np.where(flat, level, 0.0)


def starts_at_rest(values: Array) -> bool:
    """Say whether a response already reaches down to its DC gain."""
    return bool((values[0] == values[1].real).all())


def continued(hz: Array, values: Array, model: Plant | None = None, unstable_poles: int = 0) -> Continued:
    """Continue a measurement down to rest, in place of any wild first points.

    A model only says whether the unstable poles lie down there. If so, the slope cannot give the sign of
    the DC gain, and the model's is taken. Otherwise a fit below its data is no evidence.
    """
    stable = not unstable_poles
    if model is not None and not stable:
        poles = np.linalg.eigvals(model.control_path.A) / (2 * np.pi * hz[0])
        growing = poles[np.argsort(-poles.real)[:unstable_poles]]
        stable = bool((np.abs(growing) > 1).all())
    entries = values.reshape(len(hz), -1).T
    skipped = [wild_start(hz, entry) for entry in entries]
    ends = [low_end(hz[n:], entry[n:], stable=stable) for n, entry in zip(skipped, entries, strict=True)]
    if model is not None and not stable:
        ends = [_as_modelled(end, model, i, hz[skipped[i]]) for i, end in enumerate(ends)]
    elif _share_a_slope(np.reshape([end.poles for end in ends], values.shape[1:])):
        first = max(skipped)
        rows, columns = _principal_axes(hz[first:], values[first:], max(end.poles for end in ends))
        entries = (np.linalg.inv(rows) @ values @ np.linalg.inv(columns)).reshape(len(hz), -1).T
        apart = [low_end(hz[first:], entry[first:], stable=stable) for entry in entries]
        turned = _joined(hz, entries, [first] * len(ends), apart, values.shape[1:])
        whole = tuple(rows @ each @ columns for each in turned.values)
        for each in whole:
            each[first - len(hz) :] = values[first:]
        return replace(turned, values=whole, ends=[replace(end, guessed=False) for end in ends])
    return _joined(hz, entries, skipped, ends, values.shape[1:])


def _share_a_slope(poles: Array) -> bool:
    """Say whether the entries may owe their slopes to the same poles, so that they must go on in step."""
    falling = poles > 0
    if falling.sum() < 2 or poles.min() < 0 or np.ptp(poles[falling]):
        return False
    return bool(falling.all() or min(falling.sum(axis=0).max(), falling.sum(axis=1).max()) > 1)


def _principal_axes(hz: Array, values: Array, poles: int) -> tuple[Array, Array]:
    """Return real directions, the same in any units, in which the entries' slopes come apart.

    One integrator seen by every entry puts all of them on a slope, though the other directions are flat.
    """
    octave = hz <= 2 * hz[0]
    first = (values[octave] * (1j * hz[octave, None, None] / hz[0]) ** poles).mean(axis=0)
    level = np.ma.log(np.abs(first))
    rows = level.mean(axis=1, keepdims=True).filled(0)
    rows, columns = np.exp(rows), np.exp((level - rows).mean(axis=0).filled(0))
    left, _, right = np.linalg.svd(first.real / rows / columns)
    return rows * left, right * columns


def _as_modelled(end: LowEnd, model: Plant, entry: int, first_hz: float) -> LowEnd:
    def shape(x: Array) -> Array:
        return model.response(np.maximum(x, SLOWEST_CORNER * _AT_REST) * first_hz).reshape(len(x), -1)[
            :, entry
        ]

    return end if end.flat or end.poles else LowEnd(shape, poles=1)


def _joined(
    hz: Array, entries: Array, skipped: list[int], ends: list[LowEnd], shape: tuple[int, ...]
) -> Continued:
    flat = all(end.flat for end in ends)
    lowest = _AT_REST * (SLOWEST_CORNER if any(end.poles for end in ends) else 1)
    usable_hz, lowest_hz = hz[max(skipped)], lowest * hz[0]
    count = np.log10(usable_hz / lowest_hz) * (_PER_FLAT_DECADE if flat else _PER_DECADE)
    added = [np.geomspace(lowest_hz, usable_hz, round(count), endpoint=False)]
    for first, end in zip(skipped, ends, strict=True):
        around = end.resonance.imag + end.resonance.real * _AROUND_A_POLE
        added.append(hz[first] * around[(around > _AT_REST) & (around < 1)])
    every = np.union1d(np.r_[lowest_hz / 2, *added], hz)

    def column(entry: Array, first: int, below: Continuation) -> Array:
        values = np.interp(every, hz, entry)
        x = every[every < hz[first]] / hz[first]
        x[:2] = 0
        low, at_first = below(x).astype(complex), below(np.ones(1))[0]
        # What the first point differs by, mostly its noise, fades out towards 0 Hz.
        low += (entry[first] - at_first) * x * (low / at_first if at_first else 1)
        values[: len(x)] = np.r_[low[:2].real, low[2:]]
        return np.asarray(values)

    choices = [[end.likely for end in ends]]
    if any(end.weakest for end in ends):
        choices.append([end.weakest or end.likely for end in ends])
    columns = (list(map(column, entries, skipped, choice)) for choice in choices)
    return Continued(
        every, tuple(np.transpose(each).reshape(-1, *shape) for each in columns), usable_hz, ends
    )
