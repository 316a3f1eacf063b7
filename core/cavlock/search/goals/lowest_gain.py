"""The limit that keeps a loop stable while its gain is turned down."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cavlock.arrays import Array
from cavlock.search.goals.limit import Limit
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import EXCESS, KIND, LEFT, NEAR, Kind, W

_CLEARANCE = np.radians(5)  # more than the error of a measured phase
_NEAR_THE_AXIS = np.tan(NEAR + _CLEARANCE)


@dataclass(frozen=True, eq=False)
class LowestGain(Limit):
    """Where the loop's gain is between 1 and 1 / `factor`, its phase must keep clear of 180 degrees.

    With several loops, that holds for each eigenvalue of L.
    """

    factor: float

    def tables(self, loop: GridLoop) -> Iterator[Array]:
        plant = loop.plant
        if min(plant.shape[1:]) == 1:
            gains = loop.determinant - 1
            # A curve that has passed the axis has also been near it.
            if ((gains.real < -0.7) & (np.abs(gains.imag) < -_NEAR_THE_AXIS * gains.real)).any():
                ones = np.ones((len(gains), 1))
                sides = (plant[:, 0], ones) if plant.shape[1] == 1 else (ones, plant[:, :, 0])
                yield self._table(loop, np.arange(len(gains)), gains, *sides)
            return
        at = loop.grid.probes[::2]
        at = at[np.abs(loop.determinant[at]) > 0.3]
        whole = np.nan_to_num(plant[at] @ loop.gain[at])
        at, whole = (each[np.einsum("kij,kji->k", np.abs(whole), np.abs(whole)) > 1] for each in (at, whole))
        values, right = np.linalg.eig(whole)
        if not ((values.real < -0.7) & (np.abs(values.imag) < -_NEAR_THE_AXIS * values.real)).any():
            return
        left, rows = np.linalg.pinv(right) @ plant[at], np.arange(len(at))
        for which in np.argsort(-np.abs(values)).T[: min(plant.shape[1:])]:
            yield self._table(loop, at, values[rows, which], left[rows, which], right[rows, :, which])

    def _table(self, loop: GridLoop, at: Array, gains: Array, left: Array, right: Array) -> Array:
        """Return the inequalities of one eigenvalue, which changes by left dK right."""
        size, angle = np.abs(gains), np.angle(gains)
        # The phase is counted back from where the gain next falls below 1, as only that stretch encloses -1.
        ends = np.append(np.flatnonzero(size < 1), len(size) - 1)
        ends = ends[np.searchsorted(ends, np.arange(len(size)))]
        turns = np.append(0, np.cumsum(np.rint(np.diff(angle) / (2 * np.pi))))
        phase = angle - 2 * np.pi * (turns - turns[ends])
        excess = np.full(len(loop.hz), -np.inf)
        counts = (size > 1) & (size * self.factor < 1 + _CLEARANCE)
        excess[at[counts]] = np.abs(phase[counts]) - np.pi + _CLEARANCE
        worst = loop.grid.worst_in_bins(np.exp(excess))
        among = np.searchsorted(at, worst)
        table = np.zeros((len(worst), LEFT + left.shape[1] + right.shape[1]), complex)
        table[:, EXCESS], table[:, W], table[:, KIND] = excess[worst], loop.grid.w[worst], Kind.lowest_gain
        slope = -1j * np.sign(phase[among]) / gains[among]
        table[:, LEFT:] = np.hstack([left[among] * slope[:, None], right[among]])
        return table
