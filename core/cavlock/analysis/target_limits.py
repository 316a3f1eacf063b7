"""A loop against its target's limits: the gains that it can hold, and the delays that it may have."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.analysis.drift import stable_on_all
from cavlock.analysis.estimates import Estimated
from cavlock.numerics.frequency import frequency_response
from cavlock.numerics.integrators import split_integrators
from cavlock.numerics.matrices import largest_singular_value
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.specification import Timing
from cavlock.systems.target import Target

_SAME_DELAY = 1e-4  # in samples; it turns the phase at Nyquist by 0.02 degrees
_FINE_STEP = 1 / 16  # in samples; 11 degrees at Nyquist
_MOST_STEPS, _MOST_FINE_STEPS = 4, 256
_SHARES_OF_NYQUIST = np.geomspace(1e-8, 1, 1000)


def same_delay(delay_s: float, timing: Timing) -> bool:
    """Say whether a delay is the timing's own, but for rounding."""
    return abs(delay_s - timing.delay_s) <= _SAME_DELAY * timing.dt


def other_delays(target: Target | None, timing: Timing, highest_hz: float) -> list[float]:
    """Return the delays besides the timing's at which the requirements must hold, the target's own first.

    Where the delay is only known to lie in a range, the steps turn the phase at `highest_hz` by a quarter.
    """
    if target is None or target.delay_s is None:
        return []
    span = 0.0 if target.least_delay_s is None else target.delay_s - target.least_delay_s
    count = min(math.ceil(4 * span * highest_hz), _MOST_STEPS)
    delays = np.linspace(target.delay_s, target.delay_s - span, count + 1)
    return [float(delay) for delay in delays if not same_delay(delay, timing)]


def unstable_between_delays(
    controller: Controller, model: Plant, measured: Sequence[Estimated], target: Target | None
) -> dict[str, Any] | None:
    """Look for instability between the steps of `other_delays`: a resonance can turn full circle there."""
    if target is None or target.delay_s is None or target.least_delay_s is None:
        return None
    count = math.ceil((target.delay_s - target.least_delay_s) / (_FINE_STEP * controller.dt))
    for delay_s in np.linspace(target.least_delay_s, target.delay_s, min(count, _MOST_FINE_STEPS) + 1)[1:-1]:
        if not stable_on_all(replace(controller, delay_s=delay_s), model, measured):
            return {"delay_s": float(delay_s), "stable": False, "reasons": ["The loop is unstable."]}
    return None


def gain_rows(controller: Controller, target: Target | None) -> list[dict[str, Any]]:
    """Return a row for each of a discrete controller's gains that the target limits."""
    if target is None or not (target.max_gain or target.max_integral_hz):
        return []
    rest, integrators = split_integrators(controller.system)
    step, nyquist_hz = integrators.C @ integrators.B, 0.5 / controller.dt
    peaks = np.abs(np.angle(np.linalg.eigvals(rest.A))) / np.pi
    # By Tustin's rule half of the integrator's step acts at once, and is no proportional gain.
    beside = frequency_response(rest, nyquist_hz * np.r_[_SHARES_OF_NYQUIST, peaks[peaks > 0]]) - step / 2
    rows = [
        ("peak gain apart from its integrators", largest_singular_value(beside).max(), target.max_gain),
        ("integral gain in Hz", np.linalg.norm(step, 2) * nyquist_hz / np.pi, target.max_integral_hz),
    ]
    return [{"name": name, "gain": float(gain), "at_most": limit} for name, gain, limit in rows if limit]
