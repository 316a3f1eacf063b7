"""The highest lock bandwidth that meets the requirements, by optimisation straight on the measurements."""

from __future__ import annotations

from typing import Any

from pydantic import Field

from cavlock import CavlockError, Controller, Outcome, Problem
from cavlock.search.candidates import Candidate, Search, goals, held_sensors
from cavlock.search.growth import Ladder
from cavlock.search.optimiser import MAX_GAIN, Optimiser
from cavlock.search.starts import borrowed_starts, simple_start

_WORK_FOR_ONE_LOOP, _WORK_FOR_SEVERAL = 28e3, 80e3


class Fastest(Search):
    """The highest lock bandwidth that meets the requirements, optimised straight on the measurements.

    The controller is discrete: exact integrators, a direct term and stable sections, added while they pay.
    The search is local, so a faster design may exist. On one machine, it always ends the same way.
    """

    effort: float = Field(default=1.0, gt=0, le=100)
    """Scales the number of steps that the search may take."""
    max_gain: float = Field(default=MAX_GAIN, ge=2, le=1e6)
    """The controller's greatest gain above the lock bandwidth, as a multiple of the gain that it needs there.
    Less passes less sensor noise to the actuators."""
    starts: tuple[str, ...] = ()
    """Other synthesizers whose designs to start from as well, such as `tuned-lqg` or `convex`."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the fastest verified design, or the nearest stable one if none meets the requirements."""
        problem.progress(0.0, "looking for a stable start")
        wanted, held = goals(problem), held_sensors(problem, self.integrate)
        optimiser = Optimiser(problem, held, self.max_gain, self.effort)
        simple = simple_start(optimiser)
        starts = [simple] if simple else []
        starts += borrowed_starts(
            optimiser, tuple(dict.fromkeys(self.starts + (() if simple else ("cavlock:tuned-lqg",))))
        )
        if not starts:
            raise CavlockError(
                "No I, PI, PID or LQG controller was found that stabilises this plant, so the search "
                "has no start. Check the fit, the delay, the sample rate and the plant's unstable poles."
            )
        one_loop = starts[0].sections.d.size == 1
        budget = self.effort * (_WORK_FOR_ONE_LOOP if one_loop else _WORK_FOR_SEVERAL)
        ladder = Ladder(optimiser, max(wanted.max_order or 0, len(held)), budget)
        found, steps = [optimiser.verified(start) for start in starts], 25 if one_loop else 10
        states = [ladder.enter(start) for start in starts]
        # By Bode's integral no sampled loop keeps |S| under 1, and more states would only chase that.
        if (wanted.peak_sensitivity or 2) > 1:
            for number, state in enumerate(states, 1):
                ladder.climb(state, 0.8 * number / len(states))
            if all(candidate.shortfall for candidate in found):
                found.append(optimiser.finished(ladder.ranked()[0], steps))
            ladder.exchange(0.2 if all(candidate.shortfall for candidate in found) else 0.9)
            ladder.prune()
        problem.progress(0.9, "verifying on every point")
        best = _best(ladder, found, steps)
        problem.progress(1.0, f"{best.bandwidth_hz:.4g} Hz at order {best.controller.order}")
        return best.outcome({"orders": _orders(ladder), "binding": optimiser.binding(best.controller)})


def _best(ladder: Ladder, found: list[Candidate], steps: int) -> Candidate:
    """Finish the best draft, and others while they promise well more. The lowest order comes last."""
    drafts = ladder.ranked()
    for draft in dict.fromkeys([*drafts[:3], ladder.rungs[min(ladder.rungs)]]):
        best = min(found, key=lambda candidate: candidate.rank)
        if draft is drafts[0] or best.shortfall or best.bandwidth_hz < 0.95 * draft.attainable_hz:
            found.append(ladder.optimiser.finished(draft, steps))
    return min(found, key=lambda candidate: candidate.rank)


def _orders(ladder: Ladder) -> list[dict[str, Any]]:
    """Return a row for each order that did better than all lower ones. These drafts are not verified."""
    rows: list[dict[str, Any]] = []
    for order, draft in sorted(ladder.rungs.items()):
        if not rows or draft.attainable_hz > rows[-1]["estimated_bandwidth_hz"]:
            rows.append({"order": order, "estimated_bandwidth_hz": draft.attainable_hz})
    return rows
