"""How several actuators share a loop, and where one takes it over from another.

Open the loop at one sensor, with every other loop closed. Its gain is a sum with one path for each actuator.
Where two paths are equally strong and opposite in phase they cancel, and the lock has no gain there.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cavlock.analysis.loop.points import Points
from cavlock.analysis.loop.refinement import crossings
from cavlock.analysis.loop.traces import loop_and_response
from cavlock.arrays import Array
from cavlock.numerics.matrices import product
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import names

Handover = dict[str, Any]
# Hand-overs are sought from this share of the sample rate up. A heater's beside a fast loop lies above it.
_LOWEST = 1e-9
# Paths that differ by more at a change of lead did not cross: one jumped, as where a measurement ends.
_EQUAL_WITHIN = 0.2


def shared_sensors(controller: Controller) -> list[int]:
    """Return the places of the integrated sensors, if there are more actuators than those."""
    held = controller.integrated or names(controller.sensors)
    shared = len(controller.actuators) > len(held)
    return [i for i, sensor in enumerate(controller.sensors) if shared and sensor.name in held]


def paths(points: Points, sensor: int) -> Array:
    """Return each actuator's part of the loop gain at a sensor, as points x actuators.

    A signal added to sensor i commands K S e_i, and the sensor then reads S_ii. The parts add up to
    1 / S_ii - 1, and no unit changes them.
    """
    commands = product(points.gain, points.sensitivity)[:, :, sensor]
    return np.asarray(points.plant[:, sensor] * commands / points.sensitivity[:, sensor, sensor, None])


def handovers(controller: Controller, plants: Sequence[Plant | Response]) -> list[Handover]:
    """Return a record for each sensor and each pair of actuators that trade its loop.

    A crossing is where one path is as strong as all the others together, and its margin is their distance in
    phase from cancelling. `from` leads below the pair's lowest crossing on the first plant that has one,
    which is at `hz`. `margin_deg` is the least over every crossing on every plant; it is at `margin_hz`,
    where each side has the gain `margin_path_gain`.
    """
    found: dict[tuple[str, frozenset[str]], Handover] = {}
    for plant in plants if shared_sensors(controller) else ():
        for each in _crossings(controller, plant):
            known = found.setdefault((each["sensor"], frozenset((each["from"], each["to"]))), each)
            if each["margin_deg"] < known["margin_deg"]:
                known.update({key: value for key, value in each.items() if key.startswith("margin")})
    return list(found.values())


def _crossings(controller: Controller, plant: Plant | Response) -> Iterator[Handover]:
    """Yield every crossing of each shared sensor, from the lowest up."""
    loop, points = loop_and_response(controller, plant, _LOWEST / controller.dt)
    actuators = names(controller.actuators)
    for sensor in shared_sensors(controller):

        def lead(at: Points, sensor: int = sensor) -> Array:
            """Positive where a path is stronger than the rest together, and never beyond 1 either way."""
            own = paths(at, sensor)
            one, rest = np.abs(own), np.abs(_others(own))
            return np.asarray((one - rest) / np.maximum(one + rest, np.finfo(float).tiny))

        at, which = crossings(loop, points, lead)
        own = paths(at, sensor)
        rest, before = _others(own), lead(points)[np.maximum(np.searchsorted(points.hz, at.hz) - 1, 0), which]
        for row in np.argsort(at.hz, kind="stable"):
            one, hz = which[row], float(at.hz[row])
            strongest = next(j for j in np.argsort(-np.abs(own[row])) if j != one)
            pair = (one, strongest) if before[row] > 0 else (strongest, one)
            if abs(abs(own[row, one]) - abs(rest[row, one])) < _EQUAL_WITHIN * abs(own[row, one]):
                yield {
                    "sensor": controller.sensors[sensor].name,
                    "from": actuators[pair[0]],
                    "to": actuators[pair[1]],
                    "hz": hz,
                    "margin_deg": float(np.abs(np.angle(-own[row, one] / rest[row, one], deg=True))),
                    "margin_hz": hz,
                    "margin_path_gain": float(np.abs(own[row, one])),
                }


def _others(own: Array) -> Array:
    # Summed afresh: the total less one path would lose a weak path beside a strong one.
    return np.asarray(own @ (1 - np.eye(own.shape[1])))
