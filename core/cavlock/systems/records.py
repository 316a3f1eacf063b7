"""Systems as plain JSON records, and back."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import ConfigDict, Field

from cavlock.errors import CavlockError
from cavlock.numerics.statespace import state_space
from cavlock.settings import Settings, validated
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.signals import Signal, as_signals, names

if TYPE_CHECKING:
    from control import StateSpace

Matrix = list[list[float]]


class _Record(Settings):
    # Other programs may add keys, and so may later releases.
    model_config = ConfigDict(extra="ignore")

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    dt: float = Field(ge=0)
    delay_s: float = Field(default=0.0, ge=0)
    inputs: list[str] | None = None
    outputs: list[str] | None = None
    input_units: list[str] | None = None
    output_units: list[str] | None = None
    input_ranges: list[float | None] | None = None
    output_ranges: list[float | None] | None = None
    linear_ranges: dict[str, float] | None = None
    bits: dict[str, int] | None = None
    integrated: list[str] | None = None
    noise_model: dict[str, Any] | None = None


def plant_record(plant: Plant) -> dict[str, Any]:
    """Return the record of a plant's path from actuators to sensors.

    A plant with noises or errors also has `noise_model`: the record of the whole, with those last.
    """
    record = _record(plant.control_path, plant.delay_s, plant.actuators, plant.sensors)
    if plant.noises or plant.errors:
        record["noise_model"] = _record(
            plant.system, plant.delay_s, plant.actuators + plant.noises, plant.sensors + plant.errors
        )
    return record


def controller_record(controller: Controller) -> dict[str, Any]:
    """Return a controller's record, with the sensors that its sensitivity is judged on."""
    record = _record(controller.system, controller.delay_s, controller.sensors, controller.actuators)
    return record | {"integrated": list(controller.integrated)}


def plant_from(content: Any, where: str) -> Plant:
    """Return the plant of a record."""
    record, system, actuators, sensors = _parts(content, where, "u", "y")
    noises: list[Signal] = []
    errors: list[Signal] = []
    if record.noise_model is not None:
        _, system, inputs, outputs = _parts(record.noise_model, f"{where}, 'noise_model'", "u", "y")
        noises, errors = inputs[len(actuators) :], outputs[len(sensors) :]
    return Plant(
        system, delay_s=record.delay_s, actuators=actuators, sensors=sensors, noises=noises, errors=errors
    )


def controller_from(content: Any, where: str) -> Controller:
    """Return the controller of a record."""
    record, system, sensors, actuators = _parts(content, where, "y", "u")
    return Controller(
        system,
        sensors=sensors,
        actuators=actuators,
        integrated=record.integrated or (),
        delay_s=record.delay_s,
    )


def _record(
    system: StateSpace, delay_s: float, inputs: Sequence[Signal], outputs: Sequence[Signal]
) -> dict[str, Any]:
    record = {name: getattr(system, name).tolist() for name in "ABCD"}
    record |= {"dt": float(system.dt), "delay_s": delay_s}
    for side, signals in (("input", inputs), ("output", outputs)):
        record[f"{side}s"] = names(signals)
        record[f"{side}_units"] = [signal.unit for signal in signals]
        record[f"{side}_ranges"] = [signal.range for signal in signals]
    if linear := {each.name: each.linear_range for each in (*inputs, *outputs) if each.linear_range}:
        record["linear_ranges"] = linear
    if bits := {each.name: each.bits for each in (*inputs, *outputs) if each.bits}:
        record["bits"] = bits
    return record


def _parts(
    content: Any, where: str, input_prefix: str, output_prefix: str
) -> tuple[_Record, StateSpace, list[Signal], list[Signal]]:
    if not isinstance(content, Mapping):
        raise CavlockError(f"{where} must be a system record, with A, B, C, D and dt.")
    record = validated(_Record, content, where)
    system = _system(record, where)
    inputs = _signals(
        record.inputs, record.input_units, record.input_ranges, system.ninputs, input_prefix, where
    )
    outputs = _signals(
        record.outputs, record.output_units, record.output_ranges, system.noutputs, output_prefix, where
    )
    linear, bits = record.linear_ranges or {}, record.bits or {}
    inputs, outputs = (
        [replace(each, linear_range=linear.get(each.name), bits=bits.get(each.name)) for each in side]
        for side in (inputs, outputs)
    )
    return record, system, inputs, outputs


def _system(record: _Record, where: str) -> StateSpace:
    if not record.D or not record.D[0]:
        raise CavlockError(f"{where}: D is empty; it must have a row for each output.")
    states, outputs, inputs = len(record.A) if any(record.A) else 0, len(record.D), len(record.D[0])
    shapes = {"A": (states, states), "B": (states, inputs), "C": (outputs, states), "D": (outputs, inputs)}
    for name, (rows, columns) in shapes.items():
        matrix = getattr(record, name)
        if [len(row) for row in matrix if row] != [columns] * (rows if columns else 0):
            raise CavlockError(
                f"{where}: mismatched sizes. With {states} states, {inputs} inputs and {outputs} outputs, "
                f"{name} must be {rows} by {columns}."
            )
    a, b, c, d = (np.array([row for row in getattr(record, name) if row]) for name in "ABCD")
    return state_space(a, b, c, d, record.dt)


def _signals(
    given: list[str] | None,
    units: list[str] | None,
    ranges: list[float | None] | None,
    count: int,
    prefix: str,
    where: str,
) -> list[Signal]:
    labels = names(as_signals(given or (), count, prefix, f"signals on one side of {where}"))
    units, ranges = units or [""] * count, ranges or [None] * count
    if not len(units) == len(ranges) == count:
        raise CavlockError(f"{where}: the signals {labels} need one unit and one range each.")
    return [Signal(*parts) for parts in zip(labels, units, ranges, strict=True)]
