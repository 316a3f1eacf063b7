"""The model that is refined: sections with rank-one residues, so that the state is minimal, and a delay."""

from dataclasses import dataclass

import numpy as np

from cavlock.numerics import Array, Sections

_POINTS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class ModalModel(Sections):
    """The sections' response times exp(-s delay), in the scaled units of `Samples`."""

    delay: float = 0.0

    def __call__(self, s: Array) -> Array:
        parts = [self.at(s[at : at + _POINTS_AT_ONCE]) for at in range(0, len(s), _POINTS_AT_ONCE)]
        return np.asarray(np.concatenate(parts) * np.exp(-s * self.delay)[:, None, None])
