"""The limits on the sensitivity, and the stability margins."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cavlock.arrays import Array
from cavlock.search import kernels
from cavlock.search.goals.limit import Limit, NormBound
from cavlock.search.goals.rows import Rows, Terms, every_pair
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import KIND, NEAR_SHARE, Kind

_ALMOST, _LEAST_FORCE = 0.1, 0.01  # on an inequality that is near its limit, and may bind after the step


@dataclass(frozen=True, eq=False)
class PeakSensitivity(Limit):
    """|S| <= peak."""

    peak: float

    def bounds(self, loop: GridLoop) -> Iterator[NormBound]:
        bound = np.full(len(loop.hz), self.peak)
        yield NormBound(Kind.peak_sensitivity, loop.block, bound, *loop.block_factors, loop.size)

    def gain_slopes(self) -> dict[int, float]:
        return {Kind.peak_sensitivity: min(max(math.log(self.peak), 0.005), 1)}


@dataclass(frozen=True, eq=False)
class Bandwidth(Limit):
    """|S(f)| <= f / the lock bandwidth."""

    hz: float

    def bounds(self, loop: GridLoop) -> Iterator[NormBound]:
        yield NormBound(Kind.lock_bandwidth_hz, loop.block, loop.hz / self.hz, *loop.block_factors, loop.size)


@dataclass(frozen=True, eq=False)
class ClassicalMargins(Limit):
    """Each loop's own gain margin as a logarithm, and its phase margin in radians. 0 is no limit."""

    log_gain: float
    phase: float

    @property
    def work(self) -> float:  # type: ignore[override]
        return 0.5 * (bool(self.log_gain) + bool(self.phase))

    def tables(self, loop: GridLoop) -> Iterator[Array]:
        for side, (before, after) in zip(loop.sides, loop.factors, strict=True):
            for i in range(side.shape[1]):
                yield kernels.margin_rows(side, i, self.log_gain, self.phase, loop.grid.w, before, after)

    def gain_slopes(self) -> dict[int, float]:
        return {Kind.phase_margin_deg: max(np.pi / 2 - self.phase, 0.1)}


@dataclass(frozen=True, eq=False)
class DiskMargin(Limit):
    """|D (S - I / 2) D^-1| <= 1 / radius, at the sensors and at the actuators, with the best scaling D."""

    radius: float

    def tables(self, loop: GridLoop) -> Iterator[Array]:
        # Balancing is dear, so it is done only on the points that may be near the limit.
        grid, bound = loop.grid, 1 / self.radius
        for side, (before, after) in zip(loop.sides, loop.factors, strict=True):
            near, matrices, scale = kernels.disks(side, bound * NEAR_SHARE)
            if not len(near):
                continue
            size = np.zeros(len(side))
            size[near] = kernels.largest(matrices, np.full(len(near), bound * NEAR_SHARE))
            at = grid.worst_in_bins(size / bound)
            among = np.searchsorted(near, at)
            factors = before[at] * scale[among, :, None], after[at] / scale[among, None]
            bounds, each = np.full(len(at), bound), np.arange(len(at))
            table, _ = kernels.singular_rows(matrices[among], bounds, each, NEAR_SHARE, grid.w[at], *factors)
            table[:, KIND] = Kind.disk_margin
            yield table

    def curvature(self, loop: GridLoop, rows: Rows, penalty: float) -> Iterator[Terms]:
        """A path that is nearly idle costs margin whichever way it moves, which no slope shows."""
        near = (rows.kind == Kind.disk_margin) & (rows.excess > -_ALMOST)
        at = np.searchsorted(loop.grid.w.imag, rows.w.imag[near])
        weights = (
            np.sqrt(np.maximum(2 * penalty * rows.excess[near], _LEAST_FORCE))[:, None, None] * self.radius
        )
        for side, (before, after) in zip(loop.sides, loop.factors, strict=True) if len(at) else ():
            scale = kernels.disks(side[at], 0.0)[2]
            left = np.asarray(np.linalg.qr(weights * scale[:, :, None] * before[at], mode="r"))
            right = np.asarray(np.linalg.qr((after[at] / scale[:, None]).transpose(0, 2, 1), mode="r"))
            yield every_pair(loop.grid.w[at], left, right)
