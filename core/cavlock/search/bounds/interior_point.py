"""Newton's steps on a weight times the log cost, plus a logarithmic barrier for every limit.

A general conic solver would take a cone for each frequency. Here the curvature is summed over frequency into
one small matrix, which is far quicker, and each iterate meets the limits, so stopping early does no harm.
"""

from __future__ import annotations

import math

import numpy as np

from cavlock.arrays import Array
from cavlock.search.bounds.barrier import ROOM, Barrier
from cavlock.search.bounds.basis import Basis, orthonormalising
from cavlock.search.bounds.youla import Around, Closed
from cavlock.search.goals.limit import Integral, IntegralExcess
from cavlock.search.goals.objectives import SHARPNESS
from cavlock.search.posing.posed_cases import Posing

_CENTRED = 3.0  # a fall in the merit that is not worth another step
_RMS_WEIGHT = 10.0  # An RMS limit stands for many points, and with the weight of one it would be hugged.
_MOST_TURN = 1.0  # in radians from point to point. A pole of K that nears the axis turns further.
_LENGTHS = 0.6 ** np.arange(20)
_RIDGE = 1e-11


class Centring:
    """The steps for one weight on fixed points, from gains that meet the limits."""

    def __init__(
        self, posing: Posing, cases: list[Around], basis: Basis, gains: Array, weight: float
    ) -> None:
        self._objective, self._cases, self._weight, self._start = posing.objective, cases, weight, gains
        self._first = first = [one.closed(basis, gains) for one in cases]
        self._barriers = [Barrier.around(one.loop, one.case.limits) for one in first]
        self._eased = [[max(each.excess + ROOM, 0) for each in one.integrals] for one in first]
        self._stable = posing.task.requirements.stable_controller
        self._most_turn = np.maximum(1.1 * np.abs(first[0].turns_of_k), _MOST_TURN)
        self._moved = np.zeros(gains.shape)
        self._sections = [basis.at(one.start.grid.w) for one in cases]
        weights = [np.einsum("kaa->ak", plain).real for plain, _ in self._local(first)[1]]
        self._mixing = orthonormalising(np.concatenate(self._sections, axis=1), np.hstack(weights))
        self._sections = [each @ self._mixing for each in self._sections]

    def run(self, steps: int) -> tuple[list[Array], bool]:
        """Return the gains after each step, and whether the last is at the least merit."""
        now, merit, iterates = self._first, self._merit(self._first), []
        for _ in range(steps):
            step, before, moved = self._newton(now), merit, self._moved
            for length in _LENGTHS:
                trial = self._closed(moved + length * step)
                if (value := self._merit(trial)) < merit:
                    merit, now, self._moved = value, trial, moved + length * step
                elif merit < before:
                    break
            iterates.append(self._start + (self._mixing @ self._moved[:, :, None])[:, :, 0])
            if not before - merit > _CENTRED:
                return iterates, True
        return iterates, False

    def _closed(self, moved: Array) -> list[Closed]:
        return [
            one.with_x(first.x + (sections @ moved[:, :, None]).T.reshape(first.x.shape))
            for one, first, sections in zip(self._cases, self._first, self._sections, strict=True)
        ]

    def _merit(self, closed: list[Closed]) -> float:
        total = (
            self._weight * self._objective.of([one.case for one in closed], [one.loop for one in closed])[0]
        )
        if self._stable:
            slacks = self._most_turn**2 - closed[0].turns_of_k ** 2
            if not (slacks > 0).all():
                return math.inf
            total -= np.log(slacks).sum()
        for one, first, barrier, eased in zip(closed, self._first, self._barriers, self._eased, strict=True):
            slacks = np.subtract(eased, [each.excess for each in one.integrals])
            if not ((slacks > 0).all() and one.is_as_stable_as(first)):
                return math.inf
            total += barrier.value(one.loop) - _RMS_WEIGHT * np.log(slacks).sum()
        return total

    def _newton(self, now: list[Closed]) -> Array:
        slope, curvatures, roots = self._local(now)
        matrix, count = roots.T @ roots, slope.shape[1]
        for sections, (plain, twisted) in zip(self._sections, curvatures, strict=True):
            # With real gains, each section's real and imaginary parts are two rows of a real problem.
            parts = np.stack([sections.real, sections.imag], axis=2).transpose(1, 2, 0, 3).copy()
            both, apart = plain + twisted.conj(), plain - twisted.conj()
            for a in range(len(sections)):
                first = parts[:, :, a]
                by_real = (
                    both[:, a:, a, None] * first[:, None, 0] + 1j * apart[:, a:, a, None] * first[:, None, 1]
                )
                for b in range(a, len(sections)):
                    block = parts[:, 0, b].T @ by_real[:, b - a].real.copy()
                    block += parts[:, 1, b].T @ by_real[:, b - a].imag.copy()
                    matrix[b * count : (b + 1) * count, a * count : (a + 1) * count] += block
        matrix = np.tril(matrix) + np.tril(matrix, -1).T
        scale = 1 / np.sqrt(np.diag(matrix) + _RIDGE * np.diag(matrix).max())
        matrix = matrix * scale * scale[:, None] + _RIDGE * np.eye(len(scale))
        return np.asarray(-scale * np.linalg.solve(matrix, scale * slope.ravel())).reshape(slope.shape)

    def _local(self, now: list[Closed]) -> tuple[Array, list[tuple[Array, Array]], Array]:
        """Return the merit's slope, its curvature at each point, and rows whose squares are the rest."""
        slope, curvatures, roots, log_costs = np.zeros(self._moved.shape), [], [], []
        parts = self._objective.of([one.case for one in now], [one.loop for one in now])[1]
        of_loop = {part.loop: part for part in parts}
        for number, (one, sections) in enumerate(zip(now, self._sections, strict=True)):
            own, plain, twisted = self._barriers[number].local(one.loop, one.before, one.after)
            slope += _by_gains(sections, own)
            if part := of_loop.get(one.loop):
                log_costs.append(_slope(one, sections, part.integral))
                _add_curvature(plain, one, part.integral, self._weight * part.weight)
            for each, eased in zip(one.integrals, self._eased[number], strict=True):
                slack, rise = eased - each.excess, _slope(one, sections, each)
                slope += _RMS_WEIGHT / slack * rise
                roots.append(math.sqrt(_RMS_WEIGHT) / slack * rise)
                _add_curvature(plain, one, each.integral, _RMS_WEIGHT / slack * each.share)
            curvatures.append((plain, twisted))
        shares = np.array([part.weight for part in parts])
        mean = np.tensordot(shares, log_costs, 1)
        roots += list(np.sqrt(self._weight * SHARPNESS * shares)[:, None, None] * (log_costs - mean))
        slope, rows = slope + self._weight * mean, np.reshape(roots, (len(roots), -1))
        if self._stable:
            one, turns = now[0], now[0].turns_of_k
            by_x = (one.after @ one.process_sensitivity).transpose(2, 1, 0).reshape(len(slope), -1, 1)
            rises = (
                np.diff(-(by_x * self._sections[0]).imag, axis=1).transpose(1, 0, 2).reshape(len(turns), -1)
            )
            slacks = self._most_turn**2 - turns**2
            slope += (2 * turns / slacks @ rises).reshape(slope.shape)
            rows = np.vstack([rows, (np.sqrt(2 * (self._most_turn**2 + turns**2)) / slacks)[:, None] * rises])
        return slope, curvatures, rows


def _by_gains(sections: Array, slope: Array) -> Array:
    return np.asarray((slope.T[:, None] @ sections)[:, 0].real)


def _slope(closed: Closed, sections: Array, rms: Integral | IntegralExcess) -> Array:
    slope = np.zeros(sections.shape[1::-1], complex)
    np.add.at(slope, *closed.rows(rms.slope()))
    return _by_gains(sections, slope)


def _add_curvature(plain: Array, closed: Closed, rms: Integral, weight: float) -> None:
    at, rows = closed.rows(rms.curvature())
    if len(at):
        rows = rows.reshape(at[-1] + 1 - at[0], -1, rows.shape[1])
        plain[at[0] : at[-1] + 1] += weight * rows.conj().transpose(0, 2, 1) @ rows
