"""Mixed-sensitivity H-infinity synthesis with exact integrators, by the formulae of Glover and Doyle (1988).

An integrator in the weight on S could not be stabilised. So it is put in the loop: the weight reads it, the
synthesised part reads y + z with z the integral of y, and it ends up in the controller.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import null_space

from cavlock import CavlockError
from cavlock.numerics import Array, frequency_response, pade_delay, scale_states, state_space

if TYPE_CHECKING:
    from control import StateSpace

_PADE_ORDER = 3
_ROLL_OFF_SPAN = 100
_GAMMAS = 2.0 ** np.array([1, 3, 6, 10, 15, 20])
_BISECTIONS = 7
# At the least gamma, one of the controller's poles runs to infinity.
_BACK_OFF = 1.05
_FIXED_GAMMA = 4
_RANK_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Weights:
    """W_S = 1 / peak + bandwidth / s, and W_U = control_weight (1 + s / roll_off)."""

    bandwidth_hz: float
    peak: float
    control_weight: float
    roll_off_hz: float
    input_disturbance: float


def mixed_sensitivity(
    plant: StateSpace, delay_s: float, integrated: list[int], weights: Weights
) -> tuple[StateSpace, float]:
    """Return the K of u = -K y, whose last states integrate the `integrated` sensors, and its gamma."""
    if plant.dt:
        raise CavlockError("H-infinity synthesis needs a continuous plant; this one is discrete.")
    rate = 2 * np.pi * weights.bandwidth_hz
    # Off the axis, so that an undamped mode cannot make the size infinite.
    shifted = state_space(plant.A - rate / 2 * np.eye(plant.nstates), plant.B, plant.C, plant.D)
    size = np.abs(frequency_response(shifted, weights.bandwidth_hz)[0])
    actuators = _reciprocal(np.linalg.norm(size[integrated], axis=0))
    sensors = _reciprocal(np.linalg.norm(size * actuators, axis=1))
    sensors[integrated] = 1
    scaled = _between(sensors, _in_time(plant, 1 / rate), actuators)
    if delay_s:
        each = np.eye(plant.ninputs)
        a, b, c, d = (np.kron(each, matrix) for matrix in pade_delay(delay_s * rate, _PADE_ORDER))
        scaled = scaled * state_space(a, b, c, d)
    reads = np.eye(plant.noutputs)[integrated]
    inner, gamma = least_gamma(_weighted(scale_states(scaled), reads, weights), plant.ninputs, plant.noutputs)
    controller = state_space(
        np.block(
            [[inner.A, inner.B @ reads.T], [np.zeros((len(integrated), inner.nstates + len(integrated)))]]
        ),
        np.vstack([inner.B, reads]),
        -np.hstack([inner.C, inner.D @ reads.T]),
        -inner.D,
    )
    return scale_states(_between(actuators, _in_time(controller, rate), sensors)), gamma


def least_gamma(weighted: StateSpace, actuators: int, sensors: int) -> tuple[StateSpace, float]:
    """Return the central controller a little above the least gamma, in a bounded number of steps.

    slycot's own search for gamma need not end, so it is only ever asked about one gamma.
    """
    from slycot import sb10ad
    from slycot.exceptions import SlycotArithmeticError

    system = scale_states(weighted)
    _check_ranks(system, actuators, sensors)
    sizes = system.nstates, system.ninputs, system.noutputs, actuators, sensors

    def central(gamma: float) -> StateSpace | None:
        try:
            found = sb10ad(*sizes, gamma, system.A, system.B, system.C, system.D, job=_FIXED_GAMMA)
        except SlycotArithmeticError:
            return None
        finite = all(np.isfinite(matrix).all() for matrix in found[1:6])
        return state_space(*found[1:5]) if finite and np.linalg.eigvals(found[5]).real.max() < 0 else None

    low = 0.25
    for high in _GAMMAS:
        if (best := central(high)) is not None:
            break
        low = high
    else:
        raise CavlockError(
            f"No H-infinity controller was found up to gamma = {low:g}. Lower the bandwidth, and check that "
            "the actuators and sensors reach every unstable mode."
        )
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        if (trial := central(middle)) is None:
            low = middle
        else:
            best, high = trial, middle
    relaxed = central(high * _BACK_OFF)
    return (best, float(high)) if relaxed is None else (relaxed, float(high * _BACK_OFF))


def _check_ranks(system: StateSpace, actuators: int, sensors: int) -> None:
    a, b, c, d = system.A, system.B, system.C, system.D
    errors, noises = system.noutputs - sensors, system.ninputs - actuators
    for (dynamics, drive, sense, direct), singular, on_axis in (
        (
            (a, b[:, noises:], c[:errors], d[:errors, noises:]),
            "An actuator has no weight at high frequency. Give a positive control_weight.",
            "The weights do not see a mode on the imaginary axis. Fit a model without it.",
        ),
        (
            (a.T, c[errors:].T, b[:, :noises].T, d[errors:, :noises].T),
            "A sensor has no disturbance at high frequency.",
            "No disturbance reaches a mode on the imaginary axis. Raise input_disturbance.",
        ),
    ):
        if np.linalg.matrix_rank(direct, tol=_RANK_TOLERANCE) < direct.shape[1]:
            raise CavlockError(f"The H-infinity problem is singular. {singular}")
        # The pencil loses rank at modes that stay unseen once the input cancels what it can of the output.
        closed, unseen = dynamics - drive @ np.linalg.pinv(direct) @ sense, null_space(direct.T).T @ sense
        for pole in np.linalg.eigvals(closed):
            if abs(pole.real) < _RANK_TOLERANCE * max(abs(pole), 1):
                pencil = np.vstack([closed - 1j * pole.imag * np.eye(len(a)), unseen])
                if np.linalg.matrix_rank(pencil, rtol=1e-13) < len(a):
                    raise CavlockError(f"The H-infinity problem is singular. {on_axis}")


def _weighted(plant: StateSpace, reads: Array, weights: Weights) -> StateSpace:
    """From (sensor disturbance, actuator disturbance, u) to (W_S y, W_U u, y + z); the bandwidth is 1."""
    (integrated, sensors), actuators = reads.shape, plant.ninputs
    corner = weights.roll_off_hz / weights.bandwidth_hz
    order = plant.nstates + integrated + actuators
    x, z, lagged, at_sensors, at_actuators, u = np.split(
        np.eye(order + sensors + 2 * actuators),
        np.cumsum([plant.nstates, integrated, actuators, sensors, actuators]),
    )
    drive = u + weights.input_disturbance * at_actuators
    y = plant.C @ x + plant.D @ drive + at_sensors
    whole = np.vstack(
        [
            plant.A @ x + plant.B @ drive,
            reads @ y,
            corner * _ROLL_OFF_SPAN * (u - lagged),
            reads @ y / weights.peak + z,
            weights.control_weight * (_ROLL_OFF_SPAN * (u - lagged) + lagged),
            y + reads.T @ z,
        ]
    )
    return state_space(
        whole[:order, :order], whole[:order, order:], whole[order:, :order], whole[order:, order:]
    )


def _in_time(system: StateSpace, factor: float) -> StateSpace:
    return state_space(system.A * factor, system.B * factor, system.C, system.D)


def _between(outputs: Array, system: StateSpace, inputs: Array) -> StateSpace:
    column = outputs[:, None]
    return state_space(system.A, system.B * inputs, column * system.C, column * system.D * inputs)


def _reciprocal(sizes: Array) -> Array:
    return np.asarray(1 / np.where(sizes > 0, sizes, 1))
