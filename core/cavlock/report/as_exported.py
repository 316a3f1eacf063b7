"""Saying so where the target runs a loop whose figures are noticeably worse than the design's."""

from collections.abc import Mapping
from typing import Any

from cavlock.analysis.verdict.figures import HEADLINE, UNBOUNDED, Figure
from cavlock.analysis.verdict.leading import leading
from cavlock.report.wording import amount
from cavlock.results.result import Result

_NOTICEABLE = 0.01


def worse_as_exported(result: Result) -> list[str]:
    """Return a sentence with each headline figure that the target's rounding or timing makes worse."""
    stage = result.stages[-1]
    if not (result.export and stage.name == "export" and stage.figures):
        return []
    worse = [
        f"{figure.label[0].lower()}{figure.label[1:]} {amount(found, figure.unit)}"
        for figure in leading(HEADLINE, result.figures)
        if (found := figure.of(stage.figures)) is not None and _is_worse(figure, found, result.figures)
    ]
    if not worse:
        return []
    return [f"These figures are the design's. As {stage.method} runs it, expect: {', '.join(worse)}."]


def _is_worse(figure: Figure, found: float, designed: Mapping[str, Any]) -> bool:
    if (value := figure.of(designed)) is None:
        return figure.key in UNBOUNDED  # the design's margin is infinite
    return bool(figure.sign * (found - value) > _NOTICEABLE * abs(value))
