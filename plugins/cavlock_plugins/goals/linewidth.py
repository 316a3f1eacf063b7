"""The width of the line that a frequency error makes, by the beta-separation line.

See Di Domenico, Schilt and Thomann, Applied Optics 49, 4801 (2010).
"""

import numpy as np
from pydantic import Field, PositiveFloat
from scipy.special import expit

from cavlock import CavlockError, ClosedLoop, GoalCurve, LoopFunction, Problem
from cavlock.numerics import Array
from cavlock_plugins.goals.keys import OfSignal

_GAUSSIAN = 8 * np.log(2)  # a Gaussian's squared full width over its variance
_FOURIER = 0.886  # the width of a pure tone, times the time for which it is seen
_SHARPNESS = 8  # Noise counts by x^8 / (1 + x^8), where x is its ratio to the line, so that there is a slope.
_LINE = _GAUSSIAN / np.pi**2 / np.sinc(1 / _SHARPNESS)  # The sinc keeps white noise exact despite that.


class Linewidth(OfSignal):
    """The full width at half maximum, in Hz, of the line that a frequency error makes.

    It is the estimate of Di Domenico, Schilt and Thomann (Applied Optics 49, 4801, 2010). Frequency noise
    widens the line only where its power density exceeds 8 ln(2) f / pi^2, at the frequency f. Let T be
    `observation_s`, and A the variance of that noise above 1 / T. The width is then sqrt(8 ln(2) A) plus
    0.886 / T, which is the width of a pure tone. The threshold is rounded off, so that a search has a slope
    to follow. White noise with a power density of h0 gives pi h0.
    """

    observation_s: float = Field(default=1.0, gt=0, le=1e6)
    """How long the line is watched. Slower noise moves the line, and does not widen it."""
    hz_per_unit: PositiveFloat | None = None
    """The change in frequency for one unit of the signal. It is needed if that has a unit other than Hz."""

    def metric(self, problem: Problem) -> LoopFunction:
        """Return the width, with its slope."""
        signal, nyquist = self.chosen(problem), problem.timing.sample_rate_hz / 2
        if self.hz_per_unit is None and signal.unit not in ("Hz", ""):
            raise CavlockError(
                f"A linewidth is that of a frequency error, and {signal.name!r} is in {signal.unit}. Give "
                f"hz_per_unit, the change in frequency for 1 {signal.unit}."
            )
        if self.observation_s * nyquist <= 1:
            raise CavlockError(f"observation_s must be more than two samples, which is {1 / nyquist:g} s.")
        name, factor, lowest_hz = signal.name, (self.hz_per_unit or 1) ** 2, 1 / self.observation_s

        def variances(loop: ClosedLoop, seen_s: float) -> tuple[float, Array]:
            """Return the variance that widens the line, and its derivative by each density."""
            density = factor * loop.density(name)
            counted = expit(_SHARPNESS * np.log(density / (_LINE * loop.frequency_hz) + 1e-300))
            share = counted * np.clip(np.cumsum(loop.width_hz) - 1 / seen_s, 0, loop.width_hz)
            return float(share @ density), factor * share * (1 + _SHARPNESS * (1 - counted))

        def width(loop: ClosedLoop, seen_s: float = self.observation_s) -> float:
            return float(np.sqrt(_GAUSSIAN * variances(loop, seen_s)[0]) + _FOURIER / seen_s)

        def slope(loop: ClosedLoop) -> dict[str, Array]:
            variance, derivative = variances(loop, self.observation_s)
            return {name: derivative * np.sqrt(_GAUSSIAN / max(variance, 1e-300)) / 2}

        def curve(loop: ClosedLoop) -> GoalCurve:
            times = self.observation_s * np.logspace(-4, 2, 121)
            times = times[times * nyquist > 1]
            widths = np.array([width(loop, each) for each in times])
            return GoalCurve(times, widths, "Observation time (s)", "Linewidth (Hz)", at=self.observation_s)

        return LoopFunction(
            value=width,
            slope=slope,
            needs_noise=True,
            knots_hz=10 ** np.arange(np.log10(lowest_hz) - 2, np.log10(nyquist), 1 / 60),
            label=f"Linewidth of {name} over {self.observation_s:g} s",
            unit="Hz",
            curve=curve,
        )
