"""Descent on a few points of a few cases, checked on all of them, and in the end by the core."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from cavlock.arrays import Array
from cavlock.search.candidates import Candidate
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.goals.posed_case import Evaluation, Role
from cavlock.search.kernels.table import Kind
from cavlock.search.posing.posed_cases import Posing
from cavlock.search.solvers.descent import FIRST_DAMPING, descend
from cavlock.search.solvers.state import State
from cavlock.search.solvers.working_set import WorkingSet, exchanges
from cavlock.systems.controller import Controller

PENALTY = 20.0
"""Soft enough to slide along the limits, which it leaves exceeded by a per cent or so."""
FIRM, HARD = 10 * PENALTY, 150 * PENALTY  # each leaves about a tenth of the excess before it
_STEP_SHARE = 0.75
_TOLERANCE = 2e-3  # a share of the objective that nobody would notice
_SPREAD_POINTS, _WORST_POINTS, _OUTLINE_POINTS = 500, 250, 1000
_FEWEST_CASES, _MOST_CASES = 4, 10
_ALIKE = 4  # decimals in which two cases' excesses agree if one can stand for both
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

    def __init__(self, posing: Posing, effort: float = 1.0) -> None:
        self.task, self.posing = posing.task, posing
        # More effort goes mostly into more descents, and only a little into longer ones. Less effort shortens
        # them even less, as a descent that stops early ranks its choices wrongly.
        self.work, self._step_share = 0.0, _STEP_SHARE * min(effort, 1) ** (1 / 6)

    def everywhere(self, form: ModalForm, log_cost: float | None = None, safety_margin: float = 0.0) -> State:
        """Evaluate a controller on every point of every case."""
        state = State.of(form, self.posing, self.posing.cases, log_cost, safety_margin)
        self.work += state.work / 2
        return state

    def focused(self, whole: State, working: WorkingSet | None = None) -> State:
        """Return a state on a working set: by default, the cases and points that matter to it."""
        if working is None:
            _add_worst(working := WorkingSet(whole.objective), whole, whole)
        cases = list(working.thinned(whole.evaluations).values())
        return State.of(whole.form, self.posing, cases, whole.log_cost, whole.safety_margin)

    def descended(
        self,
        state: State,
        steps: int,
        penalty: float = PENALTY,
        tolerance: float = _TOLERANCE,
        damping: float = FIRST_DAMPING,
    ) -> tuple[State, float]:
        """Descend on the state's own points. Return the end, and the damping there."""
        state, taken, damping = descend(
            state, penalty, max(round(steps * self._step_share), 4), tolerance, damping
        )
        self.work += taken * state.work
        return state, damping

    def improved(
        self,
        whole: State,
        steps: int,
        penalty: float = PENALTY,
        rounds: int = 2,
        tolerance: float = _TOLERANCE,
    ) -> State:
        """Descend, add the points that were missed, and descend again. The result is never worse."""
        working, start, promised = WorkingSet(whole.objective), whole, 0.0
        length, damping = steps, FIRST_DAMPING

        def solve(best: State) -> State:
            nonlocal promised, damping
            few, damping = self.descended(self.focused(best, working), length, penalty, tolerance, damping)
            promised = few.merit(penalty)
            return self.everywhere(few.form, few.log_cost, few.safety_margin)

        def is_better(trial: State, best: State) -> bool:
            return trial.is_as_stable_as(best) and trial.merit(penalty) <= best.merit(penalty)

        trials = exchanges(whole, lambda state: _add_worst(working, state, start), solve, is_better)
        for trial, best in islice(trials, rounds):
            gained, whole = whole.merit(penalty) - best.merit(penalty), best
            length = min(2 * length, steps) if trial is best else max(length // 2, 3)
            damping = min(2 * damping, FIRST_DAMPING) if trial is best else FIRST_DAMPING
            if trial is best and gained < tolerance and best.merit(penalty) - promised < tolerance:
                break
        return whole

    def finished(self, iterate: Iterate, steps: int) -> Candidate:
        """Bring an iterate inside its limits, and return the best that the core has verified on the way."""
        margin, found = _SAFETY_MARGIN, []
        self.posing.add_worst_cases(self.task.controller(iterate.form))
        state = self.improved(self.everywhere(iterate.form, iterate.log_cost, margin), steps, FIRM, 3)
        for _ in range(5):
            state = self.improved(self.everywhere(state.form, state.log_cost, margin), steps, HARD, 4)
            found.append(self.task.verified(state.form))
            # No margin makes up for too high an order, which counts as a shortfall of 1.
            missed = found[-1].shortfall - (state.form.order > (self.task.requirements.max_order or np.inf))
            if not missed > 0 or state.excess.max(initial=0) > 10 * margin:
                break
            self.posing.add_worst_cases(found[-1].controller, whole=True)
            unseen = missed - max(self.everywhere(state.form, state.log_cost).excess.max(initial=0), 0)
            if unseen > _NEAR_MISS:
                break
            margin += 1.5 * max(unseen, 0) + margin / 2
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
        for each in self.everywhere(form).evaluations:
            rows, on = each.rows, each.case.name
            for kind in set(rows.kind[rows.excess > -_BINDING]):
                hz = float(
                    each.loop.hz[each.points[np.where(rows.kind == kind, rows.excess, -np.inf).argmax()]]
                )
                found.append({"limit": self.posing.limit_name(kind), "on": on, "frequency_hz": hz})
            near = (one for one in each.integrals if one.excess > -_BINDING)
            found += [{"limit": one.name, "on": on, "frequency_hz": None} for one in near]
        return list({(row["limit"], row["on"]): row for row in sorted(found, key=str)}.values())


def _is_inside(state: State) -> bool:
    """Say whether a state meets its limits. The objective's own bounds only steer a descent."""
    rows = state.rows
    steering = np.flatnonzero(rows.on_cost)
    return bool(np.delete(state.excess, steering).max(initial=0) <= 0)


def _add_worst(working: WorkingSet, state: State, stable: State) -> None:
    """Add the cases that matter most to a state, among them any that it has made unstable."""
    excess = np.array([each.worst for each in state.evaluations]) + state.flipped(stable)
    for weight, _, loop in state.parts:
        at = state.loops.index(loop)
        excess[at] = max(excess[at], weight if weight > _SOME_WEIGHT else -1)
    # The first bounds K; the largest drifts come early and win a tie.
    distinct = np.unique(-excess.round(_ALIKE), return_index=True)[1][:_MOST_CASES]
    worst = [
        int(i)
        for rank, i in enumerate(distinct)
        if excess[i] > (_IDLE if rank < _FEWEST_CASES else -_NEAR_MISS)
    ]
    varied = [i for i, each in enumerate(state.evaluations) if each.case.role is Role.VARIED]
    for i in {0, *worst, *varied}:
        working.add(i, _points(state.evaluations[i], state.objective.lowest_hz(state.log_cost)))


def _points(each: Evaluation, lowest_hz: float) -> Array:
    """Choose points spread over the band and the plant's features, and the peaks nearest their bound."""
    grid, rows = each.loop.grid, each.rows
    nearness = each.loop.size / np.minimum(np.minimum(*each.sensitivity_bounds()), 1e3)
    if not grid.is_curve:
        return np.concatenate(
            [grid.highest(nearness, _OUTLINE_POINTS), grid.spread(_SPREAD_POINTS // 2), each.points]
        )
    peaks = 1 + np.flatnonzero((nearness[1:-1] >= nearness[:-2]) & (nearness[1:-1] > nearness[2:]))
    near = (rows.kind >= Kind.goal) | ((rows.kind >= Kind.disk_margin) & (rows.excess > -_NEAR_MISS))
    # A margin is read between the two points round its crossing.
    crossings = each.points[(rows.kind == Kind.gain_margin_db) | (rows.kind == Kind.phase_margin_deg)]
    highest = peaks[np.argsort(-nearness[peaks])[:_WORST_POINTS]]
    spread, worst = grid.spread(_SPREAD_POINTS, lowest_hz), grid.worst_in_bins(nearness)
    return np.concatenate(
        [
            spread,
            highest,
            worst,
            each.points[near],
            *(np.clip(crossings + side, 0, len(grid.hz) - 1) for side in (-1, 0, 1)),
        ]
    )
