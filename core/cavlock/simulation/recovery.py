"""Whether a lock engages and comes back from its limits, and under which of a backend's anti-windup laws."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from cavlock.interfaces import Limiter, Outcome
from cavlock.numerics.sampling import split_delay
from cavlock.simulation.trials import Score, Trial, TrialSet
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant

_MOST_STATES = 400  # each sample of delay is a state, and the work grows with their cube
_DECIDING = 4  # a trial that decides outweighs the three that may not


def choose_limiter(limiters: Sequence[Limiter], controller: Controller, model: Plant) -> Outcome[int]:
    """Simulate the limited loop, and return which law to export, with the diagnostics of its recovery.

    The law must be no worse than clipping in any trial. It may be slower in one only if that is the price
    of recovering from a trial that no such law recovers from. The diagnostics' `failures` are the reasons
    why the loop may not be exported.
    """
    unlimited = "The export has no output limits. Give each actuator a range to get them."
    if not limiters:
        unlimited = "The backend states no output limits, so the export may ask for any output."
        endless = np.full(len(controller.actuators), np.inf)
        limiters = [Limiter("none", controller.system, -endless, endless, 0 * controller.system.C.T)]
    first = limiters[0]
    is_limited = np.isfinite(first.high - first.low).any()
    delay = split_delay(model.delay_s + controller.delay_s, controller.dt)[0]
    if model.order + first.system.nstates + delay * len(model.actuators) > _MOST_STATES:
        text = (
            "Switching on and recovery from the output limits were not simulated: with its delay of "
            f"{delay} samples the loop has over {_MOST_STATES} states."
        )
        return Outcome(0, {"summary": text, "recovers": None, "failures": []}, (text,))

    trial_set = TrialSet(first, controller, model)
    clipping = replace(first, gain=0 * first.gain, direct=None)
    best = _best(trial_set, limiters, list(trial_set.scores(clipping, trial_set.trials))) if is_limited else 0
    law, (switch_on, *others) = limiters[best], trial_set.trials
    trials = list(
        dict.fromkeys(
            trial_set.within_range(law, each) for each in (trial_set.faded_in(law, switch_on), *others)
        )
    )
    scores, clipped = (list(trial_set.scores(each, trials)) for each in (law, clipping))
    found, warnings = _findings(trials, scores, clipped, controller.dt)
    if fade := trials[0].rise:
        found["summary"] += f" Switching on fades the error in over {fade * controller.dt:.2g} s."
    if not is_limited:
        found["summary"] += f" {unlimited}"
    found |= {"anti_windup": law.name if is_limited else "none", "fade_samples": fade}
    return Outcome(best, found, warnings)


def _best(trial_set: TrialSet, limiters: Sequence[Limiter], clipped: Sequence[Score]) -> int:
    """Return which law to take. A failed trial costs the most time, so few failures are sought first."""
    # First the trials that clipping can win, then the largest, which are the likeliest to fail.
    order = sorted(range(len(clipped)), key=lambda i: (not clipped[i].recovers, -i))
    trials = [trial_set.trials[i] for i in order]

    def passes(limiter: Limiter, failures: int, *, slower: bool) -> bool:
        """Say whether a law fails at most so often and matches clipping, in speed too unless `slower`."""
        for i, trial, ours in zip(order, trials, trial_set.scores(limiter, trials), strict=True):
            failures -= _failures([trial], [ours])
            if failures < 0 or not (slower or ours.no_worse_than(clipped[i])):
                return False
        return True

    if passes(limiters[0], 0, slower=False):
        return 0
    if good := [i for i, limiter in enumerate(limiters) if passes(limiter, 0, slower=False)]:
        return min(
            good, key=lambda i: sum(math.log1p(each.area) for each in trial_set.scores(limiters[i], trials))
        )
    return next(
        index
        for failures, slower in product(range(_DECIDING * len(trials) + 1), (False, True))
        for index, limiter in enumerate(limiters)
        if passes(limiter, failures, slower=slower)
    )


def _failures(trials: Sequence[Trial], scores: Sequence[Score]) -> int:
    failed = [trial for trial, score in zip(trials, scores, strict=True) if not score.recovers]
    return sum(_DECIDING if trial.decides else 1 for trial in failed)


def _findings(
    trials: Sequence[Trial], scores: Sequence[Score], clipped: Sequence[Score], dt: float
) -> tuple[dict[str, Any], tuple[str, ...]]:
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
    failed = [(trial, ours) for trial, ours in zip(trials, scores, strict=True) if not ours.recovers]
    failures, warnings = [], []
    if deciding := [(trial, ours) for trial, ours in failed if trial.decides]:
        failures.append(
            f"{_not_recovered(deciding)} Ask for wider margins or a slower lock, or give the actuators more "
            "range. If a sensor is linear over less than these disturbances, give its linear_range."
        )
    elif failed:
        warnings.append(
            f"{_not_recovered(failed)} Keep such disturbances away, relock after them with a supervisor, or "
            "give the actuators more range."
        )
    summary = _not_recovered(failed) if failed else _recovered(rows)
    if not all(map(Score.no_worse_than, scores, clipped)):
        if _failures(trials, scores) < _failures(trials, clipped):
            summary += (
                " Simply clipping the output would be quicker in some trials, but would never recover from "
                "others."
            )
        else:
            warnings.append(
                "In simulation, the export's protection against integrator wind-up does worse than plain "
                "clipping of the output would. Expect a slow return after an actuator reaches its limit."
            )
    return {"summary": summary, "recovers": not failed, "failures": failures, "trials": rows}, tuple(warnings)


def _not_recovered(failed: Sequence[tuple[Trial, Score]]) -> str:
    by_fault: dict[str, list[str]] = {}
    for trial, score in failed:
        by_fault.setdefault(score.fault, []).append(f"{trial.name} of {100 * trial.share:.3g}%")
    listed = "; ".join(f"{', '.join(each)} of the range ({fault})" for fault, each in by_fault.items())
    return f"In simulation, the lock DOES NOT RECOVER from: {listed}."


def _recovered(rows: Sequence[dict[str, Any]]) -> str:
    if len(rows) == 1:
        return "In simulation, the lock engages."
    share = {row["trial"]: f"{100 * row['share_of_range']:.3g}%" for row in rows}
    longest = max(row["railed_until_s"] for row in rows if row["trial"] != "drift")
    return (
        f"In a simulation with the output limits, the lock engages, and recovers from a drift of "
        f"{share['drift']} of the range, a step of {share['step']} and an overload."
    ) + f" The actuators leave their limits within {longest:.2g} s." * bool(longest)
