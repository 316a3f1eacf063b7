"""The disturbances that an export is tried on, sized so that every sensor stays in its linear range."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from cavlock.arrays import Array
from cavlock.interfaces import Limiter
from cavlock.numerics.sampling import sampled_plant
from cavlock.simulation.limited_loop import LONGEST, LimitedLoop, Trace
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.signals import indices, names, signal_scales

SWITCH_ON = "switch-on"
MOST_GROWTH = 1.5  # of the error after switching on; every trial leaves this much of the linear range spare
_MOST_LEAPS = 1500  # a few hundred visits to a limit, which take about 50 ms
_SETTLING = 5  # time constants, which leave under 1%
_SLOWER_DRIFTS = 4 ** np.arange(7)  # in settling times; the last is enough for ranges 4,000 to 1
_PATIENCE = 1000  # times the drift's duration: more than a wound-up integrator needs to unwind
_OVERLOAD = 4  # times the step, so twice the range; it lasts as many times the drift's duration
_SMALL_STEPS = (2, 6, 30)  # times the least step that touches a limit
_FADES = (0, *(2**n for n in range(1, 25)))  # in samples
_AS_GOOD = 1.1  # errors within 10% count as equal, since any law differs a little from clipping


class Trial(NamedTuple):
    """A disturbance that rises to `share` of the range in `rise` samples, and lasts `hold` or for ever.

    The actuators start with `headroom` of their range left. A loop that fails a trial that `decides` is not
    exported.
    """

    name: str
    share: float
    decides: bool
    rise: int = 0
    hold: int = 0
    headroom: float = 1.0


class Score(NamedTuple):
    """The errors are relative to the disturbance; after an overload they count from its end."""

    fault: str
    """What went wrong, or nothing."""
    railed_until: int = 0
    peak: float = math.inf
    area: float = math.inf
    sensed: float = 0.0
    """The largest share of its linear range that a sensor used."""

    @property
    def recovers(self) -> bool:
        return not self.fault

    def no_worse_than(self, other: Score) -> bool:
        close = self.peak <= _AS_GOOD * other.peak and self.area <= _AS_GOOD * other.area
        return not other.recovers or (self.recovers and close)


class TrialSet:
    """The plant and the trials that every law is put through."""

    def __init__(self, limiter: Limiter, controller: Controller, model: Plant) -> None:
        self._plant = plant = sampled_plant(
            model.control_path, controller.dt, model.delay_s + controller.delay_s
        )
        self._held = indices(controller.integrated or None, names(controller.sensors), "sensor")
        self._scales = signal_scales([controller.sensors[i] for i in self._held])
        self._linear_ranges = np.array([each.linear_range or each.range or np.inf for each in model.sensors])
        limited = np.isfinite(limiter.high - limiter.low)
        low, high = np.where(limited, [limiter.low, limiter.high], 0)
        half_spans = (high - low) / 2 if limited.any() else np.ones(len(low))
        self._free = LimitedLoop(plant, replace(limiter, low=low - np.inf, high=high + np.inf), 0 * low)
        settling = _SETTLING * self._free.slowest_time()
        settling = math.ceil(min(settling, LONGEST / _PATIENCE / _SLOWER_DRIFTS[-1]))

        # How far each actuator moves the sensors in the settling time: range times DC gain, if there is one.
        resolvent = (1 + 1 / (_SETTLING * settling)) * np.eye(plant.nstates) - plant.A
        reach = plant.C @ np.linalg.solve(resolvent, plant.B) * half_spans
        furthest = qr(reach[self._held] / self._scales[:, None], pivoting=True)[2][: len(self._held)]
        slow = np.isin(np.arange(len(low)), furthest)
        self._range, self._travel = reach @ slow, slow * half_spans
        self._centre = np.where(slow, (low + high) / 2, np.clip(0, limiter.low, limiter.high))

        self._spans = (limiter.high - limiter.low) / 2
        self._patience = _PATIENCE * settling
        self.trials = list(self._planned(settling))
        self._known: dict[tuple[bytes, Trial], Score] = {}

    def _planned(self, settling: int) -> Iterator[Trial]:
        touching, linear = self._largest_shares(0)
        is_known = bool(np.isfinite(self._linear_ranges[self._held]).all())
        step = min(0.5, linear)
        yield Trial(SWITCH_ON, step if is_known else min(step, touching), decides=True)
        if not np.isfinite(self._spans).any():
            return
        for duration in map(int, settling * _SLOWER_DRIFTS):
            if min(drift := self._largest_shares(duration)) > 0.5:
                break
        self._patience = _PATIENCE * duration
        for size in _SMALL_STEPS:
            if 0 < size * touching < step:
                yield Trial("small step", size * touching, decides=True)
        yield Trial("drift", min(0.5, drift[1]), is_known, rise=duration)
        yield Trial("step", step, is_known)
        # A small disturbance overloads actuators that start near their limits.
        overload = min(0.5 * _OVERLOAD, linear)
        yield Trial("overload", overload, False, hold=_OVERLOAD * duration, headroom=overload / 2)

    def _largest_shares(self, rise: int) -> tuple[float, float]:
        """Return the step, or ramp, that just touches a limit, and the one that the sensors allow."""
        start = (0 * self._range, self._range / rise) if rise else (self._range, 0.0)
        loop = self._free
        trace = loop.run(loop.disturbed(loop.at_rest(), *start), rise or self._patience, 20)
        driven = np.abs(np.vstack(trace.u) / self._spans).max()
        with np.errstate(divide="ignore"):
            return float(1 / driven), float(1 / (MOST_GROWTH * self._sensed(trace)))

    def _sensed(self, trace: Trace) -> np.float64:
        """Return the largest share of its linear range that a sensor used."""
        return np.float64(max((np.abs(y / self._linear_ranges).max() for y in trace.y), default=0))

    def scores(self, limiter: Limiter, trials: Sequence[Trial]) -> Iterator[Score]:
        """Yield how a law does in each trial. One that was run before is not run again."""
        loops: dict[float, LimitedLoop] = {}
        direct = [limiter.direct] if limiter.direct is not None and limiter.direct.any() else []
        parts = (limiter.gain, *direct, limiter.system.A, limiter.system.C)
        law = b"".join((part + 0.0).tobytes() for part in parts)  # adding 0 turns -0 into 0
        for trial in trials:
            if (law, trial) not in self._known:
                if trial.headroom not in loops:
                    start = self._centre - (1 - trial.headroom) * self._travel
                    loops[trial.headroom] = LimitedLoop(self._plant, limiter, start)
                self._known[law, trial] = self._score(loops[trial.headroom], trial)
            yield self._known[law, trial]

    def within_range(self, limiter: Limiter, trial: Trial) -> Trial:
        """Return a trial that is small enough for the sensors to stay linear while an actuator is railed."""
        while next(self.scores(limiter, [trial])).sensed > 1:
            headroom = trial.headroom / 2 if trial.hold else trial.headroom
            trial = trial._replace(share=trial.share / 2, headroom=headroom)
        return trial

    def faded_in(self, limiter: Limiter, trial: Trial) -> Trial:
        """Return the switch-on with the shortest fade that it needs, if any helps."""
        tried = (trial._replace(rise=rise) for rise in _FADES if limiter.faded and rise < self._patience)
        return next((each for each in tried if next(self.scores(limiter, [each])).recovers), trial)

    def _score(self, loop: LimitedLoop, trial: Trial) -> Score:
        added, state, railed_until, sensed = trial.share * self._range, loop.at_rest(), 0, 0.0
        railed, faded = Score("an actuator stays at a limit, or keeps returning to one"), [added[None]]
        if before := trial.rise or trial.hold:
            start = (0 * added, added / trial.rise) if trial.rise else (added, 0.0)
            trace = loop.run(loop.disturbed(state, *start), before, _MOST_LEAPS)
            state, railed_until = trace.state, trace.railed_until if trial.rise else 0
            sensed = self._sensed(trace)
            if trial.rise and trace.end < before:
                return railed
            # During a fade, the sensors also hold the part of the error that the controller is not shown.
            faded.append(np.vstack(trace.y) + np.outer(1 - np.concatenate(trace.samples) / before, added))
        trace = loop.run(loop.disturbed(state, added * (not trial.hold)), self._patience, _MOST_LEAPS)
        if trace.railed_until:
            railed_until = trial.rise + trace.railed_until
        if trace.end < self._patience or trace.railed_until > self._patience / 2:
            return railed
        scales = self._scales * (np.abs(added[self._held] / self._scales).max() or 1.0)
        if trial.name == SWITCH_ON:
            growth = np.abs(np.vstack([*faded, *trace.y])[:, self._held] / scales).max()
            if growth > MOST_GROWTH:
                return Score(f"the error grows {growth:.3g} times, where {MOST_GROWTH:g} is allowed")
        peak, area = _errors(np.vstack(trace.y)[:, self._held] / scales, np.concatenate(trace.samples))
        peak = float(growth) if trial.name == SWITCH_ON else peak
        return Score("", railed_until, peak, area, float(max(sensed, self._sensed(trace))))


def _errors(y: Array, samples: Array) -> tuple[float, float]:
    """Return the peak and the sum over time of the distance from where the sensors end."""
    error = np.abs(y - y[-1]).max(axis=1)
    error[error < 1e-6] = 0  # rounding must not add up over the long wait
    return float(error.max()), float(error[:-1] @ np.diff(samples))
