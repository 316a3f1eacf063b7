"""Where a Nyquist curve crosses the real axis and the unit circle."""

import math

import numpy as np

from cavlock.arrays import Array
from cavlock.search.kernels.compiling import (
    COMPLEX,
    COMPLEX_3,
    INTEGER,
    REAL,
    kernel,
    part,
    reciprocal,
    squared,
)
from cavlock.search.kernels.table import EXCESS, KIND, LEFT, NEAR, Kind, W

_THIN = 14.0  # an ellipse's length over its width; it costs a curve at 45 degrees a quarter of a per cent
_FAR = 1e6 + 0j
_UNUSED = 1e-18  # the squared distance of a sensitivity from 1, within which its signal is in no loop yet
_GAIN, _PHASE = float(Kind.gain_margin_db), float(Kind.phase_margin_deg)


@kernel(COMPLEX)
def turning(curve: Array) -> float:
    """Return the phase that a polygon turns through about the origin."""
    wraps, finite = 0, 0.0
    for k in range(len(curve) - 1):
        one, other = curve[k], curve[k + 1]
        finite += 0 * one.real
        if (one.imag < 0) != (other.imag < 0):
            is_left_turn = one.real * other.imag > one.imag * other.real
            if is_left_turn == (other.imag < 0):
                wraps += 1 if is_left_turn else -1
    # Adding 0 makes -0 positive, as the comparisons above take it to be.
    last, first = math.atan2(curve[-1].imag + 0, curve[-1].real), math.atan2(curve[0].imag + 0, curve[0].real)
    return last - first + 2 * math.pi * wraps + finite


@part
def _logarithm(value: complex) -> complex:
    return complex(math.log(squared(value) + 1e-300) / 2, math.atan2(value.imag, value.real))


@kernel(COMPLEX_3, INTEGER, REAL, REAL, COMPLEX, COMPLEX_3, COMPLEX_3)
def margin_rows(
    side: Array, signal: int, log_gain: float, phase: float, w: Array, before: Array, after: Array
) -> Array:
    """Return a table of `Rows` for one loop's margins. The sensitivity `side` changes by -before dK after.

    In the plane of log(-L), a gain margin forbids a stretch of the real axis, and a phase margin one of the
    imaginary axis. A margin jumps as a crossing comes or goes. So the curve is kept out of a thin ellipse
    round each stretch, and its distance from that is continuous.
    """
    points, actuators, sensors = len(side), before.shape[2], after.shape[1]
    curve, used = np.empty(points, np.complex128), 0.0
    for k in range(points):
        curve[k] = _logarithm(1 - reciprocal(side[k, signal, signal]))
        used = max(used, squared(side[k, signal, signal] - 1))
    nearest, shares = np.empty(points + 1, np.complex128), np.zeros(points + 1)
    table, count = np.empty((2 * points, LEFT + actuators + sensors), np.complex128), 0
    for is_gain in (True, False):
        limit, turn = (log_gain, 1 + 0j) if is_gain else (phase, -1j)
        if limit == 0 or not used > _UNUSED:
            continue
        # Stretched so that the ellipse is a circle: the point of each step that is nearest its centre.
        nearest[0] = nearest[points] = _FAR
        for k in range(1, points):
            one, other = turn * curve[k - 1], turn * curve[k]
            one, step = (
                complex(one.real, _THIN * one.imag),
                complex((other - one).real, _THIN * (other - one).imag),
            )
            shares[k] = min(max(-(one * step.conjugate()).real / (squared(step) + 1e-300), 0.0), 1.0)
            is_cut = abs(curve[k].imag - curve[k - 1].imag) > math.pi
            nearest[k] = _FAR if is_cut else one + shares[k] * step
        for k in range(1, points):
            place, size = nearest[k], squared(nearest[k])
            # Where the nearest point is a corner, only the first of its two steps counts.
            if not (
                size < (1 - 1e-12) * squared(nearest[k - 1]) and size <= (1 + 1e-12) * squared(nearest[k + 1])
            ):
                continue
            if not math.hypot(max(abs(place.real) - limit, 0), place.imag / _THIN) < NEAR:
                continue
            at, distance = k if shares[k] > 0.5 else k - 1, math.sqrt(size) + 1e-300
            own = side[at, signal, signal]
            slope = -complex(place.real, -_THIN * place.imag) / distance * turn * reciprocal(own * (1 - own))
            table[count] = 0
            table[count, EXCESS], table[count, W] = limit - distance, w[at]
            table[count, KIND] = _GAIN if is_gain else _PHASE
            for i in range(actuators):
                table[count, LEFT + i] = slope * before[at, signal, i]
            for j in range(sensors):
                table[count, LEFT + actuators + j] = after[at, j, signal]
            count += 1
    return table[:count]
