"""How much of a sensor's noise reaches each actuator in lock. This needs no noise model."""

from collections.abc import Sequence

import numpy as np

from cavlock.analysis.loop.points import Points
from cavlock.analysis.loop.traces import loop_response
from cavlock.arrays import Array
from cavlock.numerics.matrices import product
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import names

# The integral starts at this share of the sample rate, which is below the bandwidth of any lock.
_LOWEST = 1e-9


def noise_gain(points: Points) -> Array:
    """Return |K S|, as points x actuators x sensors."""
    return np.asarray(np.abs(product(points.gain, points.sensitivity)))


def sensor_noise_rms(
    controller: Controller, plants: Sequence[Plant | Response]
) -> dict[str, dict[str, float]]:
    """Return each actuator's RMS by the sensor that causes it, at worst over the plants of a stable loop.

    The noise is white up to Nyquist, with a one-sided density of 1 sensor unit per root hertz.
    """
    swept = (loop_response(controller, plant, _LOWEST / controller.dt) for plant in plants)
    variance = np.max([np.trapezoid(noise_gain(each) ** 2, each.hz, axis=0) for each in swept], axis=0)
    return {
        actuator.name: dict(zip(names(controller.sensors), row.tolist(), strict=True))
        for actuator, row in zip(controller.actuators, np.sqrt(variance), strict=True)
    }
