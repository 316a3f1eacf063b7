"""What the core checks of each controller that a plugin returns, besides `Problem.verify`."""

from dataclasses import replace

from cavlock.analysis.verdict.bench_limits import beyond_the_model
from cavlock.analysis.verdict.survival import unstable_between_steps
from cavlock.analysis.verdict.target_limits import unstable_between_delays
from cavlock.analysis.verdict.variation import variation_figures
from cavlock.analysis.verdict.verification import Figures
from cavlock.errors import CavlockError
from cavlock.plugin_host.calls import Chosen
from cavlock.problem import Problem, cases_of, goals_of
from cavlock.systems.controller import Controller


def final_figures(figures: Figures, controller: Controller, problem: Problem) -> Figures:
    """Return the figures after the checks that are too slow to make for each candidate of a search."""
    final = _between_steps(figures, controller, problem)
    if final.get("variation", {}).get("stable"):
        cases, goals = cases_of(problem), goals_of(problem).on_varied
        final["variation"] = variation_figures(controller, cases, figures, whole=True, goals=goals)
    if final["stable"] and problem.bench and not problem.measurements:
        final["warnings"] = [*final["warnings"], *beyond_the_model(controller, problem.model, problem.bench)]
    return final


def _between_steps(figures: Figures, controller: Controller, problem: Problem) -> Figures:
    final, cases = dict(figures), cases_of(problem)
    if (drift := figures.get("drift")) and drift["stable"]:
        final["drift"] = unstable_between_steps(controller, cases) or drift
    if delayed := figures.get("target_delays"):
        delayed = [
            _between_steps(one, replace(controller, delay_s=one["delay_s"]), problem) for one in delayed
        ]
        if all(one["stable"] for one in delayed):
            delayed += filter(None, [unstable_between_delays(controller, cases)])
        final["target_delays"] = delayed
    return final


def as_in_problem(
    made: Controller, problem: Problem, chosen: Chosen, before: Controller | None, *, must_be_discrete: bool
) -> Controller:
    """Return a plugin's controller with the problem's signals and delay, which no plugin may change."""
    model, dt = problem.model, problem.timing.dt
    if made.system.D.shape != (len(model.actuators), len(model.sensors)):
        raise CavlockError(f"{chosen} returned {made}, which does not fit {model}.")
    if (made.dt or must_be_discrete) and abs(made.dt - dt) > 1e-9 * dt:
        raise CavlockError(f"{chosen} returned {made}, but the study samples at {1 / dt:g} Hz.")
    source = before or made
    integrated = [
        sensor.name
        for sensor, own in zip(model.sensors, source.sensors, strict=True)
        if own.name in source.integrated
    ]
    return problem.controller(made.system, integrated)
