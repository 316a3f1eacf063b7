"""How much each point counts.

A point's variance is its noise, plus the square of `misfit` times a yardstick. With a model that reaches the
noise, `misfit` is 0 and the fit is maximum likelihood. With one that cannot, the yardstick decides where the
error goes: the response's own size (relative error), or one size for each output (absolute error).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.ndimage import maximum_filter1d

from cavlock import CavlockError
from cavlock.numerics import Array
from cavlock_plugins.identifiers.likelihood.data import Data
from cavlock_plugins.identifiers.likelihood.modal import ModalModel
from cavlock_plugins.identifiers.likelihood.scatter import noise_level, outliers, running_median
from cavlock_plugins.identifiers.samples import NO_STD

Weighting = Literal["auto", "relative", "absolute", "noise"]

_WEAK_COUPLING = 0.1  # an entry below this share of those beside it hardly affects a loop
_NARROW_RANGE = 100  # 40 dB
_FIRST_MISFIT = 0.1  # assumed until there is a model
_LEAST_MISFIT = 1e-9  # keeps the weights of noiseless data finite
_SIZE_WINDOW, _LEVEL_WINDOW = 5, 31  # points: the first keeps resonances, and the second only the trend
_OUTLIER_NOISES = 5  # Gaussian noise all but never reaches so many times its RMS
_FIRST_OUTLIER_SHARE = 0.02  # of the yardstick, added while the plant's own shape is still in the values
_STEPS_IN_A_DECADE = 20
_MISFIT_ITERATIONS = 8
_PROPORTIONAL_SLOPE = 0.75  # of log noise against log gain: 0 for constant noise, and 1 for proportional


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The scaled measurement, with the variance that each value is fitted with."""

    s: Array
    values: Array
    kind: Weighting
    size: Array
    """The response's smoothed magnitude."""
    yardstick: Array
    noise: Array
    noise_is_given: bool
    misfit: float
    set_aside: Array
    """The outliers."""

    @classmethod
    def of(cls, s: Array, values: Array, std: Array | None, weighting: Weighting, floor: float) -> ErrorModel:
        """Judge a measurement before any model is known."""
        if weighting == "noise" and std is None:
            raise CavlockError(NO_STD)
        size = running_median(np.abs(values), _SIZE_WINDOW)
        size[:2], size[-2:] = (
            np.clip(np.abs(values[end]), size[end] / 2, size[end] * 2) for end in (np.s_[:2], np.s_[-2:])
        )
        size = np.maximum(size, 1e-12 * size.max() or 1)
        level = running_median(size, _LEVEL_WINDOW)
        noise = noise_level(values, level) if std is None else std
        if weighting == "auto":
            weighting = "absolute" if _suits_absolute_error(size, noise) else "relative"
        yardstick = _output_size(size) if weighting == "absolute" else _floored(s.imag, size, floor)
        alone = outliers(values, _OUTLIER_NOISES * noise + _FIRST_OUTLIER_SHARE * yardstick)
        misfit = _LEAST_MISFIT if weighting == "noise" else _FIRST_MISFIT
        return cls(s, values, weighting, size, yardstick, noise, std is not None, misfit, alone)

    @property
    def is_narrow(self) -> bool:
        """Whether every output stays within 40 dB, so that absolute error neglects no part of it."""
        return _is_narrow(self.size)

    def data(self) -> Data:
        """Return the weighted points."""
        return Data(self.s, self.values, ~self.set_aside / np.hypot(self.noise, self.misfit * self.yardstick))

    def given(self, model: ModalModel) -> ErrorModel:
        """Judge the measurement again by its errors against a model, which are free of the plant's shape."""
        error = self.values - model(self.s)
        noise = self.noise
        if not self.noise_is_given:
            noise = noise_level(error, running_median(self.size, _LEVEL_WINDOW))
        alone = outliers(error, _OUTLIER_NOISES * noise + self.misfit * self.yardstick / 2)
        if self.kind == "noise":
            return replace(self, set_aside=alone)
        # Points that are mostly noise say little about the misfit, so weigh each by what it can tell.
        excess, blur = (np.abs(error) ** 2 - noise**2)[~alone], (noise**2)[~alone]
        yardstick = self.yardstick[~alone] ** 2
        share = _FIRST_MISFIT**2
        for _ in range(_MISFIT_ITERATIONS):
            trust = (blur / yardstick + share) ** -2.0
            share = max(float(np.average(excess / yardstick, weights=trust)), share / 100)
        misfit = max(share**0.5, _LEAST_MISFIT, 0 if self.noise_is_given else self._usual_scatter(noise))
        return replace(self, noise=noise, misfit=misfit, set_aside=alone)

    def _usual_scatter(self, noise: Array) -> float:
        """A misfit that leaves the yardstick in charge: estimated noise only discounts the worst points."""
        if self.kind == "absolute":
            return 2 * float(np.quantile(noise / self.yardstick, 0.98))
        return 2 * float(np.quantile(noise / self.size, 0.25))


def _output_size(size: Array) -> Array:
    return np.broadcast_to(np.sqrt((size**2).mean(axis=(0, 2), keepdims=True)), size.shape)


def _floored(omega: Array, size: Array, floor: float) -> Array:
    """The size, but not far below the entries beside it in the matrix, nor below `floor` of its peak nearby.

    The peak of the whole would not do: that of a free mass is at the first point, far above every resonance.
    """
    beside = np.sqrt(size.max(axis=1, keepdims=True) * size.max(axis=2, keepdims=True))
    size = np.maximum(size, _WEAK_COUPLING * beside)
    steps = np.floor(_STEPS_IN_A_DECADE * np.log10(omega / omega[0])).astype(int)
    peaks = np.zeros((steps[-1] + 1, *size.shape[1:]))
    np.maximum.at(peaks, steps, size)
    nearby = maximum_filter1d(peaks, 2 * _STEPS_IN_A_DECADE + 1, axis=0)
    return np.asarray(np.maximum(size, floor * nearby[steps]))


def _is_narrow(size: Array) -> bool:
    gain = np.linalg.norm(size, axis=2)
    return bool((gain.max(axis=0) <= _NARROW_RANGE * np.quantile(gain, 0.02, axis=0)).all())


def _suits_absolute_error(size: Array, noise: Array) -> bool:
    """Whether every output stays within 40 dB, and its noise is more nearly constant than proportional."""
    gain, scatter = (np.linalg.norm(part, axis=2) for part in (size, noise))
    if not _is_narrow(size) or not scatter.all():
        return False
    x, y = (np.log(part) - np.log(part).mean(axis=0) for part in (gain, scatter))
    return bool((x * y).sum() < _PROPORTIONAL_SLOPE * (x * x).sum())
