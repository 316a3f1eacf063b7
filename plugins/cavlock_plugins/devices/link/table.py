"""A controller as the firmware's table: low, high, integrated, D and M, then B, C, L and F for each state."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cavlock import CavlockError, Controller, Export, Limiter
from cavlock.numerics import Array, state_space

_TYPES = {"double": "f8", "float": "f4"}


def table_size(like: Controller, order: int) -> int:
    """Return how many numbers a controller of this order has."""
    actuators, sensors = len(like.actuators), len(like.sensors)
    return sensors + actuators * (2 + sensors + actuators) + order * (sensors + 2 * actuators + order)


def as_table(law: Limiter, integrated: Sequence[bool], precision: str) -> Array:
    """Return the numbers as the firmware will hold them."""
    system, largest = law.system, float(np.finfo(_TYPES[precision]).max)
    direct = np.zeros((system.noutputs,) * 2) if law.direct is None else law.direct
    rows = np.hstack([system.B, system.C.T, law.gain, system.A - np.eye(system.nstates)])
    limits = np.clip([law.low, law.high], -largest, largest)
    table = np.concatenate([np.ravel(part) for part in (limits, integrated, system.D, direct, rows)])
    if not np.all(np.abs(table) <= largest):
        raise CavlockError(f"The controller has a coefficient that the firmware's {precision} cannot hold.")
    return table.astype(_TYPES[precision]).astype("<f8")


def from_table(table: Array, like: Controller, order: int, precision: str) -> Export:
    """Return the export that `as_table` would turn into these numbers."""
    actuators, sensors = like.system.D.shape
    edges = np.cumsum([2 * actuators, sensors, actuators * sensors, actuators**2])
    limits, integrated, d, direct, rows = np.split(table, edges)
    rows = rows.reshape(order, sensors + 2 * actuators + order)
    b, c, gain, f = np.split(rows, np.cumsum([sensors, actuators, actuators]), axis=1)
    unlimited = np.abs(limits) == np.finfo(_TYPES[precision]).max
    low, high = np.where(unlimited, np.copysign(np.inf, limits), limits).reshape(2, -1)
    system = state_space(np.eye(order) + f, b, c.T, d.reshape(actuators, sensors), like.dt)
    names = tuple(sensor.name for sensor, held in zip(like.sensors, integrated, strict=True) if held)
    law = Limiter("as on the device", system, low, high, gain, direct.reshape(actuators, actuators))
    return Export({}, replace(like, system=system, integrated=names), [law])
