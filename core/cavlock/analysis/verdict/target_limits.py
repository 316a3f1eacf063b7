"""A loop against its target's limits: the gains that it can hold, and the delays that it may have."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.analysis.cases.case_set import Cases, is_stable
from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.analysis.loop.points import Points, unit_free_size
from cavlock.analysis.loop.traces import loop_response
from cavlock.arrays import Array
from cavlock.numerics.frequency import frequency_response
from cavlock.numerics.integrators import split_integrators
from cavlock.numerics.matrices import largest_singular_value
from cavlock.systems.controller import Controller
from cavlock.systems.target import Target

_FINE_STEP = 1 / 16  # in samples; 11 degrees at Nyquist
_MOST_FINE_STEPS, _SCANNED = 256, 129
# A scan skips the frequencies with fewer turns of phase over the whole range, or with less loop gain.
_SLIGHT_TURN, _SLIGHT_GAIN = 0.01, 0.01
_SHARES_OF_NYQUIST = np.geomspace(1e-8, 1, 1000)


def worst_delays(controller: Controller, cases: Cases) -> list[float]:
    """Return the delays inside a target's range at which one of the loop's figures is at its worst.

    The scan only turns the loop's phase, which is wrong for aliases. So it gives delays, and no figures.
    """
    target = cases.target
    if target is None or target.delay_s is None or target.least_delay_s in (None, target.delay_s):
        return []
    plants = [case.moved(case.timing, step).plant for step in (0.0, *cases.drifts) for case in cases.best]
    delays = np.linspace(target.least_delay_s or 0, target.delay_s, _SCANNED)
    loops = (loop_response(controller, plant, _SLIGHT_TURN / np.ptp(delays)) for plant in plants)
    badness = np.max([_badness(controller, points, delays - controller.delay_s) for points in loops], axis=0)
    inside = badness.max(axis=1) > badness[:, [0, -1]].max(axis=1) + 1e-6
    return [float(delay) for delay in delays[np.unique(badness.argmax(axis=1)[inside])]]


def _badness(controller: Controller, points: Points, extra_s: Array) -> Array:
    """Return a row for each of the peak, the bandwidth, the disk and the gain margin, and for stability.

    The phase margin needs none: it is linear in the delay, so while the loop is stable an end is worst.
    """
    kept = np.union1d([0, 1], np.flatnonzero(unit_free_size(points.loop) > _SLIGHT_GAIN))
    points = Points(points.hz[kept], points.plant[kept], points.gain[kept])
    turns = np.exp(-2j * np.pi * np.outer(extra_s, points.hz))
    stacked = (turns[..., None, None] * points.plant).reshape(-1, *points.plant.shape[1:])
    turned = Points(np.tile(points.hz, len(extra_s)), stacked, np.tile(points.gain, (len(extra_s), 1, 1)))
    size = sensitivity_size(controller, turned.sensitivity).reshape(turns.shape)
    own = np.hstack([side.diagonal(axis1=1, axis2=2) for side in turned.sides]).reshape(*turns.shape, -1)
    loop = 1 / own - 1
    crossing = (loop.imag[:, 1:] * loop.imag[:, :-1] < 0) & (loop.real[:, 1:] < 0)
    gain = np.abs(loop[:, 1:]) + 1e-300
    winding = np.unwrap(np.angle(turned.determinant.reshape(turns.shape)))
    winding = winding[:, -1] - winding[:, 0]
    return np.array(
        [
            size.max(axis=1),
            np.log((size / points.hz).max(axis=1)),
            np.abs(own - 0.5).max(axis=(1, 2)),
            (crossing * np.minimum(gain, 1 / gain)).max(axis=(1, 2)),
            np.abs(np.rint((winding - winding[0]) / (2 * np.pi))),
        ]
    )


def unstable_between_delays(controller: Controller, cases: Cases) -> dict[str, Any] | None:
    """Look for instability between the steps of the delay: a resonance can turn full circle there."""
    target = cases.target
    if target is None or target.delay_s is None or target.least_delay_s is None:
        return None
    count = math.ceil((target.delay_s - target.least_delay_s) / (_FINE_STEP * controller.dt))
    for delay_s in np.linspace(target.least_delay_s, target.delay_s, min(count, _MOST_FINE_STEPS) + 1)[1:-1]:
        if not is_stable(
            replace(controller, delay_s=delay_s), list(dict.fromkeys([cases.fit, *cases.nominal]))
        ):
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
