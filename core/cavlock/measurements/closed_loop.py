"""From a measurement made in lock to the plant."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from pydantic import model_validator

from cavlock.interfaces import Outcome
from cavlock.measurements.filters import interpolated
from cavlock.measurements.known_controllers import PiTable, in_the_loop, is_result
from cavlock.measurements.lock_ends import gain_mismatch
from cavlock.measurements.reading import Measurement, as_response, value_with_warnings
from cavlock.measurements.recovery import Measured, plant_of
from cavlock.measurements.response_files import FileTable
from cavlock.settings import Settings, validated
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response
from cavlock.systems.signals import are_placeholders, placeholder_names
from cavlock.systems.stored_result import StoredResult


class _Recovery(Settings):
    measured: Measured
    """What was measured, for the plant G and the controller K. With the signal injected and read at the
    sensors: the loop gain L = G K, S = (I + L)^-1 or T = I - S. At the actuators: Li = K G, Si or Ti.
    Injected at the actuators and read at the sensors: SG.
    """
    gain: float = 1.0
    """Multiplies the measurement: -1 for an analyser that shows -T."""
    controller_gain: float = 1.0
    """Multiplies the controller: -1 for one that is given as u = +K y."""

    @model_validator(mode="after")
    def _has_gains(self) -> Self:
        if not (self.gain and self.controller_gain):
            raise ValueError("gain and controller_gain cannot be 0")
        return self


class KnownControllerTable(Settings):
    """The controller that held a lock."""

    pi: PiTable | None = None
    """The controller that held the lock, as a PI."""
    result_file: Path | None = None
    """In place of `pi`, the `result.json` of that controller's design. Its hold and delay are counted."""
    controller: FileTable | None = None
    """In place of `pi`, a file with that controller's response from sensors to actuators."""

    @model_validator(mode="after")
    def _has_one_controller(self) -> Self:
        if sum(each is not None for each in (self.pi, self.result_file, self.controller)) != 1:
            raise ValueError("give the controller that held the lock as one of pi, result_file or controller")
        return self

    def known(self, read: Callable[[FileTable], Response]) -> PiTable | Controller | Response:
        """Return the controller in the form in which it was given."""
        if self.result_file:
            return StoredResult(self.result_file).discrete
        return read(self.controller) if self.controller else PiTable.model_validate(self.pi)


class ClosedLoopTable(KnownControllerTable, _Recovery):
    """Says that the response was measured in lock, and under which controller."""

    background: FileTable | None = None
    """The response of the measuring chain alone, to divide by."""


def recover(
    measurement: Measurement,
    measured: Measured,
    controller: Controller | Mapping[str, Any] | Measurement,
    *,
    background: Measurement | None = None,
    gain: float = 1.0,
    controller_gain: float = 1.0,
) -> Response:
    """Recover the plant from a response that was measured in lock.

    A Python warning says where errors are magnified over 100 times, or where the plant's `std` is over half
    its size. The `std` is propagated to first order, with independent errors.

    L, S and T need no more actuators than sensors, and Li, Si and Ti no more sensors than actuators. SG has
    no such limit, since K is not inverted. A digital controller's hold and delay are counted, and points
    above its Nyquist frequency are set aside. The plant must have rolled off by then, because aliases are
    neglected.

    Parameters
    ----------
    measurement
        The response that was measured, or its file.
    measured
        What it is, for the plant G and the controller K. With the signal injected and read at the sensors:
        the loop gain "L" = G K, the sensitivity "S" = (I + L)^-1, or "T" = I - S. At the actuators: "Li" =
        K G, "Si" or "Ti". Injected at the actuators and read at the sensors: "SG".
    controller
        The K of u = -K y: a PI as ``{"proportional": 0.1, "integral": 50}``, a `Controller`, a
        `result.json` or its folder or content, or a response or its file.
    background
        The response of the measuring chain alone, to divide by.
    gain, controller_gain
        Factors on the measurement and on the controller, such as -1 for the other sign convention.

    Returns
    -------
    Response
        The plant, from actuators to sensors.

    Raises
    ------
    CavlockError
        If the sizes do not fit, this kind of measurement does not determine the plant, or no lock could
        have given it, as when -T is given as T.

    Examples
    --------
    A plant with a gain of 2, measured under the controller 100 / s:

    >>> import numpy as np
    >>> import cavlock
    >>> hz = np.array([10.0, 30, 100])
    >>> loop = 2 * 100 / (2j * np.pi * hz)
    >>> plant = cavlock.recover(cavlock.Response(hz, loop / (1 + loop)), "T", {"integral": 100})
    >>> plant.values.real.ravel().round(6).tolist()
    [2.0, 2.0, 2.0]
    """
    settings = {"measured": measured, "gain": gain, "controller_gain": controller_gain}
    outcome = recovered(
        as_response(measurement),
        validated(_Recovery, settings, "The recovery"),
        _as_known(controller),
        None if background is None else as_response(background),
    )
    return value_with_warnings(outcome)


