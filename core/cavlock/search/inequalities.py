"""The limits on a sampled loop as smooth inequalities, each with its slope by K.

The slopes all follow from dS = -S G dK S at the sensors, and dS_u = -S_u dK S G at the actuators.
"""

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from cavlock.analysis.refinement import sign_changes
from cavlock.arrays import Array
from cavlock.numerics.matrices import largest_singular_value, product
from cavlock.search.conditions import NEAR, Condition, Loop
from cavlock.search.objectives import Cost
from cavlock.search.rms import Terms, every_pair
from cavlock.systems.target import Target

_CLEARANCE = 0.1  # nearer than this, one step could make a new crossing, and a margin would jump
_LEAST_FORCE = 0.01  # on an inequality that is near its limit, and may bind after the step
_LONGEST_SLIDE = 30  # where the curve meets its line almost at a tangent, the crossing's slope is unbounded


class Kind(IntEnum):
    """The limit that an inequality stands for, under its name in a study."""

    lock_bandwidth_hz = 0
    peak_sensitivity = 1
    gain_margin_db = 2
    phase_margin_deg = 3
    edge_gain = 4
    max_gain = 5
    clearance = 6
    disk_margin = 7
    handover = 8
    target_gain = 9
    target_integral = 10


class Rows(NamedTuple):
    """Inequalities `excess` <= 0. A change dK at `w` adds Re(left dK right)."""

    excess: Array
    w: Array
    left: Array
    right: Array
    on_level: Array
    """The slope by the objective's level."""
    kind: Array


def joined(parts: Iterable[Rows]) -> Rows:
    """Return several sets of inequalities as one."""
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


def sensitivity_bound(loop: Loop, cost: Cost | None, level: float) -> tuple[Array, Array]:
    """Return the greatest sensitivity at each point, and whether it is the objective that sets it."""
    limits = loop.condition.limits
    required = np.minimum(limits.peak, loop.hz / (limits.bandwidth_hz or 1e-200))
    aimed = cost.sensitivity_bound(loop.hz, level) if cost and cost.counts(loop.condition) else required
    return np.minimum(aimed, required) * limits.allowance, aimed < required


def inequalities(loop: Loop, cost: Cost | None = None, level: float = 0.0, fast: Sequence[int] = ()) -> Rows:
    """Return the inequalities that are near their limits. Without a cost, those of the requirements alone."""
    return joined(_each_rows(loop, cost, level, list(fast)))


def _each_rows(loop: Loop, cost: Cost | None, level: float, fast: list[int]) -> Iterator[Rows]:
    condition, sensitivity, limits = loop.condition, loop.sensitivity, loop.condition.limits
    bound, aimed = sensitivity_bound(loop, cost, level)
    at, excess, u, v = _singular_rows(condition, loop.block, bound, loop.size)
    left = -(u[:, None] @ sensitivity[at][:, loop.integrated] @ loop.plant[at])[:, 0]
    right = _times(sensitivity[at][:, :, loop.integrated], v)
    kind = np.where(bound[at] < limits.peak * limits.allowance, Kind.lock_bandwidth_hz, Kind.peak_sensitivity)
    yield _rows(loop, kind, at, excess, left, right, -1.0 * aimed[at])
    if limits.gain and cost:
        bound, slope = cost.gain_bound(condition, loop.hz, level)
        at, excess, u, v = _singular_rows(condition, loop.gain, bound)
        yield _rows(loop, Kind.max_gain, at, excess, u, v, -slope[at])
    if (gain := limits.gain) and gain.edges:
        judged = loop.gain * gain.actuator_units[:, None] * gain.sensor_units
        at, excess, u, v = _singular_rows(condition, judged, gain.edge(loop.hz))
        yield _rows(loop, Kind.edge_gain, at, excess, u * gain.actuator_units, v * gain.sensor_units)
    if gain and gain.target:
        yield from _target_rows(loop, gain.target, *gain.plant_units)
    if fast and gain and gain.handover_hz:
        drive = product(loop.gain[:, fast], sensitivity[:, :, loop.integrated])
        at, excess, u, v = _singular_rows(condition, drive, loop.hz / gain.handover_hz)
        left = (u[:, None] @ loop.input_sensitivity[at][:, fast])[:, 0]
        yield _rows(loop, Kind.handover, at, excess, left, _times(sensitivity[at][:, :, loop.integrated], v))
    if not (limits.disk_margin or limits.log_gain_margin or limits.phase_margin):
        return
    for number, (side, (before, after)) in enumerate(zip(loop.sides, loop.factors, strict=True)):
        if limits.disk_margin:
            matrices, scale = loop.disks[number]
            bound = np.full(len(side), limits.allowance / limits.disk_margin)
            at, excess, u, v = _singular_rows(condition, matrices, bound)
            left = -((u * scale[at])[:, None] @ before[at])[:, 0]
            yield _rows(loop, Kind.disk_margin, at, excess, left, _times(after[at], v / scale[at]))
        for i in range(side.shape[1]) if limits.log_gain_margin or limits.phase_margin else ():
            yield from _margin_rows(loop, side[:, i, i], before[:, i], after[:, :, i])


