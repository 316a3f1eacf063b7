"""Which RMS a study's figures call the residual, and which goal it minimises."""

from dataclasses import replace

from cavlock.errors import CavlockError
from cavlock.problem import Problem, with_residual
from cavlock.systems.signals import names


def with_its_residual(problem: Problem, synthesizer: object) -> Problem:
    """Return the problem with the residual that the synthesizer makes small, or else the default one."""
    errors = names(problem.errors)
    for name in problem.goals.keys() & errors:
        raise CavlockError(f"The goal {name!r} has the name of an error, so minimize could mean either.")
    if isinstance(goal := getattr(synthesizer, "minimize", None), str) and goal in problem.goals:
        problem = replace(problem, minimize=goal)
    if not (errors and (problem.noise or problem.model.noises)):
        return problem
    default = None if "detuning" in errors else errors[0]
    # Any other `minimize` is for its plugin to refuse, or to mean something else by.
    if (error := getattr(synthesizer, "minimize", "")) in (None, *errors):
        return with_residual(problem, error or default, getattr(synthesizer, "band_hz", None))
    return with_residual(problem, default, None)
