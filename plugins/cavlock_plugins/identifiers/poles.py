"""Keeping a fitted model's poles where later stages can work with them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import schur

from cavlock.numerics import Array

REACH = 100
"""No pole is faster than this many times the highest frequency fitted."""

_LEAST_DAMPING = 1e-6  # so that a stable pole stays off the axis after rounding


@dataclass(frozen=True)
class BoundedDynamics:
    """A state matrix in real Schur form with its output matrix, and how many poles had to move."""

    a: Array
    c: Array
    reflected: int
    slowed: int


def bound_poles(
    mapped: Array, c: Array, corner: float, band: tuple[float, float], *, stable: bool
) -> BoundedDynamics:
    """Pull in poles far above the band and, if `stable`, mirror those on or right of the axis.

    `mapped` is A (corner - A)^-1, which is finite even where the data asks for an infinitely fast pole.
    """
    mapped, rotation = schur(mapped)
    fastest = REACH * band[1]
    reflected = slowed = 0
    for block in _diagonal_blocks(mapped):
        root = np.linalg.eigvals(block)[0]
        if corner * abs(root) > fastest * abs(1 + root):
            block[:] = np.triu(block, 1) - fastest / (corner + fastest) * np.eye(len(block))
            slowed += len(block)
    a, turn = schur(corner * np.linalg.solve(np.eye(len(mapped)) + mapped, mapped))
    for block in _diagonal_blocks(a):
        # Both diagonal entries of a 2 x 2 Schur block are the pair's real part.
        least_decay = _LEAST_DAMPING * max(abs(np.linalg.eigvals(block)[0]), band[0])
        if stable and block[0, 0] > -least_decay:
            np.fill_diagonal(block, -max(block[0, 0], least_decay))
            reflected += len(block)
    return BoundedDynamics(a, c @ rotation @ turn, reflected, slowed)


def _diagonal_blocks(form: Array) -> Iterator[Array]:
    """Yield a writable view of each real pole's or complex pair's block in a real Schur form."""
    start = 0
    while start < len(form):
        stop = start + (2 if start + 1 < len(form) and form[start + 1, start] else 1)
        yield form[start:stop, start:stop]
        start = stop
