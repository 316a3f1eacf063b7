"""A measured plant as a sampled controller sees it: held, delayed, and with its aliases folded in."""

import numpy as np

from cavlock.analysis.estimates.extrapolation import continued, feedthrough, starts_at_rest
from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.sampling import folded, split_delay
from cavlock.systems.response import Response

MAX_ALIASES = 2000


class SampledMeasurement:
    """The sampled equivalent of a measurement. Call it for its frequency response.

    Between points the measurement is a straight line in the complex plane. Above the last one it is
    zero, or its feedthrough. The fall to zero is steep but continuous, so the Nyquist curve has no gap.
    """

    def __init__(self, response: Response, dt: float, delay_s: float, unstable_poles: int = 0) -> None:
        hz, values = response.frequency_hz, response.values
        self.dt, self.delay_s, self.unstable_poles = dt, delay_s, unstable_poles
        self.last_hz = float(hz[-1])
        self._aliases = int(hz[-1] * (1 + 1e-6) * dt + 0.5)
        if self._aliases > MAX_ALIASES:
            raise CavlockError(
                f"The measurement reaches {hz[-1]:g} Hz, more than {MAX_ALIASES} times the sample rate of "
                f"{1 / dt:g} Hz. Check that both are in Hz."
            )
        self.feedthrough = feedthrough(hz, values)
        if not starts_at_rest(values):
            whole = continued(hz, values, unstable_poles=unstable_poles)
            hz, values = whole.hz, whole.values[0]
        moving = slice(min(2, len(hz) - 1), None)  # the two points at rest stand for 0 Hz
        self._hz = np.r_[0, hz[moving], hz[-1] * (1 + 1e-6)]
        falling = np.concatenate([values[:1], values[moving], self.feedthrough[None]]) - self.feedthrough
        self._entries = np.ascontiguousarray(falling.reshape(len(self._hz), -1).T)
        self.knots_hz = folded(self._hz, dt)
        """Where the sampled response has its corners."""

    def __call__(self, hz: Array) -> Array:
        return np.asarray(self.later(hz, np.zeros(1))[:, :, 0])

    def later(self, hz: Array, delays_s: Array) -> Array:
        """Return the response with each of some further delays, as points x outputs x delays x inputs."""
        total = np.zeros((len(self._entries), len(hz), len(delays_s)), complex)
        shifts = np.arange(-self._aliases, self._aliases + 1) / self.dt
        step = max(100_000 // max(len(hz), 1), 1)
        for start in range(0, len(shifts), step):
            some = shifts[start : start + step, None]
            total += self._held(some + hz).transpose(0, 2, 1) @ np.exp(-2j * np.pi * some * delays_s)
        if delays_s.any():
            total *= np.exp(-2j * np.pi * hz[:, None] * delays_s)
        if self.feedthrough.any():
            # The aliases of a constant never die out; their sum is a whole number of samples of delay.
            samples = np.array([split_delay(self.delay_s + each, self.dt)[0] + 1 for each in delays_s])
            total += self.feedthrough.reshape(-1, 1, 1) * np.exp(
                -2j * np.pi * self.dt * hz[:, None] * samples
            )
        return total.reshape(*self.feedthrough.shape, *total.shape[1:]).transpose(2, 0, 3, 1)

    def analogue(self, hz: Array) -> Array:
        """Return the response with no hold, loop delay or aliases."""
        return np.asarray(self._falling(hz).T.reshape(-1, *self.feedthrough.shape) + self.feedthrough)

    def _falling(self, hz: Array) -> Array:
        values = np.array([np.interp(np.abs(hz), self._hz, entry) for entry in self._entries])
        values.imag *= np.sign(hz)
        return values

    def _held(self, hz: Array) -> Array:
        hold = np.sinc(hz * self.dt) * np.exp(-2j * np.pi * hz * (self.dt / 2 + self.delay_s))
        return np.asarray(self._falling(hz) * hold)
