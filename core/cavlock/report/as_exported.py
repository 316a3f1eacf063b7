"""Saying so where the target runs a loop whose figures are noticeably worse than the design's."""

from cavlock.analysis.figures import HEADLINE
from cavlock.report.wording import amount
from cavlock.results.result import Result

_NOTICEABLE = 0.01


def worse_as_exported(result: Result) -> list[str]:
    """Return a sentence with each headline figure that the target's rounding or timing makes worse."""
    stage = result.stages[-1]
    if not (result.export and stage.name == "export" and stage.figures):
        return []
    worse = [
        f"{figure.label.lower()} {amount(found, figure.unit)}"
        for figure in HEADLINE
        if (designed := result.figures.get(figure.key)) is not None
        and (found := stage.figures.get(figure.key)) is not None
        and figure.sign * (found - designed) > _NOTICEABLE * abs(designed)
    ]
    if not worse:
        return []
    return [f"These figures are the design's. As {stage.method} runs it, expect: {', '.join(worse)}."]
