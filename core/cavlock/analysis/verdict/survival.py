"""The loop when the plant's resonances move: a drift d turns G(f) into G(f / (1 + d))."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from cavlock.analysis.estimates.estimated import Estimated
from cavlock.analysis.loop.sampled_measurement import SampledMeasurement
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.analysis.loop.stability import Instability, StableLoop, on_estimates, on_measurement, on_model
from cavlock.analysis.verdict.verification import count_unstable_poles, judged, measured_figures, worst_of
from cavlock.numerics.statespace import state_space
from cavlock.systems.controller import Controller
from cavlock.systems.matching import matched_response
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

LARGEST_DRIFT_TRIED = 0.3
_MOST_STEPS_EACH_WAY = 8

Path = TypeVar("Path", bound=Plant | Response)


def drifted(plant: Path, drift: float, *, keep_noises: bool = False) -> Path:
    """Return the path from actuators to sensors with every frequency moved by this signed fraction."""
    factor = 1 + drift
    if not isinstance(plant, Plant):
        return replace(plant, frequency_hz=plant.frequency_hz * factor)
    kept = plant if keep_noises else replace(plant, system=plant.control_path, noises=(), errors=())
    system = state_space(kept.system.A * factor, kept.system.B * factor, kept.system.C, kept.system.D)
    return replace(kept, system=system, delay_s=plant.delay_s / factor)


def drift_steps(model: Plant, drift: float, most: float = _MOST_STEPS_EACH_WAY) -> list[float]:
    """Return the signed drifts to try, the largest first.

    The two ends are not enough: a sharp resonance could meet a notch at each, and pass between them.
    """
    count = int(min(math.ceil(drift / _least_damping(model) - 1e-9), most))
    return [sign * drift * step / count for step in range(count, 0, -1) for sign in (1, -1)]


def drift_figures(
    controller: Controller, model: Plant, measured: Sequence[Estimated], drift: float
) -> dict[str, Any]:
    """Return the worst of each figure over the steps of a drift."""
    each = []
    for step in drift_steps(model, drift):
        found = [_drifted_figures(controller, one, step) for one in measured]
        for figures in found or [judged(controller, drifted(model, step), [])]:
            if isinstance(figures, Instability) or not figures["stable"]:
                return _unstable(drift, step)
            each.append(figures)
    return {"fraction": drift} | worst_of(each)


def unstable_between_steps(
    controller: Controller, model: Plant, measured: Sequence[Estimated], drift: float
) -> dict[str, Any] | None:
    """Where a resonance is too sharp for the steps of `drift_figures`, look between them for instability."""
    steps, unstable_poles = drift_steps(model, drift, math.inf), count_unstable_poles(model)
    plants = _plants(model, measured)
    for step in steps if len(steps) > 2 * _MOST_STEPS_EACH_WAY else ():
        if not all(_is_stable(controller, drifted(plant, step), unstable_poles) for plant in plants):
            return _unstable(drift, step)
    return None


def _drifted_figures(
    controller: Controller, measured: Estimated, drift: float
) -> dict[str, Any] | Instability:
    verdicts = on_estimates(
        controller, [drifted(each, drift) for each in measured.plants], measured.unstable_poles
    )
    return measured_figures(verdicts, matched_response(drifted(measured.measurement, drift), controller))


def _plants(model: Plant, measured: Sequence[Estimated]) -> Sequence[Plant | Response]:
    return [plant for each in measured for plant in each.plants] or [model]


def _unstable(drift: float, step: float) -> dict[str, Any]:
    reason = f"A drift of {step:+.3%} makes the loop unstable."
    return {"fraction": drift, "stable": False, "reasons": [reason]}


def drift_survived(controller: Controller, model: Plant, measured: Sequence[Estimated]) -> float:
    """Return the largest drift, either way, up to which every step tried leaves the loop stable."""
    unstable_poles, least_step = count_unstable_poles(model), min(_least_damping(model), 0.02)
    plants = _plants(model, measured)

    def survives(drift: float) -> bool:
        moved = (drifted(plant, sign * drift) for sign in (1, -1) for plant in plants)
        return all(_is_stable(controller, plant, unstable_poles) for plant in moved)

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


def stable_on_all(controller: Controller, model: Plant, measured: Sequence[Estimated]) -> bool:
    """Say whether the loop is stable on the model and on every estimate, with no figures."""
    plants: list[Plant | Response] = [model, *(plant for each in measured for plant in each.plants)]
    return all(_is_stable(controller, plant, count_unstable_poles(model)) for plant in plants)


def _is_stable(controller: Controller, plant: Plant | Response, unstable_poles: int) -> bool:
    timing = controller.dt, controller.delay_s
    if isinstance(plant, Plant):
        return isinstance(on_model(SampledModel(plant, *timing), controller), StableLoop)
    return isinstance(
        on_measurement(SampledMeasurement(plant, *timing, unstable_poles), controller), StableLoop
    )


def _least_damping(model: Plant) -> float:
    poles = np.linalg.eigvals(model.control_path.A)
    poles = poles[poles.imag > 0]
    return max(float(np.min(np.abs(poles.real) / np.abs(poles), initial=1)), 1e-3)
