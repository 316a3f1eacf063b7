"""Filters in well-scaled states: all-pole low-passes, and the all-pass that stands for a delay."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError, suggestion
from cavlock.numerics.statespace import state_space

if TYPE_CHECKING:
    from control import StateSpace

_KINDS = ("butterworth", "bessel")


def resonance(frequency_hz: float, damping: float) -> StateSpace:
    """Return the resonance w^2 / (s^2 + 2 damping w s + w^2), with states of like size.

    Parameters
    ----------
    frequency_hz
        The resonance frequency, w / (2 pi).
    damping
        The damping ratio, which is 1 / (2 Q).

    Returns
    -------
    StateSpace
        Continuous, with a DC gain of 1.

    Examples
    --------
    >>> from cavlock.numerics import frequency_response, resonance
    >>> round(abs(frequency_response(resonance(500, 0.01), 500).item()))
    50
    """
    w = 2 * np.pi * frequency_hz
    return state_space([[0, w], [-w, -2 * damping * w]], [0, w], [1, 0], 0)


def low_pass_poles(kind: Literal["butterworth", "bessel"], order: int) -> Array:
    """Return the poles of the low-pass that is 3 dB down at 1 rad/s."""
    from scipy import signal

    return np.asarray(signal.buttap(order)[1] if kind == "butterworth" else signal.besselap(order, "mag")[1])


def low_pass(
    corner_hz: float, order: int = 1, kind: Literal["butterworth", "bessel"] = "butterworth"
) -> StateSpace:
    """Return a low-pass filter with a DC gain of 1.

    Parameters
    ----------
    corner_hz
        Where it is 3 dB down.
    order
        The number of poles.
    kind
        A Butterworth filter has the flattest gain, and a Bessel filter the flattest delay.

    Returns
    -------
    StateSpace
        Continuous.

    Raises
    ------
    CavlockError
        If the kind is unknown, or the corner is not positive.

    Examples
    --------
    >>> from cavlock.numerics import frequency_response, low_pass
    >>> abs(frequency_response(low_pass(1000, order=4), [0, 1000])).ravel().round(3).tolist()
    [1.0, 0.707]
    """
    if kind not in _KINDS:
        raise CavlockError(f"There is no low-pass filter of the kind {kind!r}. {suggestion(kind, _KINDS)}")
    if not 0 < corner_hz < np.inf:
        raise CavlockError(f"A low-pass filter needs a positive corner frequency; found {corner_hz:g} Hz.")
    system = state_space([], [], [], 1)
    for pole in low_pass_poles(kind, order) * corner_hz:
        if abs(pole.imag) < 1e-9 * abs(pole):
            system = state_space(2 * np.pi * pole.real, -2 * np.pi * pole.real, 1, 0) * system
        elif pole.imag > 0:
            system = resonance(abs(pole), -pole.real / abs(pole)) * system
    return system


def pade_delay(delay_s: float, order: int) -> tuple[Array, Array, Array, Array]:
    """Return the all-pass filter that stands for a delay (its diagonal Padé approximant).

    Parameters
    ----------
    delay_s
        The delay in seconds.
    order
        The number of states. More of them keep the phase right up to a higher frequency.

    Returns
    -------
    a, b, c, d : Array
        The continuous matrices, for one signal. Both Gramians are the identity, so any order is well
        scaled.

    Raises
    ------
    CavlockError
        If the delay or the order is not positive.

    Examples
    --------
    A millisecond is 36 degrees at 100 Hz:

    >>> import numpy as np
    >>> from cavlock.numerics import frequency_response, pade_delay, state_space
    >>> delay = state_space(*pade_delay(1e-3, 4))
    >>> round(np.angle(frequency_response(delay, 100), deg=True).item(), 3)
    -36.0
    """
    if not (delay_s > 0 and order > 0):
        raise CavlockError(f"A Padé approximant needs a positive delay and order; found {delay_s}, {order}.")
    # With p = 2 / (s T), exp(-s T) = (1 - t) / (1 + t), where t = tanh(1 / p) = 1 / (p + 1 / (3 p + ...)).
    # That continued fraction, cut short, is a lossless ladder in p, which is then inverted to give s.
    rungs = 1 / np.sqrt(4.0 * np.arange(1, order) ** 2 - 1)
    ladder = np.diag(rungs, 1) - np.diag(rungs, -1)
    ladder[0, 0] = -1
    a, rate = np.linalg.inv(ladder), 2 / delay_s
    port = np.sqrt(2 * rate)
    return rate * a, port * a[:, :1], port * a[:1], np.array([[(-1.0) ** order]])
