"""Responses of a sampled plant or loop, for searches and plots. These need no stability."""

import numpy as np
from numpy.typing import ArrayLike

from cavlock.analysis.estimates.extrapolation import starts_at_rest
from cavlock.analysis.loop.points import Loop, Points, around_poles
from cavlock.analysis.loop.sampled_measurement import SampledMeasurement
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.arrays import Array
from cavlock.systems.controller import Controller
from cavlock.systems.matching import matched_model, matched_response
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import names
from cavlock.systems.specification import Timing


def sampled_response(
    plant: Plant | Response, timing: Timing, unstable_poles: int, hz: Array | None
) -> Response:
    """Return a plant as a controller sees it, by default on a grid that resolves it up to Nyquist."""
    sampled: SampledModel | SampledMeasurement
    nyquist = timing.sample_rate_hz / 2
    if isinstance(plant, Plant):
        sampled, inputs, outputs = (
            SampledModel(plant, timing.dt, timing.delay_s),
            names(plant.actuators),
            names(plant.sensors),
        )
        knots_hz = around_poles(sampled.poles, timing.dt)
        low_hz = np.clip(np.abs(sampled.poles - 1).min() * nyquist / 300, 1e-8 * nyquist, 1e-5 * nyquist)
    else:
        sampled = SampledMeasurement(plant, timing.dt, timing.delay_s, unstable_poles)
        inputs, outputs, knots_hz = list(plant.inputs), list(plant.outputs), sampled.knots_hz
        at_rest_hz = plant.frequency_hz[1] if starts_at_rest(plant.values) else plant.frequency_hz[0] / 100
        low_hz = min(at_rest_hz, 1e-5 * nyquist)
    if hz is None:
        steps = np.linspace(0, nyquist, min(int(24 * sampled.delay_s / timing.dt), 10_000) + 100)
        grid = np.r_[np.geomspace(low_hz, nyquist, int(130 * np.log10(nyquist / low_hz))), steps, knots_hz]
        hz = np.r_[np.unique(grid[(grid >= low_hz) & (grid < nyquist * (1 - 1e-6))]), nyquist]
    return Response(hz, sampled(np.asarray(hz, float)), inputs=inputs, outputs=outputs)


def loop_response(controller: Controller, plant: Plant | Response, low_hz: float) -> Points:
    """Return the sampled loop from `low_hz` to Nyquist, on a grid that resolves it."""
    return loop_and_response(controller, plant, low_hz)[1]


def loop_and_response(
    controller: Controller, plant: Plant | Response, low_hz: float, also_hz: ArrayLike = ()
) -> tuple[Loop, Points]:
    """Return the same with the loop itself, which can be evaluated between those points."""
    dt, delay_s = controller.dt, controller.delay_s
    if isinstance(plant, Plant):
        model = SampledModel(matched_model(plant, controller), dt, delay_s)
        loop, knots_hz = Loop(model, controller), around_poles(model.poles, dt)
    else:
        measured = SampledMeasurement(matched_response(plant, controller), dt, delay_s)
        loop, knots_hz = Loop(measured, controller), measured.knots_hz
    return loop, loop.sweep(loop.grid(min(low_hz, 0.05 / dt), np.r_[knots_hz, also_hz]))


def sensor_step(controller: Controller, model: Plant, duration_s: float) -> tuple[Array, Array]:
    """Return times, and the sensor signals (times x sensors x stepped sensor) after a unit step on each.

    That is the step response of S; the plant's own output is this less the step. A long run is thinned
    to at most 2,000 of its samples.
    """
    dt = controller.dt
    closed = SampledModel(matched_model(model, controller), dt, controller.delay_s).sensitivity(
        controller.system
    )
    stride = max(int(np.ceil(duration_s / dt / 2000)), 1)
    held = np.block([[closed.A, closed.B], [np.zeros_like(closed.C), closed.D]])
    advance, read = np.linalg.matrix_power(held, stride), np.hstack([closed.C, closed.D])
    state = np.vstack([np.zeros_like(closed.B), closed.D])
    time_s = np.arange(int(duration_s / (stride * dt)) + 1) * stride * dt
    signals = np.empty((len(time_s), *closed.D.shape))
    for row in signals:
        row[:] = read @ state
        state = advance @ state
    return time_s, signals
