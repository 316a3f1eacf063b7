"""The points that a fit sees, each with its weight."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.identifiers.likelihood.modal import ModalModel

EXACT = 1e-10
"""A relative error below this is rounding."""

CLOSE = 0.02
"""A model with a relative error below this explains nearly everything, and repays a more careful search."""

_BINS_PER_STATE, _LEAST_BINS = 27, 600
# The shares of the bins that are spread by the response's movement, evenly by point, and evenly by octave.
_BY_MOVEMENT, _BY_POINT, _BY_OCTAVE = 0.6, 0.25, 0.15


@dataclass(frozen=True, eq=False)
class Data:
    """Scaled points. Arrays are points x outputs x inputs; a weight is one over a standard deviation."""

    s: Array
    values: Array
    weights: Array

    def cost(self, model: ModalModel) -> float:
        """Return the sum of the squared weighted errors."""
        misfit = (self.weights * (model(self.s) - self.values)).ravel()
        return float(np.vdot(misfit, misfit).real)

    @property
    def power(self) -> float:
        """The cost of a model that is zero."""
        return float(np.linalg.norm(self.weights * self.values)) ** 2 or 1.0

    def noise_cost(self, noise: Array) -> float:
        """Return the cost that noise of this RMS gives the true plant."""
        return float(((self.weights * noise) ** 2).sum())

    def error(self, model: ModalModel) -> float:
        """Return the weighted RMS error over the weighted RMS response."""
        return float(np.sqrt(self.cost(model) / self.power))

    def coarse(self, order: int, delay: float) -> Data:
        """Return enough averaged points to search for a model of this order, however many there are."""
        return self.binned(max(_BINS_PER_STATE * order, _LEAST_BINS), delay)

    def advanced(self, delay: float) -> Data:
        """Return the data with a delay taken out."""
        return replace(self, values=self.values * np.exp(self.s * delay)[:, None, None])

    def at(self, points: Array | slice) -> Data:
        """Return some of the points."""
        return Data(self.s[points], self.values[points], self.weights[points])

    def binned(self, count: int, delay: float) -> Data:
        """Return about `count` averages of neighbouring points, narrow where the response moves fast."""
        lag = len(self.s) // count
        if lag < 2:
            return self
        values = self.advanced(delay).values
        moves = np.linalg.norm(
            (values[lag:] - values[:-lag]) * np.minimum(self.weights[lag:], self.weights[:-lag]), axis=(1, 2)
        )
        moves = np.pad(
            np.convolve(moves, np.ones(lag))[lag // 2 :][: len(moves)], (lag // 2, lag - lag // 2), "edge"
        )
        octaves = np.gradient(np.log(self.s.imag))
        density = _BY_MOVEMENT * moves / (moves.sum() or 1) + _BY_POINT / len(moves)
        density += _BY_OCTAVE * octaves / octaves.sum()
        starts = np.unique(np.floor(np.cumsum(density) * count), return_index=True)[1]
        s = np.add.reduceat(self.s, starts) / np.diff(starts, append=len(self.s))
        used = self.weights > 0
        means = np.add.reduceat(values * used, starts) / np.maximum(np.add.reduceat(used * 1, starts), 1)
        return Data(s, means, np.sqrt(np.add.reduceat(self.weights**2, starts))).advanced(-delay)
