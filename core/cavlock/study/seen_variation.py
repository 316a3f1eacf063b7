"""How measurements of one plant differ in gain, resonances and delay, and the variation that covers that."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import tomli_w

from cavlock.analysis.cases.resonances import Resonances
from cavlock.arrays import Array
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.specification import Timing, Variation

SUGGESTED = "suggested_variation"

_MOST_POINTS = 800
_REACH = 0.15  # how far from its place a resonance is looked for
_STEPS = 300
_OUTLIER = 0.05  # of the response
_SURE = 3.0  # standard errors
_UNEXPLAINED = 0.1  # of the response, at a typical point
_GREATEST = {"resonances": 0.5, "gain": 0.99, "delay_samples": 100.0}


@dataclass(frozen=True)
class _Moved:
    """What turns a model into a measurement."""

    gain: float
    delay_samples: float
    shifts: Array
    shift_errors: Array
    misfit: float


def seen_variation(
    model: Plant, timing: Timing, others: Sequence[Response], first: Response | None = None
) -> dict[str, float] | None:
    """Return how far the others lie from the first measurement, or else from the model.

    It is None if moving the gain, the delay and the resonances does not explain them.
    """
    resonances = Resonances(model, model)
    zeros = np.zeros(len(resonances.poles))
    # The fit's own errors pull on every measurement alike, so they cancel against the first.
    origin = (
        _Moved(1.0, 0.0, zeros, zeros, 0.0) if first is None else _moved(first, model, resonances, timing)
    )
    moved = [_moved(each, model, resonances, timing) for each in others]
    if not origin or not all(each and each.misfit < _UNEXPLAINED + origin.misfit for each in moved):
        return None
    found = []
    for each in filter(None, moved):
        shifts = np.abs((1 + each.shifts) / (1 + origin.shifts) - 1)
        is_sure = shifts > _SURE * np.hypot(each.shift_errors, origin.shift_errors)
        is_sure &= np.maximum(np.abs(each.shifts), np.abs(origin.shifts)) < _REACH  # or it was not found
        gain, delay = each.gain / origin.gain - 1, each.delay_samples - origin.delay_samples
        found.append([shifts[is_sure].max(initial=0), abs(gain), abs(delay)])
    return dict(zip(_GREATEST, np.max(found, axis=0).tolist(), strict=True))


def covering(seen: Mapping[str, float], stated: Variation | None) -> dict[str, float]:
    """Return the keys of a variation that covers what was seen. A few sweeps are no reason to narrow one."""
    table = {}
    for key, value in seen.items():
        least = getattr(stated or Variation(), key)
        digits = 1 - math.floor(math.log10(max(value, 1e-3)))
        wider = min(round(math.ceil(value * 10**digits) / 10**digits, digits), _GREATEST[key])
        table[key] = least if round(value, 4) <= least else wider
    return table


def suggestion_of(
    seen: Mapping[str, float] | None, stated: Variation | None, subject: str
) -> tuple[dict[str, dict[str, float]], list[str]]:
    """Return what to record of a comparison, and a warning if the stated variation is too narrow."""
    if seen is None:
        return {}, []
    table = covering(seen, stated)
    keys = ", ".join(f"{key} = {value:g}" for key, value in table.items())
    warning = (
        f"{subject} by {_in_words(seen)}, which is more than the variation allows for. To cover that, design "
        f"with variation = {{ {keys} }}."
    )
    is_covered = table == {key: getattr(stated or Variation(), key) for key in table}
    return {"seen_variation": dict(seen), SUGGESTED: table}, [] if is_covered or not stated else [warning]


def suggestion_text(record: Mapping[str, Mapping[str, float]]) -> str:
    """Return the suggestion as a table to paste into a study."""
    heading = f"# The plant has moved by up to {_in_words(record['seen_variation'])}. This covers it:"
    return f"{heading}\n{tomli_w.dumps({'variation': dict(record[SUGGESTED])})}"


def _in_words(seen: Mapping[str, float]) -> str:
    return (
        f"{seen['resonances']:.2%} in a resonance, {seen['gain']:.1%} in gain and "
        f"{seen['delay_samples']:.2f} samples in delay"
    )


def _moved(response: Response, model: Plant, resonances: Resonances, timing: Timing) -> _Moved | None:
    """Fit the gain, the delay and each resonance's shift to the points up to Nyquist."""
    from scipy.optimize import least_squares

    count, peaks_hz = len(resonances.poles), np.abs(resonances.poles) / (2 * np.pi)
    points = np.flatnonzero(response.frequency_hz <= timing.sample_rate_hz / 2)
    if len(points) < count + 4:
        return None
    points = points[:: -(-len(points) // _MOST_POINTS)]
    hz, values = response.frequency_hz[points], response.values[points].reshape(len(points), -1)
    still, filters = model.response(hz).reshape(values.shape), resonances.filters(hz)
    # An entry that is far smaller than the others of its row and column is mostly noise.
    level = resonances.level(hz).reshape(-1, *response.values.shape[1:])
    level = np.sqrt(level.max(axis=1, keepdims=True) * level.max(axis=2, keepdims=True)).reshape(values.shape)
    turn = -2j * np.pi * hz[:, None] * timing.dt

    def modes(shifts: Array, at: Array | slice) -> Array:
        s, poles = 2j * np.pi * hz[at, None], resonances.poles * (1 + shifts)
        residues = resonances.residues * (1 + shifts[:, None])  # each keeps its share of the DC gain
        return np.asarray(
            filters[at] * (1 / (s - poles) @ residues + 1 / (s - poles.conj()) @ residues.conj())
        )

    rest = still - modes(np.zeros(count), slice(None))

    def shape(shifts: Array, at: Array | slice = slice(None)) -> Array:
        return np.asarray(rest[at] + modes(shifts, at))

    def errors(x: Array) -> Array:
        return np.asarray((values / np.exp(x[0] + x[1] * turn) - shape(x[2:])) / level)

    if not (np.isfinite(still / level).all() and (size := np.median(np.abs(values / level).max(axis=1))) > 0):
        return None
    x = np.r_[np.log(size / np.median(np.abs(still / level).max(axis=1))), 0.0, np.zeros(count)]
    # A sharp resonance that has moved by more than its width has no slope to follow, so each is looked for.
    trials = np.linspace(-_REACH, _REACH, _STEPS + 1)
    trials = trials[np.argsort(np.abs(trials))]
    for mode in range(count):
        near = np.flatnonzero(np.abs(hz / peaks_hz[mode] - 1) < 1.5 * _REACH)
        sizes, own = np.abs(values[near]) / np.exp(x[0]), np.arange(count) == mode
        costs = [
            (np.abs(sizes - np.abs(shape(np.where(own, trial, x[2:]), near))) / (sizes + level[near])).sum()
            for trial in trials
        ]
        x[2 + mode] = trials[np.argmin(costs)]
    delays = np.linspace(-5, 5, 51)
    overlap = (values * shape(x[2:]).conj()).sum(axis=1)
    x[1] = delays[np.argmax((np.exp(1j * np.angle(overlap)) @ np.exp(-turn * delays)).real)]
    reach = np.r_[np.inf, np.inf, np.full(count, 2 * _REACH)]
    fit = least_squares(
        lambda x: errors(x).ravel().view(float),
        x,
        bounds=(-reach, reach),
        loss="soft_l1",
        f_scale=_OUTLIER,
        x_scale="jac",
        max_nfev=30,
    )
    spread = np.sqrt(np.mean(fit.fun**2) / np.maximum((fit.jac[:, 2:] ** 2).sum(axis=0), 1e-300))
    misfit = float(np.median(np.abs(errors(fit.x)).max(axis=1)))
    return _Moved(math.exp(fit.x[0]), float(fit.x[1]), fit.x[2:], spread, misfit)
