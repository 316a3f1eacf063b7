"""The exact value of each goal in a stable loop, on a grid that is refined until it hides nothing."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cavlock.analysis.cases.case import Case
from cavlock.analysis.goals.named_goal import NamedGoal
from cavlock.analysis.loop.points import Loop, Points
from cavlock.analysis.loop.refinement import peak
from cavlock.analysis.loop.stability import StableLoop
from cavlock.analysis.loop.traces import loop_and_response
from cavlock.arrays import Array
from cavlock.errors import CavlockError, blamed_on
from cavlock.numerics.matrices import largest_singular_value
from cavlock.systems.closed_loop import ClosedLoop
from cavlock.systems.controller import Controller
from cavlock.systems.metrics import LoopFunction, WeightedPeak, WeightedRms

_LOWEST = 1e-9  # of the sample rate, which is below the bandwidth of any lock


@dataclass(frozen=True, eq=False)
class GoalOnLoop:
    """One goal in one stable loop."""

    goal: NamedGoal
    case: Case
    loop: Loop
    points: Points
    varied: bool = False
    """Whether the loop is closed around a variation of the case."""

    @classmethod
    def of(cls, goal: NamedGoal, controller: Controller, case: Case) -> GoalOnLoop:
        """Sweep the loop. The case must have the controller's timing."""
        knots = goal.knots_hz
        if goal.needs_noise:
            assert case.noisy
            loop, points = case.noisy.swept(controller, knots)
        else:
            loop, points = loop_and_response(controller, case.plant, _LOWEST / controller.dt, knots)
        below = np.unique(knots[knots < points.hz[0]])  # A weight may have features below all of the loop's.
        return cls(goal, case, loop, points.joined(loop.at(below)) if len(below) else points)

    def moved(self, stable: StableLoop) -> GoalOnLoop:
        """Return it in a loop around a variation of the case."""
        points = stable.loop.at(np.union1d(self.points.hz, stable.points.hz))
        return GoalOnLoop(self.goal, self.case, stable.loop, points, varied=True)

    def closed_loop(self, points: Points) -> ClosedLoop:
        """Return the loop on some points, as a plugin sees it."""
        controller, noisy = self.loop.controller, self.case.noisy if self.goal.needs_noise else None
        signals = tuple(controller.sensors), tuple(controller.actuators), self.goal.errors
        densities = (lambda: noisy.densities(points, varied=self.varied)) if noisy else None
        return ClosedLoop(
            points.hz, controller.dt, *signals, points.plant, points.gain, points.sensitivity, densities
        )

    def size(self, points: Points) -> Array:
        """Return what a peak or an RMS weighs: a response's gain, or a signal's amplitude density."""
        closed, metric = self.closed_loop(points), self.goal.metric
        if self.goal.signal is not None:
            return np.asarray(np.sqrt(closed.density(self.goal.signal)))
        assert isinstance(metric, WeightedPeak)
        assert metric.response
        outputs, inputs = self.goal.scales
        response = closed.response(metric.response, metric.inputs, metric.outputs)
        return largest_singular_value(response * inputs / outputs[:, None])

    def value(self) -> tuple[float, float | None]:
        """Return the figure, and for a peak its frequency."""
        metric, points, closed = self.goal.metric, self.points, self.closed_loop(self.points)

        def weighted(at: Points) -> Array:
            return np.asarray(self.goal.weight(at.hz) * self.size(at))

        hz = None
        with blamed_on(f"The goal {self.goal.name!r}"):
            if isinstance(metric, LoopFunction):
                value = float(metric.value(closed))
            elif isinstance(metric, WeightedRms):
                value = math.sqrt(closed.width_hz @ weighted(points) ** 2)
            elif self.goal.needs_noise:  # the grid has every point of the spectra
                values = weighted(points)
                value, hz = float(values.max()), float(points.hz[values.argmax()])
            else:
                value, hz = peak(self.loop, points, weighted)
        if not 0 <= value < math.inf:
            raise CavlockError(
                f"The goal {self.goal.name!r} must give a finite number of 0 or more: {value}."
            )
        return value, hz if value else None


def worst_loop(
    goal: NamedGoal, controller: Controller, cases: Sequence[Case]
) -> tuple[GoalOnLoop, float, float | None]:
    """Return the loop in which a goal is at its worst, with its `value` there."""
    loops = (GoalOnLoop.of(goal, controller, case) for case in cases)
    return max(((each, *each.value()) for each in loops), key=lambda found: found[1])


def goal_figures(
    controller: Controller, goals: Sequence[NamedGoal], cases: Sequence[Case], with_noise: Sequence[Case]
) -> dict[str, Any]:
    """Return each goal's worst value under `goals`, and what else is known of it under `goal_details`."""
    values, details = {}, {}
    for goal in goals:
        _, values[goal.name], hz = worst_loop(goal, controller, with_noise if goal.needs_noise else cases)
        details[goal.name] = {
            "label": goal.metric.label,
            "unit": goal.unit,
            "at_most": goal.at_most,
            "hz": hz,
        }
    return {"goals": values, "goal_details": details} if goals else {}
