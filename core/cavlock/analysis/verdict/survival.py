"""How far the plant may drift before the loop is unstable."""

import math
from typing import Any

from cavlock.analysis.cases.case_set import Cases, is_stable
from cavlock.analysis.cases.drift import drift_steps, least_damping
from cavlock.systems.controller import Controller

LARGEST_DRIFT_TRIED = 0.3


def unstable_between_steps(controller: Controller, cases: Cases) -> dict[str, Any] | None:
    """Where a resonance is too sharp for the steps of the drift, look between them for instability."""
    steps = drift_steps(cases.model, cases.drift, math.inf)
    for step in steps if len(steps) > len(cases.drifts) else ():
        if not is_stable(controller, cases.nominal, step):
            return unstable_under_drift(cases.drift, step)
    return None


def unstable_under_drift(drift: float, step: float) -> dict[str, Any]:
    """Return the figures of a loop that one step of a drift makes unstable."""
    reason = f"A drift of {step:+.3%} makes the loop unstable."
    return {"fraction": drift, "stable": False, "reasons": [reason]}


def drift_survived(controller: Controller, cases: Cases) -> float:
    """Return the largest drift, either way, up to which every step tried leaves the loop stable."""
    least_step = min(least_damping(cases.model), 0.02)

    def survives(drift: float) -> bool:
        return all(is_stable(controller, cases.nominal, sign * drift) for sign in (1, -1))

    good = 0.0
    while survives(bad := min(good + least_step, LARGEST_DRIFT_TRIED)):
        if (good := bad) == LARGEST_DRIFT_TRIED:
            return good
    for _ in range(3):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if survives(middle) else (good, middle)
    return good


def survival_text(survived: float) -> str:
    """Say what `drift_survived` found."""
    if survived >= LARGEST_DRIFT_TRIED:
        return (
            f"The loop stays stable if the resonances drift by {survived:.0%} either way. No larger drift "
            "was tried."
        )
    return (
        f"The loop stays stable if the resonances drift by up to {100 * survived:.2g}% either way, though "
        "its margins shrink. If they can move that far, design for it (--drift, or drift under [require])."
    )
