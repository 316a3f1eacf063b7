"""The RMS of an error or an actuator as a sum over frequency, with its slope and curvature by K."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cavlock.analysis.noise.signal_noise import CREST_FACTOR
from cavlock.arrays import Array
from cavlock.search.goals.limit import IntegralExcess, Integrand, Limit
from cavlock.search.goals.rows import Terms, every_pair
from cavlock.search.grids.grid_loop import GridLoop


class Band(NamedTuple):
    """A signal, by its position among the errors followed by the actuators, between two frequencies."""

    signal: int
    low_hz: float = 0.0
    high_hz: float = np.inf
    scale: float = 1.0
    """What takes the scaled signal to its own unit."""
    weight: Callable[[Array], Array] | None = None
    widened: bool = False
    """Whether it is the objective, which counts the widened spectra."""

    def on(self, loop: GridLoop) -> Rms:
        """Return its RMS."""
        return Rms(loop, self)


class Rms:
    """One band of one signal in a loop. A change dK changes the signal by -lever dK readings."""

    def __init__(self, loop: GridLoop, band: Band) -> None:
        assert loop.grid.noise
        self._loop, self._band = loop, band
        self._at = slice(
            np.searchsorted(loop.hz, band.low_hz), np.searchsorted(loop.hz, band.high_hz, "right")
        )
        self._weight = loop.grid.noise.weights(band.weight)[self._at, None, None] if band.weight else 1.0
        sources = loop.grid.noise.counted(widened=band.widened)
        self._readings = loop.readings[self._at, :, sources]
        self._signal = loop.signal(band.signal)[self._at, :, sources] * self._weight
        self._power = float(np.vdot(self._signal, self._signal).real) + 1e-300
        self.log = math.log(band.scale) + float(np.log(self._power)) / 2 + loop.grid.bias.get(band, 0.0)

    @cached_property
    def _lever(self) -> Array:
        return np.asarray(self._loop.lever(self._band.signal, self._at) * self._weight)

    def slope(self) -> Terms:
        """Return terms whose real parts add up to the change in `log`."""
        w, lever = self._loop.grid.w[self._at], self._lever / -self._power
        right = np.einsum("kij,krj->kri", self._readings, self._signal.conj())
        if right.shape[2] == 1:
            return Terms(w, np.einsum("kra,kr->ka", lever, right[:, :, 0]), np.ones((len(w), 1), complex))
        rows = min(lever.shape[1:])  # an error's last row has no lever
        return Terms(
            np.repeat(w, rows), *(each[:, :rows].reshape(-1, each.shape[2]) for each in (lever, right))
        )

    def curvature(self) -> Terms:
        """Return terms whose squared sizes add up to the Gauss-Newton curvature of `log`."""
        readings, lever = self._readings, self._lever[:, : min(self._lever.shape[1:])]
        if readings.shape[1] == 1:
            columns = np.linalg.norm(readings, axis=2, keepdims=True)
        else:  # as many columns as there are sensors serve for any number of sources
            columns = np.linalg.qr(readings.transpose(0, 2, 1), mode="r")
        return every_pair(self._loop.grid.w[self._at], lever / np.sqrt(self._power), columns)


@dataclass(frozen=True, eq=False)
class IntegralLimit(Limit):
    """The greatest value of an RMS, or of another smooth figure."""

    name: str
    integrand: Integrand
    at_most: float

    def integrals(self, loop: GridLoop) -> Iterator[IntegralExcess]:
        integral = self.integrand.on(loop)
        yield IntegralExcess(self.name, self.integrand, integral, integral.log - math.log(self.at_most))


@dataclass(frozen=True, eq=False)
class RangeLimit(Limit):
    """The greatest sum of an actuator's offset and some times its RMS."""

    name: str
    band: Band
    at_most: float

    def integrals(self, loop: GridLoop) -> Iterator[IntegralExcess]:
        noise = loop.grid.noise
        assert noise
        rms, row = self.band.on(loop), self.band.signal - noise.errors
        reading = loop.sensitivity[0] @ noise.offsets * self.band.scale  # the first point stands for DC
        offset, peaks = float((loop.gain[0, row] @ reading).real), CREST_FACTOR * float(np.exp(rms.log))
        total, at_dc = peaks + abs(offset), None
        if offset:
            left = np.sign(offset) / total * loop.input_sensitivity[:1, row]
            at_dc = Terms(loop.grid.w[:1], left, reading[None])
        yield IntegralExcess(
            self.name, self.band, rms, float(np.log(total / self.at_most)), peaks / total, at_dc
        )
