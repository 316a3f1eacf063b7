"""One case on fixed frequencies, as a sampled and scaled response."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from cavlock.arrays import Array
from cavlock.search import kernels
from cavlock.search.grids.grid_noise import GridNoise
from cavlock.search.kernels.table import NEAR_SHARE

PROBES = 240
"""The points on which a step's size is measured: more than the parameters of one loop, and still cheap."""
_OUTLINE_BINS = 300
_GOLDEN = (np.sqrt(5) - 1) / 2  # steps that fall into no pattern
_BINS = 160  # several for each peak that a controller of the usual order can make


@dataclass(frozen=True, eq=False)
class CaseGrid:
    """One response of the plant at w = j tan(pi f dt)."""

    hz: Array
    w: Array
    plant: Array
    noise: GridNoise | None = None
    corners_hz: Array = field(default_factory=lambda: np.zeros(0))
    """Where a limit or a spectrum begins or ends. No thinning may drop those points."""
    is_curve: bool = True
    """Whether the points follow one plant. On a variation's outline, each is of a plant of its own."""
    bias: dict[Hashable, float] = field(default_factory=dict, init=False)
    """The logarithm by which thinned points misjudged each integral, when they were chosen."""
    _known: dict[Hashable, Array] = field(default_factory=dict, init=False)

    def select(self, points: Array) -> CaseGrid:
        """Return it on fewer points."""
        noise = self.noise and self.noise.select(points)
        return CaseGrid(
            self.hz[points], self.w[points], self.plant[points], noise, self.corners_hz, self.is_curve
        )

    def of_hz(self, function: Callable[[Array], Array]) -> Array:
        """Return a function's values at these frequencies, which are computed only once."""
        if function not in self._known:
            self._known[function] = function(self.hz)
        return self._known[function]

    @cached_property
    def bins(self) -> Array:
        """The first point of each run of points that shares one inequality: its worst."""
        if not self.is_curve:  # two of its plants may bind at one frequency, and each needs an inequality
            return _firsts(np.linspace(0, _OUTLINE_BINS, len(self.hz)))
        octaves = np.log(self.hz / self.hz[0])
        position = (octaves / octaves[-1] + 2 * np.arange(len(octaves)) / (len(octaves) - 1)) / 3
        return _firsts(position * _BINS)

    @cached_property
    def probes(self) -> Array:
        """Up to `PROBES` points, spread like the bins."""
        at = np.interp(np.linspace(0, len(self.bins) - 1, PROBES), np.arange(len(self.bins)), self.bins)
        return np.asarray(at[_firsts(at)], int)

    def highest(self, shares: Array, count: int) -> Array:
        """Return about `count` points: the highest in each short run, and the highest of all."""
        runs = np.linspace(0, len(shares), min(count // 2, len(shares)), endpoint=False).astype(np.int64)
        top = np.argpartition(-shares, min(count // 2, len(shares) - 1))[: count // 2]
        return np.concatenate(
            [kernels.worst_in_bins(shares, runs, NEAR_SHARE**2), top[shares[top] > NEAR_SHARE]]
        )

    def worst_in_bins(self, shares: Array) -> Array:
        """Return each bin's point with the greatest share of its limit, where that is near the limit."""
        return kernels.worst_in_bins(shares, self.bins, NEAR_SHARE)

    @cached_property
    def _octaves(self) -> Array:
        return np.diff(np.log(np.minimum(np.abs(self.w), 30)))

    @cached_property
    def _travel(self) -> Array:
        """How far the response moves from each point to the next, against its size, as shares of 1."""
        size = np.linalg.norm(self.plant, axis=(1, 2))
        steps = np.linalg.norm(np.diff(self.plant, axis=0), axis=(1, 2))
        # The floor keeps the noise above the roll-off from drawing all the points.
        steps /= np.maximum(size[1:], size[:-1]) + 0.05 * np.median(size) + 1e-300
        return np.asarray(steps / max(steps.sum(), 1e-300))

    def spread(self, count: int, lowest_hz: float = 0.0) -> Array:
        """Choose about `count` points: two thirds by octaves, and a third where the plant changes fast."""
        if not self.is_curve:
            return np.asarray(np.arange(count) * _GOLDEN % 1 * len(self.hz), int)
        octaves = self._octaves.copy()
        octaves[: np.searchsorted(self.hz[1:], lowest_hz, "right")] *= 0.15
        position = np.append(0, np.cumsum(0.65 / octaves.sum() * octaves + 0.35 * self._travel))
        corners = np.minimum(np.searchsorted(self.hz, self.corners_hz), len(self.hz) - 1)
        parts = _firsts(position * count), corners, [len(self.hz) - 1]
        return np.concatenate(parts)


def _firsts(rising: Array) -> Array:
    """Return where a rising sequence begins, and where it passes a whole number."""
    whole = rising.astype(int)
    return np.append(0, 1 + np.flatnonzero(whole[1:] != whole[:-1]))
