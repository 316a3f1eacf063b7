"""Joining blocks into one system."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from cavlock.arrays import Array
from cavlock.bench.wiring import End, check_wiring
from cavlock.errors import CavlockError
from cavlock.numerics.statespace import state_space
from cavlock.systems.block import Block, Port
from cavlock.systems.plant import Plant
from cavlock.systems.product import Product
from cavlock.systems.signals import Signal, names

if TYPE_CHECKING:
    from control import StateSpace


@dataclass(frozen=True, eq=False)
class Assembly:
    """A bench with every signal in view."""

    plant: Plant
    """The linear plant. Its states are those of `system`."""
    system: StateSpace
    """Its inputs are the plant's, then one that adds to each signal. Its outputs are all the signals."""
    signals: tuple[Signal, ...]
    offsets: Array
    """The constant that is added to each signal."""
    bilinear: Mapping[str, Array]
    """For a signal s, the N with which x' gains s N x."""
    quantum_limits: Mapping[str, Callable[[Array], Array]]
    readings: Mapping[str, tuple[str, ...]]
    """Each bilinear factor that its component does not take as an input, with the links that it does take."""
    nonlinear: Mapping[str, tuple[Product, ...]]
    """For a signal, the products that add to it."""


def assemble(blocks: Mapping[str, Block]) -> Assembly:
    """Join the blocks' ports by name. A noise is called `component.port`."""
    check_wiring(blocks)
    inputs = [End(owner, port) for owner, block in blocks.items() for port in block.inputs]
    outputs = [port for block in blocks.values() for port in block.outputs]
    actuators = [_signal(port) for _, port in inputs if port.role == "actuator"]
    noises = [Signal(f"{owner}.{port.name}", port.unit) for owner, port in inputs if port.role == "noise"]
    sensors, errors = (
        [_signal(port) for port in outputs if port.role == role] for role in ("sensor", "error")
    )
    if not (actuators and sensors):
        raise CavlockError(f"The bench {list(blocks)} needs at least one actuator and one sensor.")
    linked = (port for port in (*outputs, *(port for _, port in inputs)) if port.role != "noise")
    signals = tuple({port.name: _signal(port) for port in reversed(list(linked))}.values())[::-1]

    system = _joined(blocks, inputs, outputs, names([*actuators, *noises]), names(signals))
    rows, columns = (
        [names(signals).index(name) for name in names([*sensors, *errors])],
        len(actuators + noises),
    )
    plant = Plant(
        state_space(system.A, system.B[:, :columns], system.C[rows], system.D[rows, :columns]),
        actuators=actuators,
        sensors=sensors,
        noises=noises,
        errors=errors,
    )
    offsets = np.array(
        [sum(port.offset for port in outputs if port.name == name) for name in names(signals)], float
    )
    bilinear = {
        name: block_diag(*(each.bilinear.get(name, 0 * each.system.A) for each in blocks.values()))
        for block in blocks.values()
        for name in block.bilinear
    }
    limits = {name: limit for block in blocks.values() for name, limit in block.quantum_limits.items()}
    readings = {
        name: tuple(port.name for port in block.inputs if port.role == "link")
        for block in blocks.values()
        for name in block.bilinear
        if name not in names(block.inputs)
    }
    nonlinear = {
        name: tuple(term for each in blocks.values() for term in each.nonlinear.get(name, ()))
        for block in blocks.values()
        for name in block.nonlinear
    }
    return Assembly(plant, system, signals, offsets, bilinear, limits, readings, nonlinear)


def _signal(port: Port) -> Signal:
    return Signal(port.name, port.unit, port.range, port.linear_range)


def _joined(
    blocks: Mapping[str, Block],
    inputs: list[End],
    outputs: list[Port],
    external: list[str],
    signals: list[str],
) -> StateSpace:
    """Substitute until nothing changes: unlike an inverse, that keeps exact zeros and minds no units."""
    a, b, c, d = (block_diag(*(getattr(block.system, name) for block in blocks.values())) for name in "ABCD")
    states, driven = len(a), len(a) + len(external)
    # Every quantity is a row of coefficients on the states, the external inputs and the added inputs.
    basis = np.eye(driven + len(signals))
    adds = np.array([[port.name == name for port in outputs] for name in signals], float)
    commands = np.array(
        [basis[states + external.index(name)] if name in external else 0 * basis[0] for name in signals]
    )
    ports = np.zeros((len(inputs), len(basis)))
    for _ in range(len(inputs) + 2):
        rates = a @ basis[:states] + b @ ports
        values = adds @ (c @ basis[:states] + d @ ports) + commands + basis[driven:]
        rows = [
            basis[states + external.index(f"{owner}.{port.name}")]
            if port.role == "noise"
            else _derivative(values[signals.index(port.name)], rates, driven, End(owner, port))
            for owner, port in inputs
        ]
        ports, before = np.array(rows), ports
        if np.array_equal(ports, before):
            return state_space(rates[:, :states], rates[:, states:], values[:, :states], values[:, states:])
    owners = sorted({inputs[row].owner for row in np.flatnonzero((ports != before).any(axis=1))})
    raise CavlockError(
        f"The components {owners} feed each other with no dynamics between, so each would have to respond at "
        "once to its own output. Give one of them a bandwidth."
    )


def _derivative(row: Array, rates: Array, driven: int, end: End) -> Array:
    states = len(rates)
    for _ in range(end.port.derivative):
        if row[states:driven].any():
            raise CavlockError(
                f"The component {end.owner!r} reads derivative {end.port.derivative} of {end.port.name!r}, "
                f"which is not that smooth. Its source must fall at least as 1/f^{end.port.derivative}."
            )
        terms = row[:states, None] * rates
        row = terms.sum(axis=0)
        row[np.abs(row) < 1e-12 * np.abs(terms).sum(axis=0)] = 0  # terms that cancel but for rounding
    return row
