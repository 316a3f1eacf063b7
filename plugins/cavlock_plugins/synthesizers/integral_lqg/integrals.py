"""Integral action: a plant gains the integrals of some sensors and actuators, and the cost weighs them.

With z = C x + D u, unit white noises w, and the matrix E that picks the integrated sensors:

    dx/dt = A x + B (u + e1 w1)         y1 = z + D e1 w1 + e2 w2
    dxi/dt = E (z + D e1 w1)            y2 = xi + e3 w3
    J = < z' q z + xi' q_bar xi + u' r u >

`design_lqg` solves this enlarged problem. The controller computes y2 itself.
"""

from dataclasses import dataclass, replace

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.synthesizers.integral_lqg.general_plant import GeneralPlant
from cavlock_plugins.synthesizers.integral_lqg.lqg import LqgDesign, design_lqg


@dataclass(frozen=True, eq=False)
class Weights:
    """What an integral design adds to a plant's own noises and errors, with one value for each signal."""

    rows: list[int]
    """The integrated sensors."""
    sensor_noise: Array
    integral_noise: Array | None
    """None if the integrals are known exactly."""
    control_weight: Array
    integral_weight: Array
    return_weight: Array
    """The cost of each actuator's squared integral. Where it is 0 there is no such integral."""


def design_integral_lqg(plant: GeneralPlant, weights: Weights) -> LqgDesign:
    """Return the LQG controller of the sensors and their integrals, with the integrators folded in."""
    if weights.integral_noise is None:
        plant = _with_sensor_noise(plant, weights.sensor_noise)
        return _design(plant, weights, weights.rows, weights.integral_weight)
    # As in the paper, each integral is one more noisy sensor, and is free of its own sensor's added noise.
    sensors, count = len(plant.c), len(weights.rows)
    plant = _with_sensor_integrals(plant, weights.rows, weights.integral_weight)
    plant = replace(
        plant,
        c=np.vstack([plant.c, np.eye(len(plant.a))[-count:]]),
        d=_padded(plant.d, rows=count),
        dyw=_padded(plant.dyw, rows=count),
    )
    plant = _with_sensor_noise(plant, np.concatenate([weights.sensor_noise, weights.integral_noise]))
    design = _design(plant, weights, [], np.zeros(0))
    return replace(
        design,
        a=np.block([[design.a, design.b[:, sensors:]], [np.zeros((count, len(design.a) + count))]]),
        b=np.vstack([design.b[:, :sensors], np.eye(sensors)[weights.rows]]),
        c=_padded(design.c, columns=count),
    )


def _design(plant: GeneralPlant, weights: Weights, rows: list[int], integral_weight: Array) -> LqgDesign:
    """Add the cost of control and the integrals that are known exactly, those of `rows` last, and solve."""
    actuators, returning = plant.b.shape[1], np.flatnonzero(weights.return_weight)
    plant = replace(
        plant,
        cz=_padded(plant.cz, rows=actuators),
        dzu=np.vstack([plant.dzu, np.diag(np.sqrt(weights.control_weight))]),
    )
    plant = _with_integrals(
        plant,
        np.zeros((len(returning), len(plant.a))),
        np.eye(actuators)[returning],
        np.zeros((len(returning), plant.bw.shape[1])),
        weights.return_weight[returning],
    )
    known = np.vstack([np.zeros((len(returning), len(plant.c))), np.eye(len(plant.c))[rows]])
    return design_lqg(_with_sensor_integrals(plant, rows, integral_weight), known)


def _with_sensor_noise(plant: GeneralPlant, noise: Array) -> GeneralPlant:
    return replace(
        plant, bw=_padded(plant.bw, columns=len(noise)), dyw=np.hstack([plant.dyw, np.diag(noise)])
    )


def _with_sensor_integrals(plant: GeneralPlant, rows: list[int], weight: Array) -> GeneralPlant:
    return _with_integrals(plant, plant.c[rows], plant.d[rows], plant.dyw[rows], weight)


def _with_integrals(plant: GeneralPlant, c: Array, d: Array, dw: Array, weight: Array) -> GeneralPlant:
    """Add the integrals of c x + d u + dw w as last states, and as weighted errors."""
    count = len(weight)
    integrals = np.eye(count, len(plant.a) + count, len(plant.a))
    return replace(
        plant,
        a=_padded(np.vstack([plant.a, c]), columns=count),
        b=np.vstack([plant.b, d]),
        bw=np.vstack([plant.bw, dw]),
        c=_padded(plant.c, columns=count),
        cz=np.vstack([_padded(plant.cz, columns=count), np.sqrt(weight)[:, None] * integrals]),
        dzu=_padded(plant.dzu, rows=count),
    )


def _padded(matrix: Array, *, rows: int = 0, columns: int = 0) -> Array:
    """Return the matrix with zeros added below and on the right."""
    padded = np.zeros((len(matrix) + rows, matrix.shape[1] + columns))
    padded[: len(matrix), : matrix.shape[1]] = matrix
    return padded