def recovered(
    response: Response, how: _Recovery, known: PiTable | Controller | Response, background: Response | None
) -> Outcome[Response]:
    """Return what `recover` does."""
    notes = []
    if isinstance(known, PiTable):
        known = known.controller(len(response.outputs))
    if isinstance(known, Controller) and known.dt and response.frequency_hz[-1] * known.dt >= 0.5:
        nyquist = 0.5 / known.dt
        response = response.band(0, nyquist * (1 - 1e-9))
        notes.append(
            f"Set aside the points from {nyquist:g} Hz up. That is the controller's Nyquist frequency: half "
            "its sample rate."
        )
    hz = response.frequency_hz
    gain = in_the_loop(known, hz)
    chain = interpolated(background, hz, "background") if background else None
    if how.measured != "SG":
        response = response.part(range(len(response.outputs)), _order(response.outputs, response.inputs))
    gain = _lined_up(gain, response, how.measured)
    response, gain = _times(response, how.gain), _times(gain, how.controller_gain)
    if how.measured in ("T", "Ti", "SG") and response.values[0].size == gain.values[0].size == 1:
        is_sg = how.measured == "SG"
        closed = response.values * (gain.values if is_sg else 1) / (chain.values[:, :1, :1] if chain else 1)
        if (factor := gain_mismatch(hz, closed.ravel(), gain.values.ravel())) != 1:
            response, gain = (response, _times(gain, factor)) if is_sg else (_times(response, factor), gain)
            notes.append(
                f"The {'controller' if is_sg else 'measurement'} was multiplied by {factor:.4g}, so that T "
                "approaches 1 where the loop gain is high. The plant's gain may be off by as much."
            )
    outcome = plant_of(response, how.measured, gain, chain)
    return replace(outcome, warnings=(*notes, *outcome.warnings))


def _as_known(controller: Controller | Mapping[str, Any] | Measurement) -> PiTable | Controller | Response:
    if isinstance(controller, Controller):
        return controller
    if isinstance(controller, Mapping):
        stored = "discrete" in controller
        return StoredResult(controller).discrete if stored else validated(PiTable, controller, "The PI")
    if isinstance(controller, str | os.PathLike) and is_result(Path(controller)):
        return StoredResult(controller).discrete
    return as_response(controller)


def _times(response: Response, factor: float) -> Response:
    std = None if response.std is None else abs(factor) * response.std
    return replace(response, values=factor * response.values, std=std)


def _order(wanted: Sequence[str], offered: Sequence[str]) -> list[int]:
    """By name where both have the same names; else by position, as an analyser's labels are its own."""
    return [offered.index(name) for name in (wanted if set(wanted) == set(offered) else offered)]


def _lined_up(gain: Response, response: Response, measured: Measured) -> Response:
    """Return K in the order of the measurement's signals, and with their names where it has none itself."""
    sensors, actuators = response.outputs, response.inputs
    if measured.endswith("i"):
        sensors, actuators = actuators, sensors
    gain = gain.part(_order(actuators, gain.outputs), _order(sensors, gain.inputs))

    def named(own: tuple[str, ...], seen: tuple[str, ...], prefix: str) -> tuple[str, ...]:
        if len(seen) != len(own) or _are_placeholders(seen):
            seen = placeholder_names(prefix, len(own))
        return seen if _are_placeholders(own) else own

    return replace(gain, inputs=named(gain.inputs, sensors, "y"), outputs=named(gain.outputs, actuators, "u"))


def _are_placeholders(labels: Sequence[str]) -> bool:
    """In any order, as `_order` may have shuffled them."""
    return are_placeholders(sorted(labels, key=lambda label: (len(label), label)))
