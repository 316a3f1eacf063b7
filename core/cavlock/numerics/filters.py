"""Filters in well-scaled states: all-pole low-passes, and the all-pass that stands for a delay."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.statespace import state_space

if TYPE_CHECKING:
    from control import StateSpace


def resonance(frequency_hz: float, damping: float) -> StateSpace:
    """Return w^2 / (s^2 + 2 damping w s + w^2), with states of like size."""
    w = 2 * np.pi * frequency_hz
    return state_space([[0, w], [-w, -2 * damping * w]], [0, w], [1, 0], 0)


def low_pass_poles(kind: Literal["butterworth", "bessel"], order: int) -> Array:
    """Return the poles of the low-pass that is 3 dB down at 1 rad/s."""
    from scipy import signal

    return np.asarray(signal.buttap(order)[1] if kind == "butterworth" else signal.besselap(order, "mag")[1])


def low_pass(
    corner_hz: float, order: int = 1, kind: Literal["butterworth", "bessel"] = "butterworth"
) -> StateSpace:
    """Return the low-pass filter with a DC gain of 1 that is 3 dB down at `corner_hz`."""
    system = state_space([], [], [], 1)
    for pole in low_pass_poles(kind, order) * corner_hz:
        if abs(pole.imag) < 1e-9 * abs(pole):
            system = state_space(2 * np.pi * pole.real, -2 * np.pi * pole.real, 1, 0) * system
        elif pole.imag > 0:
            system = resonance(abs(pole), -pole.real / abs(pole)) * system
    return system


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
