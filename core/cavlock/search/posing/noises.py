"""A problem's noises on a case's points, and the limits that they bring."""

import numpy as np

from cavlock.analysis.noise.noisy_plant import NoisyPlant, straddling, widths
from cavlock.analysis.noise.signal_noise import offset_plant
from cavlock.arrays import Array
from cavlock.numerics.frequency import frequency_response
from cavlock.problem import Problem
from cavlock.search.goals.integrals import Band, Noise, RmsBound
from cavlock.search.posing.task import Task
from cavlock.systems.signals import names
from cavlock.systems.specification import RmsBand


def band_of(problem: Problem, stated: RmsBand) -> Band:
    """Return a band with its signal by position."""
    return Band(
        names([*problem.errors, *problem.model.actuators]).index(stated.signal), *(stated.band_hz or ())
    )


def rms_bounds(task: Task) -> tuple[RmsBound, ...]:
    """Return the limits by band, and each actuator's range, in scaled signals."""
    problem, wanted = task.problem, task.requirements
    scales, bounds = np.r_[np.ones(len(problem.errors)), task.actuators], []
    for limit in wanted.rms:
        band = band_of(problem, limit)
        bounds.append(RmsBound(band, limit.at_most / scales[band.signal]))
    for row, actuator in enumerate(problem.model.actuators, len(problem.errors)):
        if actuator.range and wanted.range_used:
            bounds.append(
                RmsBound(Band(row), wanted.range_used * actuator.range / scales[row], is_range=True)
            )
    return tuple(bounds)


def corners_hz(task: Task, plant: NoisyPlant) -> Array:
    """Return the points on each side of each end of a band or a spectrum."""
    bands = [
        each.band_hz for each in (task.problem.residual, *task.requirements.rms) if each and each.band_hz
    ]
    return straddling(np.r_[np.ravel(bands), plant.ends_hz])


def noise_on(task: Task, plant: NoisyPlant, hz: Array) -> Noise:
    """Return a plant's noises, weighted for the trapezoid rule."""
    problem, noise, roots = task.problem, plant.open_loop(hz), np.sqrt(widths(hz))[:, None, None]
    offsets = np.zeros(len(task.sensors))
    if problem.bench:
        pushed = offset_plant(problem.bench).select(sensors=names(problem.model.sensors))
        offsets = frequency_response(pushed.system, hz[0])[0, : len(offsets), -1] / task.sensors
    return Noise(
        noise.in_sensors * roots / task.sensors[:, None],
        noise.in_errors * roots,
        noise.error_plant * task.actuators,
        noise.sources,
        offsets,
        np.minimum(np.searchsorted(hz, corners_hz(task, plant)), len(hz) - 1),
    )
