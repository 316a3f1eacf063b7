"""A delay as states: approximate in continuous time, and exact behind a hold."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.sampling import held_step
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.statespace import state_space

if TYPE_CHECKING:
    from control import StateSpace


def pade_delay(delay_s: float, order: int) -> tuple[Array, Array, Array, Array]:
    """Return A, B, C, D of the diagonal Padé approximant of a delay, with both Gramians the identity.

    With p = 2 / (s T), exp(-s T) = (1 - t) / (1 + t), where t = tanh(1 / p) = 1 / (p + 1 / (3 p + ...)).
    That continued fraction, cut short, is a lossless ladder in p, which is then inverted to give s.
    """
    if not (delay_s > 0 and order > 0):
        raise CavlockError(f"A Padé approximant needs a positive delay and order; found {delay_s}, {order}.")
    rungs = 1 / np.sqrt(4.0 * np.arange(1, order) ** 2 - 1)
    ladder = np.diag(rungs, 1) - np.diag(rungs, -1)
    ladder[0, 0] = -1
    a, rate = np.linalg.inv(ladder), 2 / delay_s
    port = np.sqrt(2 * rate)
    return rate * a, port * a[:, :1], port * a[:1], np.array([[(-1.0) ** order]])


def split_delay(delay_s: float, dt: float) -> tuple[int, float]:
    """Return a delay as whole samples and the seconds left over."""
    if not (0 <= delay_s < math.inf and dt > 0):
        raise CavlockError(f"A delay of {delay_s:g} s cannot be sampled with a period of {dt:g} s.")
    whole = math.floor(delay_s / dt + 1e-9)
    return whole, max(delay_s - whole * dt, 0.0)


def delayed_step(a: Array, b: Array, dt: float, delay_s: float) -> Array:
    """Return the matrix that advances x' = a x + b u by a sample, with u held and delayed.

    It takes x, then the inputs from the oldest to the present one, and gives x and all but the oldest.
    """
    whole, fraction = split_delay(delay_s, dt)
    states, inputs = b.shape
    # The oldest input acts for the fraction, until the next one arrives.
    early_a, early_b = held_step(a, b, fraction)
    late_a, late_b = held_step(a, b, dt - fraction)
    step = np.eye(states + (whole + 1) * inputs, states + (whole + 2) * inputs, inputs)
    step[:states, : states + 2 * inputs] = np.hstack([late_a @ early_a, late_a @ early_b, late_b])
    return step


def sampled_plant(system: StateSpace, dt: float, delay_s: float = 0.0) -> StateSpace:
    """Return a continuous system exactly as a controller sees it: held, delayed by any time, and sampled.

    A sample that coincides with an update comes just before it, so feedthrough always takes a sample.
    """
    system = scale_states(system)
    step = delayed_step(system.A, system.B, dt, delay_s)
    a, b = np.hsplit(step, [len(step)])
    c = np.hstack([system.C, system.D]) @ np.eye(system.nstates + system.ninputs, len(a))
    return state_space(a, b, c, np.zeros_like(system.D), dt)
