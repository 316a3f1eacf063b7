"""The limits on the controller's own gain, and on the drive of a fast actuator."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cavlock.arrays import Array
from cavlock.search import kernels
from cavlock.search.goals.limit import Limit, NormBound
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import Kind


class Units(NamedTuple):
    """The way from the scaled K to other units."""

    factors: Array
    """For each entry."""
    before: Array
    after: Array
    """In those units K changes by -before dK after."""

    @classmethod
    def of(cls, actuators: Array, sensors: Array) -> Units:
        """Return it from a factor for each actuator and each sensor."""
        return cls(np.outer(actuators, sensors), -np.diag(actuators + 0j)[None], np.diag(sensors + 0j)[None])

    def bound(self, kind: int, gain: Array, bound: Array) -> NormBound:
        """Return a bound on a scaled gain, in these units."""
        return NormBound(kind, gain * self.factors, bound, self.before, self.after)


@dataclass(frozen=True, eq=False)
class EdgeGain(Limit):
    """From each frequency up, the greatest gain of K."""

    edges: list[tuple[float, float]]
    units: Units

    def bounds(self, loop: GridLoop) -> Iterator[NormBound]:
        yield self.units.bound(Kind.edge_gain, loop.gain, loop.grid.of_hz(self._greatest))

    def _greatest(self, hz: Array) -> Array:
        return np.asarray(
            np.min([np.where(hz >= start_hz, gain, np.inf) for start_hz, gain in self.edges], 0)
        )


@dataclass(frozen=True, eq=False)
class TargetGains(Limit):
    """The greatest gains that the hardware can hold, as in `Target`."""

    max_gain: float | None
    max_integral_hz: float | None
    units: Units

    def bounds(self, loop: GridLoop) -> Iterator[NormBound]:
        if self.max_integral_hz:  # At the first point, far below the rest, K is its integrators.
            bound = np.r_[self.max_integral_hz / loop.hz[0], np.full(len(loop.hz) - 1, np.inf)]
            yield self.units.bound(Kind.target_integral, loop.gain, bound)
        if self.max_gain:
            integral = (loop.gain[0] * loop.grid.w[0]).real / loop.grid.w[:, None, None]
            # The slopes take the integrators as fixed, so points where those are the greater part are left
            # to the core's verdict.
            size = kernels.largest(integral * self.units.factors, np.zeros(len(integral)))
            bound = np.where(size < self.max_gain, self.max_gain, np.inf)
            bound[-1] = self.max_gain
            yield self.units.bound(Kind.target_gain, loop.gain - integral, bound)


@dataclass(frozen=True, eq=False)
class ReturnToZero(Limit):
    """Below a frequency, the drive of each fast actuator must fall in proportion to frequency."""

    hz: float

    def bounds(self, loop: GridLoop) -> Iterator[NormBound]:
        if loop.fast:
            readings = loop.block_factors[1]
            drive = kernels.product(loop.gain.take(loop.fast, axis=1), readings)
            before = -loop.input_sensitivity.take(loop.fast, axis=1)
            yield NormBound(Kind.handover, drive, loop.hz / self.hz, before, readings)
