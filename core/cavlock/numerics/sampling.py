"""From continuous to discrete time."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import expm

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.scaling import peaks, scale_states
from cavlock.numerics.statespace import state_space

if TYPE_CHECKING:
    from control import StateSpace


def held_step(a: Array, b: Array, duration: float) -> tuple[Array, Array]:
    """Return the matrices that advance x' = a x + b u by `duration` with u constant. Scale `a` first."""
    states, inputs = b.shape
    # The input's unit must not set how often the exponential is squared.
    size = peaks(b * duration, 0)
    block = np.zeros((states + inputs, states + inputs))
    block[:states] = np.hstack([a, b / size]) * duration
    with np.errstate(over="ignore", invalid="ignore"):
        exponential = expm(block)
    if not np.isfinite(exponential).all():
        raise CavlockError(
            f"The system has an unstable pole that grows so fast that it overflows within {duration:g} s. "
            "Check that the poles are in rad/s, or raise the sample rate."
        )
    return exponential[:states, :states], exponential[:states, states:] * size


def hold_equivalent(system: StateSpace, dt: float) -> StateSpace:
    """Return a continuous system as it is seen when its input is held between samples (zero-order hold).

    Parameters
    ----------
    system
        Continuous.
    dt
        The sample period in seconds.

    Returns
    -------
    StateSpace
        Discrete, with the same step response at the sample instants. For a plant in a loop, see
        `sampled_plant`.

    Raises
    ------
    CavlockError
        If the system is already discrete, or `dt` is not positive.

    Examples
    --------
    >>> from cavlock.numerics import hold_equivalent, state_space
    >>> round(hold_equivalent(state_space(-1, 1, 1, 0), 1.0).A.item(), 4)  # exp(-1)
    0.3679
    """
    system = _ready_to_sample(system, dt)
    a, b = held_step(system.A, system.B, dt)
    return state_space(a, b, system.C, system.D, dt)


def bilinear(system: StateSpace, dt: float, prewarp_hz: float | None = None) -> StateSpace:
    """Return the discrete equivalent of a continuous system by Tustin's rule (the trapezoid rule).

    Parameters
    ----------
    system
        Continuous.
    dt
        The sample period in seconds.
    prewarp_hz
        A frequency below half the sample rate at which the two responses are to be equal. By default they
        are equal only at 0 Hz.

    Returns
    -------
    StateSpace
        Discrete. An integrator's pole is exactly at 1.

    Raises
    ------
    CavlockError
        If the system is already discrete, or `dt` is not positive, or `prewarp_hz` is out of range.

    Examples
    --------
    >>> from cavlock.numerics import bilinear, frequency_response, resonance
    >>> sampled = bilinear(resonance(2000, 0.01), 1e-4, prewarp_hz=2000)
    >>> round(abs(frequency_response(sampled, 2000).item()))
    50
    """
    system, half_step = _ready_to_sample(system, dt), dt / 2
    if prewarp_hz is not None:
        if not 0 < prewarp_hz * dt < 0.5:
            raise CavlockError(
                f"The prewarp frequency, {prewarp_hz:g} Hz, must lie between 0 and the Nyquist "
                f"frequency, {0.5 / dt:g} Hz."
            )
        half_step = np.tan(np.pi * prewarp_hz * dt) / (2 * np.pi * prewarp_hz)
    identity = np.eye(system.nstates)
    backward = identity - half_step * system.A
    if (np.abs(np.linalg.eigvals(backward)) < 1e-12).any():
        raise CavlockError(
            f"A pole at s = {1 / half_step:g} rad/s has no Tustin equivalent. Change the sample rate."
        )
    # As a step from the identity, so that an integrator's pole stays exactly at 1.
    a = identity + np.linalg.solve(backward, 2 * half_step * system.A)
    b = np.linalg.solve(backward, half_step * system.B)
    c = np.linalg.solve(backward.T, system.C.T).T
    return state_space(a, 2 * b, c, system.D + system.C @ b, dt)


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

    Parameters
    ----------
    system
        Continuous.
    dt
        The sample period in seconds.
    delay_s
        The delay of the inputs, besides the hold. It need not be a whole number of samples.

    Returns
    -------
    StateSpace
        Discrete, with D = 0. Each input adds one state, and one more for each whole sample of delay.

    Raises
    ------
    CavlockError
        If the system is already discrete, or `dt` is not positive, or the delay is negative.

    Examples
    --------
    >>> from cavlock.numerics import low_pass, sampled_plant
    >>> sampled_plant(low_pass(1000), 1e-4, delay_s=2.5e-4).nstates
    4
    """
    system = _ready_to_sample(system, dt)
    step = delayed_step(system.A, system.B, dt, delay_s)
    a, b = np.hsplit(step, [len(step)])
    c = np.hstack([system.C, system.D]) @ np.eye(system.nstates + system.ninputs, len(a))
    return state_space(a, b, c, np.zeros_like(system.D), dt)


def folded(hz: Array, dt: float) -> Array:
    """Return the frequency, from 0 Hz to Nyquist, at which each one appears after sampling."""
    return np.asarray(np.abs(hz - np.round(hz * dt) / dt))


def _ready_to_sample(system: StateSpace, dt: float) -> StateSpace:
    # A plain gain is the same in either time base.
    if system.dt and system.nstates:
        raise CavlockError("Only a continuous system can be sampled, and this one is already discrete.")
    if not 0 < dt < math.inf:
        raise CavlockError(f"The sample period must be a positive number of seconds; found {dt:g}.")
    return scale_states(system)
