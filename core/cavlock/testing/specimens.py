"""The plants and controllers of the cases: sums of a few known terms, in several shapes and units."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from cavlock.arrays import Array
from cavlock.numerics.statespace import state_space
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import Signal, names
from cavlock.testing import oracles
from cavlock.testing.subject import Check, Subject

if TYPE_CHECKING:
    from control import StateSpace

# Each is far from symmetric, and their sum turns by more than 45 degrees: its transpose cannot lock it.
_FIRST = np.array([[0.6, -0.9], [1.1, 0.3]])
_SECOND = np.array([[0.2, -0.4], [0.3, 0.1]])
_RANGE = 10.0


@dataclass(frozen=True)
class Shape:
    """How many signals there are, what each is multiplied by, and how far apart the states' sizes are."""

    sensor_factors: tuple[float, ...]
    actuator_factors: tuple[float, ...]
    state_decades: int = 0

    @property
    def sensors(self) -> list[Signal]:
        return _signals(("error", "witness"), ("m", "Hz"), self.sensor_factors)

    @property
    def actuators(self) -> list[Signal]:
        return _signals(("piezo", "heater"), ("A", "W"), self.actuator_factors)

    @property
    def rank(self) -> int:
        """The most sensors that can be held at zero."""
        return min(len(self.sensor_factors), len(self.actuator_factors))

    @property
    def factors(self) -> Array:
        """What each entry of the plant is multiplied by."""
        return np.divide.outer(self.sensor_factors, self.actuator_factors)

    def cut(self, matrix: Array) -> Array:
        """Return as much of a 2x2 matrix as the plant has."""
        return matrix[: len(self.sensor_factors), : len(self.actuator_factors)]

    def plain(self, controller: Controller) -> StateSpace:
        """Return a controller's system without the factors."""
        return _rescaled(
            controller.system, 1 / np.array(self.actuator_factors), 1 / np.array(self.sensor_factors)
        )


ONE_LOOP = Shape((1,), (1,))
SQUARE = Shape((1, 1), (1, 1))
SHAPES = {
    "one loop": ONE_LOOP,
    "square": SQUARE,
    "non-square": Shape((1,), (1, 1)),
    "extra sensor": Shape((1, 1), (1,)),
    "badly scaled": Shape((-1e-9,), (1,), 12),
    "mixed units": Shape((1e-9, 1e6), (1e-3, 1e2), 12),
}


def in_each_shape(
    check: Callable[[Shape, Subject], None], shapes: Mapping[str, Shape] = SHAPES
) -> dict[str, Check]:
    """Return a case for each shape."""
    return {name: partial(check, shape) for name, shape in shapes.items()}


def lag(hz: float) -> StateSpace:
    """Return w / (s + w)."""
    return state_space(-2 * np.pi * hz, 2 * np.pi * hz, 1, 0)


def mode(hz: float, damping: float) -> StateSpace:
    """Return w^2 / (s^2 + 2 damping w s + w^2)."""
    w = 2 * np.pi * hz
    return state_space([[-2 * damping * w, -w], [w, 0]], [w, 0], [0, 1], 0)


def plain_plant(shape: Shape, rate_hz: float) -> StateSpace:
    """Return a lag and a resonance, without the shape's factors."""
    return _sum([(shape.cut(_FIRST), lag(rate_hz / 250)), (shape.cut(_SECOND), mode(rate_hz / 50, 0.1))])


def plant(shape: Shape, system: StateSpace) -> Plant:
    """Return a plain system as a plant with the shape's signals and scaling."""
    scaled = _rescaled(system, shape.sensor_factors, shape.actuator_factors, shape.state_decades)
    return Plant(scaled, sensors=shape.sensors, actuators=shape.actuators)


def sweep(rate_hz: float, points: int = 80) -> Array:
    """Return frequencies from where the plant is flat to where it has rolled off."""
    return np.geomspace(rate_hz / 25e3, rate_hz / 2.5, points)


