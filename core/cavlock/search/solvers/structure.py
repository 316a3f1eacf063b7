"""The search over structures: sections are added one at a time, exchanged for others, and dropped if idle."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cavlock.search.candidates import Candidate
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.second_core import on_second_core
from cavlock.search.solvers.optimiser import PENALTY, Iterate, Optimiser
from cavlock.search.solvers.placement import grown
from cavlock.search.solvers.state import State

_CLIMB = 0.8  # the share of the work that adding sections may take
_SHORT_SEARCH = 0.7  # A power of the effort, which lets a short search still reach a useful order.
_PATIENCE, _PROGRESS = 40, 0.003  # so many exchanges running may gain less than this share
# Steps of a descent: to rank a choice, to try it out, and to get the most from it.
_GLANCE, _TRIAL, _THOROUGH = 10, 20, 60
# An exchange is followed up if it comes this near the best, and then taken if it is this near the present
# iterate and the best. Taking a slightly worse one lets the search leave a valley.
_PROMISING, _UPHILL, _FURTHEST_UPHILL = 0.1, 0.02, 0.05
_ROUND = 1e3  # the work of each walk before they pool: several exchanges, beside which a fork costs little
_SPARE_STATES, _AGREEMENT = 4, 4  # with so many unused, an exchange that ends level counts as so many idle
_REAL_POLES = 0.2  # the share of new sections that are of one state
_RANKS = 6  # a new section goes to any of so many of the most promising places
_FINE = 5e-4  # the tolerance of a thorough descent
_FAR_OUTSIDE = 1.0  # an iterate whose limits would cost it this much has no figure worth showing
_LOOSEN_EVERY, _LOOSER = 6, 20  # in idle exchanges; the factor by which the penalty is softened
_MOST_STUCK = 4  # A loop with a crossing too many cannot lose it by small steps.
_CHOICES_FOR_ONE_LOOP, _CHOICES_FOR_SEVERAL = 8, 3  # of a section to drop


class _Walk(NamedTuple):
    """Where a series of exchanges stands, and for how many it has found nothing better."""

    iterate: Iterate
    idle: int


class StructureSearch:
    """The best iterate of each order, and the moves that find better ones within a budget of work."""

    def __init__(self, optimiser: Optimiser, effort: float, report: Callable[[float, str], None]) -> None:
        self.optimiser, self.task, self._report = optimiser, optimiser.task, report
        self._one_loop = self.task.scale.size == 1
        self._strategy = optimiser.posing.objective.strategy
        work = self._strategy.work[0 if self._one_loop else 1]
        self._for_climbing = _CLIMB * work * max(effort, effort**_SHORT_SEARCH)
        self.budget = max(
            effort * work * (self._strategy.with_exchanges if self._one_loop else 1), self._for_climbing
        )
        self.by_order: dict[int, Iterate] = {}
        self._is_growing = False
        self._random = np.random.default_rng(0)

    def run(self, starts: Sequence[ModalForm], known: Sequence[Candidate]) -> Candidate:
        """Return the best verified design, or the nearest stable one if none meets the requirements."""
        found = [*known, *map(self.task.verified, starts)]
        for start in starts:
            self._keep(Iterate.of(self.optimiser.everywhere(start)))
        steps = _TRIAL + 5 if self._one_loop else _GLANCE
        with self.task.interruption.caught():  # the iterates so far are still worth finishing
            states = [self._enter(start) for start in starts]
            self._is_growing, self.optimiser.work = True, 0.0  # the budget is for growing
            if not self.task.interruption:
                self._grow(states, found, steps)
        return self.task.interruption.outlasted_by(lambda: self._finished(found, steps))

    def _finished(self, found: list[Candidate], steps: int) -> Candidate:
        self._report(0.9, "verifying on every point")
        # Finish the best iterate, and others while they promise well more. The lowest order comes last.
        iterates = self._ranked()
        for iterate in dict.fromkeys([*iterates[:3], self.by_order[min(self.by_order)]]):
            best = min(found)
            log_cost = np.inf if best.shortfall else self.task.aim.log_cost(best.figures)
            if iterate is iterates[0] or log_cost > iterate.attainable + _FURTHEST_UPHILL:
                found.append(self.optimiser.finished(iterate, steps))
        best = min(found)
        self._report(1.0, f"{best.value:.4g} at order {best.controller.order}")
        binding = self.optimiser.binding(best.controller)
        diagnostics = {"orders": self._orders(), "binding": binding}
        return replace(best, diagnostics=diagnostics | self._cost_of_variation(best))

    def _cost_of_variation(self, best: Candidate) -> dict[str, float]:
        """Estimate the objective with the plant taken as exact, by tuning the design a little further."""
        form = self.task.form(best.controller)
        if not (self.task.variation and form) or best.shortfall or self.task.interruption:
            return {}
        exact = Optimiser(self.optimiser.posing.without_variation())
        start = exact.everywhere(form)
        gained = start.log_cost - Iterate.of(exact.improved(start, _TRIAL)).attainable
        return {
            "estimate_without_variation": self.task.aim.value(
                self.task.aim.log_cost(best.figures) - max(gained, 0)
            )
        }

    def _grow(self, states: list[State], found: list[Candidate], steps: int) -> None:
        """Find the best of each order. Any design that is verified on the way joins `found`."""
        # By Bode's integral no sampled loop keeps |S| under 1, and more states would only chase that.
        if (self.task.requirements.peak_sensitivity or 2) > 1:
            ends = [
                self._climb(state, self._for_climbing * n / len(states)) for n, state in enumerate(states, 1)
            ]
            for state in ends if len(ends) > 1 and self._strategy.has_valleys else ():
                self._loosened(state)  # the start that is behind may only have stalled sooner
            if min(found).shortfall:
                found += self._first_inside(steps, _MOST_STUCK if self._strategy.has_valleys else 0)
            self._exchange(0.2 if min(found).shortfall else 0.9)
            self._prune()

    def _first_inside(self, steps: int, more: int) -> list[Candidate]:
        """Finish the best iterate. Up to `more` that are stuck outside a limit are dropped for the next."""
        iterate = self._ranked()[0]
        found = self.optimiser.finished(iterate, steps)
        if (
            not (found.shortfall and more and len(self.by_order) > 1)
            or iterate.merit > iterate.log_cost + _FAR_OUTSIDE
        ):
            return [found]
        del self.by_order[iterate.form.order]
        return [found, *self._first_inside(steps, more - 1)]

    def _orders(self) -> list[dict[str, Any]]:
        """Return a row for each order that did better than all lower ones. These are not verified."""
        rows, best, aim = [], np.inf, self.task.aim
        for order, iterate in sorted(self.by_order.items()):
            if iterate.attainable < min(best, iterate.log_cost + _FAR_OUTSIDE):
                best = iterate.attainable
                rows.append(
                    {
                        "order": order,
                        f"estimated_{aim.key.removeprefix('lock_')}": aim.value(best),
                    }
                )
        return rows

    def _ranked(self) -> list[Iterate]:
        """Return the iterates, the best first: within the order allowed, then the best for its states."""
        most = self.task.max_order
        return sorted(
            self.by_order.values(), key=lambda one: (max(one.form.order - most, 0), self._cost(one))
        )

    def _cost(self, iterate: Iterate) -> float:
        return iterate.merit + self._strategy.worth_per_state * iterate.form.order

    def _enter(self, form: ModalForm) -> State:
        """Optimise a stabilising controller, and drop sections while its order is too high."""
        state = self._noted(self.optimiser.improved(self.optimiser.everywhere(form), 2 * _TRIAL, rounds=3))
        while state.form.order > self.task.max_order and (smaller := self._smaller(state)):
            state = self._noted(self.optimiser.improved(smaller, _TRIAL))
        return state

    def _climb(self, state: State, end: float) -> State:
        """Add sections while they pay, spreading over them the work that is left up to `end`."""
        idle = 0
        while (room := self.task.max_order - state.form.order) > 0 and idle < 3:
            if (left := end - self.optimiser.work) <= 0:
                break
            few = self.optimiser.focused(state)
            steps_for_each_section = left / few.work / min((room + 1) // 2, 12)
            tries = int(np.clip(steps_for_each_section // (2 * _TRIAL), 1, 4))
            steps = int(np.clip(steps_for_each_section / (tries + 2), 6, _THOROUGH // 2))
            choices = [(room, rank) for rank in range(tries)] + [(1, 0)] * (room > 1 and tries > 2)
            larger = self._extended(state, few, choices, steps)
            idle = idle + 1 if self._cost(Iterate.of(larger)) >= self._cost(Iterate.of(state)) else 0
            state = larger
        return state

    def _exchange(self, share: float) -> None:
        """Let two walks exchange sections, and pool what they find after each round, while that pays."""
        first = second = _Walk(self._ranked()[0], 0)
        while (start := self.optimiser.work) < share * self.budget and first.idle + second.idle < _PATIENCE:
            best, end = self._cost(self._ranked()[0]), start + min((share * self.budget - start) / 2, _ROUND)
            with on_second_core(partial(self._twin()._walked, second, end)) as answer:
                first = self._walked(first, end)[0]
                second, iterates, work = answer()
            self.optimiser.work += work - start
            for iterate in iterates:
                self._keep(iterate)
            if self._cost(self._ranked()[0]) < best - _PROGRESS:
                first, second = (self._caught_up(walk) for walk in (first, second))

    def _twin(self) -> StructureSearch:
        """Return a search that goes on from here by itself, with other random choices."""
        twin = copy(self)
        twin.optimiser, twin.by_order = copy(self.optimiser), dict(self.by_order)
        twin._random, twin._report = self._random.spawn(1)[0], lambda share, text: None
        return twin

    def _caught_up(self, walk: _Walk) -> _Walk:
        best = self._ranked()[0]
        return _Walk(
            walk.iterate if self._cost(walk.iterate) < self._cost(best) + _FURTHEST_UPHILL else best, 0
        )

    def _walked(self, walk: _Walk, end: float) -> tuple[_Walk, list[Iterate], float]:
        """Exchange sections until the work reaches `end`. Return the walk, the iterates and the work."""
        current, idle = walk
        while self.optimiser.work < end and 2 * idle < _PATIENCE:
            best, found = self._cost(self._ranked()[0]), self._exchanged(current, idle)
            if self._cost(found) < min(self._cost(current) + _UPHILL, best + _FURTHEST_UPHILL):
                current = found
            # With states to spare, coming back to the same level is a sign that there is no better valley.
            has_room = self._ranked()[0].form.order + _SPARE_STATES <= self.task.max_order
            weight = _AGREEMENT if has_room and found.merit < best + _PROGRESS else 1
            idle = 0 if self._cost(self._ranked()[0]) < best - _PROGRESS else idle + weight
        return _Walk(current, idle), list(self.by_order.values()), self.optimiser.work

    def _exchanged(self, iterate: Iterate, idle: int) -> Iterate:
        """Take up to three sections out of a good iterate, and grow others."""
        optimiser, best = self.optimiser, self._cost(self._ranked()[0])
        state = optimiser.everywhere(iterate.form, iterate.log_cost)
        if self._strategy.has_valleys and idle % _LOOSEN_EVERY == 0:
            state = self._loosened(state)
        for _ in range(self._random.integers(1, 4)):
            if smaller := self._smaller(state, 3 + idle):
                state = optimiser.improved(smaller, _GLANCE, rounds=1)
        while (room := min(self.task.max_order, iterate.form.order + 2) - state.form.order) > 0:
            size = 1 if self._random.random() < _REAL_POLES else room
            choices = [(size, int(self._random.integers(_RANKS)))]
            state = self._extended(state, optimiser.focused(state), choices, _TRIAL)
        if self._cost(Iterate.of(state)) < best + _PROMISING:
            state = self._noted(optimiser.improved(state, _THOROUGH, tolerance=_FINE))
        return Iterate.of(state)

    def _loosened(self, state: State) -> State:
        """Let an iterate pass its limits for a while, and pull it back, for as long as that pays.

        Where many limits meet, a descent stalls in a corner that a softer penalty slides round.
        """
        while True:
            loose = self.optimiser.improved(state, _TRIAL, PENALTY / _LOOSER)
            back = self._noted(self.optimiser.improved(loose, _THOROUGH, tolerance=_FINE))
            if back.merit(PENALTY) > state.merit(PENALTY) - _UPHILL or self.optimiser.work > self.budget:
                return min(back, state, key=lambda one: one.merit(PENALTY))
            state = back

    def _prune(self) -> None:
        """Drop the best iterate's least useful section, while the result is better for its states."""
        while True:
            best = self._ranked()[0]
            if smaller := self._smaller(self.optimiser.everywhere(best.form, best.log_cost)):
                self._noted(self.optimiser.improved(smaller, _TRIAL))
            if self._ranked()[0].form.order >= best.form.order:
                return

    def _extended(self, state: State, few: State, choices: list[tuple[int, int]], steps: int) -> State:
        """Try a new section for each choice of room and rank, and go on with the best."""
        optimiser = self.optimiser
        forms = [grown(few, room, rank) for room, rank in choices]
        tried = [optimiser.descended(few.moved(form, few.log_cost), steps) for form in forms]
        index = int(np.argmin([self._cost(Iterate.of(one)) for one in tried]))
        # A hump in a spectrum draws real poles together, which would do better as a complex pair.
        form = tried[index].form
        whole = optimiser.everywhere(
            form.paired() if self._strategy.has_valleys else form, tried[index].log_cost
        )
        if not whole.is_as_stable_as(state) or whole.merit(PENALTY) > state.merit(PENALTY) + 0.5:
            whole = optimiser.everywhere(
                forms[index], state.log_cost
            )  # it had slipped between the few points
        return self._noted(optimiser.improved(whole, steps))

    def _smaller(self, state: State, among: int = 1) -> State | None:
        """Return a stable controller with one section fewer, drawn from `among` the best."""
        few, found = self.optimiser.focused(state), []
        for section in range(len(state.form.sections.sizes)):
            for factor in (1, 0.5, 0.1, 0.01):  # less gain, until the loop is stable without it
                forms = (state.form.without(section, keep_dc=keep).scaled(factor) for keep in (False, True))
                self.optimiser.work += few.work / 2
                if stable := [one for one in map(few.moved, forms) if one.is_as_stable_as(few)]:
                    found.append(min(stable, key=lambda one: one.merit(PENALTY)))
                    break
        found.sort(key=lambda one: one.merit(PENALTY))
        choices = found[: _CHOICES_FOR_ONE_LOOP if self._one_loop else _CHOICES_FOR_SEVERAL]
        first = int(self._random.integers(min(len(choices), among))) if choices and among > 1 else 0
        wholes = (self.optimiser.everywhere(one.form) for one in choices[first:] + choices[:first])
        return next((whole for whole in wholes if whole.is_as_stable_as(state)), None)

    def _keep(self, iterate: Iterate) -> None:
        if (order := iterate.form.order) not in self.by_order or iterate.merit < self.by_order[order].merit:
            self.by_order[order] = iterate

    def _noted(self, state: State) -> State:
        self._keep(Iterate.of(state))
        best = self._ranked()[0]
        text = f"about {self.task.aim.value(best.attainable):.3g} at order {best.form.order}"
        self._report(0.9 * min(self.optimiser.work / self.budget, 1) * self._is_growing, text)
        return state
