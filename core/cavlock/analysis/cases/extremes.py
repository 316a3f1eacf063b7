"""The outline of a varied plant: at each frequency, the responses that lie furthest out in each direction.

A loop is at its worst at one frequency, where the responses that a variation allows fill a small patch of the
complex plane. Each mode adds an arc to it, so the point of that patch that lies furthest in any direction is
found for each mode by itself. That takes no search over all modes together, and no controller.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np

from cavlock.analysis.cases.varied_plant import VariedPlant, VariedResponse
from cavlock.analysis.loop.traces import sampled_response
from cavlock.arrays import Array
from cavlock.numerics.sampling import folded

DETUNINGS = np.array([0, 0.4, -0.4, 1, -1, 2.4, -2.4, 8, -8, np.inf, -np.inf])
"""In half widths of a resonance. The first seven lie evenly round its circle."""
_REMAINDER_STEPS = 33
_DIRECTIONS = np.exp(2j * np.pi * (np.arange(12) + 0.5) / 12)
_DISTINCT, _ANY_CHANGE = 0.04, 0.002  # of the response: for two points of an outline, and for its two ends
_TURN = 0.3  # in radians, between two delays
# In log gain. A gain between two steps does little that theirs do not do at a frequency nearby.
_GAIN_STEP = 0.45
_MOST_PATTERNS = 8
# In w. A controller's sharpest poles are 2% wide, and are seldom far below a ten-thousandth of Nyquist.
_FINE, _COARSE_STEP = np.geomspace(1e-4, 20, 700), 0.12
_BEYOND_A_RANGE = np.sinh(np.arange(0, 19, 0.5))  # half widths
_SHARPEST = 1e-7  # as a damping
_ON_FEATURES = 300
_INNER_FREQUENCIES, _INNER_DRAWS = 150, 48


@dataclass(frozen=True, eq=False)
class Extremes:
    """Points in order of frequency, each with its own deviation and its plant's sampled response."""

    hz: Array
    deviations: Array
    plants: Array

    @classmethod
    def of(cls, varied: VariedPlant, hz: Array) -> Extremes:
        """Find the outline at some frequencies."""
        return cls.joined([_outline(varied.at(chunk)) for chunk in varied.chunks(hz)])

    @classmethod
    def joined(cls, parts: list[Extremes]) -> Extremes:
        """Return several sets of points as one."""
        hz, deviations, plants = (
            np.concatenate(each) for each in zip(*(vars(one).values() for one in parts), strict=True)
        )
        order = np.argsort(hz, kind="stable")
        return cls(hz[order], deviations[order], plants[order])


def outline_hz(varied: VariedPlant) -> Array:
    """Return frequencies that resolve a usual controller, and each resonance wherever it moves."""
    case, poles, dt = varied.case, varied.resonances.poles / (2 * np.pi), varied.case.timing.dt
    own = sampled_response(case.plant, case.timing, case.unstable_poles, None)
    hz, fine = own.frequency_hz, np.arctan(_FINE) / (np.pi * dt)
    parts = [fine, np.exp(np.arange(np.log(hz[0] / 100), np.log(fine[0]), _COARSE_STEP)), hz[-1:]]
    for pole, spread in zip(poles, varied.high[varied.shifts], strict=True):
        beyond = spread * pole.imag + max(abs(pole.real), _SHARPEST * pole.imag) * (_BEYOND_A_RANGE + 0.01)
        beyond = beyond[beyond < (spread + 0.05) * pole.imag]
        parts.append(
            folded(pole.imag + np.r_[-beyond, beyond, np.linspace(-0.6, 0.6, 4) * spread * pole.imag], dt)
        )
    if varied.resonances.has_remainder:  # where the response moves fast, for the modes that the fit lacks
        size = np.linalg.norm(own.values, axis=(1, 2))
        steps = np.linalg.norm(np.diff(own.values, axis=0), axis=(1, 2)) / (
            size[1:] + 0.05 * np.median(size) + 1e-300
        )
        travel = np.cumsum(steps)
        count = int(min(travel[-1] / 0.5, _ON_FEATURES))
        parts.append(hz[np.searchsorted(travel, np.linspace(0, travel[-1], count, endpoint=False))])
    every = np.unique(np.concatenate(parts))
    return np.asarray(every[every > 0])