def measurement(shape: Shape, system: StateSpace, hz: Array) -> Response:
    """Return a plain system's exact response, with the shape's signals and scaling."""
    values = oracles.response(system, hz) * shape.factors
    return Response(hz, values, inputs=names(shape.actuators), outputs=names(shape.sensors))


def controller(
    shape: Shape,
    rate_hz: float,
    *,
    discrete: bool = False,
    extra: Sequence[tuple[float, StateSpace]] = (),
    only_pi: bool = False,
) -> Controller:
    """Return a controller that locks the plant: integrators, a lag, a resonance, and `extra` with gains.

    With `only_pi` it is a slower PI, for a target that has no room for more.
    """
    held = np.eye(shape.rank, len(shape.sensors))
    inverse = np.linalg.pinv(held @ shape.cut(_FIRST + _SECOND)) @ held
    first, second = shape.cut(_FIRST).T, shape.cut(_SECOND).T
    terms = [
        (inverse, state_space(0, 2 * np.pi * rate_hz / 2500, 1, 0)),
        (0.3 * first, lag(rate_hz / 600)),
        (0.5 * second, mode(rate_hz / 250, 0.4)),
        *((gain * first, term) for gain, term in extra),
    ]
    if only_pi:
        system = _sum([(inverse / 10, terms[0][1])], direct=0.2 * inverse)
    else:
        system = _sum(terms, direct=0.05 * first)
    system = oracles.tustin(system, 1 / rate_hz) if discrete else system
    return Controller(
        _rescaled(_mixed(system), shape.actuator_factors, shape.sensor_factors, shape.state_decades),
        sensors=shape.sensors,
        actuators=shape.actuators,
        integrated=names(shape.sensors)[: shape.rank],
        delay_s=system.dt,
    )


def _signals(labels: Sequence[str], units: Sequence[str], factors: Sequence[float]) -> list[Signal]:
    return [
        Signal(label, "V" if factor == 1 else unit, _RANGE * abs(factor))
        for label, unit, factor in zip(labels, units, factors, strict=False)
    ]


def _sum(terms: Sequence[tuple[Array, StateSpace]], direct: Array | float = 0.0) -> StateSpace:
    """Return the sum of matrices times one-loop systems, with a copy of each on the narrower side."""
    rows, columns = terms[0][0].shape
    copies = np.eye(min(rows, columns))
    sides = [(copies, matrix) if rows <= columns else (matrix, copies) for matrix, _ in terms]
    return state_space(
        block_diag(*(np.kron(copies, term.A) for _, term in terms)),
        np.vstack([np.kron(right, term.B) for (_, right), (_, term) in zip(sides, terms, strict=True)]),
        np.hstack([np.kron(left, term.C) for (left, _), (_, term) in zip(sides, terms, strict=True)]),
        np.zeros((rows, columns)) + direct,
    )


def _mixed(system: StateSpace) -> StateSpace:
    """Couple each state to those before it. The integrators come first, and so stay exact."""
    identity = np.eye(system.nstates)
    mix = identity + np.eye(system.nstates, k=-1) / 2
    unmix = sum(np.linalg.matrix_power(identity - mix, power) for power in range(system.nstates))
    rest = identity * bool(system.dt)
    return state_space(
        rest + mix @ (system.A - rest) @ unmix, mix @ system.B, system.C @ unmix, system.D, system.dt
    )


def _rescaled(
    system: StateSpace, outputs: Sequence[float] | Array, inputs: Sequence[float] | Array, decades: int = 0
) -> StateSpace:
    states = np.logspace(-decades / 2, decades / 2, system.nstates)
    rows, columns = np.array(outputs)[:, None], np.array(inputs)
    return state_space(
        system.A * (states[:, None] / states),
        states[:, None] * system.B / columns,
        rows * system.C / states,
        rows * system.D / columns,
        system.dt,
    )
