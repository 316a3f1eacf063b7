"""Descent on a few points of a few conditions, checked on all of them, and in the end by the core."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cavlock import Controller, Problem
from cavlock.numerics import Array
from cavlock.search.candidates import Candidate, goals
from cavlock.search.conditions import Scaling, conditions, discrete
from cavlock.search.descent import State, descend
from cavlock.search.inequalities import KINDS, Condition, Loop
from cavlock.search.shape import Shape

MAX_GAIN = 30.0
PENALTY = 20.0
_SPREAD_POINTS, _WORST_POINTS = 500, 250
_MOST_CONDITIONS = 4
_SPARE = 1.5e-3


@dataclass(frozen=True, eq=False)
class Draft:
    """A controller that is stable on every point, but may be slightly beyond its limits."""

    shape: Shape
    log_bandwidth: float
    merit: float

    @classmethod
    def of(cls, state: State) -> Draft:
        """Keep what is needed of a state on every point."""
        return cls(state.shape, state.log_bandwidth, state.merit(PENALTY))

    @property
    def attainable_hz(self) -> float:
        """To first order, the bandwidth that is left once it is inside its limits."""
        return float(np.exp(-2 * self.merit - self.log_bandwidth))


class Optimiser:
    """Improves controllers for one problem, and counts the work done."""

    def __init__(
        self, problem: Problem, held: list[int], max_gain: float = MAX_GAIN, effort: float = 1.0
    ) -> None:
        self.problem, self.scaling = problem, Scaling.of(problem, held)
        self.conditions = conditions(self.scaling, max_gain)
        self.work, self._step_share = 0.0, min(effort ** (1 / 3), 2)
        self._travel = [_travel(condition) for condition in self.conditions]

    def everywhere(self, shape: Shape, log_bandwidth: float | None = None, spare: float = 0.0) -> State:
        """Evaluate a controller on every point of every condition."""
        state = State.of(shape, self.conditions, log_bandwidth, spare)
        self.work += state.work / 2
        return state

    def focused(self, whole: State, *warnings: State) -> State:
        """Keep the conditions and points that matter to a state, and to others that went wrong."""
        chosen: dict[int, list[Array]] = {}
        for state in (whole, *warnings):
            excess = np.array([loop.rows(state.log_bandwidth).excess.max(initial=-1) for loop in state.loops])
            excess += [abs(a.turning - b.turning) > 2 for a, b in zip(state.loops, whole.loops, strict=True)]
            # The first bounds K; the largest drifts come early and win a tie.
            worst = [i for i in np.argsort(-excess, kind="stable")[:_MOST_CONDITIONS] if excess[i] > -0.4]
            for i in (0, *worst):
                chosen.setdefault(i, []).append(_points(state.loops[i], state.log_bandwidth, self._travel[i]))
        thinned = [self.conditions[i].select(np.unique(np.concatenate(chosen[i]))) for i in sorted(chosen)]
        return State.of(whole.shape, thinned, whole.log_bandwidth, whole.spare)

    def descended(self, state: State, steps: int, penalty: float = PENALTY, tolerance: float = 2e-3) -> State:
        """Descend on the state's own points."""
        state, taken = descend(state, penalty, max(round(steps * self._step_share), 4), tolerance)
        self.work += taken * state.work
        return state

    def improved(
        self, whole: State, steps: int, penalty: float = PENALTY, rounds: int = 2, tolerance: float = 2e-3
    ) -> State:
        """Descend, add the points that were missed, and descend again. The result is never worse."""
        warnings: list[State] = []
        for _ in range(rounds):
            few = self.descended(self.focused(whole, *warnings[-3:]), steps, penalty, tolerance)
            trial = self.everywhere(few.shape, few.log_bandwidth, few.spare)
            warnings.append(trial)
            if not trial.is_as_stable_as(whole) or trial.merit(penalty) > whole.merit(penalty):
                steps = max(steps // 2, 3)
                continue
            warnings[-1], gained, whole = whole, whole.merit(penalty) - trial.merit(penalty), trial
            if gained < tolerance and trial.merit(penalty) - few.merit(penalty) < tolerance:
                break
        return whole

    def finished(self, draft: Draft, steps: int) -> Candidate:
        """Bring a draft inside its limits, and return the best that the core has verified on the way."""
        state, spare, found = self.everywhere(draft.shape, draft.log_bandwidth, _SPARE), _SPARE, []
        state = self.improved(state, steps, 10 * PENALTY, 3)
        for _ in range(5):
            state = self.improved(
                self.everywhere(state.shape, state.log_bandwidth, spare), steps, 150 * PENALTY, 4
            )
            found.append(self.verified(state.shape))
            # No spare makes up for too high an order, which counts as a shortfall of 1.
            missed = found[-1].shortfall - (state.shape.order > (goals(self.problem).max_order or np.inf))
            if not 0 < missed < 0.05 or state.rows.excess.max(initial=0) > 10 * spare:
                break
            spare += 1.5 * missed + spare / 2
        return min(found, key=lambda candidate: candidate.rank)

    def verified(self, shape: Shape) -> Candidate:
        """Return the core's verdict."""
        return Candidate.of(self.scaling.controller(shape), self.problem)

    def binding(self, controller: Controller) -> list[dict[str, Any]]:
        """Return a row for each limit that a controller is within 1% of, at its worst frequency."""
        if (shape := self.scaling.shape(controller)) is None:
            return []
        state = self.everywhere(shape)
        worst: dict[tuple[str, str], tuple[float, float]] = {}
        for loop in state.loops:
            rows = loop.rows(state.log_bandwidth)
            for excess, w, kind in zip(rows.excess, rows.w, rows.kind, strict=True):
                key = KINDS[kind], loop.condition.name
                worst[key] = max(worst.get(key, (-np.inf, 0.0)), (excess, abs(w)))
        return [
            {"limit": kind, "on": name, "frequency_hz": float(np.arctan(w) / np.pi / self.problem.timing.dt)}
            for (kind, name), (excess, w) in sorted(worst.items())
            if excess > -0.01
        ]


def polish(controller: Controller, problem: Problem) -> Candidate:
    """Optimise a stabilising controller locally, at its own order. The result never ranks below it.

    A continuous one is first discretised by Tustin's rule. One that is not stabilising, or has not
    exactly one integrator for each integrated sensor, comes back unchanged.
    """
    given = Candidate.of(discrete(controller, problem), problem)
    if np.isinf(given.shortfall):
        return given
    held = [i for i, sensor in enumerate(controller.sensors) if sensor.name in controller.integrated]
    optimiser = Optimiser(problem, held)
    if (shape := optimiser.scaling.shape(controller)) is None:
        return given
    draft = Draft.of(optimiser.improved(optimiser.everywhere(shape), steps=40, rounds=3))
    return min(given, optimiser.finished(draft, steps=13), key=lambda candidate: candidate.rank)


def _travel(condition: Condition) -> Array:
    """How far the plant's response moves from each point to the next, against its size, as shares of 1."""
    size = np.linalg.norm(condition.plant, axis=(1, 2))
    steps = np.linalg.norm(np.diff(condition.plant, axis=0), axis=(1, 2))
    steps /= np.maximum(size[1:], size[:-1]) + 0.05 * np.median(size) + 1e-300
    return np.asarray(steps / max(steps.sum(), 1e-300))


def _points(loop: Loop, log_bandwidth: float, travel: Array) -> Array:
    """Choose points spread over the band and the plant's features, and the peaks nearest their bound."""
    condition = loop.condition
    octaves = np.diff(np.log(np.minimum(np.abs(condition.w), 30)))
    octaves *= np.where(condition.hz[1:] > np.exp(log_bandwidth) / 10, 1, 0.15)
    position = np.r_[0, np.cumsum(0.65 * octaves / octaves.sum() + 0.35 * travel)]
    spread = np.unique(np.floor(position * _SPREAD_POINTS), return_index=True)[1]
    nearness = loop.size / loop.bound(log_bandwidth)
    peaks = 1 + np.flatnonzero((nearness[1:-1] >= nearness[:-2]) & (nearness[1:-1] > nearness[2:]))
    peaks = peaks[np.argsort(-nearness[peaks])[:_WORST_POINTS]]
    edges = [hz for hz, _ in condition.limits.ceiling.edges] if condition.limits.ceiling else []
    worst = condition.worst_in_bins(np.log(nearness))
    return np.asarray(np.r_[spread, peaks, worst, np.searchsorted(condition.hz, edges), len(nearness) - 1])
