"""The requirements on a sampled loop as smooth inequalities, each with its slope by K."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cavlock.numerics import Array
from cavlock.numerics.matrices import inverse, product
from cavlock.numerics.matrices import largest_singular_value as norm
from cavlock.search.candidates import LOOSE_PEAK
from cavlock.search.shape import Shape

_BINS = 160
_NEAR = 0.5
_CLEARANCE = 0.1
KINDS = (
    "lock_bandwidth_hz",
    "peak_sensitivity",
    "gain_margin_db",
    "phase_margin_deg",
    "edge_gain",
    "max_gain",
)
_BANDWIDTH, _PEAK, _GAIN_MARGIN, _PHASE_MARGIN, _EDGE, _GAIN = range(len(KINDS))


class Rows(NamedTuple):
    """Inequalities `excess` <= 0, whose `kind` is a position in `KINDS`.

    A change dK at `w` adds Re(left dK right). `on_bandwidth` is the slope by log bandwidth.
    """

    excess: Array
    w: Array
    left: Array
    right: Array
    on_bandwidth: Array
    kind: Array


@dataclass(frozen=True, eq=False)
class Ceiling:
    """The bounds on K itself."""

    log_hz: Array
    log_gain: Array
    """The greatest gain above the lock bandwidth, if that is `log_hz`. Below, it rises as an integrator's."""
    edges: list[tuple[float, float]]
    """From each frequency up, the greatest gain of K in the units in which the edge gain is judged."""
    actuator_units: Array
    sensor_units: Array

    def gain(self, hz: Array, log_bandwidth: float) -> tuple[Array, Array]:
        """Return the greatest gain at each frequency, and its logarithmic slope by the bandwidth."""
        level, further = np.interp(log_bandwidth + np.array([0, 1e-3]), self.log_hz, self.log_gain)
        rise = np.maximum(np.exp(log_bandwidth) / hz, 1)
        return np.exp(level) * rise, (further - level) / 1e-3 + (rise > 1)

    def edge(self, hz: Array) -> Array:
        """Return the bound from the edge gain at each frequency."""
        bound = np.full(len(hz), np.inf)
        for start_hz, gain in self.edges:
            bound[(hz >= start_hz) & (bound > gain)] = gain
        return bound


@dataclass(frozen=True, eq=False)
class Limits:
    """What one condition must meet."""

    peak: float
    log_gain_margin: float = 0.0
    phase_margin: float = 0.0
    counts_for_bandwidth: bool = False
    ceiling: Ceiling | None = None


@dataclass(frozen=True, eq=False)
class Condition:
    """One sampled response of the plant, in scaled signals, with its limits."""

    name: str
    hz: Array
    w: Array
    plant: Array
    limits: Limits

    def select(self, points: Array) -> Condition:
        """Return it on fewer points."""
        return Condition(self.name, self.hz[points], self.w[points], self.plant[points], self.limits)

    @cached_property
    def bins(self) -> Array:
        """The first point of each run of points that shares one inequality: its worst."""
        octaves = np.log(self.hz / self.hz[0])
        position = (octaves / octaves[-1] + 2 * np.linspace(0, 1, len(self.hz))) / 3
        return np.unique(np.floor(position * _BINS), return_index=True)[1]

    @cached_property
    def _widths(self) -> Array:
        return np.diff(self.bins, append=len(self.hz))

    def worst_in_bins(self, excess: Array) -> Array:
        """Return each bin's worst point, where that is near its limit."""
        if not excess.max() > -_NEAR:
            return np.zeros(0, int)
        worst = np.repeat(np.maximum.reduceat(excess, self.bins), self._widths)
        found = np.flatnonzero((excess == worst) & (excess > -_NEAR))
        owner = np.searchsorted(self.bins, found, "right")
        return np.asarray(found[owner != np.concatenate([[0], owner[:-1]])])


