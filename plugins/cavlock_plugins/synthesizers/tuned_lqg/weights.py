"""The weights of `integral-lqg` as four numbers that are free of units."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from cavlock import Problem, signal_scales
from cavlock.numerics import Array, frequency_response
from cavlock.search import Search
from cavlock_plugins.synthesizers.integral_lqg.channels import PerChannel
from cavlock_plugins.synthesizers.integral_lqg.synthesizer import IntegralLqg, ranged_errors

_RUNG = 2.5
_REACH = 30


class WeightSpace:
    """Weights by point, with each sensor measured in the plant's gain to it at low frequency.

    A point holds four logarithms: the regulator's speed and the estimator's in rad/s, the sensor noise over
    the process noise, and the errors' cost over the actuators'. A model with noises of its own knows its
    integrals exactly; the second number is then the added process noise over the model's own.
    """

    def __init__(self, problem: Problem, search: Search, error_weight: PerChannel | None = None) -> None:
        self._returning = {"return_to_zero_hz": hz} if (hz := search.return_to_zero_hz) else {}
        model = self._model = problem.model
        self._noisy = bool(model.noises and model.errors)
        self._rows = [i for i, sensor in enumerate(model.sensors) if sensor.name in search.integrated]
        self._fastest = 1 / problem.total_delay_s
        self._actuators = signal_scales(model.actuators)
        sampled = problem.sampled(model)
        self._w, gains = (
            2 * np.pi * sampled.frequency_hz,
            np.linalg.norm(sampled.values * self._actuators, axis=2),
        )
        self._sensors = np.where(gains.any(axis=0), gains.max(axis=0), 1.0)
        self._sensors[self._rows] = gains[0, self._rows]
        self._fall = np.log(np.minimum.accumulate((gains / self._sensors)[:, self._rows].max(axis=1)) + 1e-12)
        self._noise = 1.0
        own = dict(
            zip((sensor.name for sensor in model.sensors), (self._sensors**-2.0).tolist(), strict=True)
        )
        if self._noisy:
            whole = frequency_response(model.system, sampled.frequency_hz)
            noises = whole[:, self._rows, len(model.actuators) :]
            own = self._unranged_weights(whole[:, len(model.sensors) :, : len(model.actuators)])
            self._noise = float(np.median(np.linalg.norm(noises, axis=2) / self._sensors[self._rows])) or 1e-9
        if isinstance(error_weight, dict):
            error_weight = own | error_weight
        self._error_weight = {} if error_weight is None else {"error_weight": error_weight}
        if self._noisy and own and error_weight is None:
            self._error_weight = {"error_weight": own}
        second = (0.0, 4.0, 8.0) if self._noisy else (-3.0, 0.0, 4.0)
        self.shapes = list(product(second, (-3.0, 3.0), (-1.0,) if self._noisy else (-1.0, 4.0)))
        """The last three numbers of the starts, before they are fitted to a speed."""

    def _unranged_weights(self, to_errors: Array) -> dict[str, float]:
        """Weigh each error that `integral-lqg` finds no range for by the most that the actuators move it."""
        errors = ranged_errors(self._model, IntegralLqg.model_fields["integral_hz"].default)
        reach = np.linalg.norm(to_errors * self._actuators, axis=2).max(axis=0)
        return {
            error.name: float(size**-2.0) if size else 0.0
            for error, size in zip(errors, reach, strict=True)
            if not error.range
        }

    def start(self, shape: tuple[float, float, float], rung: int) -> Array:
        """Return a point of this shape. Rung 0 is as fast as the delay allows, and each next is slower."""
        w = self._fastest / _RUNG**rung
        fall = np.interp(w, self._w, self._fall)
        speed, (second, noise, error) = math.log(w) - fall, shape
        if self._noisy:
            return np.array([speed, second, noise + fall, error - fall])
        return np.array([speed + max(-second, 0), speed + max(second, 0), noise + fall, error - fall])

    def settings(self, point: Sequence[float]) -> dict[str, Any]:
        """Return the settings of `integral-lqg`."""
        regulator, second, noise, error = np.exp(np.clip(point, -_REACH, 2 * _REACH))
        sensors, integrated = self._sensors, self._sensors[self._rows]
        if self._noisy:
            level = second * self._noise
            is_integrated = np.isin(np.arange(len(sensors)), self._rows)
            weights = {"process_noise": level * self._actuators, "sensor_noise": level * noise * sensors}
            # The other sensors keep their own noise, which is what makes them worth having.
            weights["sensor_noise"] *= np.where(is_integrated, 1, 1e-6)
        else:
            weights = {
                "process_noise": self._actuators,
                "sensor_noise": noise * sensors,
                "integral_noise": integrated / second,
                "error_weight": sensors**-2.0,
            }
        weights["control_weight"] = (error * self._actuators) ** -2.0
        weights["integral_weight"] = (regulator / (error * integrated)) ** 2
        plain = {key: each.item() if each.size == 1 else each.tolist() for key, each in weights.items()}
        return (
            plain
            | self._error_weight
            | self._returning
            | {
                "integrate": [self._model.sensors[i].name for i in self._rows],
                "allow_for_delay": True,
            }
        )
