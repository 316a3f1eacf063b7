"""Which of a loop's figures lead a summary, in the terminal and in the report."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cavlock.analysis.verdict.figures import BANDWIDTH, RESIDUAL, Figure

AIM = "residual_rms"
_SAME = 1e-9  # Over the whole band, the residual of a bench's detuning is one number under two keys.


def leading(among: Sequence[Figure], found: Mapping[str, Any]) -> list[Figure]:
    """Return the figures with the residual first, and without any that says nothing or repeats one."""
    kept = [described(each, found) for each in among if not each.rms or each.key in found]
    if found.get(BANDWIDTH.key) == 0:  # the loop has no integrator
        kept = [each for each in kept if each is not BANDWIDTH]
    if math.isclose(found.get(AIM) or math.nan, found.get(RESIDUAL.key, math.nan), rel_tol=_SAME):
        kept = [each for each in kept if each.key != AIM]
    return sorted(kept, key=lambda each: (each.key != AIM, not each.rms))


def described(figure: Figure, found: Mapping[str, Any]) -> Figure:
    """Return the figure with the signal and the unit that it has in this loop, if it is the residual."""
    if figure.key != AIM or AIM not in found:
        return figure
    return replace(figure, label=f"Residual {found[f'{AIM}_of']}", unit=found[f"{AIM}_unit"])
