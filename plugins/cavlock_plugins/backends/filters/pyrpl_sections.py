"""A controller as the sum of sections that PyRPL's IIR module runs.

A row is b0, b1, a1, a2, for (b0 + b1 / z) / (1 + a1 / z + a2 / z**2). The gateware works through the rows
from the last to the first, one a clock cycle, so row k reads the input k cycles before row 0 does.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array, frequency_response
from cavlock_plugins.backends.filters.biquads import cascade
from cavlock_plugins.backends.filters.readback import NOTCH_FLOOR
from cavlock_plugins.backends.filters.roots import parallel_integrators, poles_of, probe_angles

if TYPE_CHECKING:
    from control import StateSpace

MOST_SECTIONS = 14
# Real poles this close, relative to their distance from z = 1, would cancel each other from two sections.
_CLOSE = 0.2
# The fit is exact where the structure can hold the controller, so more than rounding means that it cannot.
_MISFIT = 1e-4
# Combinations of sections that do less than this are left out: they would only cancel each other.
_NEGLIGIBLE = 1e-7


def largest_order(loops: int) -> int:
    """Return the order that fits: two poles a section, but one in that which has the constant."""
    return 2 * min(loops, MOST_SECTIONS) - 1


def sections(path: StateSpace, loops: int) -> tuple[Array, Array]:
    """Return the rows whose sum is `path`, and angles in radians a sample that span their dynamics."""
    rest, gather, spread = parallel_integrators(path, "pyrpl")
    poles, step = poles_of(rest), (spread @ gather).item()
    if (np.abs(poles) >= 1).any():
        raise CavlockError(
            "The pyrpl backend takes stable poles only, besides one integrator. Design a stable controller."
        )
    order = len(poles) + bool(step)
    if order > largest_order(loops):
        advice = " or the sample rate" if loops < MOST_SECTIONS else ""
        raise CavlockError(
            f"The controller has order {order}, but at this rate PyRPL runs {largest_order(loops)} at most. "
            f"Lower the order{advice}; the order is set under [reduce], or with --max-order."
        )
    groups, angles = _grouped(poles, bool(step), min(loops, MOST_SECTIONS)), probe_angles(poles)
    wanted = frequency_response(rest, angles / (2 * np.pi * path.dt))[:, 0, 0] + step / np.expm1(1j * angles)
    below = [np.r_[np.atleast_1d(np.poly(group)).real, 0, 0][1:3] for group in groups]
    return np.c_[_numerators(groups, wanted, angles, loops), below], angles


def _grouped(poles: Array, integrates: bool, room: int) -> list[list[complex]]:
    """Return each section's poles. The first has at most one, which leaves it room for the constant.

    The integrator shares with no other pole, so that it stays exact, and saturates by plain clamping.
    """
    pairs = [[pole, pole.conjugate()] for pole in poles[poles.imag > 0]]
    singles = sorted(poles[poles.imag == 0].real)
    while len(singles) > 1:
        gaps = np.diff(singles) / (1 - np.array(singles[1:]))
        if gaps.min() > _CLOSE and len(pairs) + len(singles) + integrates <= room:
            break
        nearest = int(gaps.argmin())
        pairs.append([singles.pop(nearest), singles.pop(nearest)])
    # On its own, a pole near z = 0 would need a huge b0, which the constant would have to cancel.
    first, *others = [[pole] for pole in sorted(singles, key=abs)] or [[]]
    # The fastest sections lose most by reading early, so they come first.
    later = sorted([*pairs, *others], key=lambda group: -abs(group[0] - 1)) + [[1.0]] * integrates
    return [first, *later] if len(later) < room else [later[-1], *later[:-1]]


def _numerators(groups: list[list[complex]], wanted: Array, angles: Array, loops: int) -> Array:
    """Return b0 and b1 by least squares, which allows for the early reading, and for a double pole."""
    numerators = np.zeros((len(groups), 2))
    if not wanted.any():
        return numerators
    back = np.exp(-1j * angles)
    places = [(k, power) for k, group in enumerate(groups) for power in range(len(group) + (k == 0))]
    shapes = [
        _early(k / loops, angles) * back**power / np.prod(1 - np.outer(groups[k], back), axis=0)
        for k, power in places
    ]
    size = _size(wanted)
    columns, goal = np.transpose(shapes / size), wanted / size
    norms = np.linalg.norm(columns, axis=0)
    stacked = np.r_[columns.real, columns.imag] / norms
    found = np.linalg.lstsq(stacked, np.r_[goal.real, goal.imag], rcond=_NEGLIGIBLE)[0] / norms
    if np.abs(columns @ found - goal).max() > _MISFIT:
        raise CavlockError(
            "The controller has repeated poles, or several at z = 0, which PyRPL's parallel sections cannot "
            "represent. Move the poles apart, or reduce the controller."
        )
    numerators[tuple(np.transpose(places))] = found
    return numerators


def _size(response: Array) -> Array:
    return np.asarray(np.maximum(np.abs(response), NOTCH_FLOOR * np.median(np.abs(response))))


def _early(fraction: float | Array, angles: Array) -> Array:
    """The response of reading this fraction of a sample early, on the straight line between two samples."""
    return np.asarray(1 + fraction * np.expm1(-1j * angles))


def timing_error(rows: Array, loops: int, angles: Array) -> Array:
    """Return by what share the true early reading makes the sum differ from that of `section_systems`."""
    gains, fractions = section_gains(rows, angles), np.arange(len(rows))[:, None] / loops
    modelled = (gains * _early(fractions, angles)).sum(axis=0)
    true = (gains * np.exp(-1j * fractions * angles)).sum(axis=0)
    return np.asarray(np.abs(true - modelled) / (_size(modelled) if modelled.any() else 1))


def section_gains(rows: Array, angles: Array) -> Array:
    """Return each row's frequency response, as rows x angles."""
    back = np.exp(-1j * angles)
    b0, b1, a1, a2 = rows.T[:, :, None]
    return np.asarray((b0 + b1 * back) / (1 + (a1 + a2 * back) * back))


def section_systems(rows: Array, loops: int, dt: float) -> list[StateSpace]:
    """Return each row as a system, with its early reading on the straight line between two samples."""
    return [
        cascade([np.r_[np.convolve(row[:2], [1 - k / loops, k / loops]), row[2:]]], dt)
        for k, row in enumerate(rows)
    ]
