"""The search over structures, from below and from above.

From below, sections are added to a simple controller one at a time. From above, a controller of high order is
optimised and then reduced; it also shows how good a design could be. The two run side by side. While the best
design is far from that bound, its sections are then exchanged for others.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cavlock.search.candidates import Candidate
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.second_core import on_second_core
from cavlock.search.solvers.moves import GLANCE, PROGRESS, THOROUGH, TRIAL, Moves
from cavlock.search.solvers.optimiser import FIRM, HARD, PENALTY, Iterate, Optimiser
from cavlock.search.solvers.state import State, penalised

_SHORT_SEARCH = 0.7  # A power of the effort, which lets a short search still reach a useful order.
_ABOVE = 1.3  # the work from above, over that from below
_EXCHANGING = 5.0  # the most work in exchanges, over that from below
_ROUNDS = 16  # in that work. Each has several exchanges, beside which a fork costs little.
_NEAR_THE_BOUND, _FAR_FROM_THE_BOUND = 0.012, 0.1
_PATIENCE = 6.0  # idle exchanges for each per cent by which the design falls short of the bound
# An exchange is taken if it is this near the present iterate, and the best. That lets a walk leave a valley.
_UPHILL, _FURTHEST_UPHILL = 0.02, 0.05
_WORTH_A_WARNING = math.log(1.25)
_FAR_OUTSIDE = 1.0  # an iterate whose limits would cost it this much has no figure worth showing
_MOST_STUCK = 4  # A loop with a crossing too many cannot lose it by small steps.


class _Walk(NamedTuple):
    """Where a series of exchanges stands, and for how many it has found nothing better."""

    iterate: Iterate
    idle: int = 0


class _Done(NamedTuple):
    """What the second core found."""

    iterates: list[Iterate]
    work: float
    walk: _Walk | None = None


class StructureSearch:
    """Spends a budget of work on `Moves`. An effort over 1 does the same, and then goes on for longer."""

    def __init__(self, optimiser: Optimiser, effort: float, report: Callable[[float, str], None]) -> None:
        self._exact, self.task, self._effort, self._report = optimiser, optimiser.task, effort, report
        self.optimiser = optimiser = Optimiser(optimiser.posing.coarse(), effort)
        self._one_loop = self.task.scale.size == 1
        work = optimiser.posing.objective.strategy.work[0 if self._one_loop else 1]
        self._for_climbing = work * min(effort, 1) ** _SHORT_SEARCH
        self._round = _EXCHANGING * work / _ROUNDS / 2
        self.budget = (1 + _ABOVE) * self._for_climbing + _EXCHANGING * work * (
            effort - min(effort, 1) ** _SHORT_SEARCH / 2
        )
        self._moves, self._is_growing = Moves(optimiser, self._show), False

    @property
    def at_any_order(self) -> Iterate | None:
        """The best iterate of all, if one of a higher order than is allowed was tried."""
        each = self._moves.by_order.values()
        is_known = any(one.form.order > self.task.max_order for one in each) and self._is_growing
        return min(each, key=lambda one: one.merit) if is_known else None

    def residual_at_any_order(self, design: Candidate) -> float | None:
        """Estimate the least residual with no limit on the order. A design is the start, if none is known."""
        if not self.at_any_order and (form := self.task.form(design.controller)):
            self._is_growing = True
            self._moves.at_high_order(self.optimiser.everywhere(form), self.budget)
        if not (bound := self.at_any_order):
            return None
        optimiser, penalty = self.optimiser, PENALTY
        state = optimiser.everywhere(bound.form)
        for firmer in FIRM, HARD:
            if 2 * penalised(state.excess, penalty) > _UPHILL:  # too far outside a limit to extrapolate
                state = optimiser.improved(state, THOROUGH, penalty := firmer, 3, tolerance=PROGRESS / 10)
        return math.exp(optimiser.posing.log_residual(state.loops) + 2 * penalised(state.excess, penalty))

    def run(self, starts: Sequence[ModalForm], known: Sequence[Candidate]) -> Candidate:
        """Return the best verified design, or the nearest stable one if none meets the requirements."""
        found, states = list(known), [self.optimiser.everywhere(start) for start in starts]
        self._moves.keep(map(Iterate.of, states))
        with self.task.interruption.caught():  # the iterates so far are still worth finishing
            states = [self._moves.entered(state) for state in states]
            # By Bode's integral no sampled loop keeps |S| under 1, and more states would only chase that.
            if not self.task.interruption and (self.task.requirements.peak_sensitivity or 2) > 1:
                self._grow(states)
        return self.task.interruption.outlasted_by(lambda: self._finished(found, starts))

    def _grow(self, states: list[State]) -> None:
        moves, self._is_growing, self.optimiser.work = self._moves, True, 0.0
        for order in [each for each in moves.by_order if each > self.task.max_order >= min(moves.by_order)]:
            del moves.by_order[order]  # a start of high order shows nothing of the bound
        best = min(states, key=lambda one: one.merit(PENALTY))
        with on_second_core(partial(self._from_above, moves.twin(), Iterate.of(best))) as answer:
            for number, state in enumerate(states, 1):
                moves.climb(state, self._for_climbing * number / len(states))
            self._pool(answer())
        self._exchange()
        moves.prune()

    def _from_above(self, moves: Moves, start: Iterate) -> _Done:
        optimiser, work = moves.optimiser, _ABOVE * self._for_climbing
        before = optimiser.work
        if high := moves.at_high_order(optimiser.everywhere(start.form, start.log_cost), work * 2 / 3):
            moves.reduced(high, before + work - optimiser.work)
        return _Done(list(moves.by_order.values()), optimiser.work - before)

    def _exchange(self) -> None:
        """Let two walks exchange sections, and pool what they find after each round, while that pays."""
        moves, padded = self._moves, None
        first = second = _Walk(moves.ranked()[0])
        while self.optimiser.work + self._round < self.budget:
            best, bound = moves.ranked()[0], self.at_any_order
            gap = best.merit - bound.merit if bound else _FAR_FROM_THE_BOUND
            # A design that beats the one of high order lies in a better valley, whose bound is not known.
            highest = moves.by_order[max(moves.by_order)]
            is_stale = bound is not None and padded is None and best.merit < highest.merit
            if not is_stale and (
                gap < _NEAR_THE_BOUND / max(self._effort, 1)
                or first.idle + second.idle
                > _PATIENCE * 100 * min(gap, _FAR_FROM_THE_BOUND) * max(self._effort, 1)
            ):
                return
            twin = moves.twin()
            task = (
                partial(self._from_above, twin, padded := best)
                if is_stale
                else partial(self._walked, twin, second)
            )
            with on_second_core(task) as answer:
                first = self._walked(moves, first).walk or first
                second = self._pool(answer()) or second
            if moves.cost(now := moves.ranked()[0]) < moves.cost(best) - PROGRESS:
                first, second = (
                    _Walk(
                        walk.iterate if moves.cost(walk.iterate) < moves.cost(now) + _FURTHEST_UPHILL else now
                    )
                    for walk in (first, second)
                )

    def _walked(self, moves: Moves, walk: _Walk) -> _Done:
        (current, idle), start = walk, moves.optimiser.work
        while moves.optimiser.work < start + self._round:
            best, found = moves.cost(moves.ranked()[0]), moves.exchanged(current, idle)
            if moves.cost(found) < min(moves.cost(current) + _UPHILL, best + _FURTHEST_UPHILL):
                current = found
            idle = 0 if moves.cost(moves.ranked()[0]) < best - PROGRESS else idle + 1
        return _Done(list(moves.by_order.values()), moves.optimiser.work - start, _Walk(current, idle))

    def _pool(self, done: _Done) -> _Walk | None:
        self._moves.keep(done.iterates)
        self.optimiser.work += done.work
        return done.walk

    def _finished(self, known: list[Candidate], starts: Sequence[ModalForm]) -> Candidate:
        """Finish the best iterate, and others while they promise well more. The lowest order comes last."""
        self._report(0.9, "verifying on every point")
        steps, ranked, found = TRIAL + 5 if self._one_loop else GLANCE, self._moves.ranked(), list(known)
        allowed = [one for one in ranked if one.form.order <= max(self.task.max_order, ranked[0].form.order)]
        for iterate in dict.fromkeys([*allowed[:_MOST_STUCK], min(allowed, key=lambda one: one.form.order)]):
            passed = [one._log_cost for one in found if not one.shortfall]
            if iterate is ranked[0] or min(passed, default=math.inf) > iterate.attainable + _UPHILL:
                found.append(self._exact.finished(iterate, steps))
        if min(found).shortfall:
            found += map(self.task.verified, starts)
        best = min(found)
        self._report(1.0, f"{best.value:.4g} at order {best.controller.order}")
        diagnostics: dict[str, Any] = {
            "orders": self._orders(),
            "binding": self._exact.binding(best.controller),
        }
        return self._against_the_bound(replace(best, diagnostics=diagnostics | self._cost_of_variation(best)))

    def _against_the_bound(self, best: Candidate) -> Candidate:
        """Say whether the order binds, and whether the design is far from one of high order."""
        bound, diagnostics, warnings = self.at_any_order, dict(best.diagnostics), tuple[str, ...]()
        gap = max(best._log_cost - bound.attainable, 0) if bound and not best.shortfall else None
        is_full = best.controller.order >= self.task.max_order - 1  # a resonance takes two states
        if is_full and (gap is None or gap > _UPHILL):
            row = {"limit": "max_order", "on": "the controller", "frequency_hz": None}
            diagnostics["binding"] = [*diagnostics["binding"], row]
        if bound and gap is not None:
            estimate = best.value * math.exp(-gap * self.optimiser.posing.objective.sign)
            diagnostics["estimate_at_any_order"] = estimate
            if gap > _WORTH_A_WARNING:
                remedy = "max_order, if the hardware allows" if is_full else "the effort"
                warnings = (
                    f"This design is far from the best at its margins. It reaches {best.value:.3g} at order "
                    f"{best.controller.order}, and order {bound.form.order} reaches about {estimate:.3g}. "
                    f"Raise {remedy}.",
                )
        return replace(best, diagnostics=diagnostics, warnings=warnings)

    def _cost_of_variation(self, best: Candidate) -> dict[str, float]:
        """Estimate the objective with the plant taken as exact, by tuning the design a little further."""
        form = self.task.form(best.controller)
        if not (self.task.variation and form) or best.shortfall or self.task.interruption:
            return {}
        exact = Optimiser(self.optimiser.posing.without_variation())
        start = exact.everywhere(form)
        gained = max(start.log_cost - Iterate.of(exact.improved(start, TRIAL)).attainable, 0)
        return {"estimate_without_variation": best.value * math.exp(-gained * start.objective.sign)}

    def _orders(self) -> list[dict[str, Any]]:
        """Return a row for each allowed order that did better than all lower ones. These are not verified."""
        rows, best, aim = [], np.inf, self.task.aim
        for order, iterate in sorted(self._moves.by_order.items()):
            if order <= self.task.max_order and iterate.attainable < min(
                best, iterate.log_cost + _FAR_OUTSIDE
            ):
                best = iterate.attainable
                rows.append({"order": order, f"estimated_{aim.key.removeprefix('lock_')}": aim.value(best)})
        return rows

    def _show(self) -> None:
        best = self._moves.ranked()[0]
        text = f"about {self.task.aim.value(best.attainable):.3g} at order {best.form.order}"
        self._report(0.9 * min(self.optimiser.work / self.budget, 1) if self._is_growing else 0.0, text)
