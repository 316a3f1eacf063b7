"""Cascades of second-order sections. A row is b0, b1, b2, a1, a2, over 1 + a1/z + a2/z^2."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from cavlock.numerics import Array, state_space
from cavlock_plugins.backends.filters.roots import Roots, probe_angles

if TYPE_CHECKING:
    from control import StateSpace


def paired(roots: Roots) -> list[tuple[list[complex], list[complex]]]:
    """Return each section's zeros and poles, with the poles nearest the unit circle last.

    Those poles choose first, and take the nearest zeros (Jackson, Digital Filters and Signal Processing).
    """
    real = sorted(roots.poles[roots.poles.imag == 0], key=lambda pole: abs(pole - 1))
    groups = [[real.pop(0)]] if len(real) % 2 else []
    # Two slow poles in one section would lose twice the digits, so the slowest goes with the fastest.
    groups += [[real[i], real[-1 - i]] for i in range(len(real) // 2)]
    groups += [[pole, pole.conjugate()] for pole in roots.poles[roots.poles.imag > 0]]
    groups.sort(key=lambda poles: (abs(1 - abs(poles[0])), poles[0] != 1))
    left, sections = list(roots.zeros[roots.zeros.imag >= 0]), []
    for index, poles in enumerate(groups):
        later_pairs = sum(len(group) == 2 for group in groups[index + 1 :])
        # A complex pair of zeros needs a whole section, so the last such sections are kept for them.
        crowded = sum(bool(zero.imag) for zero in left) > later_pairs
        zeros: list[complex] = []
        for zero in sorted(left, key=lambda zero: abs(zero - poles[0])):
            taken = [zero, zero.conjugate()] if zero.imag else [zero]
            if len(zeros) + len(taken) <= len(poles) and (zero.imag or not crowded or len(poles) == 1):
                zeros += taken
                left.remove(zero)
        sections.append((zeros, poles))
    return sections[::-1]


def biquads(roots: Roots) -> Array:
    """Return the cascade, scaled so that the gain up to each section but the last peaks near 1."""
    rows = np.array([_row(*section) for section in paired(roots)] or [np.array([1.0, 0, 0, 0, 0])])
    delay = np.exp(-1j * probe_angles(roots.poles))
    so_far, gain = np.ones_like(delay), roots.gain
    for row in rows[:-1]:
        so_far *= np.polyval(row[2::-1], delay) / np.polyval([row[4], row[3], 1], delay)
        scale = 2.0 ** -np.round(np.log2(np.abs(so_far).max()))
        so_far, gain = so_far * scale, gain / scale
        row[:3] *= scale
    rows[-1, :3] *= gain
    return rows


def _row(zeros: list[complex], poles: list[complex]) -> Array:
    above, below = (np.atleast_1d(np.poly(roots)).real for roots in (zeros, poles))
    padding = np.zeros(2 - len(poles))
    row = np.r_[np.zeros(len(poles) - len(zeros)), above, padding, below[1:], padding]
    if 1 in poles:
        row[4] = -1 - row[3]
    return np.asarray(row)


def cascade(rows: Iterable[Array], dt: float) -> StateSpace:
    """Return the sections in series, every state kept."""
    system = state_space([], [], [], 1.0, dt)
    for row in rows:
        system = _section(row, dt) * system
    return system


def _section(row: Array, dt: float) -> StateSpace:
    """One section, expanded exactly about z = 1, so that slow poles and integrators stay as written."""
    b0, b1, b2, a1, a2 = map(float, row)
    if not (b2 or a2):
        if not (b1 or a1):
            return state_space([], [], [], b0, dt)
        return state_space(-a1, 1, math.fsum([b0, b1]) - b0 * (1 + a1), b0, dt)
    slope, level = 2 + a1, math.fsum([1, a1, a2])
    rate = 2.0 ** math.frexp(math.sqrt(abs(level)) or slope)[1]
    sense = [(math.fsum([b0, b1, b2]) - b0 * level) / rate, 2 * b0 + b1 - b0 * slope]
    return state_space([[1, rate], [-level / rate, 1 - slope]], [0, 1], sense, b0, dt)
