"""A problem's noises on a condition's points, and the limits that they bring."""

import numpy as np

from cavlock.analysis.noise import offset_plant
from cavlock.analysis.open_loop_noise import model_noise
from cavlock.arrays import Array
from cavlock.numerics.frequency import frequency_response
from cavlock.search.rms import Band, Noise, RmsLimit
from cavlock.search.task import Task


def rms_limits(task: Task) -> tuple[RmsLimit, ...]:
    """Return the limits in scaled signals: so far as the noise is known, each actuator's range."""
    model, share = task.problem.model, task.requirements.range_used
    return tuple(
        RmsLimit(Band(len(model.errors) + i), share * actuator.range / task.actuators[i], is_range=True)
        for i, actuator in enumerate(model.actuators)
        if model.noises and actuator.range and share
    )


def noise_on(task: Task, hz: Array) -> Noise:
    """Return the model's noises, weighted for the trapezoid rule from 0 Hz."""
    problem, sensors = task.problem, task.sensors[:, None]
    noise = model_noise(problem.model, problem.timing, hz)
    roots = np.sqrt(np.diff(np.r_[0, (hz[1:] + hz[:-1]) / 2, hz[-1]]))[:, None, None]
    offsets = np.zeros(len(sensors))
    if problem.bench:
        pushed = offset_plant(problem.bench).select(sensors=[each.name for each in problem.model.sensors])
        offsets = frequency_response(pushed.system, hz[0])[0, : len(sensors), -1] / task.sensors
    return Noise(
        noise.in_sensors * roots / sensors,
        noise.in_errors * roots,
        noise.error_plant * task.actuators,
        offsets,
        np.zeros(0, int),
    )
