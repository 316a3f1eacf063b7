"""The algebra from a closed-loop response M and the controller K to the plant G, with u = -K y.

Each formula's differential is dG = left dM right, which carries the variance to first order. Errors in
different entries are taken to be independent.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.measurements.filters import for_each_sensor
from cavlock.measurements.lock_ends import check_is_a_lock
from cavlock.systems.response import Response

Measured = Literal["S", "T", "L", "SG", "Si", "Ti", "Li"]

_MOST_MAGNIFIED = 100
_MOST_UNCERTAIN = 0.5
_SINGULAR = 1e-12


@dataclass(frozen=True)
class _Solution:
    plant: Array
    by_measurement: tuple[Array, Array]
    by_controller: tuple[Array, Array]

    def transposed(self) -> "_Solution":
        (a, b), (c, d) = self.by_measurement, self.by_controller
        return _Solution(self.plant.mT, (b.mT, a.mT), (d.mT, c.mT))


def in_lock(plant: Array, gain: Array, measured: Measured) -> Array:
    """Return what an analyser would see around these responses of G and K."""
    loop = gain @ plant if measured.endswith("i") else plant @ gain
    if measured.startswith("L"):
        return np.asarray(loop)
    sensitivity = np.linalg.inv(np.eye(loop.shape[1]) + loop)
    if measured == "SG":
        return np.asarray(sensitivity @ plant)
    return np.asarray(sensitivity if measured.startswith("S") else sensitivity @ loop)


def plant_of(
    response: Response, measured: Measured, controller: Response, background: Response | None
) -> Outcome[Response]:
    """Return the plant, with the controller's signals. All responses have the same frequencies."""
    _check_sizes(response, measured, controller)
    rows = len(response.outputs)
    try:
        undo = (
            np.linalg.inv(for_each_sensor(background.values, rows, "background"))
            if background
            else np.eye(rows)
        )
        values = undo @ response.values
        solution = _solved(values, measured, controller.values)
    except np.linalg.LinAlgError:
        raise CavlockError(
            f"The plant cannot be recovered from {measured}: at some frequency the sensitivity, the "
            "controller or the background is zero or singular, and cannot be divided by. Check what was "
            "measured. If it is the controller, measure SG, from the actuators to the sensors."
        ) from None
    check_is_a_lock(response.frequency_hz, solution.plant, controller.values, measured)
    left, right = solution.by_measurement[0] @ undo, solution.by_measurement[1]
    # Without the measurement's std, the smaller shares would pass for the whole uncertainty.
    std = None if response.std is None else _carried(response.std, left, right)
    if std is not None and controller.std is not None:
        std = np.hypot(std, _carried(controller.std, *solution.by_controller))
    if std is not None and background and background.std is not None:
        if background.std[0].size == 1:
            std = np.hypot(std, background.std * np.abs(left @ values @ right))
        else:
            std = np.hypot(std, _carried(background.std, left, values @ right))
    plant = Response(
        response.frequency_hz,
        solution.plant,
        std=std,
        inputs=controller.outputs,
        outputs=controller.inputs,
        records_rate_hz=response.records_rate_hz,
    )
    magnified = _carried(np.abs(response.values), left, right)
    return Outcome(plant, warnings=_warnings(plant, controller.values, magnified))


def _solved(values: Array, measured: Measured, gain: Array) -> _Solution:
    if measured == "SG":
        return _from_actuator_to_sensor(values, gain)
    if measured.endswith("i"):
        return _at_the_sensors(values.mT, measured[0], gain.mT).transposed()
    return _at_the_sensors(values, measured, gain)


def _carried(std: Array, left: Array, right: Array) -> Array:
    """Return the std of left X right, from that of X."""
    return np.asarray(np.sqrt(np.abs(left) ** 2 @ std**2 @ np.abs(right) ** 2))


def _check_sizes(response: Response, measured: Measured, controller: Response) -> None:
    actuators, sensors = controller.values.shape[1:]
    loops = actuators if measured.endswith("i") else sensors
    rows, columns = (sensors, actuators) if measured == "SG" else (loops, loops)
    if response.values.shape[1:] != (rows, columns):
        raise CavlockError(
            f"Mismatched sizes: under a controller with {sensors} sensors and {actuators} actuators, a "
            f"measured {measured} must be {rows} by {columns}; found {response}."
        )
    if measured != "SG" and loops < max(sensors, actuators):
        raise CavlockError(
            f"A {loops} by {loops} {measured} does not determine a plant with {sensors} sensors and "
            f"{actuators} actuators. Inject at each actuator and record each sensor: that is SG."
        )


def _at_the_sensors(values: Array, measured: str, gain: Array) -> _Solution:
    one: Array = np.eye(values.shape[1])
    inverse_gain = _right_inverse(gain)
    if measured == "L":
        difference, loop = one, values
    else:
        sensitivity, complement = (values, one - values) if measured == "S" else (one - values, values)
        difference = np.linalg.inv(sensitivity)
        loop = difference @ complement
    plant = loop @ inverse_gain
    return _Solution(plant, (difference, difference @ inverse_gain), (plant, inverse_gain))


def _from_actuator_to_sensor(values: Array, gain: Array) -> _Solution:
    left = np.linalg.inv(np.eye(values.shape[1]) - values @ gain)
    plant = left @ values
    return _Solution(plant, (left, np.eye(values.shape[2]) + gain @ plant), (plant, plant))


def _right_inverse(gain: Array) -> Array:
    """Least squares after Curtis and Reid's scaling, so that the answer does not depend on units.

    See "On the automatic scaling of matrices for Gaussian elimination", J. Inst. Maths Applics 10, 1972.
    """
    size = np.abs(gain).mean(axis=0)
    rows, columns = np.nonzero(size)
    incidence = np.c_[np.eye(len(size))[rows], np.eye(size.shape[1])[columns]]
    scales = np.exp(-np.linalg.lstsq(incidence, np.log(size[rows, columns]))[0])
    both = scales[: len(size), None] * scales[len(size) :]
    u, singular, vh = np.linalg.svd(gain * both, full_matrices=False)
    if (singular[:, -1] <= _SINGULAR * singular[:, 0]).any():
        raise np.linalg.LinAlgError
    return np.asarray((u / singular[:, None, :] @ vh).conj().mT * both.T)


def _warnings(plant: Response, gain: Array, magnified: Array) -> tuple[str, ...]:
    def size(entries: Array) -> Array:
        # Each product G_ij K_ji is a pure number, whatever the units.
        return np.asarray(np.abs(entries * gain.mT).sum(axis=(1, 2)))

    level = size(plant.values)
    reasons = {
        f"the measurement's relative error is magnified over {_MOST_MAGNIFIED} times": size(magnified)
        > _MOST_MAGNIFIED * level
    }
    if plant.std is not None:
        reasons[f"its uncertainty (std) is over {_MOST_UNCERTAIN:.0%} of its size"] = (
            size(plant.std) > _MOST_UNCERTAIN * level
        )
    return tuple(
        f"The recovered plant is unreliable (ill-conditioned) at {len(hz):,} of {len(level):,} points, "
        f"between {hz[0]:.6g} and {hz[-1]:.6g} Hz: {reason}. Check the plant there by another measurement."
        for reason, points in reasons.items()
        if len(hz := plant.frequency_hz[points])
    )