def _target_rows(loop: Loop, target: Target, actuators: Array, sensors: Array) -> Iterator[Rows]:
    """The gains that the hardware can hold. At the first point, far below the rest, K is its integrators."""
    if not (target.max_gain or target.max_integral_hz):
        return
    condition, gain = loop.condition, loop.gain * actuators[:, None] * sensors
    if target.max_integral_hz:
        bound = np.r_[target.max_integral_hz / loop.hz[0], np.full(len(gain) - 1, np.inf)]
        at, excess, u, v = _singular_rows(condition, gain, bound)
        yield _rows(loop, Kind.target_integral, at, excess, u * actuators, v * sensors)
    if target.max_gain:
        integral = (gain[0] * condition.w[0]).real / condition.w[:, None, None]
        # The slopes take the integrators as fixed, so points where those are the greater part are left to
        # the core's verdict.
        bound = np.where(largest_singular_value(integral) < target.max_gain, target.max_gain, np.inf)
        bound[-1] = target.max_gain
        at, excess, u, v = _singular_rows(condition, gain - integral, bound)
        yield _rows(loop, Kind.target_gain, at, excess, u * actuators, v * sensors)


def disk_curvature(loop: Loop, rows: Rows, penalty: float) -> Iterator[Terms]:
    """Yield terms whose squared sizes add up to the curvature that the disk margin adds to the merit.

    A path that is nearly idle costs margin whichever way it moves, which no slope shows.
    """
    near = (rows.kind == Kind.disk_margin) & (rows.excess > -_CLEARANCE)
    at = np.searchsorted(loop.condition.w.imag, rows.w.imag[near])
    force = np.maximum(2 * penalty * rows.excess[near], _LEAST_FORCE)
    weights = np.sqrt(force)[:, None, None] * loop.condition.limits.disk_margin
    for (before, after), (_, scale) in zip(loop.factors, loop.disks, strict=True) if len(at) else ():
        left = np.asarray(np.linalg.qr(weights * scale[at, :, None] * before[at], mode="r"))
        right = np.asarray(np.linalg.qr((after[at] / scale[at, None]).transpose(0, 2, 1), mode="r"))
        yield every_pair(loop.condition.w[at], left, right)


def _times(matrices: Array, vectors: Array) -> Array:
    return np.asarray((matrices @ vectors[..., None])[..., 0])


def _rows(
    loop: Loop,
    kind: int | Array,
    at: Array,
    excess: Array,
    left: Array,
    right: Array,
    slope: float | Array = 0,
) -> Rows:
    zeros = np.zeros(len(at), int)
    return Rows(excess, loop.condition.w[at], left, right, zeros + slope, zeros + kind)


