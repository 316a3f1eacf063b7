"""Peak sensitivity, lock bandwidth, and the gain beyond the end of a measurement."""

from typing import Any

import numpy as np

from cavlock.analysis.loop.points import Points
from cavlock.analysis.loop.refinement import peak
from cavlock.analysis.loop.stability import StableLoop
from cavlock.arrays import Array
from cavlock.numerics.matrices import largest_singular_value
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import signal_scales

# Rounding leaves an exact integrator a DC sensitivity far below this; a leaky one has far more.
_ZERO_AT_DC = 1e-8


def sensitivity_size(controller: Controller, sensitivity: Array) -> Array:
    """Return the largest singular value of each S, on the integrated sensors and free of units."""
    index = [i for i, sensor in enumerate(controller.sensors) if sensor.name in controller.integrated]
    scale = signal_scales([controller.sensors[i] for i in index])
    return largest_singular_value(sensitivity[:, index][:, :, index] * scale / scale[:, None])


def sensitivity_figures(stable: StableLoop) -> dict[str, Any]:
    """Return the peak sensitivity and the lock bandwidth, each with the frequency that sets it."""
    controller = stable.loop.controller

    def size(points: Points) -> Array:
        return sensitivity_size(controller, points.sensitivity)

    highest, highest_hz = peak(stable.loop, stable.points, size)
    bandwidth, binding_hz = 0.0, 0.0
    if sensitivity_size(controller, stable.dc_sensitivity[None])[0] < _ZERO_AT_DC:
        slope, binding_hz = peak(stable.loop, stable.points, lambda points: size(points) / points.hz)
        bandwidth = 1 / slope
    return {
        "peak_sensitivity": highest,
        "peak_sensitivity_hz": highest_hz,
        "lock_bandwidth_hz": bandwidth,
        "lock_bandwidth_set_at_hz": binding_hz,
    }


def gain_near(measurement: Response, top_hz: float, signals: Controller | Plant) -> float:
    """Return the plant's peak gain, free of units, from 0.9 of a measured frequency up to it."""
    hz = measurement.frequency_hz
    values = measurement.values[(hz >= 0.9 * top_hz) & (hz <= top_hz)]
    return float(largest_singular_value(values * _plant_scale(signals)).max())


def edge_gain(stable: StableLoop, measurement: Response) -> dict[str, Any]:
    """Return the plant's peak gain near its last point times K's peak gain beyond it."""
    loop, last_hz = stable.loop, measurement.frequency_hz[-1]
    scale, plant = _plant_scale(loop.controller), gain_near(measurement, last_hz, loop.controller)
    hz = stable.points.hz
    beyond = loop.at(np.r_[min(last_hz, hz[-1]), hz[hz > last_hz]])
    gain, where = peak(loop, beyond, lambda points: largest_singular_value(points.gain / scale.T))
    return {"edge_gain": float(plant * gain), "edge_gain_hz": where}


def _plant_scale(signals: Controller | Plant) -> Array:
    return signal_scales(signals.actuators) / signal_scales(signals.sensors)[:, None]
