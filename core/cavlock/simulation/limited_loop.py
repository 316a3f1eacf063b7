"""The sampled loop with its output limits and anti-windup, over times of any length.

While the same actuators stay at the same limits the loop is linear, so powers of one matrix leap over
many samples at once. The limits are checked at each of the first 64 samples after a change, and then at
steps of at most 1/32 of the time since. The run is exact unless a limit is touched only between two checks.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from cavlock.arrays import Array

if TYPE_CHECKING:
    from control import StateSpace

    from cavlock.interfaces import Limiter

_CHECKS = 32  # for each doubling of the time
_OCTAVES = 56  # as many as a 64-bit count of samples holds; each is computed only when it is reached
_OFFSETS = np.concatenate(
    [np.arange(_CHECKS), *(np.arange(_CHECKS, 2 * _CHECKS) << octave for octave in range(_OCTAVES))]
)
LONGEST = int(_OFFSETS[-1])
_ROUNDING = 1e-9  # of the range: an output that rests on a limit must not flicker across it


@dataclass
class Trace:
    """The sensors and actuators at the samples that were checked."""

    state: Array
    """The loop's state at `end`."""
    end: int = 0
    railed_until: int = 0
    """The sample from which no actuator was at a limit."""
    samples: list[Array] = field(default_factory=list)
    y: list[Array] = field(default_factory=list)
    u: list[Array] = field(default_factory=list)


class _Regime:
    """The loop while the same actuators stay at the same limits: z += change z."""

    def __init__(self, change: Array, readout: Array) -> None:
        # As differences from the identity, which keep the digits of slow poles.
        self._changes, self._width = [change], len(readout)
        rows = readout
        while len(rows) < 2 * _CHECKS * len(readout):
            rows = np.vstack([rows, rows + rows @ self._change(len(self._changes) - 1)])
            self._change(len(self._changes))
        self._rows = rows

    def _change(self, doublings: int) -> Array:
        while len(self._changes) <= doublings:
            last = self._changes[-1]
            self._changes.append(2 * last + last @ last)
        return self._changes[doublings]

    def read(self, state: Array, start: int, stop: int) -> Array:
        """Return the readout at `_OFFSETS[start:stop]` from now."""
        width = self._width
        while (count := len(self._rows) // width) < stop:
            # Every second check so far starts a grid twice as coarse, whose second half is the next octave.
            span = int(_OFFSETS[count])
            coarse = np.searchsorted(_OFFSETS, np.arange(0, span, span // _CHECKS))
            rows = self._rows.reshape(count, width, -1)[coarse].reshape(_CHECKS * width, -1)
            self._rows = np.vstack([self._rows, rows + rows @ self._change(span.bit_length() - 1)])
        return np.asarray(self._rows[start * width : stop * width] @ state).reshape(-1, width)

    def advance(self, state: Array, samples: int) -> Array:
        for bit in range(samples.bit_length()):
            if samples >> bit & 1:
                state = state + self._change(bit) @ state
        return state


class LimitedLoop:
    """A sampled plant with no feedthrough, under a limiter's law, with a disturbance on its sensors.

    The state is the plant's, the controller's, the disturbance, its change in a sample, and the number 1.
    The plant is at its working point when the actuators are at `bias`, and the controller starts from there.
    """

    def __init__(self, plant: StateSpace, limiter: Limiter, bias: Array) -> None:
        law, self._limiter = limiter.system, limiter
        sizes = [plant.nstates, law.nstates, plant.noutputs, plant.noutputs, 1]
        x, own, added, slope, self._one = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        self._order = plant.nstates + law.nstates
        self._y = plant.C @ x + added
        self._v = bias[:, None] * self._one - (law.C @ own + law.D @ self._y)
        self._linear = (
            x.T @ (plant.A @ x - x + plant.B @ (self._v - bias[:, None] * self._one))
            + own.T @ (law.A @ own - own + law.B @ self._y)
            + added.T @ slope
        )
        self._from_excess, self._from_u = own.T @ limiter.gain, x.T @ plant.B
        self._direct = np.zeros((law.noutputs,) * 2) if limiter.direct is None else limiter.direct
        span = limiter.high - limiter.low
        self._slack = _ROUNDING * np.where(np.isfinite(span), span, 0)
        self._regimes: dict[bytes, tuple[_Regime, Array, Array]] = {}

    def slowest_time(self) -> float:
        """Return the longest time constant within the limits, in samples."""
        poles = 1 + np.linalg.eigvals(self._linear[: self._order, : self._order])
        return float(1 / max(1 - np.abs(poles).max(), 1 / LONGEST))

    def at_rest(self) -> Array:
        """Return the state at the working point, with no disturbance."""
        return np.array(self._one[0])

    def disturbed(self, state: Array, added: Array, slope: Array | float = 0.0) -> Array:
        """Return the state with another disturbance, which then changes by `slope` in each sample."""
        return np.concatenate([state[: self._order], added, slope + 0 * added, [1]])

    def run(self, state: Array, samples: int, most_leaps: int) -> Trace:
        """Run for `samples`, or until the leaps are spent or the state overflows."""
        trace, low, high = Trace(state), self._limiter.low, self._limiter.high
        actuators = len(low)
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(most_leaps):
                wanted = self._v @ trace.state
                wanted -= self._direct @ (wanted - np.minimum(np.maximum(wanted, low), high))
                if trace.end == samples or not np.isfinite(wanted).all():
                    break
                sides = (wanted > high + self._slack).astype(np.int8) - (wanted < low - self._slack)
                read, leap, regime = self._leap(trace.state, sides, samples - trace.end)
                trace.samples.append(trace.end + _OFFSETS[: len(read)])
                trace.u.append(np.minimum(np.maximum(read[:, :actuators], low), high))
                trace.y.append(read[:, actuators:])
                trace.state, trace.end = regime.advance(trace.state, leap), trace.end + leap
                if sides.any():
                    trace.railed_until = trace.end
        return trace

    def _leap(self, state: Array, sides: Array, most: int) -> tuple[Array, int, _Regime]:
        """Return the readouts while the regime lasts, and how many samples it is known to last."""
        regime, floor, ceiling = self._regime(sides)
        count = int(np.searchsorted(_OFFSETS, most))
        # Most regimes are short, so look near before looking far.
        for stop in (min(count, 6 * _CHECKS), count):
            read = regime.read(state, 0, stop)
            wanted = read[:, : len(sides)]
            within = ((wanted >= floor) & (wanted <= ceiling)).all(axis=1)
            if not within.all():
                stop = max(int(within.argmin()), 1)
                break
        return read[:stop], int(_OFFSETS[stop - 1]) + 1, regime

    def _regime(self, sides: Array) -> tuple[_Regime, Array, Array]:
        """Return the regime with actuators at their low (-1) or high (1) limit, and its bounds on v."""
        if (key := sides.tobytes()) not in self._regimes:
            low, high, slack = self._limiter.low, self._limiter.high, self._slack
            held = np.choose(sides + 1, [low, 0, high])
            railed, limits = (sides != 0)[:, None], held[:, None] * self._one
            v = self._v - self._direct @ (railed * self._v - limits)
            excess = railed * v - limits
            change = self._linear + self._from_excess @ excess + self._from_u @ (v - self._v - excess)
            self._regimes[key] = (
                _Regime(change, np.vstack([v, self._y])),
                np.choose(sides + 1, [-np.inf, low - slack, high]),
                np.choose(sides + 1, [low, high + slack, np.inf]),
            )
        return self._regimes[key]
