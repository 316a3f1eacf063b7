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
from cavlock.search.kernels.table import CLEARANCE, EXCESS, KIND, LEFT, NEAR, Kind, W

_LONGEST_SLIDE = 30.0  # where the curve meets its line almost at a tangent, the crossing's slope is unbounded
_UNUSED = 1e-18  # the squared distance of a sensitivity from 1, within which its signal is in no loop yet
_GAIN, _PHASE, _CLEARANCE = float(Kind.gain_margin_db), float(Kind.phase_margin_deg), float(Kind.clearance)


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


@part
def _on_crossing(one: complex, other: complex, share: float, turn: complex) -> tuple[float, complex]:
    """Return the margin where a step of -L crosses its line, and the slope of minus that by log(-L)."""
    margin = (turn * _logarithm(one + share * (other - one))).real
    step = turn * _logarithm(other * reciprocal(one))
    slide = min(max(step.real / (step.imag if step.imag else 1e-12), -_LONGEST_SLIDE), _LONGEST_SLIDE)
    return abs(margin), -math.copysign(1, margin) * complex(1, slide) * turn


@kernel(COMPLEX_3, INTEGER, REAL, REAL, COMPLEX, COMPLEX_3, COMPLEX_3)
def margin_rows(
    side: Array, signal: int, log_gain: float, phase: float, w: Array, before: Array, after: Array
) -> Array:
    """Return a table of `Rows` for one loop's margins. The sensitivity `side` changes by -before dK after.

    A margin is the real part of turn log(-L) where the imaginary part is zero, with a turn of 1 for the gain
    and -j for the phase. Where the curve only comes close to such a crossing, it must keep a clearance.
    """
    points, actuators, sensors = len(side), before.shape[2], after.shape[1]
    curve, height, used = np.empty(points, np.complex128), np.empty(points), 0.0
    for k in range(points):
        curve[k] = 1 - reciprocal(side[k, signal, signal])
        used = max(used, squared(side[k, signal, signal] - 1))
    curve[-1] = complex(curve[-1].real, -1e-9 * curve[-2].imag)  # a crossing at Nyquist
    table, count = np.empty((2 * points, LEFT + actuators + sensors), np.complex128), 0
    for is_gain in (True, False):
        limit, turn = (log_gain, 1 + 0j) if is_gain else (phase, -1j)
        if limit == 0 or not used > _UNUSED:
            continue
        for k in range(points):  # This rises and falls with the imaginary part, and needs no logarithm.
            size = math.sqrt(squared(curve[k]))
            height[k] = (
                curve[k].imag / (size + curve[k].real + 1e-300) if is_gain else (1 - size) / (1 + size)
            )
        for k in range(points - 1):
            one, other = curve[k], curve[k + 1]
            if (height[k] > 0) != (height[k + 1] > 0):
                here = one.imag if is_gain else math.sqrt(squared(one)) - 1
                share = here / (here - (other.imag if is_gain else math.sqrt(squared(other)) - 1))
                if one == 0 or other == 0 or (is_gain and (one + share * (other - one)).real <= 0):
                    continue
                margin, slope = _on_crossing(one, other, share, turn)
                kind, excess, is_near = _GAIN if is_gain else _PHASE, limit - margin, margin < limit + NEAR
            elif k and 0 < height[k] / height[k - 1] <= 1 and abs(height[k]) < abs(height[k + 1]):
                place = turn * _logarithm(one)
                away = complex(math.copysign(max(abs(place.real) - limit, 0), place.real), place.imag)
                distance = math.sqrt(squared(away))
                kind, excess = _CLEARANCE, CLEARANCE - distance
                slope = away.conjugate() * turn * (-1 / distance)
                is_near = abs(away.real) < NEAR and abs(away.imag) < NEAR
            else:
                continue
            if is_near:
                own = side[k, signal, signal]
                factor = slope * reciprocal(own * (1 - own))
                for n in range(LEFT):
                    table[count, n] = 0
                table[count, EXCESS], table[count, W], table[count, KIND] = excess, w[k], kind
                for n in range(actuators):
                    table[count, LEFT + n] = factor * before[k, signal, n]
                for n in range(sensors):
                    table[count, LEFT + actuators + n] = after[k, n, signal]
                count += 1
    return table[:count]
