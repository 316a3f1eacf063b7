"""Right answers by the plainest means, so that a fault in `cavlock.numerics` cannot agree with itself."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import matrix_balance

from cavlock.arrays import Array
from cavlock.numerics.statespace import state_space

if TYPE_CHECKING:
    from control import StateSpace


def response(system: StateSpace, hz: Array) -> Array:
    """Return C (sI - A)^-1 B + D, or the same in z, as points x outputs x inputs."""
    a, b, c, d = _balanced(system)
    points = np.exp(2j * np.pi * hz * system.dt) if system.dt else 2j * np.pi * hz
    return np.asarray(c @ np.linalg.solve(points[:, None, None] * np.eye(len(a)) - a, b[None]) + d)


def tustin(system: StateSpace, dt: float) -> StateSpace:
    """Return the bilinear equivalent."""
    return _sampled(system, dt, "bilinear")


def output(system: StateSpace, inputs: Array) -> Array:
    """Return a discrete system's output from rest. Both are samples x signals."""
    from scipy.signal import dlsim

    return np.asarray(dlsim((*_balanced(system), system.dt), inputs)[1])


def steps(system: StateSpace, dt: float) -> Array:
    """Return how far each pole is from an integrator's, as z - 1 or as s dt."""
    poles = np.linalg.eigvals(system.A)
    return np.asarray(poles - 1 if system.dt else poles * dt)


def sensitivity(plant: StateSpace, controller: StateSpace, dt: float) -> StateSpace:
    """Return the loop u = -K y from a disturbance on y to y, with a hold and one sample of delay."""
    g, k = _sampled(plant, dt, "zoh"), controller if controller.dt else tustin(controller, dt)
    # The states are the plant's, the controller's, and the u that waits for the next sample.
    x, w, u = np.split(np.eye(g.nstates + k.nstates + g.ninputs), [g.nstates, g.nstates + k.nstates])
    y = g.C @ x + g.D @ u
    a = np.vstack([g.A @ x + g.B @ u, k.A @ w + k.B @ y, -k.C @ w - k.D @ y])
    return state_space(a, w.T @ k.B - u.T @ k.D, y, np.eye(g.noutputs), dt)


def is_stable(system: StateSpace) -> bool:
    """Say whether every pole decays. One within rounding of the unit circle does not."""
    poles = np.linalg.eigvals(system.A)
    return bool((np.abs(poles) < 1 - 1e-10 if system.dt else poles.real < 0).all())


def _sampled(system: StateSpace, dt: float, method: str) -> StateSpace:
    from scipy.signal import cont2discrete

    a, b, c, d, _ = cont2discrete(_balanced(system), dt, method)
    return state_space(a, b, c, d, dt)


def _balanced(system: StateSpace) -> tuple[Array, Array, Array, Array]:
    if not system.nstates:
        return system.A, system.B, system.C, system.D
    a, (scales, _) = matrix_balance(system.A, permute=False, separate=True)
    return a, system.B / scales[:, None], system.C * scales, system.D
