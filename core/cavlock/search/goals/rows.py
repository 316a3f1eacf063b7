"""Inequalities on a controller, and slopes by its response."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from cavlock.arrays import Array
from cavlock.search.kernels.table import EXCESS, KIND, LEFT, ON_COST, W


class Rows(NamedTuple):
    """Inequalities `excess` <= 0. A change dK at `w` adds Re(left dK right)."""

    excess: Array
    w: Array
    left: Array
    right: Array
    on_cost: Array
    """The slope by the objective's log cost."""
    kind: Array

    @classmethod
    def of(cls, tables: Iterable[Array], actuators: int, sensors: int) -> Rows:
        """Return several tables as one set of inequalities."""
        table, right = (
            np.concatenate([np.zeros((0, LEFT + actuators + sensors), complex), *tables]),
            LEFT + actuators,
        )
        real = table.real
        return cls(
            real[:, EXCESS],
            table[:, W],
            table[:, LEFT:right],
            table[:, right:],
            real[:, ON_COST],
            real[:, KIND].astype(int),
        )


class Terms(NamedTuple):
    """The changes left dK(w) right, one for each row."""

    w: Array
    left: Array
    right: Array


def every_pair(w: Array, lefts: Array, rights: Array) -> Terms:
    """Return a term for each row of `lefts` with each row of `rights`, at each point."""
    if lefts.shape[1] == rights.shape[1] == 1:
        return Terms(w, lefts[:, 0], rights[:, 0])
    left, right = np.repeat(lefts, rights.shape[1], axis=1), np.tile(rights, (1, lefts.shape[1], 1))
    return Terms(
        np.repeat(w, left.shape[1]), left.reshape(-1, left.shape[2]), right.reshape(-1, right.shape[2])
    )
