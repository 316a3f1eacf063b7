"""The search over structures: sections are added one at a time, exchanged for others, and dropped if idle."""

from __future__ import annotations

import numpy as np

from cavlock.search.descent import State, grown
from cavlock.search.optimiser import PENALTY, Draft, Optimiser
from cavlock.search.shape import Shape

_WORTH_PER_STATE = 0.004
"""A state must raise the bandwidth by this share to be kept."""
_PATIENCE = 40


class Ladder:
    """The best draft of each order, and the moves that find better ones within a budget of work."""

    def __init__(self, optimiser: Optimiser, max_order: int, budget: float) -> None:
        self.optimiser, self.max_order, self.budget = optimiser, max_order, budget
        self.rungs: dict[int, Draft] = {}
        self._random = np.random.default_rng(0)

    def ranked(self) -> list[Draft]:
        """Return the drafts, the best first: within the order allowed, then the fastest for its states."""
        return sorted(
            self.rungs.values(), key=lambda one: (max(one.shape.order - self.max_order, 0), _cost(one))
        )

    def enter(self, shape: Shape) -> State:
        """Optimise a stabilising controller, and drop sections while its order is too high."""
        state = self._noted(self.optimiser.improved(self.optimiser.everywhere(shape), 40, rounds=3))
        while state.shape.order > self.max_order and (smaller := self._smaller(state)):
            state = self._noted(self.optimiser.improved(smaller[0], 20))
        return state

    def climb(self, state: State, share: float) -> State:
        """Add sections while they pay, spreading the work that is left up to a share of the budget."""
        idle = 0
        while (room := self.max_order - state.shape.order) > 0 and idle < 3:
            if (left := share * self.budget - self.optimiser.work) <= 0:
                break
            few = self.optimiser.focused(state)
            affordable = left / few.work / min((room + 1) // 2, 12)
            tries = int(np.clip(affordable // 40, 1, 4))
            steps = int(np.clip(affordable / (tries + 2), 6, 30))
            choices = [(room, rank) for rank in range(tries)] + [(1, 0)] * (room > 1 and tries > 2)
            larger = self._extended(state, few, choices, steps)
            idle = idle + 1 if _cost(Draft.of(larger)) >= _cost(Draft.of(state)) else 0
            state = larger
        return state

    def exchange(self, share: float) -> None:
        """Take sections out of a good draft and grow others, until that stops paying."""
        optimiser, idle, current = self.optimiser, 0, self.ranked()[0]
        while optimiser.work < share * self.budget and idle < _PATIENCE:
            best = _cost(self.ranked()[0])
            state = optimiser.everywhere(current.shape, current.log_bandwidth)
            for _ in range(self._random.integers(1, 4)):
                if smaller := self._smaller(state):
                    choice = self._random.integers(min(len(smaller), 3 + idle))
                    state = optimiser.improved(smaller[choice], 10, rounds=1)
            while (room := min(self.max_order, current.shape.order + 2) - state.shape.order) > 0:
                size = 1 if self._random.random() < 0.2 else room
                state = self._extended(
                    state, optimiser.focused(state), [(size, int(self._random.integers(6)))], 20
                )
            if _cost(Draft.of(state)) < best + 0.1:
                state = self._noted(optimiser.improved(state, 60, tolerance=5e-4))
            # A slightly worse draft is taken too, so that the search can leave a valley.
            if _cost(Draft.of(state)) < min(_cost(current) + 0.02, best + 0.05):
                current = Draft.of(state)
            idle = 0 if _cost(self.ranked()[0]) < best - 0.003 else idle + 1

    def prune(self) -> None:
        """Drop the best draft's least useful section, for as long as the result is better for its states."""
        while True:
            best = self.ranked()[0]
            if smaller := self._smaller(self.optimiser.everywhere(best.shape, best.log_bandwidth)):
                self._noted(self.optimiser.improved(smaller[0], 20))
            if self.ranked()[0].shape.order >= best.shape.order:
                return

    def _extended(self, state: State, few: State, choices: list[tuple[int, int]], steps: int) -> State:
        """Try a new section for each choice of room and rank, and go on with the best."""
        optimiser = self.optimiser
        shapes = [grown(few, room, rank) for room, rank in choices]
        tried = [optimiser.descended(few.moved(shape, few.log_bandwidth), steps) for shape in shapes]
        index = int(np.argmin([_cost(Draft.of(one)) for one in tried]))
        whole = optimiser.everywhere(tried[index].shape, tried[index].log_bandwidth)
        if not whole.is_as_stable_as(state) or whole.merit(PENALTY) > state.merit(PENALTY) + 0.5:
            whole = optimiser.everywhere(shapes[index], state.log_bandwidth)
        return self._noted(optimiser.improved(whole, steps))

    def _smaller(self, state: State) -> list[State]:
        """Return stable controllers with one section fewer, the best few first."""
        few, found = self.optimiser.focused(state), []
        for section in range(len(state.shape.sections.sizes)):
            for factor in (1, 0.5, 0.1, 0.01):
                shapes = (state.shape.without(section, keep_dc=keep).scaled(factor) for keep in (False, True))
                self.optimiser.work += few.work / 2
                if stable := [one for one in map(few.moved, shapes) if one.is_as_stable_as(few)]:
                    found.append(min(stable, key=lambda one: one.merit(PENALTY)))
                    break
        found.sort(key=lambda one: one.merit(PENALTY))
        wholes = (
            self.optimiser.everywhere(one.shape)
            for one in found[: 3 if state.shape.sections.d.size > 1 else 8]
        )
        return [whole for whole in wholes if whole.is_as_stable_as(state)]

    def _noted(self, state: State) -> State:
        draft, order = Draft.of(state), state.shape.order
        if order not in self.rungs or draft.merit < self.rungs[order].merit:
            self.rungs[order] = draft
        best = self.ranked()[0]
        text = f"about {best.attainable_hz:.3g} Hz at order {best.shape.order}"
        self.optimiser.problem.progress(0.9 * min(self.optimiser.work / self.budget, 1), text)
        return state


def _cost(draft: Draft) -> float:
    return draft.merit + _WORTH_PER_STATE * draft.shape.order
