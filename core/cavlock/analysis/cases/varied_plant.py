"""Every plant that a variation allows around one case, as the controller sees it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cavlock.analysis.cases.case import Case
from cavlock.analysis.cases.modes import moved_poles
from cavlock.analysis.cases.resonances import Resonances
from cavlock.arrays import Array
from cavlock.systems.plant import Plant
from cavlock.systems.signals import indices, names
from cavlock.systems.specification import Variation

_DELAY_STEP = 1 / 24  # in turns of phase at the highest frequency that is known
_MOST_DELAY_STEPS = 12  # each way
_REMAINDER_ALIASES = 8
_ENTRIES_AT_ONCE = 2**20


class VariedPlant:
    """A *deviation* is a vector between `low` and `high`, which is 0 for the plant as it was measured.

    It holds the share by which each mode moves, the same for its damping, and for the remainder; then that of
    the whole gain and of each signal's; and last the delay, counted in the steps of `delays_s`.
    """

    def __init__(
        self, case: Case, model: Plant, variation: Variation, other_delays_s: Sequence[float] = ()
    ) -> None:
        self.case, self.resonances, dt = case, Resonances(case.plant, model), case.timing.dt
        count = len(self.resonances.poles)
        self.shifts, self.dampings = slice(count), slice(count, 2 * count)
        self.remainder, self.gain, self.gains = 2 * count, 2 * count + 1, slice(2 * count + 2, -1)
        self.signals = list(variation.gains)
        signals = names([*model.sensors, *model.actuators])
        self._places = np.eye(len(signals))[indices(self.signals, signals, "signal under gains:")]
        self.shape = len(model.sensors), len(model.actuators)

        own_s, spread_s = case.timing.delay_s, variation.delay_samples * dt
        known_s = [own_s, *other_delays_s]
        ends_s = max(min(known_s) - spread_s, 0) - own_s, max(known_s) + spread_s - own_s
        top_hz = min(self.resonances.last_hz, self.resonances.peaks_hz.max(initial=0.5 / dt))
        shorter, longer = (
            min(math.ceil(abs(each) * top_hz / _DELAY_STEP - 1e-9), _MOST_DELAY_STEPS) for each in ends_s
        )
        even = np.r_[
            np.linspace(ends_s[0], 0, shorter, endpoint=False), np.linspace(0, ends_s[1], longer + 1)
        ]
        # A sampled response has a corner where the whole delay passes a whole number of samples.
        whole = np.unique(np.rint((even + own_s + model.delay_s) / dt)) * dt - own_s - model.delay_s
        is_new = np.abs(whole[:, None] - even).min(axis=1) > 1e-3 * dt
        self.delays_s = np.union1d(even, whole[is_new & (whole > even[0]) & (whole < even[-1])])
        """What is added to the case's delay."""
        moves = variation.resonances * self.resonances.has_remainder
        spreads = [variation.resonances] * count, [variation.damping] * count, moves, variation.gain
        self.high = np.r_[*spreads, list(variation.gains.values()), (self.delays_s > 0).sum()]
        self.low = np.r_[-self.high[:-1], -(self.delays_s < 0).sum()]
        self._delayed = [
            case.moved(case.timing.model_copy(update={"delay_s": max(own_s + each, 0.0)}))
            for each in self.delays_s
        ]

        # Only the aliases that hold a resonance change by much.
        folds = {1, *np.rint(self.resonances.peaks_hz * dt).astype(int).tolist()}
        if self.resonances.has_remainder and math.isfinite(self.resonances.last_hz):
            folds |= set(range(_REMAINDER_ALIASES + 1))
        folds = {0, *(each for each in folds if (each - 0.5) / dt < self.resonances.last_hz)}
        self.aliases_hz = np.array(sorted(folds | {-each for each in folds})) / dt

    def step_of(self, deviations: Array) -> Array:
        """Return the nearest place in `delays_s` to each deviation's delay."""
        return np.asarray(np.rint(deviations[..., -1] - self.low[-1]), int)

    def added_delay_s(self, deviation: Array) -> float:
        """Return what a deviation adds to the case's delay."""
        return float(np.interp(deviation[-1] - self.low[-1], np.arange(len(self.delays_s)), self.delays_s))

    def factors(self, deviations: Array) -> Array:
        """Return what multiplies each entry of the plant."""
        whole = 1 + deviations[..., self.gain, None, None]
        if not self.signals:
            return np.asarray(whole)
        each, sensors = 1 + deviations[..., self.gains] @ self._places, self.shape[0]
        return np.asarray(whole * each[..., :sensors, None] * each[..., None, sensors:])

    def poles(self, deviation: Array) -> Array:
        """Return the discrete poles of the modes that move on their own: one of each pair."""
        moved = moved_poles(self.resonances.poles, deviation[self.shifts], deviation[self.dampings])
        return np.asarray(np.exp(moved * self.case.timing.dt))

    def tuned(self, hz: Array) -> Array:
        """Return the shift that puts each mode on the nearest alias of each frequency, modes last."""
        rate_hz, peaks_hz = self.case.timing.sample_rate_hz, self.resonances.poles.imag / (2 * np.pi)
        centres = np.rint(peaks_hz / rate_hz) * rate_hz
        return np.asarray((centres + np.where(peaks_hz < centres, -1, 1) * hz[..., None]) / peaks_hz - 1)

    def delayed(self, step: int, hz: Array) -> Array:
        """Return the sampled plant with one of the delays, and no other change."""
        return self._delayed[step].sampled(hz)

    def at(self, hz: Array) -> VariedResponse:
        """Prepare for any number of deviations at some frequencies."""
        return VariedResponse(self, hz)

    def chunks(self, hz: Array) -> list[Array]:
        """Split frequencies into as many as `at` should take at once."""
        each = len(self.aliases_hz) * (2 * len(self.resonances.poles) + 4) * max(math.prod(self.shape), 12)
        return np.array_split(hz, min(1 + len(hz) * each // _ENTRIES_AT_ONCE, len(hz)))

    def fixed(self, deviation: Array) -> FixedDeviation:
        """Return one of the plants."""
        return FixedDeviation(self, deviation, self._delayed[int(self.step_of(deviation))].sampled.delay_s)


class VariedResponse:
    """A varied plant at some frequencies. Deviations come as frequencies x choices x their own length."""

    def __init__(self, varied: VariedPlant, hz: Array) -> None:
        self.varied, self.hz, timing = varied, hz, varied.case.timing
        self.aliases_hz = each = hz[:, None] + varied.aliases_hz
        self.moving, self._delay_s = varied.resonances.at(each), timing.dt / 2 + timing.delay_s
        self._hold = np.sinc(each * timing.dt)
        # Each delay is filled in when it is first asked for.
        self._held = np.empty((len(varied.delays_s), *each.shape), complex)
        self._delayed = np.empty((len(varied.delays_s), len(hz), *varied.shape), complex)
        self._known: set[int] = set()

    def __call__(self, deviations: Array) -> Array:
        """Return the sampled plants, as frequencies x choices x sensors x actuators."""
        varied, changes = self.varied, self.changes(deviations)
        places = deviations[..., -1] - varied.low[-1]
        below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
        plants = self.sampled(changes, below)
        if (below != above).any():  # each neighbour is turned to the delay between them
            share = (places - below)[..., None, None]
            turn = (
                -2j
                * np.pi
                * (self.hz[:, None] * (varied.delays_s[above] - varied.delays_s[below]))[..., None, None]
            )
            later = self.sampled(changes, above) * np.exp(-turn)
            plants = (plants + share * (later - plants)) * np.exp(share * turn)
        return np.asarray(plants * varied.factors(deviations))

    def held(self, step: int) -> Array:
        """Return the hold behind one of the delays, as frequencies x aliases."""
        delay_s = self._delay_s + self.varied.delays_s[step]
        return np.asarray(self._hold * np.exp(-2j * np.pi * delay_s * self.aliases_hz))

    def arcs(self, deviations: Array) -> Array:
        """Return `Moving.arcs` for some deviations."""
        return self.moving.arcs(deviations[..., self.varied.shifts], deviations[..., self.varied.dampings])

    def changes(self, deviations: Array) -> Array:
        """Return what the resonances add to the plant, as frequencies x aliases x choices x entries."""
        varied = self.varied
        total = self.arcs(deviations) @ self.moving.terms + self.moving.exactly
        if varied.high[varied.remainder]:
            total += self.moving.remainder_change(deviations[..., varied.remainder])
        return np.asarray(total)

    def sampled(self, changes: Array, steps: Array) -> Array:
        """Return the sampled plants with those changes, each with the delay of its step."""
        for step in set(np.flatnonzero(np.bincount(steps.ravel())).tolist()) - self._known:
            self._held[step], self._delayed[step] = self.held(step), self.varied.delayed(step, self.hz)
            self._known.add(step)
        points = np.arange(len(self.hz))[:, None]
        added = np.einsum("fck,fkce->fce", self._held[steps, points], changes)
        return np.asarray(self._delayed[steps, points] + added.reshape(*added.shape[:2], *self.varied.shape))


@dataclass(eq=False)
class FixedDeviation:
    """One plant of a variation. Call it for its sampled response."""

    varied: VariedPlant
    deviation: Array
    delay_s: float

    def __call__(self, hz: Array) -> Array:
        if not len(hz):
            return self.varied.delayed(0, hz)
        parts = (
            self.varied.at(each)(np.tile(self.deviation, (len(each), 1, 1)))
            for each in self.varied.chunks(hz)
        )
        return np.concatenate(list(parts))[:, 0]
