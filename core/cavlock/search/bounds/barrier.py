"""A loop's limits as a logarithmic barrier, with its slope and curvature by K at each frequency.

Each limit is convex in the closed loop's responses. Two are made so around a loop that meets them: the disk
margin keeps that loop's scaling, and each forbidden ray of a gain or phase margin becomes a half plane.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.matrices import inverse, largest_singular_value, product
from cavlock.search.goals.limit import Limit
from cavlock.search.grids.grid_loop import GridLoop

ROOM = 3e-4
"""A barrier needs a start strictly inside, so a limit that the first loop touches is eased by this share."""


class Ball(NamedTuple):
    """Matrices whose norms must stay under 1. They change by -left dK right."""

    value: Array
    left: Array
    right: Array

    def over(self, bound: Array) -> Ball:
        """Return it divided by a bound at each point."""
        return Ball(self.value / bound[:, None, None], self.left / bound[:, None, None], self.right)


class Local(NamedTuple):
    """For the entries d of dK at a point, a change of Re(slope d) + (d^H plain d + Re(d^T twisted d)) / 2."""

    slope: Array
    plain: Array
    twisted: Array


@dataclass(frozen=True, eq=False)
class Barrier:
    """The limits that hold at each frequency of one case."""

    limits: list[Limit]
    tips: Array
    """Of the rays."""
    normals: Array
    """Of the half planes, as points x signals x rays x the two steps."""
    offsets: Array
    eased: list[Array]

    @classmethod
    def around(cls, loop: GridLoop, limits: Sequence[Limit]) -> Barrier:
        """Return the barrier of a loop that meets its limits, or all but."""
        tips, directions = (
            np.array([ray for limit in limits for ray in limit.rays()], complex).reshape(-1, 2).T
        )
        convex = [limit.convex_near(loop) for limit in limits]
        bare = cls(convex, tips, *_half_planes(_from_tips(loop, tips)[..., 0], directions), [])
        sizes = (largest_singular_value(ball.value) for ball in bare._balls(loop))
        return replace(bare, eased=[np.maximum(size * (1 + ROOM), 1) for size in sizes])

    def value(self, loop: GridLoop) -> float:
        """Return the barrier's height, which is infinite outside the limits."""
        slacks = [self._clearances(loop)]
        for ball, eased in zip(self._balls(loop), self.eased, strict=True):
            power = product(_adjoint(ball.value), ball.value) / eased[:, None, None] ** 2
            slacks.append(1 - (power.real if power.shape[1] == 1 else np.linalg.eigvalsh(power)))
        slack = np.concatenate([each.ravel() for each in slacks])
        return float(-np.log(slack).sum()) if (slack > 0).all() else np.inf

    def local(self, loop: GridLoop, before: Array, after: Array) -> Local:
        """Return the slope and the curvature by X, where dK = `before` dX `after`."""
        points, entries = len(loop.hz), loop.gain[0].size
        slope = np.zeros((points, entries), complex)
        plain, twisted = np.zeros((2, points, entries, entries), complex)
        for each, eased in zip(self._balls(loop), self.eased, strict=True):
            m, left, right = each.over(eased)  # the derivatives of -log det(I - M^H M)
            left, right = left @ before, after @ right
            inner = inverse(np.eye(m.shape[2]) - _adjoint(m) @ m)
            outer = np.eye(m.shape[1]) + m @ inner @ _adjoint(m)
            z = right @ inner @ _adjoint(m) @ left
            slope -= 2 * z.transpose(0, 2, 1).reshape(slope.shape)
            sides = 2 * _adjoint(left) @ outer @ left, right @ inner @ _adjoint(right)
            plain += np.einsum("kac,kdb->kabcd", *sides).reshape(plain.shape)
            twisted += np.einsum("kda,kbc->kabcd", 2 * z, z).reshape(plain.shape)
        if self.normals.size:
            pairs = (np.einsum("kia,kbi->kiab", left @ before, after @ right) for left, right in loop.factors)
            rows = np.concatenate(list(pairs), axis=1).reshape(points, -1, entries)
            pulls = (self.normals.conj() / self._clearances(loop)).reshape(*rows.shape[:2], -1)
            columns = rows.transpose(0, 2, 1)
            slope += np.einsum("ki,kia->ka", pulls.sum(axis=2), rows)
            plain += columns.conj() @ ((np.abs(pulls) ** 2).sum(axis=2, keepdims=True) / 2 * rows)
            twisted += columns @ ((pulls**2).sum(axis=2, keepdims=True) / 2 * rows)
        return Local(slope, plain, twisted)

    def _clearances(self, loop: GridLoop) -> Array:
        return np.asarray((self.normals.conj() * _from_tips(loop, self.tips)).real + self.offsets)

    def _balls(self, loop: GridLoop) -> Iterator[Ball]:
        for limit in self.limits:
            for each in limit.bounds(loop):
                sides = (
                    np.broadcast_to(side, (len(loop.hz), *side.shape[1:]))
                    for side in (each.before, each.after)
                )
                yield Ball(each.matrices, *sides).over(np.minimum(each.bound, 1e100))


def _adjoint(matrices: Array) -> Array:
    return np.asarray(matrices.conj().transpose(0, 2, 1))


def _from_tips(loop: GridLoop, tips: Array) -> Array:
    diagonals = np.hstack([np.einsum("kii->ki", side) for side in loop.sides])
    return np.asarray(diagonals[:, :, None] - tips)[..., None]


def _half_planes(from_tips: Array, directions: Array) -> tuple[Array, Array]:
    """Return normals and offsets that part each ray from the curve's steps to and from each point.

    Both ends of a step share its half plane, or the ray could slip through between them.
    """
    along = from_tips / directions  # each ray is now the positive real axis
    ends = np.array([along[:-1], along[1:]])
    across = 1j * (ends[1] - ends[0])
    choices = np.array([*(ends - np.maximum(ends.real, 0)), np.where(across.real > 0, -across, across)])
    choices = np.exp(1j * np.angle(choices - 1e-100))
    gaps = (choices[:, None].conj() * ends).real.min(axis=1)
    normals = directions * np.take_along_axis(choices, gaps.argmax(axis=0)[None], axis=0)[0]
    offsets, steps = np.maximum(ROOM - gaps.max(axis=0), 0), np.arange(len(along))
    sides = np.clip([steps - 1, steps], 0, len(along) - 2)
    return np.moveaxis(normals[sides], 0, -1), np.moveaxis(offsets[sides], 0, -1)