class Loop:
    """A controller around one condition."""

    def __init__(self, shape: Shape, condition: Condition) -> None:
        self.condition, self.held = condition, shape.held
        self.gain = shape(condition.w)
        difference = np.eye(condition.plant.shape[1]) + product(condition.plant, self.gain)
        self.sensitivity, determinant = inverse(difference)
        self.turning = float(np.angle(determinant[1:] / determinant[:-1]).sum())
        """The phase that det(I + L) turns through. With stable sections, it changes only with stability."""
        self.block = self.sensitivity[:, self.held][:, :, self.held]
        self.size = norm(self.block)

    @property
    def bandwidth_hz(self) -> float:
        """The lock bandwidth."""
        return float((self.condition.hz / self.size).min())

    def bound(self, log_bandwidth: float) -> Array:
        """Return the greatest sensitivity at each point."""
        hz, limits = self.condition.hz, self.condition.limits
        slope = hz / np.exp(log_bandwidth) if limits.counts_for_bandwidth else np.full(len(hz), np.inf)
        return np.asarray(np.minimum(slope, limits.peak))

    def rows(self, log_bandwidth: float) -> Rows:
        """Return the inequalities that are near their limits."""
        return joined(self._each_rows(log_bandwidth))

    def _rows(
        self, kind: int | Array, at: Array, excess: Array, left: Array, right: Array, slope: float | Array = 0
    ) -> Rows:
        zeros = np.zeros(len(at), int)
        return Rows(excess, self.condition.w[at], left, right, zeros + slope, zeros + kind)

    def _ceiling_rows(self, ceiling: Ceiling, log_bandwidth: float) -> Iterator[Rows]:
        condition = self.condition
        bound, slope = ceiling.gain(condition.hz, log_bandwidth)
        at, excess, u, v = _singular_rows(condition, self.gain, bound)
        yield self._rows(_GAIN, at, excess, u, v, -slope[at])
        if ceiling.edges:
            judged = self.gain * ceiling.actuator_units[:, None] * ceiling.sensor_units
            at, excess, u, v = _singular_rows(condition, judged, ceiling.edge(condition.hz))
            yield self._rows(_EDGE, at, excess, u * ceiling.actuator_units, v * ceiling.sensor_units)

    def _inner_rows(self) -> Rows:
        """Loops through the extra sensors hardly show in S on the held ones, so bound S at the actuators."""
        through = product(self.sensitivity, self.condition.plant)
        at_input = np.eye(self.gain.shape[1]) - product(self.gain, through)
        bound = np.full(len(through), LOOSE_PEAK * self.condition.limits.peak)
        at, excess, u, v = _singular_rows(self.condition, at_input, bound)
        return self._rows(
            _PEAK, at, excess, -(u[:, None] @ at_input[at])[:, 0], (through[at] @ v[..., None])[..., 0]
        )

    def _each_rows(self, log_bandwidth: float) -> Iterator[Rows]:
        condition, sensitivity, limits = self.condition, self.sensitivity, self.condition.limits
        bound = self.bound(log_bandwidth)
        at, excess, u, v = _singular_rows(condition, self.block, bound, self.size)
        left = -(u[:, None] @ sensitivity[at][:, self.held] @ condition.plant[at])[:, 0]
        right = (sensitivity[at][:, :, self.held] @ v[..., None])[..., 0]
        sloping = bound[at] < limits.peak
        yield self._rows(np.where(sloping, _BANDWIDTH, _PEAK), at, excess, left, right, sloping)
        if limits.ceiling:
            yield from self._ceiling_rows(limits.ceiling, log_bandwidth)
        if len(self.held) < sensitivity.shape[1]:
            yield self._inner_rows()
        if limits.log_gain_margin or limits.phase_margin:
            through = product(sensitivity, condition.plant)
            for i in range(sensitivity.shape[1]):
                yield from self._margin_rows(
                    limits, sensitivity[:, i, i], through[:, i], sensitivity[:, :, i]
                )
            if self.gain.shape[1:] != (1, 1):
                at_input = np.eye(self.gain.shape[1]) - product(self.gain, through)
                for i in range(at_input.shape[1]):
                    yield from self._margin_rows(limits, at_input[:, i, i], at_input[:, i], through[:, :, i])

    def _margin_rows(self, limits: Limits, diagonal: Array, left: Array, right: Array) -> Iterator[Rows]:
        """One loop's crossings, where `diagonal` is its sensitivity and changes by -left dK right."""
        if np.abs(diagonal - 1).max() < 1e-9:  # this signal is not used yet
            return
        minus_loop = 1 - 1 / diagonal
        minus_loop[-1] = minus_loop[-1].real + 1e-9j * -minus_loop[-2].imag  # a crossing at Nyquist
        for kind, limit, crossing, turn in (
            (_GAIN_MARGIN, limits.log_gain_margin, minus_loop.imag, 1),
            (_PHASE_MARGIN, limits.phase_margin, np.abs(minus_loop) - 1, -1j),
        ):
            if not limit:
                continue
            at = np.flatnonzero(crossing[:-1] * crossing[1:] < 0)
            at = at[(minus_loop[at] != 0) & (minus_loop[at + 1] != 0)]
            share = crossing[at] / (crossing[at] - crossing[at + 1])
            found = minus_loop[at] + share * (minus_loop[at + 1] - minus_loop[at])
            kept = (found.real > 0) | (turn != 1)
            at, found = at[kept], found[kept]
            # The margin is the real part of turn log(-L), and the crossing its imaginary part.
            margin, step = (turn * np.log(found)).real, turn * np.log(minus_loop[at + 1] / minus_loop[at])
            slide = 1 + 1j * np.clip(step.real / np.where(step.imag == 0, 1e-12, step.imag), -30, 30)
            factor = -np.sign(margin) * slide * turn / (diagonal[at] * (1 - diagonal[at]))
            rows = self._rows(kind, at, limit - np.abs(margin), factor[:, None] * left[at], right[at])
            yield Rows(*(column[rows.excess > -_NEAR] for column in rows))
            yield self._grazing_rows(limit, turn * np.log(minus_loop + 1e-300), turn, diagonal, left, right)

    def _grazing_rows(
        self, limit: float, curve: Array, turn: complex, diagonal: Array, left: Array, right: Array
    ) -> Rows:
        """Keep the curve off the axis or the circle inside the margin, where it would cross anew."""
        gap = np.abs(curve.imag)
        same_side = (curve.imag[:-2] * curve.imag[1:-1] > 0) & (curve.imag[2:] * curve.imag[1:-1] > 0)
        closest = (gap[1:-1] <= gap[:-2]) & (gap[1:-1] < gap[2:]) & same_side
        at = 1 + np.flatnonzero(closest & (gap[1:-1] < _NEAR) & (np.abs(curve.real[1:-1]) < limit + _NEAR))
        beyond = np.maximum(np.abs(curve.real[at]) - limit, 0)
        away = np.sign(curve.real[at]) * beyond + 1j * curve.imag[at]
        factor = -away.conj() / np.abs(away) * turn / (diagonal[at] * (1 - diagonal[at]))
        kind = _GAIN_MARGIN if turn == 1 else _PHASE_MARGIN
        return self._rows(kind, at, _CLEARANCE - np.abs(away), factor[:, None] * left[at], right[at])


