"""The quietest design for each set of signals, each started from its neighbours'."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

from cavlock.comparing.subsets import carried, subset
from cavlock.errors import CavlockError
from cavlock.problem import Problem
from cavlock.search.candidates import Candidate, complete
from cavlock.search.goals.objectives import ResidualRms
from cavlock.search.posing.integration import sensors_to_integrate
from cavlock.search.search import Search
from cavlock.systems.signals import names

# A design from more signals that is better by less than this share is not worth carrying back.
_WORTH_CARRYING_BACK = 0.003


@dataclass(eq=False)
class SignalSet:
    """A set of signals, and what has been found for it."""

    label: str
    signals: frozenset[str]
    best: Candidate | None = None
    """Verified on the signals that it uses, which may be fewer."""
    floor: float | None = None
    obstacle: str = ""
    """Why there is no design."""


@dataclass(eq=False)
class Designer:
    """Searches the subsets of one problem, all under the requirements of the whole."""

    whole: Problem
    integrate: Sequence[str] | None
    effort: float
    starts: Sequence[str]
    progress: Callable[[float, str], None]
    _searches: dict[SignalSet, tuple[Problem, Search]] = field(default_factory=dict)
    _share: tuple[float, float] = 0.0, 0.0

    def __post_init__(self) -> None:
        # A search's defaults depend on the number of signals, and the rows would not compare.
        requirements = self._search(self.whole).requirements
        variation = self.whole.variation and self.whole.variation.limited(requirements)
        self.whole = replace(self.whole, requirements=requirements, variation=variation)

    def one_after_another(self, cases: Sequence[SignalSet]) -> None:
        """Design for sets that each hold the one before."""
        share, pairs = 0.8 / len(cases), list(pairwise(cases))
        self._grow(cases[0], None, share)
        for fewer, more in pairs:
            self._grow(more, fewer, share)
            _inherit(more, fewer)
        # Later rows have had more search, which must not pass for the worth of their signals.
        for fewer, more in reversed(pairs):
            if more.best and fewer.best and more.best.value < (1 - _WORTH_CARRYING_BACK) * fewer.best.value:
                self._polish(fewer, more, 0.2 / len(pairs))
        for fewer, more in pairs:
            _inherit(more, fewer)
        for fewer, more in reversed(pairs):
            _raise_floor(fewer, more)

    def each_left_out(self, full: SignalSet, others: Sequence[SignalSet]) -> None:
        """Design for a set, and for others that each lack one of its signals."""
        share = 0.95 / (len(others) + 1)
        self._grow(full, None, share)
        for case in others:
            self._grow(case, full, share)
            _raise_floor(case, full)
        designs = {case: case.best for case in others if case.best}
        if designs:
            best = min(designs, key=designs.__getitem__)
            if not full.best or designs[best] < full.best:
                self._polish(full, best, 0.05)
                _inherit(full, best)

    def _grow(self, case: SignalSet, neighbour: SignalSet | None, share: float) -> None:
        self._begin(case, share)
        try:
            problem = subset(self.whole, self._with_a_loop(case.signals))
            problem = replace(problem, progress=lambda done, text: self._report(case, done, text))
            search = self._search(problem)
            self._searches[case] = problem, search
            case.floor = search.floor()
            starts: list[Any] = [] if problem.existing is None else [problem.existing]
            starts += [found.controller for method in self.starts if (found := search.design_of(method))]
            if neighbour and neighbour.best:
                starts.append(carried(neighbour.best.controller, problem))
            case.best = complete(search.grow(starts, effort=self.effort))
        except CavlockError as error:
            case.obstacle = str(error)

    def _polish(self, case: SignalSet, neighbour: SignalSet, share: float) -> None:
        self._begin(case, share)
        if case in self._searches and neighbour.best:
            problem, search = self._searches[case]
            with suppress(CavlockError):
                found = complete(search.polish(carried(neighbour.best.controller, problem)))
                if found.figures["stable"] and (not case.best or found < case.best):
                    case.best = found

    def _with_a_loop(self, signals: frozenset[str]) -> frozenset[str]:
        for kind, side in (("sensor", self.whole.model.sensors), ("actuator", self.whole.model.actuators)):
            if signals.isdisjoint(names(side)):
                raise CavlockError(f"There is no {kind}.")
        return signals

    def _search(self, problem: Problem) -> Search:
        if (goal := self.whole.minimize) is None:
            assert problem.residual
            residual = ResidualRms(problem.residual.signal, problem.residual.band_hz)
            return Search(problem, residual, integrate=self._held(problem))
        if goal not in problem.goals:
            raise CavlockError(f"The goal {goal!r} names a signal that is left out.")
        return Search(problem, goal, integrate=self._held(problem))

    def _held(self, problem: Problem) -> Sequence[str] | None:
        """Return the sensors to integrate, or None where the search's own choice is sound."""
        sensors, errors = names(problem.model.sensors), names(problem.errors)
        if self.integrate is not None:
            if missing := [
                name for name in self.integrate if name not in sensors and problem is not self.whole
            ]:
                raise CavlockError(
                    f"The study holds {', '.join(missing)} at zero with its key integrate, so it cannot "
                    "be left out."
                )
            return self.integrate
        if (
            problem.bench
            and sensors_to_integrate(self.whole.model, errors)
            and not sensors_to_integrate(problem.model, errors)
        ):
            raise CavlockError("No sensor here both follows the error and can be held at zero.")
        return None

    def _begin(self, case: SignalSet, share: float) -> None:
        self._share = sum(self._share), share
        self._report(case, 0.0, "starting")

    def _report(self, case: SignalSet, done: float, text: str) -> None:
        self.progress(min(self._share[0] + done * self._share[1], 1.0), f"{case.label}: {text}")


def _raise_floor(fewer: SignalSet, more: SignalSet) -> None:
    """What more signals cannot beat, fewer cannot either. Their own floor may know less of the path."""
    if fewer.best and more.floor:
        fewer.floor = max(fewer.floor or 0.0, more.floor)


def _inherit(more: SignalSet, fewer: SignalSet) -> None:
    """A signal can always be left unconnected, so a design for fewer signals is one for more."""
    if fewer.best and (not more.best or fewer.best < more.best):
        more.best = fewer.best
