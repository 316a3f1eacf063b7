"""A goal under its name, checked against the plant's signals, with its limit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cavlock.analysis.noise.noisy_plant import straddling
from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.systems.closed_loop import Channels
from cavlock.systems.measured_noise import Spectrum
from cavlock.systems.metrics import LoopFunction, Metric, WeightedPeak, WeightedRms
from cavlock.systems.plant import Plant
from cavlock.systems.signals import Signal, indices, names, signal_scales


@dataclass(frozen=True, eq=False)
class NamedGoal:
    """A figure of the closed loop. Under a limit that is a curve, it is the peak ratio to that curve."""

    name: str
    metric: Metric
    limit: float | Spectrum | None
    model: Plant
    errors: tuple[Signal, ...]

    def check(self, nyquist_hz: float, *, has_noise: bool) -> None:
        """Refuse a goal that does not fit the problem."""
        metric = self.metric
        if not isinstance(metric, WeightedPeak | WeightedRms | LoopFunction):
            raise CavlockError("It must be a WeightedPeak, a WeightedRms or a LoopFunction.")
        if isinstance(self.limit, Spectrum) and not isinstance(metric, WeightedPeak):
            raise CavlockError("Only a peak over frequency can be held to a curve. Give at_most a number.")
        if not isinstance(self.limit, Spectrum | None) and not 0 < self.limit < math.inf:
            raise CavlockError(f"at_most must be a positive number; found {self.limit}.")
        if self.needs_noise and not has_noise:
            raise CavlockError(
                "It needs noises, and this plant has none. Add [noises] tables, or use a bench."
            )
        if isinstance(metric, WeightedPeak) and (metric.response is None) == (metric.signal is None):
            raise CavlockError("A weighted peak is of either a response or a signal. Give one of them.")
        if not isinstance(metric, LoopFunction):
            _ = self.channels if metric.signal is None else self.row
        low, high = self.band_hz
        if not 0 <= low < min(high, nyquist_hz):
            raise CavlockError(
                f"Its band, {low:g} to {high:g} Hz, holds no frequency up to half the sample rate, which is "
                f"{nyquist_hz:g} Hz. With a curve as the limit, only the curve's own frequencies count."
            )

    @property
    def at_most(self) -> float | None:
        """The greatest value allowed."""
        return 1.0 if isinstance(self.limit, Spectrum) else self.limit

    @property
    def signal(self) -> str | None:
        """The error or actuator whose spectrum a weighted peak or RMS is of."""
        return self.metric.signal if isinstance(self.metric, WeightedPeak | WeightedRms) else None

    @property
    def signals(self) -> set[str]:
        """Every signal that it names."""
        sides = (self.metric.inputs, self.metric.outputs) if isinstance(self.metric, WeightedPeak) else ()
        return {name for side in (*sides, [self.signal]) for name in side or () if name}

    @property
    def needs_noise(self) -> bool:
        """Whether it reads a spectrum."""
        return self.metric.needs_noise if isinstance(self.metric, LoopFunction) else self.signal is not None

    @property
    def row(self) -> int:
        """The position of `signal` among the errors followed by the actuators."""
        return indices([str(self.signal)], names([*self.errors, *self.model.actuators]), "error or actuator")[
            0
        ]

    @property
    def channels(self) -> Channels:
        """The signals of a peak's response."""
        peak, model = self.metric, self.model
        assert isinstance(peak, WeightedPeak)
        return Channels.of(str(peak.response), model.sensors, model.actuators, peak.inputs, peak.outputs)

    @property
    def scales(self) -> tuple[Array, Array]:
        """What divides each chosen output of that response, and what multiplies each chosen input."""
        outputs, inputs, rows, columns = self.channels
        return _comparable([outputs[i] for i in rows]), _comparable([inputs[i] for i in columns])

    @property
    def band_hz(self) -> tuple[float, float]:
        """The frequencies that count."""
        stated = self.metric.band_hz if isinstance(self.metric, WeightedPeak | WeightedRms) else None
        low, high = stated or (0.0, math.inf)
        if isinstance(self.limit, Spectrum):
            return max(low, self.limit.frequency_hz[0]), min(high, self.limit.frequency_hz[-1])
        return low, high

    @property
    def knots_hz(self) -> Array:
        """The frequencies that a grid must have."""
        curve = self.limit.frequency_hz if isinstance(self.limit, Spectrum) else ()
        knots = np.r_[np.ravel(self.metric.knots_hz), curve, straddling(np.array(self.band_hz))]
        return np.asarray(knots[knots > 0], float)

    @property
    def unit(self) -> str:
        """That of its value."""
        return "" if isinstance(self.limit, Spectrum) else self.own_unit

    @property
    def own_unit(self) -> str:
        """The unit before any division by a curve."""
        metric = self.metric
        if metric.unit is not None or not isinstance(metric, WeightedPeak | WeightedRms) or metric.weight:
            return metric.unit or ""
        if self.signal is not None:
            unit = [*self.errors, *self.model.actuators][self.row].unit
            return f"{unit}/√Hz" if unit and isinstance(metric, WeightedPeak) else unit
        outputs, inputs, rows, columns = self.channels
        ends, starts = {outputs[i].unit for i in rows}, {inputs[i].unit for i in columns}
        is_ratio = len(ends) == len(starts) == 1 and ends != starts and "" not in ends | starts
        return f"{ends.pop()}/{starts.pop()}" if is_ratio else ""

    def weight(self, hz: Array) -> Array:
        """Return the weight of a peak or an RMS, over any curve that limits it, and 0 outside its band."""
        assert isinstance(self.metric, WeightedPeak | WeightedRms)
        (low, high), weight = self.band_hz, np.zeros(len(hz))
        inside = (hz >= low) & (hz <= high)
        weight[inside] = np.abs(self.metric.weight(hz[inside])) if self.metric.weight else 1
        if isinstance(self.limit, Spectrum):
            weight[inside] /= self.limit(hz[inside])
        if not np.isfinite(weight).all():
            at_hz = hz[np.isfinite(weight).argmin()]
            raise CavlockError(f"The weight of the goal {self.name!r} is not finite at {at_hz:g} Hz.")
        return weight


def _comparable(signals: Sequence[Signal]) -> Array:
    is_mixed = len({signal.unit for signal in signals}) > 1
    return signal_scales(signals) if is_mixed else np.ones(len(signals))
