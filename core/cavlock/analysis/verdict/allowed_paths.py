"""The paths from sensors to actuators that a study allows, and those that a controller uses."""

from collections.abc import Mapping, Sequence

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.signals import indices, names

_ROUNDING = 1e-6  # of an actuator's drive
_SHARES_OF_NYQUIST = np.geomspace(1e-7, 0.99, 60)


def allowed_paths(paths: Mapping[str, Sequence[str]], model: Plant) -> Array:
    """Return a mask of actuators x sensors."""
    allowed = np.zeros((len(model.actuators), len(model.sensors)), bool)
    for actuator, sensors in paths.items():
        row = indices([actuator], names(model.actuators), "actuator in paths:")
        allowed[row, indices(sensors, names(model.sensors), "sensor in paths:")] = True
    if not allowed.any():
        raise CavlockError("paths must give at least one actuator a sensor to read.")
    return allowed


def forbidden_paths(controller: Controller, model: Plant, allowed: Array) -> list[list[str]]:
    """Return the sensor and the actuator of each path that a discrete controller uses and may not.

    A path counts by its share of the loop through its actuator, so units do not matter. One from a
    witness is in no loop, and counts unless it is exactly zero.
    """
    hz = _SHARES_OF_NYQUIST / (2 * controller.dt)
    gain, plant = np.abs(controller.response(hz)), np.abs(model.response(hz))
    through = gain[:, :, :, None] * plant[:, None]
    in_a_loop = (through > _ROUNDING * through.sum(axis=2, keepdims=True)).any(axis=(0, 3))
    used = np.where(plant.any(axis=(0, 2)), in_a_loop, gain.any(axis=0))
    return [
        [model.sensors[column].name, model.actuators[row].name]
        for row, column in np.argwhere(used & ~allowed)
    ]
