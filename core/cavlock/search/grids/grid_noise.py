"""A case's noises on its grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from cavlock.analysis.noise.open_loop import OpenLoopNoise
from cavlock.analysis.noise.widening import WIDENED
from cavlock.arrays import Array
from cavlock.systems.closed_loop import widths


@dataclass(frozen=True, eq=False)
class GridNoise:
    """The sources in scaled signals, each times the root of the width that its point stands for."""

    in_sensors: Array
    """Points x sensors x sources."""
    in_errors: Array
    """Points x rows x sources. Each error has a row for each actuator, the strongest first, and one for what
    no actuator reaches. Their powers add up to that of the continuous signal."""
    error_plant: Array
    """Points x rows x actuators."""
    measured: int
    """How many of the sources a limit counts. The rest widen the spectra, for the objective alone."""
    hz: Array
    roots: Array
    """Those roots, as points x sources."""
    offsets: Array
    """The constant that each sensor reads with no controller."""
    thinned: tuple[GridNoise, Array] | None = None
    """The noise that it was chosen from, and its points there."""
    _weights: dict[Callable[[Array], Array], Array] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        for name in ("in_sensors", "in_errors", "error_plant"):  # as the kernels take them
            object.__setattr__(self, name, np.ascontiguousarray(getattr(self, name), complex))

    @classmethod
    def of(
        cls, noise: OpenLoopNoise, hz: Array, sensors: Array, actuators: Array, offsets: Array
    ) -> GridNoise:
        """Return a plant's noises on the signals' scales, weighted for the trapezoid rule."""
        roots, paths = np.sqrt(widths(hz))[:, None, None], noise.error_plant * actuators
        is_added, count = np.array([name.endswith(WIDENED) for name in noise.sources]), len(actuators)
        order = np.argsort(is_added, kind="stable")
        spare = ((0, 0), (0, 0), (0, max(count + 1 - paths.shape[2], 0)), (0, 0))
        paths, moved = np.pad(paths, spare), np.pad(noise.in_errors[..., order], spare)
        turn = np.linalg.svd(paths)[0].conj().swapaxes(2, 3)
        paths, moved = (turn @ paths)[:, :, : count + 1], turn @ moved
        paths[:, :, count], moved[:, :, count] = 0, np.linalg.norm(moved[:, :, count:], axis=2)
        return cls(
            noise.in_sensors[..., order] * roots / sensors[:, None],
            moved[:, :, : count + 1].reshape(len(hz), -1, len(order)) * roots,
            paths.reshape(len(hz), -1, count),
            int((~is_added).sum()),
            hz,
            roots[:, 0] * np.ones(len(order)),
            offsets,
        )

    @property
    def errors(self) -> int:
        """How many errors there are."""
        return int(self.error_plant.shape[1] // (self.error_plant.shape[2] + 1))

    def rows(self, error: int) -> slice:
        """Return the rows of one error."""
        each = self.error_plant.shape[2] + 1
        return slice(error * each, (error + 1) * each)

    def counted(self, *, widened: bool) -> slice:
        """Return the sources of the objective, or else those of a limit."""
        return slice(None if widened else self.measured)

    def select(self, points: Array) -> GridNoise:
        """Return it on fewer points. Each source's power goes to the two nearest, so no line is lost."""
        own = self._power[points]
        gain = np.sqrt(self._gathered(self._power, points) / np.where(own > 0, own, np.inf))
        return replace(
            self,
            in_sensors=self.in_sensors[points] * gain[:, None],
            in_errors=self.in_errors[points] * gain[:, None],
            error_plant=self.error_plant[points],
            hz=self.hz[points],
            roots=self.roots[points] * np.where(gain > 0, gain, 1),
            thinned=(self, points),
        )

    def weights(self, weight: Callable[[Array], Array]) -> Array:
        """Return a weight at each point. A thinned one gets the RMS over what it stands for."""
        if weight not in self._weights:
            if self.thinned is None:
                self._weights[weight] = weight(self.hz)
            else:
                whole, points = self.thinned
                power = whole._power[:, : self.measured].sum(axis=1) + 1e-300
                weighted, plain = whole._gathered(np.c_[power * whole.weights(weight) ** 2, power], points).T
                self._weights[weight] = np.sqrt(weighted / plain)
        return self._weights[weight]

    @cached_property
    def _power(self) -> Array:
        return np.asarray(
            (np.abs(self.in_sensors) ** 2).sum(axis=1) + (np.abs(self.in_errors) ** 2).sum(axis=1)
        )

    def _gathered(self, columns: Array, points: Array) -> Array:
        place = np.interp(self.hz, self.hz[points], np.arange(len(points)))
        below = np.minimum(place.astype(int), len(points) - 2)
        above, count = place - below, len(points)
        sums = (
            np.bincount(below, (1 - above) * each, count) + np.bincount(below + 1, above * each, count)
            for each in columns.T
        )
        return np.transpose(list(sums))
