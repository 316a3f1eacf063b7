"""Whether a lock comes back from its actuators' limits, and under which of a backend's anti-windup laws."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import qr

from cavlock.arrays import Array
from cavlock.interfaces import Limiter, Outcome
from cavlock.numerics.sampling import sampled_plant, split_delay
from cavlock.simulation.limited_loop import LONGEST, LimitedLoop, Trace
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.signals import indices, names, signal_scales

_MOST_STATES = 400  # each sample of delay is a state, and the work grows with their cube
_MOST_LEAPS = 1500  # a few hundred visits to a limit, which take about 50 ms
_SETTLING = 5  # time constants, which leave under 1%
_SLOWER_DRIFTS = 4 ** np.arange(7)  # in settling times; the last is enough for ranges 4,000 to 1
_PATIENCE = 1000  # times the drift's duration: more than a wound-up integrator needs to unwind
_OVERLOAD = 4  # times the step, so twice the range; it lasts as many times the drift's duration
_SMALL_STEPS = (2, 6, 30)  # times the least step that touches a limit
_AS_GOOD = 1.1  # errors within 10% count as equal, since any law differs a little from clipping


class _Trial(NamedTuple):
    """A disturbance that rises to `share` of the range in `rise` samples, and lasts `hold` or for ever."""

    name: str
    share: float
    rise: int = 0
    hold: int = 0


class _Score(NamedTuple):
    """The errors are relative to the disturbance; after an overload they count from its end."""

    recovers: bool
    railed_until: int
    peak: float
    area: float

    def no_worse_than(self, other: _Score) -> bool:
        close = self.peak <= _AS_GOOD * other.peak and self.area <= _AS_GOOD * other.area
        return not other.recovers or (self.recovers and close)


def choose_limiter(limiters: Sequence[Limiter], controller: Controller, model: Plant) -> Outcome[int]:
    """Simulate the limited loop, and return which law to export, with the diagnostics of its recovery.

    The law must be no worse than clipping in any trial. It may be slower in one only if that is the price
    of recovering from a trial that no such law recovers from.
    """
    if not limiters:
        return _untried("The backend states no output limits, so the export may ask for any output.")
    first = limiters[0]
    if not np.isfinite(first.high - first.low).any():
        return _untried("The export has no output limits. Give each actuator a range to get them.")
    delay = split_delay(model.delay_s + controller.delay_s, controller.dt)[0]
    if model.order + first.system.nstates + delay * len(model.actuators) > _MOST_STATES:
        text = (
            "Recovery from the output limits was not simulated: with its delay of "
            f"{delay} samples the loop has over {_MOST_STATES} states."
        )
        return replace(_untried(text), warnings=(text,))

    rig = _Rig(first, controller, model)
    best = _best(rig, limiters)
    scores = rig.scores(limiters[best])
    return _findings(best, limiters[best].name, rig.trials, scores, rig.clipped, controller.dt)


def _best(rig: _Rig, limiters: Sequence[Limiter]) -> int:
    """Return which law to take. A failed trial costs the most time, so few failures are sought first."""
    if rig.passes(limiters[0], 0, slower=False):
        return 0
    if good := [i for i, limiter in enumerate(limiters) if rig.passes(limiter, 0, slower=False)]:
        return min(good, key=lambda i: sum(math.log1p(score.area) for score in rig.scores(limiters[i])))
    for failures, slower in product(range(len(rig.trials) + 1), (False, True)):
        for index, limiter in enumerate(limiters):
            if rig.passes(limiter, failures, slower=slower):
                return index
    return 0


def _untried(summary: str) -> Outcome[int]:
    return Outcome(0, {"summary": summary, "recovers": None})


def _failures(scores: Iterable[_Score]) -> int:
    return sum(not score.recovers for score in scores)


class _Rig:
    """The plant and the trials that every law is put through."""

    def __init__(self, limiter: Limiter, controller: Controller, model: Plant) -> None:
        self._plant = plant = sampled_plant(
            model.control_path, controller.dt, model.delay_s + controller.delay_s
        )
        self._integrated = indices(controller.integrated, names(controller.sensors), "sensor")
        self._scales = signal_scales([controller.sensors[i] for i in self._integrated])
        limited = np.isfinite(limiter.high - limiter.low)
        low, high = np.where(limited, [limiter.low, limiter.high], 0)
        settling = _SETTLING * LimitedLoop(plant, limiter, 0 * low).slowest_time()
        settling = math.ceil(min(settling, LONGEST / _PATIENCE / _SLOWER_DRIFTS[-1]))

        # How far each actuator moves the sensors in the settling time: range times DC gain, if there is one.
        resolvent = (1 + 1 / (_SETTLING * settling)) * np.eye(plant.nstates) - plant.A
        reach = plant.C @ np.linalg.solve(resolvent, plant.B) * (high - low) / 2
        furthest = qr(reach[self._integrated] / self._scales[:, None], pivoting=True)[2][
            : len(self._integrated)
        ]
        slow = np.isin(np.arange(len(low)), furthest)
        self._range, self._bias = reach @ slow, slow * (low + high) / 2

        loop = LimitedLoop(plant, limiter, self._bias)
        for duration in map(int, settling * _SLOWER_DRIFTS):
            drift = _Trial("drift", 0.5, rise=duration)
            if self._stays_within_limits(loop, drift):
                break
        self._patience = _PATIENCE * duration
        touching = self._least_share_at_a_limit(limiter)
        self.trials = [
            *(_Trial("small step", size * touching) for size in _SMALL_STEPS if 0 < size * touching < 0.5),
            drift,
            _Trial("step", 0.5),
            _Trial("overload", 0.5 * _OVERLOAD, hold=_OVERLOAD * duration),
        ]
        self._known: dict[tuple[bytes, _Trial], _Score] = {}
        self.clipped = self.scores(replace(limiter, gain=0 * limiter.gain, direct=None))

    def scores(self, limiter: Limiter) -> list[_Score]:
        return list(self._scores(limiter, self.trials))

    def passes(self, limiter: Limiter, failures: int, *, slower: bool) -> bool:
        """Say whether a law fails at most so often and matches clipping, in speed too unless `slower`."""
        # First the trials that clipping can win, then the largest, which are the likeliest to fail.
        order = sorted(range(len(self.trials)), key=lambda i: (not self.clipped[i].recovers, -i))
        for i, ours in zip(order, self._scores(limiter, [self.trials[i] for i in order]), strict=True):
            failures -= not ours.recovers
            if failures < 0 or not (ours.no_worse_than(self.clipped[i]) or (slower and ours.recovers)):
                return False
        return True

    def _scores(self, limiter: Limiter, trials: Sequence[_Trial]) -> Iterator[_Score]:
        loop = LimitedLoop(self._plant, limiter, self._bias)
        direct = [limiter.direct] if limiter.direct is not None and limiter.direct.any() else []
        parts = (limiter.gain, *direct, limiter.system.A, limiter.system.C)
        law = b"".join((part + 0.0).tobytes() for part in parts)  # adding 0 turns -0 into 0
        for trial in trials:
            if (law, trial) not in self._known:
                self._known[law, trial] = self._score(loop, trial)
            yield self._known[law, trial]

    def _stays_within_limits(self, loop: LimitedLoop, drift: _Trial) -> bool:
        added = drift.share * self._range
        start = loop.disturbed(loop.at_rest(), 0 * added, added / drift.rise)
        trace = loop.run(start, drift.rise, 20)  # a run that meets no limit takes under 10 leaps
        return trace.end == drift.rise and not trace.railed_until

    def _least_share_at_a_limit(self, limiter: Limiter) -> float:
        free = replace(limiter, low=limiter.low - np.inf, high=limiter.high + np.inf)
        loop = LimitedLoop(self._plant, free, 0 * self._bias)
        u = loop.run(loop.disturbed(loop.at_rest(), self._range), self._patience, 1).u[0]
        used = (np.abs(u) / ((limiter.high - limiter.low) / 2)).max()
        return float(1 / used) if used else math.inf

    def _score(self, loop: LimitedLoop, trial: _Trial) -> _Score:
        added, state, railed_until = trial.share * self._range, loop.at_rest(), 0
        if before := trial.rise or trial.hold:
            start = (0 * added, added / trial.rise) if trial.rise else (added, 0.0)
            trace = loop.run(loop.disturbed(state, *start), before, _MOST_LEAPS)
            state, railed_until = trace.state, trace.railed_until if trial.rise else 0
            if trial.rise and trace.end < before:
                return _Score(False, trace.end, math.inf, math.inf)
        trace = loop.run(loop.disturbed(state, added * (not trial.hold)), self._patience, _MOST_LEAPS)
        if trace.railed_until:
            railed_until = trial.rise + trace.railed_until
        if trace.end < self._patience or trace.railed_until > self._patience / 2:
            return _Score(False, railed_until, math.inf, math.inf)
        return _Score(True, railed_until, *self._errors(trace, added))

    def _errors(self, trace: Trace, added: Array) -> tuple[float, float]:
        """Return the peak and the sum over time of the distance from where the sensors end."""
        y = np.vstack(trace.y)[:, self._integrated] / self._scales
        size = np.abs(added[self._integrated] / self._scales).max() or 1.0
        error = np.abs(y - y[-1]).max(axis=1) / size
        error[error < 1e-6] = 0  # rounding must not add up over the long wait
        return float(error.max()), float(error[:-1] @ np.diff(np.concatenate(trace.samples)))


def _findings(
    index: int,
    law: str,
    trials: Sequence[_Trial],
    scores: Sequence[_Score],
    clipped: Sequence[_Score],
    dt: float,
) -> Outcome[int]:
    rows: list[dict[str, Any]] = [
        {
            "trial": trial.name,
            "share_of_range": trial.share,
            "duration_s": (trial.rise or trial.hold) * dt,
            "recovers": ours.recovers,
            "railed_until_s": ours.railed_until * dt if ours.recovers else None,
            "peak_error": ours.peak if ours.recovers else None,
            "error_area_s": ours.area * dt if ours.recovers else None,
            "error_area_with_clipping_s": its.area * dt if its.recovers else None,
        }
        for trial, ours, its in zip(trials, scores, clipped, strict=True)
    ]
    failed = [row for row in rows if not row["recovers"]]
    warnings = []
    if failed:
        listed = ", ".join(f"{row['trial']} of {100 * row['share_of_range']:.3g}%" for row in failed)
        summary = (
            f"In a simulation with the output limits, the lock DOES NOT RECOVER from: {listed} of the range."
        )
        warnings.append(
            f"{summary} An actuator stays at a limit, or keeps returning to one. Keep such disturbances "
            "away, relock after them with a supervisor, or give the actuators more range."
        )
    else:
        longest = max(row["railed_until_s"] for row in rows if row["trial"] != "drift") or dt
        summary = (
            "In a simulation with the output limits, the lock recovers from a drift and a step of half the "
            f"range and from an overload. The actuators leave their limits within {longest:.2g} s."
        )
    if not all(map(_Score.no_worse_than, scores, clipped)):
        if _failures(scores) < _failures(clipped):
            summary += (
                " Simply clipping the output would be quicker in some trials, but would never recover from "
                "others."
            )
        else:
            warnings.append(
                "In simulation, the export's protection against integrator wind-up does worse than plain "
                "clipping of the output would. Expect a slow return after an actuator reaches its limit."
            )
    found = {"summary": summary, "recovers": not failed, "anti_windup": law, "trials": rows}
    return Outcome(index, found, tuple(warnings))
