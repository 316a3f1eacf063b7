"""A measurement made ready for fitting: free of units, and weighted."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np
from scipy.linalg import qr

from cavlock import CavlockError, Response
from cavlock.numerics import Array, frequency_response, scale_states, state_space

if TYPE_CHECKING:
    from control import StateSpace

Weighting = Literal["relative", "noise", "absolute"]

NO_STD = (
    "weighting = 'noise' needs the measurement's std (its standard deviation) or its coherence for every "
    "input, and this response lacks it. Read a file that has one, or choose 'relative' or 'absolute'."
)

_POINTS_AT_ONCE = 1024
_ENVELOPE_OCTAVES = 0.25  # how far to each side the response is averaged: wider than a notch
_CELLS = 8  # steps in that distance, so that the cost does not grow with the square of the points
_TRUSTED_ACCURACY = 0.01  # a point whose std is a larger share of its size counts less
_LEAST_NOISE = 1e-6  # of the largest, so that the noise covariance can be inverted
_BALANCING_SWEEPS = 20


@dataclass(frozen=True)
class Samples:
    """A response with time and signals scaled to about 1. Arrays are points x outputs x inputs."""

    s: Array
    """The points on the imaginary axis, in units of `rate`."""
    values: Array
    weights: Array
    """What each error is multiplied by. The outputs share one weight: points x 1 x inputs."""
    noise: Array
    """The standard deviation of each weighted value, up to a common factor."""
    rate: float
    output_scales: Array
    input_scales: Array

    @classmethod
    def of(cls, response: Response, weighting: Weighting) -> Samples:
        """Scale and weight a response."""
        omega = 2 * np.pi * response.frequency_hz
        rate = float(np.sqrt(omega[0] * omega[-1]))
        output_scales, input_scales = _signal_scales(response)
        scales = np.outer(output_scales, input_scales)
        values, std = response.values / scales, scaled_std(response, scales)
        weights = 1 / _tolerances(response.frequency_hz, values, std, weighting)
        noise = np.ones(values.shape) if std is None else std * weights
        noise = np.maximum(noise / noise.max(), _LEAST_NOISE)
        return cls(1j * omega / rate, values, weights, noise, rate, output_scales, input_scales)

    @property
    def scales(self) -> Array:
        """What each entry was divided by: outputs x inputs."""
        return np.outer(self.output_scales, self.input_scales)

    def hertz(self, omega: Array) -> Array:
        """Return scaled angular frequencies in Hz."""
        return omega * (self.rate / (2 * np.pi))

    def chunks(self) -> Iterator[slice]:
        """Cut the points into runs short enough to keep the working arrays small."""
        return (slice(start, start + _POINTS_AT_ONCE) for start in range(0, len(self.s), _POINTS_AT_ONCE))

    def evaluate(self, system: StateSpace, points: slice = slice(None)) -> Array:
        """Return the response of a system in scaled units."""
        return frequency_response(system, self.s[points].imag / (2 * np.pi))

    def error(self, system: StateSpace) -> float:
        """Return the weighted RMS error of a system in scaled units, over the weighted RMS response."""
        misfit = self.weights * (self.evaluate(system) - self.values)
        return float(np.linalg.norm(misfit) / np.linalg.norm(self.weights * self.values))

    def in_plant_units(self, system: StateSpace) -> StateSpace:
        """Undo the scaling of time and signals."""
        b = self.rate * system.B * self.input_scales
        c = self.output_scales[:, None] * system.C
        return scale_states(state_space(self.rate * system.A, b, c, system.D * self.scales))


def scaled_std(response: Response, scales: Array) -> Array | None:
    """Return the response's std over `scales`, or None if it has none or it is all zero."""
    return response.std / scales if response.std is not None and response.std.any() else None


def check_points(points: int, order: int) -> None:
    """Refuse an order that the points cannot support."""
    if points < order + 2:
        raise CavlockError(
            f"Too few points for order {order}: it needs at least {order + 2}, and the band holds {points}. "
            "Lower the order, widen the band or measure more points."
        )


def triangular_factor(blocks: Iterable[Array]) -> Array:
    """Return the square R of the QR factorisation of all the blocks' real and imaginary rows."""
    factor: Array | None = None
    for block in blocks:
        columns = block.shape[1]
        stacked = np.empty((columns + 2 * len(block), columns), order="F")
        np.concatenate(
            [np.zeros((columns, columns)) if factor is None else factor, block.real, block.imag], out=stacked
        )
        factor = qr(stacked, mode="raw", overwrite_a=True, check_finite=False)[1]
    return np.asarray(factor)


def _signal_scales(response: Response) -> tuple[Array, Array]:
    """Return output and input scales that give each row and column of the response a like size."""
    gains = np.abs(response.values).mean(axis=0)
    for name, alive in zip(response.inputs, gains.any(axis=0), strict=True):
        if not alive:
            raise CavlockError(f"The response of the input {name!r} is zero everywhere. Leave it out.")
    moved = gains.any(axis=1)  # A sensor that no actuator moves has no size, and any scale serves.
    scales, gains = np.ones(len(gains)), gains[moved]
    # A fit to the logarithms is exactly free of units; the sweeps then stop weak couplings from counting.
    rows, columns = np.nonzero(gains)
    incidence = np.hstack([np.eye(gains.shape[0])[rows], np.eye(gains.shape[1])[columns]])
    logarithms = np.linalg.lstsq(incidence, np.log(gains[rows, columns]))[0]
    outputs, inputs = np.split(np.exp(logarithms), [len(gains)])
    for _ in range(_BALANCING_SWEEPS):
        outputs = (gains / inputs).mean(axis=1)
        inputs = (gains / outputs[:, None]).mean(axis=0)
    scales[moved] = outputs
    return scales, inputs


def _tolerances(hz: Array, values: Array, std: Array | None, weighting: Weighting) -> Array:
    """Return the size against which an error is judged, at each point and input."""
    if weighting == "absolute":
        return np.ones((len(values), 1, values.shape[2]))
    if weighting == "relative":
        power = np.abs(values) ** 2 + (0 if std is None else (std / _TRUSTED_ACCURACY) ** 2)
    elif std is None or not std.any(axis=(0, 1)).all():
        raise CavlockError(NO_STD)
    else:
        power = std**2
    return np.stack([_envelope(hz, column) for column in power.mean(axis=1).T], axis=1)[:, None, :]


def _envelope(hz: Array, power: Array) -> Array:
    """Return the RMS over nearby frequencies, so that no notch or stray point rules the fit."""
    position = np.log2(hz / hz[0]) * _CELLS / _ENVELOPE_OCTAVES
    cells = np.rint(position).astype(int)
    window = np.hanning(2 * _CELLS + 1)
    total, count = (np.convolve(np.bincount(cells, x), window)[_CELLS:-_CELLS] for x in (power, None))
    # Exact zeros say nothing of the accuracy there, so their neighbours speak for them.
    known = np.flatnonzero(total)
    levels = np.interp(position, known, np.log(total[known] / count[known]))
    return np.asarray(np.exp(levels / 2))