def detuned(varied: VariedPlant, hz: Array, detunings: Array) -> Array:
    """Return the shifts that put each mode so far from each frequency, as frequencies x detunings x modes."""
    poles = varied.resonances.poles
    widths = np.maximum(np.abs(poles.real / poles.imag), _SHARPEST)
    shifts = varied.tuned(hz)[:, None] + widths * (detunings[:, None] + 0.01)
    return np.asarray(np.clip(shifts, varied.low[varied.shifts], varied.high[varied.shifts]))


def inner_points(varied: VariedPlant, hz: Array) -> list[Extremes]:
    """Return points inside the outline near each mode. Its flank, or a notch, may pass through -1 there."""
    hz = hz[_within_reach(varied, hz).any(axis=1)]
    if not len(hz):
        return []
    hz, rng = hz[:: 1 + len(hz) // _INNER_FREQUENCIES], np.random.default_rng(0)
    deviations = rng.uniform(3 * varied.low, 3 * varied.high, (len(hz), _INNER_DRAWS, len(varied.low)))
    deviations = deviations.clip(varied.low, varied.high)
    shifts = detuned(varied, hz, np.sinh(np.linspace(-5.5, 5.5, _INNER_DRAWS)))
    deviations[..., varied.shifts] = rng.permuted(shifts, axis=1)
    deviations[..., -1] = np.rint(deviations[..., -1])
    plants = varied.at(hz)(deviations).reshape(-1, *varied.shape)
    return [Extremes(hz.repeat(_INNER_DRAWS), deviations.reshape(len(plants), -1), plants)]


def _within_reach(varied: VariedPlant, hz: Array) -> Array:
    """Return which modes can come near each frequency, as frequencies x modes."""
    poles = varied.resonances.poles
    return np.asarray(
        np.abs(varied.tuned(hz)) < varied.high[varied.shifts] + 8 * np.abs(poles.real / poles.imag)
    )


def _outline(response: VariedResponse) -> Extremes:
    varied, hz = response.varied, response.hz
    deviations = _furthest(response)
    changes = response.changes(deviations)
    nominal = np.full(deviations.shape[:2], varied.step_of(0 * varied.low))
    kept = _distinct(response.sampled(changes, nominal))
    parts, gains = [], _gain_patterns(varied)
    for step, is_needed in enumerate(_needed_delays(varied, hz)):
        at, choice = np.nonzero(kept & is_needed[:, None])
        plants = response.sampled(changes, np.full_like(nominal, step))[at, choice]
        each = deviations[at, choice][:, None] + gains
        each[..., -1] = varied.low[-1] + step
        plants = plants[:, None] * varied.factors(each)
        parts.append(
            Extremes(
                hz[at].repeat(len(gains)),
                each.reshape(-1, len(varied.low)),
                plants.reshape(-1, *varied.shape),
            )
        )
    return Extremes.joined(parts)


def _furthest(response: VariedResponse) -> Array:
    """Return the deviation of the resonances that goes furthest in each direction."""
    varied, count, points = response.varied, len(response.varied.resonances.poles), len(response.hz)
    signs = [1, -1] if varied.high[varied.dampings].any() else [0]
    tried = np.zeros((points, len(signs) * len(DETUNINGS), len(varied.low)))
    tried[..., varied.shifts] = np.tile(detuned(varied, response.hz, DETUNINGS), (1, len(signs), 1))
    tried[..., varied.dampings] = np.repeat(signs, len(DETUNINGS))[:, None] * varied.high[varied.dampings]
    held = (
        response.held(int(varied.step_of(0 * varied.low)))
        / varied.resonances.level(response.hz).T[:, :, None]
    )
    held = held.transpose(1, 2, 0)[:, :, None]  # frequencies x aliases x 1 x entries, each of a size near 1
    arcs, terms = response.arcs(tried), response.moving.terms * held
    moves = (
        np.linspace(-1, 1, _REMAINDER_STEPS if varied.high[varied.remainder] else 1)
        * varied.high[varied.remainder]
    )
    rest = (response.moving.remainder_change(moves[None]) * held).sum(axis=1)

    # With several signals, the plane is that of the largest change.
    largest = np.concatenate(
        [(terms * np.abs(arcs).max(axis=2)[..., None]).reshape(points, -1, rest.shape[2]), rest], axis=1
    )
    plane = largest[np.arange(points), np.linalg.norm(largest, axis=2).argmax(axis=1)].conj()
    each = (arcs * np.einsum("fkme,fe->fkm", terms, plane)[:, :, None]).sum(axis=1)
    each, of_rest = each[..., :count] + each[..., count:], np.einsum("fse,fe->fs", rest, plane)
    found = np.zeros((points, len(_DIRECTIONS), len(varied.low)))
    for number, direction in enumerate(_DIRECTIONS):
        best = (each * direction).real.argmax(axis=1)[:, None]
        for part in (varied.shifts, varied.dampings):
            found[:, number, part] = np.take_along_axis(tried[..., part], best, axis=1)[:, 0]
        found[:, number, varied.remainder] = moves[(of_rest * direction).real.argmax(axis=1)]
    return found


def _distinct(plants: Array) -> Array:
    """Return which of the plants round each outline differ enough to be kept: its two ends, and others."""
    flat, points = plants.reshape(*plants.shape[:2], -1), np.arange(len(plants))
    flat = flat / (np.abs(flat).mean(axis=1, keepdims=True) + 1e-300)
    gaps = np.abs(flat[:, :, None] - flat[:, None]).max(axis=3)
    kept, widest = np.zeros(flat.shape[:2], bool), gaps.max(axis=2).argmax(axis=1)
    kept[points, widest], nearest = True, gaps[points, widest]
    for least in [_ANY_CHANGE] + [_DISTINCT] * (flat.shape[1] - 2):
        furthest = nearest.argmax(axis=1)
        kept[points, furthest] |= nearest[points, furthest] > least
        nearest = np.minimum(nearest, gaps[points, furthest])
    return kept


def _needed_delays(varied: VariedPlant, hz: Array) -> Array:
    """Return which delays each frequency needs, as delays x frequencies. The longest always counts."""
    # A delay turns a mode above Nyquist by that mode's own frequency.
    poles, is_near = varied.resonances.poles, _within_reach(varied, hz)
    turns = np.outer(
        varied.delays_s, np.maximum(2 * np.pi * hz, (is_near * poles.imag).max(axis=1, initial=0))
    )
    needed = np.ones(turns.shape, bool)
    needed[0] = (turns[-1] - turns[0] > _ANY_CHANGE) | (len(turns) == 1)
    last = turns[0]
    for step in range(1, len(turns) - 1):
        needed[step] = turns[step + 1] - last > _TURN
        last = np.where(needed[step], turns[step], last)
    return needed


def _gain_patterns(varied: VariedPlant) -> Array:
    """Return deviations of the gains alone: steps of the whole loop's, with corners of the signals' own."""
    count = len(varied.signals)
    if 2**count <= _MOST_PATTERNS:
        corners = np.array(list(product((-1, 1), repeat=count)))
    else:
        drawn = np.vstack(
            [np.ones(count), np.random.default_rng(0).choice((-1, 1), (_MOST_PATTERNS // 2 - 1, count))]
        )
        corners = np.vstack([drawn, -drawn])
    low, high = 1 + varied.low[varied.gain], 1 + varied.high[varied.gain]
    steps = np.geomspace(low, high, 1 + math.ceil(math.log(high / low) / _GAIN_STEP)) - 1
    patterns = np.zeros((len(steps), len(corners), len(varied.low)))
    patterns[..., varied.gain], patterns[..., varied.gains] = (
        steps[:, None],
        corners * varied.high[varied.gains],
    )
    return np.asarray(np.unique(patterns.reshape(-1, len(varied.low)).clip(varied.low, varied.high), axis=0))
