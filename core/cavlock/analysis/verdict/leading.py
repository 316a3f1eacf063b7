"""Which of a loop's figures lead a summary, in the terminal and in the report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cavlock.analysis.verdict.figures import (
    BANDWIDTH,
    GAIN_DOWN,
    GAIN_MARGIN,
    GAIN_UP,
    PEAK,
    RESIDUAL,
    WORST_PEAK,
    Figure,
)

AIM = "residual_rms"
_SAME = 1e-9  # Over the whole band, the residual of a bench's detuning is one number under two keys.


def leading(among: Sequence[Figure], found: Mapping[str, Any]) -> list[Figure]:
    """Return the figures led by the objective and the residual, without any that says nothing or repeats."""
    kept = [described(each, found) for each in among if not each.rms or each.key in found]
    if found.get(BANDWIDTH.key) == 0:  # the loop has no integrator
        kept = [each for each in kept if each is not BANDWIDTH]
    if math.isclose(found.get(AIM) or math.nan, found.get(RESIDUAL.key, math.nan), rel_tol=_SAME):
        kept = [each for each in kept if each.key != AIM]
    objective = [each for each in goals(found) if each.goal == found.get("minimized_goal")]
    return [*objective, *sorted(kept, key=lambda each: (each.key != AIM, not each.rms))]


def with_companions(shown: Sequence[Figure]) -> list[Figure]:
    """Return the figures with the worst peak after the peak, and each direction after the gain margin."""
    following = {PEAK: [WORST_PEAK], GAIN_MARGIN: [GAIN_UP, GAIN_DOWN]}
    return [each for figure in shown for each in (figure, *following.get(figure, ()))]


def goals(found: Mapping[str, Any]) -> list[Figure]:
    """Return a figure for each of a loop's goals, the objective first."""
    figures = [
        Figure(goal_key(name), f"Goal {name}", row["unit"], "higher", goal=name)
        for name, row in found.get("goal_details", {}).items()
    ]
    return sorted(figures, key=lambda each: each.goal != found.get("minimized_goal"))


def and_goals(shown: Sequence[Figure], found: Mapping[str, Any]) -> list[Figure]:
    """Return some figures, and then every goal that is not among them."""
    return list(dict.fromkeys([*shown, *goals(found)]))


def goal_key(name: str) -> str:
    """Return a goal's column in a table."""
    return f"goal_{name}"


def is_missed(figure: Figure, found: Mapping[str, Any]) -> bool:
    """Say whether a goal is above its limit in a loop."""
    limit = found.get("goal_details", {}).get(figure.goal, {}).get("at_most")
    return limit is not None and not figure.of(found) <= limit


def described(figure: Figure, found: Mapping[str, Any]) -> Figure:
    """Return the figure with the signal and the unit that it has in this loop, if it is the residual."""
    if figure.key != AIM or AIM not in found:
        return figure
    return replace(figure, label=f"Residual {found[f'{AIM}_of']}", unit=found[f"{AIM}_unit"])
