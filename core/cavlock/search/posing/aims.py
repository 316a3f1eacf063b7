"""What a search is to improve: a built-in objective, or a goal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cavlock.analysis.cases.case_set import as_run_by
from cavlock.analysis.goals.named_goal import NamedGoal
from cavlock.analysis.goals.values import worst_loop
from cavlock.analysis.noise.rms import rms_figures
from cavlock.analysis.noise.widening import widened
from cavlock.analysis.verdict.figures import BANDWIDTH
from cavlock.errors import CavlockError
from cavlock.interfaces import Goal
from cavlock.problem import Problem, cases_of, goals_of, with_goals, with_residual
from cavlock.search.goals.objectives import LockBandwidth, ResidualRms
from cavlock.systems.controller import Controller
from cavlock.systems.signals import indices
from cavlock.systems.specification import Variation

RESIDUAL = "residual_rms"
_UNNAMED = "objective"
_SLOWEST = 1 / 200  # of the sample rate

Aimable = LockBandwidth | ResidualRms | Goal | str


@dataclass(frozen=True, eq=False)
class Aim:
    """An objective in the verdict's terms."""

    key: str
    """That of its figure. A requirement on that figure does not steer the search."""
    slowest_hz: float = 0.0
    """The frequency below which nothing is known that it could gain from. The lock bandwidth has none."""
    slowest_known_hz: float = 0.0
    """The same without the widening, which must not touch a limit."""
    goal: NamedGoal | None = None
    max_gain: float = math.inf
    widening: Variation | None = None
    """The variation, if it widens the spectra that the objective is taken on."""

    def log_cost(self, figures: Mapping[str, Any]) -> float:
        """Return the log cost of a stable loop, at worst under the drift."""
        each = [figures, figures.get("drift", figures)]
        values = [one["goals"][self.goal.name] if self.goal else one[self.key] for one in each]
        if self.key == BANDWIDTH.key:
            return -math.log(min(values)) if min(values) else math.inf
        return math.log(max(*values, 1e-300))

    def widened_log_cost(self, problem: Problem, controller: Controller) -> float:
        """Return the same on the widened spectra. A search steers and ranks its designs by this."""
        cases = cases_of(problem)
        wide = [replace(case, widening=self.widening) for case in cases.with_noise]
        moved = [case for step in (0.0, *cases.drifts) for case in as_run_by(controller, wide, step)]
        if self.goal:
            value = worst_loop(self.goal, controller, moved)[1]
        else:
            plants, offsets = (
                [case.noisy for case in moved if case.noisy],
                np.zeros(len(controller.actuators)),
            )
            value = rms_figures(controller, plants, problem.errors, problem.residual, (), offsets)[RESIDUAL]
        return math.log(max(value, 1e-300))

    def value(self, log_cost: float) -> float:
        """Return the figure that a log cost stands for."""
        return math.exp(min(-log_cost if self.key == BANDWIDTH.key else log_cost, 700))


def aimed_at(problem: Problem, objective: Aimable) -> tuple[Problem, Aim]:
    """Return the problem with the objective among its figures, and the aim."""
    if isinstance(objective, LockBandwidth):
        return problem, Aim(BANDWIDTH.key, max_gain=objective.max_gain)
    if isinstance(objective, ResidualRms):
        problem = with_residual(problem, objective.error, objective.band_hz)
        widening = _widening(problem)
        return problem, Aim(RESIDUAL, *_slowest(problem, widening), widening=widening)
    if isinstance(objective, str):
        name, goals = objective, problem.goals
        indices([name], list(goals), "goal")
    elif isinstance(objective, Goal):
        name = next((name for name, goal in problem.goals.items() if goal == objective), _UNNAMED)
        goals = {**problem.goals, name: objective}
    else:
        raise CavlockError(
            "An objective is a LockBandwidth, a ResidualRms, the name of one of the problem's goals, or a "
            f"goal, which has the method `metric`. Found {objective!r:.60}."
        )
    # A curve defines the figure, and a number only limits it.
    limits = {key: each for key, each in problem.goal_limits.items() if key != name or callable(each)}
    problem = with_goals(problem, goals=goals, goal_limits=limits, minimize=name)
    goal = next(each for each in goals_of(problem).named if each.name == name)
    widening = _widening(problem) if goal.needs_noise else None
    return problem, Aim(f"goal_{name}", *_slowest(problem, widening), goal, widening=widening)


def _widening(problem: Problem) -> Variation | None:
    noise, variation = problem.noise, problem.variation
    return (
        variation if noise and variation and widened(noise, variation, problem.model) is not noise else None
    )


def _slowest(problem: Problem, widening: Variation | None) -> tuple[float, float]:
    return _slowest_hz(problem, widening), _slowest_hz(problem, None)


def _slowest_hz(problem: Problem, widening: Variation | None) -> float:
    plants = (replace(case, widening=widening).noisy for case in cases_of(problem).with_noise[:1])
    known = [plant.lowest_hz for plant in plants if plant]
    known += [each.frequency_hz[0] for each in problem.measurements]
    if not known:
        known = [problem.sampled(problem.model).frequency_hz[0] * 100]
    return float(min(*known, _SLOWEST * problem.timing.sample_rate_hz))
