"""The controller that held the lock, as a response at the frequencies of the measurement."""

from pathlib import Path
from typing import Self

import numpy as np
from pydantic import model_validator

from cavlock.arrays import Array
from cavlock.measurements.filters import interpolated
from cavlock.numerics.statespace import state_space
from cavlock.settings import Settings
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response
from cavlock.systems.signals import names

Gain = float | tuple[tuple[float, ...], ...]


class PiTable(Settings):
    """The analogue controller K = proportional + integral / s, with u = -K y.

    A gain is a number, the same on each channel, or a matrix with a row for each actuator.
    """

    proportional: Gain = 0.0
    """In actuator units per sensor unit."""
    integral: Gain
    """In actuator units per sensor unit per second."""

    @model_validator(mode="after")
    def _has_one_size(self) -> Self:
        shapes = {(len(matrix), len(row)) for matrix in self._matrices for row in matrix or [()]}
        if len(shapes) > 1 or any(0 in shape for shape in shapes):
            raise ValueError("the matrices must be of one size, with a row for each actuator")
        if any(rows != columns for rows, columns in shapes) and any(
            gain for gain in (self.proportional, self.integral) if not isinstance(gain, tuple)
        ):
            raise ValueError("beside a matrix that is not square, the other gain must be a matrix too, or 0")
        return self

    @property
    def _matrices(self) -> list[tuple[tuple[float, ...], ...]]:
        return [gain for gain in (self.proportional, self.integral) if isinstance(gain, tuple)]

    def controller(self, channels: int) -> Controller:
        """Return the controller. With no matrix to give its size, it has this many channels."""
        actuators, sensors = np.shape(self._matrices[0]) if self._matrices else (channels, channels)
        proportional, integral = (
            np.array(gain) if isinstance(gain, tuple) else gain * np.eye(actuators, sensors)
            for gain in (self.proportional, self.integral)
        )
        return Controller(state_space(np.zeros((sensors, sensors)), np.eye(sensors), integral, proportional))


def is_result(path: Path) -> bool:
    """Say whether a controller's path stands for a `result.json`, and not for a response."""
    return path.is_dir() or path.suffix.lower() == ".json"


def in_the_loop(controller: Controller | Response, hz: Array) -> Response:
    """Return K between the analogue signals: with its hold and delay, and without aliases."""
    if isinstance(controller, Response):
        return interpolated(controller, hz, "controller")
    lag = np.sinc(hz * controller.dt) * np.exp(-2j * np.pi * hz * (controller.dt / 2 + controller.delay_s))
    return Response(
        hz,
        controller.response(hz) * lag[:, None, None],
        inputs=names(controller.sensors),
        outputs=names(controller.actuators),
    )
