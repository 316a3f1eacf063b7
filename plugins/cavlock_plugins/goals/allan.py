"""The Allan deviation of a sampled signal, as a weighted RMS."""

import numpy as np
from pydantic import Field

from cavlock import CavlockError, ClosedLoop, GoalCurve, Problem, WeightedRms
from cavlock.numerics import Array
from cavlock_plugins.goals.keys import OfSignal

_EXACT, _FADED = 32, 48  # The weight's ripples are followed this far, and have faded into their mean by this.
_CYCLES = np.r_[
    np.geomspace(1e-3, 1, 150, endpoint=False), np.arange(1, 4, 1 / 32), np.arange(4, _FADED, 1 / 8)
]


class AllanDeviation(OfSignal):
    """The Allan deviation of a signal in lock, in the signal's own unit.

    It is what a record of the signal at the loop's sample rate would give, with aliases included. It is not
    divided by a carrier frequency.

    It comes from the spectrum in lock, with a weight that has a ripple in every 1 / `tau_s` of frequency.
    Above 48 ripples the weight's mean is used, so a narrow line there counts by its average over nearby
    averaging times.
    """

    tau_s: float = Field(gt=0, le=1e6)
    """The averaging time. It is rounded to a whole number of samples."""

    def metric(self, problem: Problem) -> WeightedRms:
        """Return the RMS behind Allan's filter."""
        signal, dt = self.chosen(problem), problem.timing.dt
        if self.tau_s < 0.999 * dt:
            raise CavlockError(f"tau_s is {self.tau_s:g} s, which is less than one sample of {dt:g} s.")
        tau_s = round(self.tau_s / dt) * dt

        def curve(loop: ClosedLoop) -> GoalCurve:
            longest_s = min(max(100 * tau_s, 1e4 * dt), 0.1 / loop.frequency_hz[0])
            taus = np.unique(np.round(np.r_[np.geomspace(dt, longest_s, 100), tau_s] / dt)) * dt
            values = np.array([_deviation(loop, signal.name, each) for each in taus])
            unit = f" ({signal.unit})" if signal.unit else ""
            return GoalCurve(taus, values, "Averaging time (s)", f"Allan deviation{unit}", at=tau_s)

        return WeightedRms(
            signal=signal.name,
            weight=lambda hz: _weight(hz, tau_s, dt),
            knots_hz=_knots_hz(tau_s, dt),
            label=f"Allan deviation of {signal.name} at {tau_s:g} s",
            unit=signal.unit,
            curve=curve,
        )


def _weight(hz: Array, tau_s: float, dt: float) -> Array:
    """Return the gain from samples to the difference of two adjacent means, over the root of 2."""
    cycles = hz * tau_s
    kept = np.interp(cycles, [_EXACT, _FADED], [1, 0])
    ripple = kept * np.sin(np.pi * cycles) ** 4 + (1 - kept) * 3 / 8
    return np.asarray(np.sqrt(2 * ripple) * dt / (tau_s * np.sin(np.pi * hz * dt)))


def _knots_hz(tau_s: float, dt: float) -> Array:
    ripples, nyquist = _CYCLES / tau_s, 0.5 / dt
    beyond = 10 ** np.arange(np.log10(_FADED / tau_s), np.log10(nyquist), 1 / 60)
    return np.asarray(np.r_[ripples[ripples < nyquist], beyond])


def _deviation(loop: ClosedLoop, signal: str, tau_s: float) -> float:
    hz = np.union1d(loop.frequency_hz, _knots_hz(tau_s, loop.dt))
    density = np.interp(hz, loop.frequency_hz, loop.density(signal))
    return float(np.sqrt(np.trapezoid(density * _weight(hz, tau_s, loop.dt) ** 2, hz)))
