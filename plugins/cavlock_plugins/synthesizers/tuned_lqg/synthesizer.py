"""The `tuned-lqg` synthesizer: a search over the weights of `integral-lqg`."""

from __future__ import annotations

import math
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Outcome, Problem, Reducer, create, noise_budget
from cavlock.numerics import Array, bilinear
from cavlock.search.candidates import Search, goals
from cavlock.search.screening import Screen
from cavlock.search.tuning import FAILED, Score, Trials
from cavlock_plugins.synthesizers.integral_lqg.synthesizer import IntegralLqg
from cavlock_plugins.synthesizers.tuned_lqg.weights import WeightSpace

# A point is four numbers for the weights, the order, and 1 to residualize or 0 to truncate.
_STEP = np.array([1.0, 1.0, 1.0, 1.0, 0, 0])
_DESIGNS_PER_DESCENT = 70
_RUNGS = 12


class TunedLqg(Search):
    """`integral-lqg` with its weights tuned automatically, judged after reduction and discretisation."""

    objective: Literal["bandwidth", "residual"] = "bandwidth"
    """Raise the lock bandwidth, or on a model with noises lower the RMS of the detuning."""
    effort: float = Field(default=1.0, ge=0.1, le=100)
    """Scales the number of designs tried, which is about 500 at 1."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the reduced, discrete controller."""
        designs = _Designs(problem, WeightSpace(problem, self.integrate), self._error(problem))
        trials = Trials(designs.score)
        _search(trials, designs, math.ceil(_DESIGNS_PER_DESCENT * self.effort))
        found = trials.verified(designs.controller, problem)
        if found is None:
            raise CavlockError(
                "No LQG design that was tried makes the loop stable. "
                + (designs.refusal or "Check that the model fits the measurement, or raise max_order.")
            )
        return found[1].outcome(designs.diagnostics(found[0]))

    def _error(self, problem: Problem) -> str | None:
        """The error whose RMS is to be made small, if any."""
        if self.objective == "bandwidth":
            return None
        errors = [error.name for error in problem.model.errors]
        if problem.model.noises and ("detuning" in errors or len(errors) == 1):
            return "detuning" if "detuning" in errors else errors[0]
        raise CavlockError(
            'objective = "residual" needs a model with noises, such as a bench, and with one error or one '
            f"named detuning. This has {len(problem.model.noises)} noises and the errors {errors}."
        )


class _Designs:
    """The road from a point to a controller and its score."""

    def __init__(self, problem: Problem, space: WeightSpace, error: str | None) -> None:
        self.problem, self.space, self._error = problem, space, error
        self.goals = goals(problem)
        self.max_order = max(self.goals.max_order or 0, len(space.held))
        self.refusal = ""
        """Why the latest design that failed did so."""
        self._screen = Screen(problem, space.held)
        self._full = lru_cache(8)(self._design)
        self._small = lru_cache(1)(self._reduce)

    def _design(self, weights: tuple[float, ...]) -> Controller:
        return IntegralLqg(**self.space.settings(np.array(weights))).synthesize(self.problem).value

    def _reduce(self, point: tuple[float, ...]) -> Controller:
        controller = self._full(point[:4])
        if controller.order > point[4]:
            controller = _reducer(int(point[4]), bool(point[5])).reduce(controller, self.problem).value
        return self.problem.controller(
            bilinear(controller.system, self.problem.timing.dt), controller.integrated
        )

    def controller(self, point: Array) -> Controller:
        return self._small(tuple(point))

    def score(self, point: Array, thin: bool) -> Score:
        try:
            controller = self.controller(point)
            excess, bandwidth_hz = self._screen.judged(controller, thin=thin)
            if not bandwidth_hz:
                return FAILED
            loss = self._residual(controller, self._error) if self._error else 1 / bandwidth_hz
        except (CavlockError, np.linalg.LinAlgError) as error:
            self.refusal = str(error)
            return FAILED
        if self._error and self.goals.lock_bandwidth_hz:
            excess += max(math.log(1.002 * self.goals.lock_bandwidth_hz / bandwidth_hz), 0)
        return Score(excess, math.log(max(loss, 1e-300)))

    def _residual(self, controller: Controller, error: str) -> float:
        return noise_budget(controller, self.problem.model).errors[error].rms

    def diagnostics(self, point: Array) -> dict[str, Any]:
        """Return the settings of `integral-lqg` and of `weighted-balanced` that repeat a design."""
        full_order = self._full(tuple(point[:4])).order
        reduction = {"order": min(int(point[4]), full_order), "residualize": bool(point[5])}
        return self.space.settings(point[:4]) | reduction | {"full_order": full_order}


@cache
def _reducer(order: int, residualize: bool) -> Reducer:
    reducer: Reducer = create("reducer", "cavlock:weighted-balanced", order=order, residualize=residualize)
    return reducer


def _search(trials: Trials, designs: _Designs, budget: int) -> None:
    """Find a gentle enough loop of each shape, descend from the best, and try other reductions."""
    report = designs.problem.progress
    starts = []
    for number, shape in enumerate(designs.space.shapes):
        report(0.15 * number / len(designs.space.shapes), "looking for a start")
        ladder = (np.r_[designs.space.start(shape, rung), designs.max_order, 0] for rung in range(_RUNGS))
        starts.append(_climb_down(trials, list(ladder)))
    for number, start in enumerate(sorted(starts, key=trials)[:3]):
        report(0.15 + 0.15 * number, "tuning the weights")
        if trials.score(start) != FAILED:
            trials.descend(start, _STEP, budget)
    for number, size in enumerate((-0.7, 0.3, -0.1)):
        report(0.6 + 0.13 * number, "tuning the weights and the order")
        for best in trials.leaders()[:1]:
            order = designs.controller(best).order
            for fewer, residualize in np.ndindex(min(5, order - len(designs.space.held) + 1), 2):
                trials(np.r_[best[:4], order - fewer, residualize])
            trials.descend(trials.leaders()[0], size * _STEP, budget)
    # The cheapest point may be just outside the goals.
    for best in trials.leaders()[:1]:
        _climb_down(
            trials, [np.r_[designs.space.slower(best[:4], 0.002 * 2**i), best[4:]] for i in range(12)]
        )
    report(1.0, "verifying")


def _climb_down(trials: Trials, ladder: list[Array]) -> Array:
    """Try ever slower loops until one meets the goals, and return the cheapest."""
    tried = []
    for point in ladder:
        tried.append(point)
        if not trials.score(point).excess:
            break
    return min(tried, key=trials)