def _singular_rows(
    condition: Condition, matrices: Array, bound: Array, size: Array | None = None
) -> tuple[Array, Array, Array, Array]:
    """Points, excesses, u and v of the singular values near their bound: d log(value) = Re(u dM v)."""
    if size is None and 1 in matrices.shape[1:]:
        size = largest_singular_value(matrices)
    elif size is None:  # the Frobenius norm is cheap, and never less
        size = np.linalg.norm(matrices, axis=(1, 2))
        near = size > bound * np.exp(-NEAR)
        size[near] = largest_singular_value(matrices[near])
    at = condition.worst_in_bins(np.log(np.maximum(size / bound, 1e-300)))
    if matrices.shape[1:] == (1, 1):
        return at, np.log(size[at] / bound[at]), 1 / matrices[at, 0], np.ones((len(at), 1))
    u, values, v = np.linalg.svd(matrices[at], full_matrices=False)
    point, which = np.nonzero(values > bound[at, None] * np.exp(-NEAR))
    value = values[point, which]
    left, right = u[point, :, which].conj() / value[:, None], v[point, which].conj()
    return at[point], np.log(value / bound[at[point]]), left, right


def _margin_rows(loop: Loop, diagonal: Array, left: Array, right: Array) -> Iterator[Rows]:
    """One loop's crossings, where `diagonal` is its sensitivity and changes by -left dK right."""
    if np.abs(diagonal - 1).max() < 1e-9:  # this signal is not used yet
        return
    limits, minus_loop = loop.condition.limits, 1 - 1 / diagonal
    minus_loop[-1] = minus_loop[-1].real + 1e-9j * -minus_loop[-2].imag  # a crossing at Nyquist

    def rows(kind: Kind, at: Array, excess: Array, slope: Array) -> Rows:
        """`slope` is that of the excess by log(-L)."""
        factor = slope / (diagonal[at] * (1 - diagonal[at]))
        return _rows(loop, kind, at, excess, factor[:, None] * left[at], right[at])

    # The margin is the real part of turn log(-L), where the imaginary part is zero.
    for kind, limit, crossing, turn in (
        (Kind.gain_margin_db, limits.log_gain_margin, minus_loop.imag, 1),
        (Kind.phase_margin_deg, limits.phase_margin, np.abs(minus_loop) - 1, -1j),
    ):
        if not limit:
            continue
        at, _, share = sign_changes(crossing[:, None])
        found = minus_loop[at] + share * (minus_loop[at + 1] - minus_loop[at])
        kept = (minus_loop[at] != 0) & (minus_loop[at + 1] != 0) & ((found.real > 0) | (turn != 1))
        at, margin = at[kept], (turn * np.log(found[kept])).real
        at, margin = at[np.abs(margin) < limit + NEAR], margin[np.abs(margin) < limit + NEAR]
        step = turn * np.log(minus_loop[at + 1] / minus_loop[at])
        slide = np.clip(
            step.real / np.where(step.imag == 0, 1e-12, step.imag), -_LONGEST_SLIDE, _LONGEST_SLIDE
        )
        yield rows(kind, at, limit - np.abs(margin), -np.sign(margin) * (1 + 1j * slide) * turn)
        at, away = _near_misses(turn * np.log(minus_loop + 1e-300), limit)
        yield rows(Kind.clearance, at, _CLEARANCE - np.abs(away), -away.conj() / np.abs(away) * turn)


def _near_misses(curve: Array, limit: float) -> tuple[Array, Array]:
    """Return where a curve comes closest to the real axis inside the margin, and its offset from there."""
    gap = np.abs(curve.imag)
    same_side = (curve.imag[:-2] * curve.imag[1:-1] > 0) & (curve.imag[2:] * curve.imag[1:-1] > 0)
    closest = (gap[1:-1] <= gap[:-2]) & (gap[1:-1] < gap[2:]) & same_side
    at = 1 + np.flatnonzero(closest & (gap[1:-1] < NEAR) & (np.abs(curve.real[1:-1]) < limit + NEAR))
    beyond = np.maximum(np.abs(curve.real[at]) - limit, 0)
    return at, np.sign(curve.real[at]) * beyond + 1j * curve.imag[at]
