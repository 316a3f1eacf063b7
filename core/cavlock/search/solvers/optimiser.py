"""Descent on a few points of a few cases, checked on all of them, and in the end by the core."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from cavlock.arrays import Array
from cavlock.search.candidates import Candidate
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.goals.limits import sensitivity_bound
from cavlock.search.goals.objectives import calibrate
from cavlock.search.goals.rows import KINDS, Kind
from cavlock.search.grids.case_grid import CaseGrid
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.posing.task import Task
from cavlock.search.solvers.descent import State, descend
from cavlock.systems.controller import Controller
from cavlock.systems.signals import names

PENALTY = 20.0
"""Soft enough to slide along the limits, which it leaves exceeded by a per cent or so."""
_FIRM, _HARD = 10 * PENALTY, 150 * PENALTY  # each leaves about a tenth of the excess before it
_TOLERANCE = 2e-3  # a share of the objective that nobody would notice
_SPREAD_POINTS, _WORST_POINTS = 500, 250
_MOST_CASES = 4
_IDLE = -0.4  # a case that is this far inside its limits is left out of a descent
_SOME_WEIGHT = 1e-6  # in the objective: within a quarter of the worst case
_SAFETY_MARGIN = 1.5e-3  # The core looks between the points, and finds about this much more.
_NEAR_MISS = 0.05  # a shortfall that a wider safety margin can cure
_LOWER_GAINS = np.exp(-0.004 * 1.5 ** np.arange(14))  # down to about a half
_BINDING = 0.01


@dataclass(frozen=True, eq=False)
class Iterate:
    """A controller that is stable on every point, but may be slightly beyond its limits."""

    form: ModalForm
    log_cost: float
    merit: float

    @classmethod
    def of(cls, state: State) -> Iterate:
        """Keep what is needed of a state on every point."""
        return cls(state.form, state.log_cost, state.merit(PENALTY))

    @property
    def attainable(self) -> float:
        """To first order, the log cost that is left once it is inside its limits."""
        return 2 * self.merit - self.log_cost


class Optimiser:
    """Improves controllers for one task, and counts the work done."""

    def __init__(self, task: Task, grids: list[CaseGrid], effort: float = 1.0) -> None:
        self.task, self.grids = task, grids
        # More effort goes mostly into more descents, and only a little into longer ones. Less effort shortens
        # them even less, as a descent that stops early ranks its choices wrongly.
        self.work, self._step_share = 0.0, min(effort ** (1 / 3 if effort > 1 else 1 / 6), 2)

    def everywhere(self, form: ModalForm, log_cost: float | None = None, safety_margin: float = 0.0) -> State:
        """Evaluate a controller on every point of every case."""
        state = State.of(form, self.task.objective, self.grids, log_cost, safety_margin)
        self.work += state.work / 2
        return state

    def focused(self, whole: State, *failed: State) -> State:
        """Keep the cases and points that matter to a state, and to others that went wrong."""
        chosen: dict[int, list[Array]] = {}
        for state in (whole, *failed):
            excess = np.array([rows.excess.max(initial=-1) for rows in state.each_rows]) + state.flipped(
                whole
            )
            for each in state.integrals:
                at = state.loops.index(each.loop)
                excess[at] = max(excess[at], each.excess)
            for weight, rms in state.parts:
                at = state.loops.index(rms.loop)
                excess[at] = max(excess[at], weight if weight > _SOME_WEIGHT else -1)
            # The first bounds K; the largest drifts come early and win a tie.
            worst = [i for i in np.argsort(-excess, kind="stable")[:_MOST_CASES] if excess[i] > _IDLE]
            for i in (0, *worst):
                chosen.setdefault(i, []).append(_points(state.loops[i], state))
        thinned = [self.grids[i].select(np.unique(np.concatenate(chosen[i]))) for i in sorted(chosen)]
        for one, i in zip(thinned, sorted(chosen), strict=True):
            if one.noise:
                calibrate(
                    GridLoop(one, whole.form(one.w), whole.form.integrated), whole.loops[i], whole.objective
                )
        return State.of(whole.form, whole.objective, thinned, whole.log_cost, whole.safety_margin)

    def descended(
        self, state: State, steps: int, penalty: float = PENALTY, tolerance: float = _TOLERANCE
    ) -> State:
        """Descend on the state's own points."""
        state, taken = descend(state, penalty, max(round(steps * self._step_share), 4), tolerance)
        self.work += taken * state.work
        return state

    def improved(
        self,
        whole: State,
        steps: int,
        penalty: float = PENALTY,
        rounds: int = 2,
        tolerance: float = _TOLERANCE,
    ) -> State:
        """Descend, add the points that were missed, and descend again. The result is never worse."""
        earlier: list[State] = []
        for _ in range(rounds):
            few = self.descended(self.focused(whole, *earlier[-3:]), steps, penalty, tolerance)
            trial = self.everywhere(few.form, few.log_cost, few.safety_margin)
            if not trial.is_as_stable_as(whole) or trial.merit(penalty) > whole.merit(penalty):
                earlier.append(trial)
                steps = max(steps // 2, 3)
                continue
            earlier.append(whole)
            gained, whole = whole.merit(penalty) - trial.merit(penalty), trial
            if gained < tolerance and trial.merit(penalty) - few.merit(penalty) < tolerance:
                break
        return whole

    def finished(self, iterate: Iterate, steps: int) -> Candidate:
        """Bring an iterate inside its limits, and return the best that the core has verified on the way."""
        margin, found = _SAFETY_MARGIN, []
        state = self.improved(self.everywhere(iterate.form, iterate.log_cost, margin), steps, _FIRM, 3)
        for _ in range(5):
            state = self.improved(self.everywhere(state.form, state.log_cost, margin), steps, _HARD, 4)
            found.append(self.task.verified(state.form))
            # No margin makes up for too high an order, which counts as a shortfall of 1.
            missed = found[-1].shortfall - (state.form.order > (self.task.requirements.max_order or np.inf))
            if not 0 < missed < _NEAR_MISS or state.excess.max(initial=0) > 10 * margin:
                break
            margin += 1.5 * missed + margin / 2
        if missed > 0 and (gentler := self._backed_off(state.form, margin)):
            found.append(self.task.verified(gentler))
        return min(found)

    def _backed_off(self, form: ModalForm, margin: float) -> ModalForm | None:
        """Lower a stalled controller's gain until it meets its limits, if that helps."""
        states = (self.everywhere(form.scaled(factor), safety_margin=margin) for factor in _LOWER_GAINS)
        return next((state.form for state in states if _is_inside(state)), None)

    def polished(self, form: ModalForm, steps: int) -> Candidate:
        """Optimise a stabilising controller at its own order."""
        return self.finished(Iterate.of(self.improved(self.everywhere(form), steps, rounds=3)), steps // 3)

    def binding(self, controller: Controller) -> list[dict[str, Any]]:
        """Return a row for each limit that a controller is within 1% of, at its worst frequency."""
        if (form := self.task.form(controller)) is None:
            return []
        found = []
        state = self.everywhere(form)
        for grid, rows in zip(self.grids, state.each_rows, strict=True):
            for kind in set(rows.kind[rows.excess > -_BINDING]) - {Kind.clearance}:
                w = rows.w[np.where(rows.kind == kind, rows.excess, -np.inf).argmax()]
                hz = float(np.arctan(abs(w)) / np.pi / self.task.problem.timing.dt)
                found.append({"limit": KINDS[kind], "on": grid.name, "frequency_hz": hz})
        signals = names([*self.task.problem.errors, *self.task.problem.model.actuators])
        for each in (one for one in state.integrals if one.excess > -_BINDING):
            signal, low, high = each.limit.band
            band = f", {low:g} to {high:g} Hz" if np.isfinite(high) else ""
            limit = f"{'range' if each.limit.is_range else 'RMS'} of {signals[signal]}{band}"
            found.append({"limit": limit, "on": each.loop.grid.name, "frequency_hz": None})
        return list({(row["limit"], row["on"]): row for row in sorted(found, key=str)}.values())


def _is_inside(state: State) -> bool:
    """Say whether a state meets its limits. The log cost and the clearances only steer a descent."""
    rows = state.rows
    steering = np.flatnonzero((rows.on_cost != 0) | (rows.kind == Kind.clearance))
    return bool(np.delete(state.excess, steering).max(initial=0) <= 0)


def _points(loop: GridLoop, state: State) -> Array:
    """Choose points spread over the band and the plant's features, and the peaks nearest their bound."""
    nearness = loop.size / np.minimum(sensitivity_bound(loop, state.objective, state.log_cost)[0], 1e3)
    peaks = 1 + np.flatnonzero((nearness[1:-1] >= nearness[:-2]) & (nearness[1:-1] > nearness[2:]))
    spread = loop.grid.spread(_SPREAD_POINTS, state.objective.lowest_hz(state.log_cost))
    worst = loop.grid.worst_in_bins(nearness)
    others = state.each_rows[state.loops.index(loop)]
    at = np.searchsorted(loop.grid.w.imag, others.w.imag)
    near = at[(others.kind >= Kind.disk_margin) & (others.excess > -_NEAR_MISS)]
    # A margin is read between the two points round its crossing.
    crossings = at[(others.kind == Kind.gain_margin_db) | (others.kind == Kind.phase_margin_deg)]
    highest = peaks[np.argsort(-nearness[peaks])[:_WORST_POINTS]]
    return np.concatenate([spread, highest, worst, near, crossings, crossings + 1])