def joined(parts: Iterable[Rows]) -> Rows:
    """Return several sets of inequalities as one."""
    return Rows(*map(np.concatenate, zip(*parts, strict=True)))


def _singular_rows(
    condition: Condition, matrices: Array, bound: Array, size: Array | None = None
) -> tuple[Array, Array, Array, Array]:
    """Points, excesses, u and v of the singular values near their bound: d log(value) = Re(u dM v)."""
    if size is None and matrices.shape[1:] == (1, 1):
        size = norm(matrices)
    elif size is None:
        size = np.linalg.norm(matrices, axis=(1, 2))
        near = size > bound * np.exp(-_NEAR)
        size[near] = norm(matrices[near])
    at = condition.worst_in_bins(np.log(np.maximum(size / bound, 1e-300)))
    if matrices.shape[1:] == (1, 1):
        return at, np.log(size[at] / bound[at]), 1 / matrices[at, 0], np.ones((len(at), 1))
    u, values, v = np.linalg.svd(matrices[at], full_matrices=False)
    point, which = np.nonzero(values > bound[at, None] * np.exp(-_NEAR))
    value = values[point, which]
    return (
        at[point],
        np.log(value / bound[at[point]]),
        u[point, :, which].conj() / value[:, None],
        v[point, which].conj(),
    )
