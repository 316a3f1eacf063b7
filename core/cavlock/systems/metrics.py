"""The forms in which a goal states its figure. Each is a number of 0 or more, and lower is better."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

from numpy.typing import ArrayLike

from cavlock.arrays import Array
from cavlock.systems.closed_loop import ClosedLoop, ResponseName


@dataclass(frozen=True, eq=False)
class GoalCurve:
    """What the report plots for a goal."""

    x: Array
    """The values along the horizontal axis."""
    y: Array
    """The curve, in the unit of the goal's figure."""
    x_label: str
    """The horizontal axis's name, with its unit."""
    y_label: str
    """The vertical axis's name, with its unit."""
    _: KW_ONLY
    at: float | None = None
    """The x at which the figure is read, if there is one."""
    limit: Array | None = None
    """The limit at each x. By default the report draws the goal's `at_most` as a level."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Metric:
    """What every form of a goal's figure has."""

    label: str = ""
    """A few words that say what the figure is."""
    unit: str | None = None
    """By default that of the signals, where there is no weight."""
    knots_hz: ArrayLike = ()
    """Frequencies that the grid must have, to follow the corners and ripples of a weight."""
    curve: Callable[[ClosedLoop], GoalCurve] | None = None
    """Gives the report's plot, if that should have an axis of its own."""


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedPeak(Metric):
    """The greatest size of a response or a spectrum, times a weight. cavlock knows its slope.

    Examples
    --------
    >>> from cavlock import WeightedPeak
    >>> drive = WeightedPeak(response="KS", weight=lambda hz: hz / 1e3, band_hz=(1e3, 5e4))
    """

    response: ResponseName | None = None
    """As in `ClosedLoop.response`. Its size is its largest singular value. Signals of different units are
    first divided by their ranges."""
    inputs: Sequence[str] | None = None
    """The response's inputs. By default all."""
    outputs: Sequence[str] | None = None
    """The response's outputs. By default all."""
    signal: str | None = None
    """In place of `response`, the error or actuator whose amplitude density in lock is meant."""
    weight: Callable[[Array], ArrayLike] | None = None
    """From frequencies in Hz to factors of 0 or more."""
    band_hz: tuple[float, float] | None = None
    """By default from 0 Hz to half the sample rate."""


@dataclass(frozen=True, eq=False, kw_only=True)
class WeightedRms(Metric):
    """The RMS of a signal in lock, behind a weighting filter. cavlock knows its slope.

    Examples
    --------
    >>> import numpy as np
    >>> from cavlock import WeightedRms
    >>> speed = WeightedRms(signal="length", weight=lambda hz: 2 * np.pi * hz, unit="m/s")
    """

    signal: str
    """The name of an error or an actuator."""
    weight: Callable[[Array], ArrayLike] | None = None
    """From frequencies in Hz to the filter's gain, which multiplies the amplitude density."""
    band_hz: tuple[float, float] | None = None
    """By default from 0 Hz to half the sample rate."""


@dataclass(frozen=True, eq=False, kw_only=True)
class LoopFunction(Metric):
    """Any other figure of the closed loop.

    Examples
    --------
    >>> from cavlock import LoopFunction
    >>> noise_bandwidth = LoopFunction(
    ...     value=lambda loop: loop.width_hz @ abs(loop.response("T")[:, 0, 0]) ** 2, unit="Hz"
    ... )
    """

    value: Callable[[ClosedLoop], float]
    """Gives the figure."""
    slope: Callable[[ClosedLoop], Mapping[str, Array]] | None = None
    """Gives its derivatives, by the name of a response or of a signal. For a response R with all its signals,
    that is an array D of R's shape, and the figure changes by the real part of the sum of D dR. For a signal,
    it is the derivative by each value of `ClosedLoop.density`. Without it, a search takes differences, and
    is some tens of times slower."""
    needs_noise: bool = False
    """Whether it reads `ClosedLoop.density`."""
