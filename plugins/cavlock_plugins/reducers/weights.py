"""Closed-loop weights for the error of a reduced controller.

`stability` and `performance` are from Zhou, Doyle and Glover, Robust and Optimal Control (1996).
`paper` is from Sayed Hassen et al., arXiv:0809.0545.
`noise` is `stability` with the errors beside the sensors, and every signal divided by its RMS in lock.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from cavlock import Problem
from cavlock.numerics import pade_delay, sampled_plant, scale_states, state_space
from cavlock_plugins.reducers.gramians import observability_root
from cavlock_plugins.reducers.splitting import stable_schur_form

if TYPE_CHECKING:
    from control import StateSpace

WeightName = Literal["paper", "stability", "performance", "noise", "none"]
# The order follows the phase of the delay. The cap keeps a long delay from swamping the weight's states.
_HIGHEST_PADE_ORDER = 10


class Weights(NamedTuple):
    """The stable V and W of the weighted error V (K - Kr) W, in Schur form. None is the identity."""

    output: StateSpace | None = None
    input: StateSpace | None = None


def loop_weights(
    name: WeightName, plant: StateSpace, controller: StateSpace, problem: Problem
) -> Weights | None:
    """Return the weights, or None if the loop is unstable.

    `plant` is the problem's, in any units. It has its noises and errors for the weight `noise` only.
    """
    if name == "none":
        return Weights()
    outputs, inputs = controller.D.shape
    noises, errors = plant.ninputs - outputs, plant.noutputs - inputs
    k = controller
    b, c = np.pad(k.B, ((0, 0), (0, errors))), np.pad(k.C, ((0, noises), (0, 0)))
    wide = state_space(k.A, b, c, np.pad(k.D, ((0, noises), (0, errors))), k.dt)
    loops = (_closed_loop(variant, wide) for variant in _variants(plant, k.dt, problem, noises))
    loop = next((loop for loop in loops if loop is not None), None)
    if loop is None:
        return None
    actuators, sensors = slice(outputs), slice(plant.ninputs, plant.ninputs + inputs)

    def block(rows: slice, columns: slice) -> StateSpace:
        return state_space(loop.A, loop.B[:, columns], loop.C[rows], loop.D[rows, columns], loop.dt)

    if name == "noise":
        driven, rows = slice(outputs, plant.ninputs), range(sensors.start, loop.noutputs)
        rms = np.array([[_rms(block(slice(row, row + 1), driven), problem.timing.dt) or 1.0] for row in rows])
        v = block(slice(sensors.start, None), actuators)
        # Sizes and not spectra: a spectrum would neglect the quiet frequencies, where stability is decided.
        sizes = state_space([], [], [], np.diag(rms[:inputs, 0]), v.dt)
        return Weights(state_space(v.A, v.B, v.C / rms, v.D / rms, v.dt), sizes)
    if name == "paper":
        return Weights(block(actuators, actuators))
    return Weights(block(sensors, actuators), block(sensors, sensors) if name == "performance" else None)


def _rms(system: StateSpace, dt: float) -> float:
    """Return the RMS output for white inputs of density 1. Their direct part counts up to Nyquist."""
    filtered = np.linalg.norm(observability_root(system) @ system.B) / np.sqrt(system.dt or 1)
    return float(np.hypot(filtered, np.linalg.norm(system.D) / np.sqrt(dt)))


def _variants(plant: StateSpace, dt: float, problem: Problem, noises: int) -> Iterator[StateSpace]:
    """Yield the plants to close the loop on, in order of preference."""
    if dt:
        yield sampled_plant(plant, dt, problem.model.delay_s + problem.timing.delay_s)
        return
    if not (problem.model.delay_s or noises):
        yield plant
    yield delayed(plant, problem.total_delay_s, problem.timing.sample_rate_hz / 2, noises)


def delayed(plant: StateSpace, delay_s: float, up_to_hz: float, noises: int = 0) -> StateSpace:
    """Return the plant behind a Padé delay that holds to `up_to_hz`, but for its last `noises` inputs."""
    order = min(math.ceil(math.pi * up_to_hz * delay_s) + 2, _HIGHEST_PADE_ORDER)
    a, b, c, d = (np.kron(np.eye(plant.ninputs - noises), matrix) for matrix in pade_delay(delay_s, order))
    b, c = np.pad(b, ((0, 0), (0, noises))), np.pad(c, ((0, noises), (0, 0)))
    return plant * state_space(a, b, c, block_diag(d, np.eye(noises)))


def _closed_loop(plant: StateSpace, controller: StateSpace) -> StateSpace | None:
    """Return the map from (d, n) to (K y, y), where u = d - K y and y = P u + n, if it is stable."""
    p, k = scale_states(plant), controller
    sensors, actuators = p.D.shape
    # Each signal as a matrix on (plant states, controller states, d, n).
    edges = np.cumsum([p.nstates, k.nstates, actuators])
    xp, xk, d, n = np.split(np.eye(edges[-1] + sensors), edges)
    try:
        y = np.linalg.solve(np.eye(sensors) + p.D @ k.D, p.C @ xp + p.D @ (d - k.C @ xk) + n)
    except np.linalg.LinAlgError:
        return None
    command = k.C @ xk + k.D @ y
    states = edges[1]
    a, b = np.hsplit(np.vstack([p.B @ (d - command), k.B @ y]), [states])
    c, feedthrough = np.hsplit(np.vstack([command, y]), [states])
    return stable_schur_form(state_space(a + block_diag(p.A, k.A), b, c, feedthrough, k.dt))
