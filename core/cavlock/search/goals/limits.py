"""The limits on a sampled loop as smooth inequalities, each with its slope by K.

The slopes all follow from dS = -S G dK S at the sensors, and dS_u = -S_u dK S G at the actuators.
"""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from cavlock.arrays import Array
from cavlock.search import kernels
from cavlock.search.goals.integrals import Terms, every_pair
from cavlock.search.goals.objectives import Objective
from cavlock.search.goals.rows import CLEARANCE, KIND, NEAR_SHARE, ON_COST, Kind, Rows
from cavlock.search.grids.case_grid import CaseGrid, GainLimits, Units
from cavlock.search.grids.grid_loop import GridLoop

_LEAST_FORCE = 0.01  # on an inequality that is near its limit, and may bind after the step


def sensitivity_bound(loop: GridLoop, objective: Objective | None, log_cost: float) -> tuple[Array, Array]:
    """Return the greatest sensitivity at each point, and whether it is the objective that sets it."""
    grid, required = loop.grid, loop.grid.required_sensitivity
    aimed = (
        objective.sensitivity_bound(loop.hz, log_cost) if objective and objective.counts(grid) else required
    )
    return np.minimum(aimed, required) * grid.limits.allowance, aimed < required


def inequalities(loop: GridLoop, fast: Sequence[int] = ()) -> Rows:
    """Return the requirements' inequalities that are near their limits."""
    return Rows.of(tables(loop, None, 0.0, fast), loop.gain.shape[1])


def tables(
    loop: GridLoop, objective: Objective | None, log_cost: float, fast: Sequence[int]
) -> Iterator[Array]:
    """Yield the same as a table for each limit. With a cost, those of its log cost are among them."""
    grid, limits = loop.grid, loop.grid.limits
    bound, aimed = sensitivity_bound(loop, objective, log_cost)
    table, at = _singular_rows(grid, loop.block, bound, *loop.block_factors, loop.size)
    is_peak = bound[at] >= limits.peak * limits.allowance
    table[:, KIND] = np.where(is_peak, Kind.peak_sensitivity, Kind.lock_bandwidth_hz)
    table[:, ON_COST] = -1.0 * aimed[at]
    yield table
    if limits.gain:
        yield from _gain_rows(loop, limits.gain, objective, log_cost, list(fast))
    if not (limits.disk_margin or limits.log_gain_margin or limits.phase_margin):
        return
    for side, (before, after) in zip(loop.sides, loop.factors, strict=True):
        if limits.disk_margin:
            yield from _disk_rows(loop, side, before, after)
        for i in range(side.shape[1]) if limits.log_gain_margin or limits.phase_margin else ():
            margins = limits.log_gain_margin, limits.phase_margin
            yield kernels.margin_rows(side, i, *margins, grid.w, before, after)


def _gain_rows(
    loop: GridLoop, limits: GainLimits, objective: Objective | None, log_cost: float, fast: list[int]
) -> Iterator[Array]:
    grid = loop.grid
    if objective:
        bound, slope = objective.gain_bound(grid, loop.hz, log_cost)
        table, at = _singular_rows(grid, loop.gain, bound, *_as_it_is(*loop.gain.shape[1:]))
        table[:, KIND], table[:, ON_COST] = Kind.max_gain, -slope[at]
        yield table
    if limits.edges:
        yield _scaled_rows(grid, Kind.edge_gain, loop.gain, grid.edge_bound, limits.edge_units)
    if (target := limits.target) and target.max_integral_hz:
        # At the first point, far below the rest, K is its integrators.
        bound = np.r_[target.max_integral_hz / loop.hz[0], np.full(len(loop.hz) - 1, np.inf)]
        yield _scaled_rows(grid, Kind.target_integral, loop.gain, bound, limits.plant_units)
    if target and target.max_gain:
        integral = (loop.gain[0] * grid.w[0]).real / grid.w[:, None, None]
        # The slopes take the integrators as fixed, so points where those are the greater part are left to
        # the core's verdict.
        size = kernels.largest(integral * limits.plant_units.factors, np.zeros(len(integral)))
        bound = np.where(size < target.max_gain, target.max_gain, np.inf)
        bound[-1] = target.max_gain
        yield _scaled_rows(grid, Kind.target_gain, loop.gain - integral, bound, limits.plant_units)
    if fast and limits.handover_hz:
        readings = loop.block_factors[1]
        drive = kernels.product(loop.gain.take(fast, axis=1), readings)
        before = -loop.input_sensitivity.take(fast, axis=1)
        table, _ = _singular_rows(grid, drive, loop.hz / limits.handover_hz, before, readings)
        table[:, KIND] = Kind.handover
        yield table


def _scaled_rows(grid: CaseGrid, kind: int, gain: Array, bound: Array, units: Units) -> Array:
    """The rows of a bound on K in other units."""
    table, _ = _singular_rows(grid, gain * units.factors, bound, units.before, units.after)
    table[:, KIND] = kind
    return table


def _disk_rows(loop: GridLoop, side: Array, before: Array, after: Array) -> Iterator[Array]:
    grid, limits = loop.grid, loop.grid.limits
    bound = limits.allowance / limits.disk_margin
    near, matrices, scale = kernels.disks(side, bound * NEAR_SHARE)
    if len(near):
        size = np.zeros(len(side))
        size[near] = kernels.largest(matrices, np.full(len(near), bound * NEAR_SHARE))
        at = grid.worst_in_bins(size / bound)
        among = np.searchsorted(near, at)
        factors = before[at] * scale[among, :, None], after[at] / scale[among, None]
        bounds, each = np.full(len(at), bound), np.arange(len(at))
        table, _ = kernels.singular_rows(matrices[among], bounds, each, NEAR_SHARE, grid.w[at], *factors)
        table[:, KIND] = Kind.disk_margin
        yield table


def disk_curvature(loop: GridLoop, rows: Rows, penalty: float) -> Iterator[Terms]:
    """Yield terms whose squared sizes add up to the curvature that the disk margin adds to the merit.

    A path that is nearly idle costs margin whichever way it moves, which no slope shows.
    """
    near = (rows.kind == Kind.disk_margin) & (rows.excess > -CLEARANCE)
    at = np.searchsorted(loop.grid.w.imag, rows.w.imag[near])
    force = np.maximum(2 * penalty * rows.excess[near], _LEAST_FORCE)
    weights = np.sqrt(force)[:, None, None] * loop.grid.limits.disk_margin
    for side, (before, after) in zip(loop.sides, loop.factors, strict=True) if len(at) else ():
        scale = kernels.disks(side[at], 0.0)[2]
        left = np.asarray(np.linalg.qr(weights * scale[:, :, None] * before[at], mode="r"))
        right = np.asarray(np.linalg.qr((after[at] / scale[:, None]).transpose(0, 2, 1), mode="r"))
        yield every_pair(loop.grid.w[at], left, right)


@cache
def _as_it_is(actuators: int, sensors: int) -> tuple[Array, Array]:
    return Units.of(np.ones(actuators), np.ones(sensors))[1:]


def _singular_rows(
    grid: CaseGrid,
    matrices: Array,
    bound: Array,
    before: Array,
    after: Array,
    size: Array | None = None,
) -> tuple[Array, Array]:
    """The table and the points of the singular values that are near their bound, and the worst in a bin."""
    if size is None:
        size = kernels.largest(matrices, bound * NEAR_SHARE)
    at = grid.worst_in_bins(size / bound)
    return kernels.singular_rows(matrices, bound, at, NEAR_SHARE, grid.w, before, after)
