"""The goals that are plainly a peak or an RMS."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from cavlock import Problem, WeightedPeak, WeightedRms, read_curve
from cavlock_plugins.goals.keys import InBand, OfSignal

_Names = Annotated[tuple[str, ...], Field(min_length=1)]


class ResponsePeak(InBand):
    """The peak gain of a closed-loop response in a band.

    With several signals the gain is the largest singular value, and signals of different units are first
    divided by their ranges.
    """

    of: Literal["S", "T", "KS", "SG"]
    """S leads from a disturbance to the sensors, T from a set point to the sensors, KS from a disturbance to
    the actuators, and SG from a push on the actuators to the sensors."""
    inputs: _Names | None = None
    """The sensors at which it starts, or for SG the actuators. By default all."""
    outputs: _Names | None = None
    """The sensors at which it ends, or for KS the actuators. By default all."""

    def metric(self, problem: Problem) -> WeightedPeak:
        """Return the peak."""
        sides = ("from", self.inputs), ("to", self.outputs)
        path = "".join(f" {word} {', '.join(names)}" for word, names in sides if names)
        return WeightedPeak(
            response=self.of,
            inputs=self.inputs,
            outputs=self.outputs,
            band_hz=self.band_hz,
            label=self.labelled(f"Peak of {self.of}{path}"),
        )


class SpectrumPeak(InBand, OfSignal):
    """The peak of a signal's amplitude density in lock. With a curve as its limit, this is a mask."""

    def metric(self, problem: Problem) -> WeightedPeak:
        """Return the peak."""
        name = self.chosen(problem).name
        return WeightedPeak(signal=name, band_hz=self.band_hz, label=self.labelled(f"Peak density of {name}"))


class Rms(InBand, OfSignal):
    """The RMS of a signal in lock, over a band and with an optional weighting curve."""

    weight_file: Path | None = None
    """A table of frequencies and positive factors, which multiply the amplitude density. Between its points
    it is a straight line on a log-log plot, and beyond them it keeps its end values."""

    def metric(self, problem: Problem) -> WeightedRms:
        """Return the RMS."""
        signal = self.chosen(problem)
        if self.weight_file is None:
            label = self.labelled(f"RMS of {signal.name}")
            return WeightedRms(signal=signal.name, band_hz=self.band_hz, label=label)
        curve = read_curve(self.weight_file)
        return WeightedRms(
            signal=signal.name,
            weight=lambda hz: curve(hz.clip(max=curve.frequency_hz[-1])),
            knots_hz=curve.frequency_hz,
            band_hz=self.band_hz,
            label=self.labelled(f"Weighted RMS of {signal.name}"),
            unit=signal.unit,
        )
