"""Keeping a controller to the paths from sensors to actuators that a study allows.

A section's output goes to every actuator that it drives, from every sensor that it reads. So each section
is kept to a block: a set of actuators and a set of sensors between which every path is allowed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.sections import Sections

_DISTINCT = 1 + 1e-7  # a damping at which two real poles can be told apart


@dataclass(frozen=True, eq=False)
class Routing:
    """Which entries of a controller may differ from zero."""

    allowed: Array
    """Actuators x sensors."""

    @cached_property
    def blocks(self) -> tuple[Array, Array]:
        """The largest blocks round each actuator and each sensor, as masks of actuators and of sensors."""
        allowed = self.allowed
        around_sensors = [allowed[column].all(axis=0) for column in allowed.T if column.any()]
        sensors = np.unique([*allowed[allowed.any(axis=1)], *around_sensors], axis=0)
        return np.array([allowed[:, read].all(axis=1) for read in sensors]), sensors

    def of_states(self, part: Sections) -> tuple[Array, Array]:
        """Return which entries of B and of C may be used, for the block that keeps most of each section."""
        actuators, sensors = self.blocks
        reads, drives = (np.add.reduceat(side**2, part.first) for side in (part.b, part.c.T))
        # A new section drives nothing yet, and goes by what it reads.
        kept = (reads @ sensors.T) * (drives @ actuators.T + ~drives.any(axis=1, keepdims=True))
        chosen = np.repeat(kept.argmax(axis=1), part.sizes)
        return sensors[chosen], actuators[chosen].T

    def kept(self, part: Sections) -> Sections:
        """Return the sections without whatever uses a path that is not allowed."""
        in_b, in_c = self.of_states(part)
        return replace(part, b=part.b * in_b, c=part.c * in_c, d=part.d * self.allowed)


def unpaired(part: Sections) -> Sections:
    """Return the same response with each real pole in its own section, as two may be of different blocks."""
    is_real = (part.sizes == 2) & (part.dampings > _DISTINCT)
    blocks = []
    for states in (slice(first, first + 2) for first in part.first[is_real]):
        poles, vectors = np.linalg.eig(part.a[states, states])
        b, c = np.linalg.solve(vectors, part.b[states]), part.c[:, states] @ vectors
        blocks += [(poles[i, None, None], b[[i]], c[:, [i]]) for i in range(2)]
    return part.keeping(~is_real).with_blocks(blocks)
