"""The RMS of an error or an actuator as a sum over frequency, with its slope and curvature by K."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from cavlock.analysis.noise.open_loop import OpenLoopNoise
from cavlock.analysis.noise.signal_noise import CREST_FACTOR
from cavlock.arrays import Array
from cavlock.numerics.matrices import product

if TYPE_CHECKING:
    from cavlock.search.grids.grid_loop import GridLoop


class Band(NamedTuple):
    """A signal, by its position among the errors followed by the actuators, between two frequencies."""

    signal: int
    low_hz: float = 0.0
    high_hz: float = np.inf


class RmsBound(NamedTuple):
    """The greatest RMS in a band. For a range, the limit is on the offset plus some times the RMS."""

    band: Band
    at_most: float
    is_range: bool = False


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


@dataclass(frozen=True, eq=False)
class Noise(OpenLoopNoise):
    """The sources in scaled signals, each times the root of the width that its point stands for."""

    offsets: Array
    """The constant that each sensor reads with no controller."""
    corners: Array
    """The points on each side of every band's end, which no thinning may drop."""
    bias: dict[Band, float] = field(default_factory=dict)
    """The logarithm by which thinned points misjudged each RMS, when they were chosen."""

    def __post_init__(self) -> None:
        for name in ("in_sensors", "in_errors", "error_plant"):  # as the kernels take them
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), complex))

    def select(self, points: Array, hz: Array) -> Noise:
        """Return it on fewer points. Each source's power goes to the two nearest, so no line is lost."""
        power = (np.abs(self.in_sensors) ** 2).sum(axis=1) + (np.abs(self.in_errors) ** 2).sum(axis=1)
        place = np.interp(hz, hz[points], np.arange(len(points)))
        below = np.minimum(place.astype(int), len(points) - 2)
        share, gathered = (place - below)[:, None], np.zeros((len(points), power.shape[1]))
        np.add.at(gathered, below, (1 - share) * power)
        np.add.at(gathered, below + 1, share * power)
        gain = np.sqrt(gathered / np.where(power[points] > 0, power[points], np.inf))[:, None]
        sources = self.in_sensors[points] * gain, self.in_errors[points] * gain
        return replace(
            self, in_sensors=sources[0], in_errors=sources[1], error_plant=self.error_plant[points], bias={}
        )


class Rms:
    """One band of one signal in a loop. A change dK changes the signal by -lever dK readings."""

    def __init__(self, loop: GridLoop, band: Band) -> None:
        assert loop.grid.noise
        self.loop, self._noise, self.band = loop, loop.grid.noise, band
        self._at = slice(
            np.searchsorted(loop.hz, band.low_hz), np.searchsorted(loop.hz, band.high_hz, "right")
        )
        self._signal = loop.in_lock[1][self._at, band.signal]
        self._power = float(np.vdot(self._signal, self._signal).real) + 1e-300
        self.log = float(np.log(self._power)) / 2 + self._noise.bias.get(band, 0.0)

    @cached_property
    def _lever(self) -> Array:
        errors, at_actuators = self._noise.in_errors.shape[1], self.loop.input_sensitivity[self._at]
        if self.band.signal >= errors:
            return np.asarray(at_actuators[:, self.band.signal - errors])
        return np.asarray(product(self._noise.error_plant[self._at, [self.band.signal]], at_actuators)[:, 0])

    def slope(self) -> Terms:
        """Return terms whose real parts add up to the change in `log`."""
        right = np.einsum("kij,kj->ki", self.loop.in_lock[0][self._at], self._signal.conj())
        return Terms(self.loop.grid.w[self._at], -self._lever / self._power, right)

    def curvature(self) -> Terms:
        """Return terms whose squared sizes add up to the Gauss-Newton curvature of `log`."""
        readings = self.loop.in_lock[0][self._at]
        if readings.shape[1] == 1:
            columns = np.linalg.norm(readings, axis=2, keepdims=True)
        else:  # as many columns as there are sensors serve for any number of sources
            columns = np.linalg.qr(readings.transpose(0, 2, 1), mode="r")
        return every_pair(self.loop.grid.w[self._at], self._lever[:, None] / np.sqrt(self._power), columns)


class IntegralLimit:
    """An inequality `excess` <= 0 on an RMS, or on an actuator's offset plus some times its RMS."""

    def __init__(self, loop: GridLoop, limit: RmsBound) -> None:
        assert loop.grid.noise
        self.loop, self.limit, self.rms = loop, limit, Rms(loop, limit.band)
        self._offset, size = 0.0, np.exp(self.rms.log) * (CREST_FACTOR if limit.is_range else 1)
        if limit.is_range:  # the first point stands for DC
            self._row = limit.band.signal - loop.grid.noise.in_errors.shape[1]
            self._reading = loop.sensitivity[0] @ loop.grid.noise.offsets
            self._offset = float((loop.gain[0, self._row] @ self._reading).real)
        self._total = size + abs(self._offset)
        self.share, self.excess = size / self._total, float(np.log(self._total / limit.at_most))

    def slope(self) -> Terms:
        """Return terms whose real parts add up to the change in `excess`."""
        w, left, right = self.rms.slope()
        if not self._offset:
            return Terms(w, left, right)
        at_dc = np.sign(self._offset) / self._total * self.loop.input_sensitivity[0, self._row]
        first = self.loop.grid.w[0]
        return Terms(
            np.r_[w, first], np.vstack([self.share * left, at_dc]), np.vstack([right, self._reading])
        )
