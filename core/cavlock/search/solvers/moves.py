"""The moves of a search over structures, and the best iterate of each order that they have found."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy

import numpy as np

from cavlock.search.solvers.optimiser import PENALTY, Iterate, Optimiser
from cavlock.search.solvers.placement import grown, padded, without_each
from cavlock.search.solvers.state import State

# Steps of a descent: to rank a choice, to try it out, and to get the most from it.
GLANCE, TRIAL, THOROUGH = 10, 20, 60
PROGRESS = 0.003
"""A smaller share of the objective is no gain."""
_PAIRS, _SPARE_PAIRS, _HIGH_ROUNDS = 14, 4, 8  # of a design of high order
_PROMISING = 0.1  # An exchange is followed up if it comes this near the best.
_REAL_POLES = 0.2  # the share of new sections that are of one state
_RANKS = 6  # a new section goes to any of so many of the most promising places
_FINE = 5e-4  # the tolerance of a thorough descent
_CHOICES_FOR_ONE_LOOP, _CHOICES_FOR_SEVERAL = 5, 3  # of a section to drop
_SLIPPED = 0.5  # in the merit, between the few points


class Moves:
    """Adds, exchanges and drops sections. `on_progress` is called whenever a descent has ended."""

    def __init__(self, optimiser: Optimiser, on_progress: Callable[[], None] = lambda: None) -> None:
        self.optimiser, self._on_progress = optimiser, on_progress
        self._max_order, self._one_loop = optimiser.task.max_order, optimiser.task.scale.size == 1
        self._random = np.random.default_rng(0)
        self.by_order: dict[int, Iterate] = {}

    def twin(self) -> Moves:
        """Return a copy that goes on from here by itself, silently and with other random choices."""
        twin = Moves(copy(self.optimiser))
        twin.by_order, twin._random = dict(self.by_order), self._random.spawn(1)[0]
        return twin

    def keep(self, iterates: Iterable[Iterate]) -> None:
        """Keep each iterate that is the best of its order."""
        for each in iterates:
            if (order := each.form.order) not in self.by_order or each.merit < self.by_order[order].merit:
                self.by_order[order] = each

    def ranked(self) -> list[Iterate]:
        """Return the iterates, the best first: within the order allowed, then the best for its states."""
        return sorted(
            self.by_order.values(), key=lambda one: (max(one.form.order - self._max_order, 0), self.cost(one))
        )

    def cost(self, iterate: Iterate) -> float:
        """Return the merit, with a price on each state."""
        return iterate.merit + self.optimiser.posing.objective.strategy.worth_per_state * iterate.form.order

    def entered(self, state: State) -> State:
        """Optimise a stabilising controller, and drop sections while its order is too high."""
        return self.reduced(self._noted(self.optimiser.improved(state, 2 * TRIAL, rounds=3)), np.inf)

    def climb(self, state: State, end: float) -> None:
        """Add sections while they pay, spreading over them the work that is left up to `end`."""
        idle = 0
        while (room := self._max_order - state.form.order) > 0 and idle < 3:
            if (left := end - self.optimiser.work) <= 0:
                break
            few = self.optimiser.focused(state)
            steps_for_each_section = left / few.work / min((room + 1) // 2, 12)
            tries = int(np.clip(steps_for_each_section // (2 * TRIAL), 1, 4))
            steps = int(np.clip(steps_for_each_section / (tries + 2), 6, THOROUGH // 2))
            choices = [(room, rank) for rank in range(tries)] + [(1, 0)] * (room > 1 and tries > 2)
            larger = self._extended(state, few, choices, steps)
            idle = idle + 1 if self.cost(Iterate.of(larger)) >= self.cost(Iterate.of(state)) else 0
            state = larger

    def at_high_order(self, state: State, work: float) -> State | None:
        """Optimise a controller with many more sections, which has few valleys, if the work allows that."""
        optimiser, end = self.optimiser, self.optimiser.work + work
        pairs = max(_PAIRS - state.form.order // 4, (self._max_order - state.form.order) // 2 + _SPARE_PAIRS)
        state = optimiser.everywhere(padded(state, pairs), state.log_cost)
        rounds = min((end - optimiser.work) // (TRIAL * optimiser.focused(state).work / 2), _HIGH_ROUNDS)
        return self._noted(optimiser.improved(state, TRIAL, rounds=int(rounds))) if rounds > 1 else None

    def reduced(self, state: State, work: float) -> State:
        """Drop sections one by one down to the order allowed, and optimise again whenever one is missed."""
        end = self.optimiser.work + work
        while (surplus := state.form.order - self._max_order) > 0 and (smaller := self._smaller(state)):
            if smaller.form.order <= self._max_order + 2:
                smaller = self.optimiser.improved(smaller, TRIAL, rounds=3)
            elif smaller.merit(PENALTY) > state.merit(PENALTY) + PROGRESS:
                affordable = (end - self.optimiser.work) / (surplus * self.optimiser.focused(smaller).work)
                smaller = self.optimiser.improved(smaller, int(np.clip(affordable, 1, GLANCE)))
            state = self._noted(smaller)
        return state

    def exchanged(self, iterate: Iterate, idle: int) -> Iterate:
        """Take up to three sections out of a good iterate, and grow others."""
        optimiser, best = self.optimiser, self.cost(self.ranked()[0])
        state = optimiser.everywhere(iterate.form, iterate.log_cost)
        for _ in range(self._random.integers(1, 4)):
            if smaller := self._smaller(state, 3 + idle):
                state = optimiser.improved(smaller, GLANCE, rounds=1)
        while (room := min(self._max_order, iterate.form.order + 2) - state.form.order) > 0:
            size = 1 if self._random.random() < _REAL_POLES else room
            choices = [(size, int(self._random.integers(_RANKS)))]
            state = self._extended(state, optimiser.focused(state), choices, TRIAL)
        if self.cost(Iterate.of(state)) < best + _PROMISING:
            state = self._noted(optimiser.improved(state, THOROUGH, tolerance=_FINE))
        return Iterate.of(state)

    def prune(self) -> None:
        """Drop the best iterate's least useful section, while the result is better for its states."""
        while True:
            best = self.ranked()[0]
            if smaller := self._smaller(self.optimiser.everywhere(best.form, best.log_cost)):
                self._noted(self.optimiser.improved(smaller, TRIAL))
            if self.ranked()[0].form.order >= best.form.order:
                return

    def _extended(self, state: State, few: State, choices: list[tuple[int, int]], steps: int) -> State:
        """Try a new section for each choice of room and rank, and go on with the best."""
        optimiser = self.optimiser
        forms = [grown(few, room, rank) for room, rank in choices]
        tried = [optimiser.descended(few.moved(form, few.log_cost), steps)[0] for form in forms]
        index = int(np.argmin([self.cost(Iterate.of(one)) for one in tried]))
        # A hump in a spectrum draws real poles together, which would do better as a complex pair.
        whole = optimiser.everywhere(tried[index].form.paired(), tried[index].log_cost)
        if not whole.is_as_stable_as(state) or whole.merit(PENALTY) > state.merit(PENALTY) + _SLIPPED:
            whole = optimiser.everywhere(forms[index], state.log_cost)
        return self._noted(optimiser.improved(whole, steps))

    def _smaller(self, state: State, among: int = 1) -> State | None:
        """Return a stable controller with one section fewer, drawn from `among` the best."""
        few, found = self.optimiser.focused(state), list[State]()
        wanted = min(among + 1, _CHOICES_FOR_ONE_LOOP if self._one_loop else _CHOICES_FOR_SEVERAL)
        for form in without_each(few):
            for factor in (1, 0.5, 0.1, 0.01):  # less gain, until the loop is stable without it
                self.optimiser.work += few.work
                with np.errstate(all="ignore"):
                    one = few.moved(form.scaled(factor))
                if one.is_as_stable_as(few):
                    found.append(one)
                    break
            is_free = among == 1 and found and found[0].merit(PENALTY) < few.merit(PENALTY) + PROGRESS
            if is_free or len(found) >= wanted:
                break
        found.sort(key=lambda one: one.merit(PENALTY))
        first = int(self._random.integers(min(len(found), among))) if found and among > 1 else 0
        wholes = (self.optimiser.everywhere(one.form) for one in found[first:] + found[:first])
        return next((whole for whole in wholes if whole.is_as_stable_as(state)), None)

    def _noted(self, state: State) -> State:
        self.keep([Iterate.of(state)])
        self._on_progress()
        return state
