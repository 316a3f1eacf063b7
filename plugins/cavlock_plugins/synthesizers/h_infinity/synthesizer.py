"""The `h-infinity` synthesizer: mixed sensitivity on the model, with the open weights searched for."""

from __future__ import annotations

import math
from dataclasses import asdict
from functools import lru_cache

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Outcome, Problem, create
from cavlock.numerics import Array, bilinear, state_space
from cavlock.search.candidates import Search, goals, held_sensors, signal_scales
from cavlock.search.screening import Screen
from cavlock.search.tuning import FAILED, Score, Trials
from cavlock_plugins.synthesizers.h_infinity.mixed_sensitivity import Weights, mixed_sensitivity

# A point is the logarithms of the five weights, with the roll-off as a multiple of the bandwidth.
_STEP = np.array([0.5, 0.3, -0.8, 0.8, 1.5])
_SHAPES = (0.3, 3, 0.03), (0.5, 0.5, 0.5), (0.05, 1, 0.003)
_RUNGS, _RUNG_RATIO = 12, 2.5
_WIDEST = math.log(1e5)
_DESIGNS_PER_DESCENT = 70


class HInfinity(Search):
    """Mixed-sensitivity H-infinity design with exact integrators; weights not given are searched for."""

    bandwidth_hz: float | None = Field(default=None, gt=0)
    """Where the weight on the sensitivity, 1 / peak + 2 pi bandwidth / s, has an integral gain of 1."""
    peak: float | None = Field(default=None, gt=0)
    """The peak in that weight. The loop's own peak is a requirement, and is verified."""
    control_weight: float | None = Field(default=None, gt=0)
    """The weight on each actuator, in units of its effect on the held sensors at the bandwidth."""
    roll_off_hz: float | None = Field(default=None, gt=0)
    """Above this the control weight rises in proportion to frequency, for two decades."""
    input_disturbance: float | None = Field(default=None, gt=0)
    """A disturbance at each actuator, against 1 at each sensor. With little, resonances are cancelled."""
    effort: float = Field(default=1.0, ge=0.1, le=100)
    """Scales the number of designs tried, which is about 230 at 1."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the best design tried, reduced to the order allowed and sampled by Tustin's rule."""
        designs = _Designs(problem, self)
        trials = Trials(designs.score)
        step = _STEP * [getattr(self, name) is None for name in Weights.__annotations__]
        fastest_hz = self.bandwidth_hz or 0.1 / problem.total_delay_s
        for shape in _SHAPES:
            for rung in range(_RUNGS if step[0] else 1):
                point = np.log([fastest_hz / _RUNG_RATIO**rung, designs.goals.peak_sensitivity or 1, *shape])
                if not trials.score(point).excess:
                    break
        for number, size in enumerate((1, -0.7, 0.25) if step.any() else ()):
            problem.progress(0.15 + 0.28 * number, "tuning the weights")
            for best in trials.leaders()[:1]:
                trials.descend(best, size * step, math.ceil(_DESIGNS_PER_DESCENT * self.effort))
        found = trials.verified(designs.controller, problem)
        if found is None:
            raise CavlockError(
                "No H-infinity design that was tried makes the loop stable. "
                + (designs.refusal or "Check that the model fits the measurement, or raise max_order.")
            )
        return found[1].outcome(designs.diagnostics(found[0]))


class _Designs:
    """The road from a point to a controller and its score."""

    def __init__(self, problem: Problem, settings: HInfinity) -> None:
        self.goals = goals(problem)
        self.refusal = ""
        """Why the latest design that failed did so."""
        self._problem, self._settings = problem, settings
        self._held = held_sensors(problem, settings.integrate)
        self._screen = Screen(problem, self._held)
        order = max(self.goals.max_order or 0, len(self._held))
        self._reducer = create("reducer", "cavlock:weighted-balanced", order=order, weight="performance")
        self._design = lru_cache(4)(self._synthesize)

    def controller(self, point: Array) -> Controller:
        return self._design(self._weights(point))[0]

    def diagnostics(self, point: Array) -> dict[str, float]:
        return self._design(self._weights(point))[1]

    def score(self, point: Array, thin: bool) -> Score:
        try:
            controller = self.controller(point)
        except (CavlockError, np.linalg.LinAlgError) as error:
            self.refusal = str(error)
            return FAILED
        excess, bandwidth_hz = self._screen.judged(controller, thin=thin)
        return Score(excess, -math.log(bandwidth_hz)) if bandwidth_hz else FAILED

    def _weights(self, point: Array) -> Weights:
        values = np.exp(np.r_[point[0], np.clip(point[1:], -_WIDEST, _WIDEST)]).tolist()
        guess = dict(zip(Weights.__annotations__, values, strict=True))
        guess["roll_off_hz"] *= guess["bandwidth_hz"]
        return Weights(**{name: getattr(self._settings, name) or value for name, value in guess.items()})

    def _synthesize(self, weights: Weights) -> tuple[Controller, dict[str, float]]:
        problem, model = self._problem, self._problem.model
        path, scales = model.control_path, signal_scales(model.sensors)
        plant = state_space(path.A, path.B, path.C / scales[:, None], path.D / scales[:, None])
        full, gamma = mixed_sensitivity(plant, problem.total_delay_s, self._held, weights)
        integrated = [model.sensors[i].name for i in self._held]
        controller = problem.controller(
            state_space(full.A, full.B / scales, full.C, full.D / scales), integrated
        )
        if controller.order > self._reducer.order:
            controller = self._reducer.reduce(controller, problem).value
        sampled = problem.controller(bilinear(controller.system, problem.timing.dt), integrated)
        return sampled, asdict(weights) | {"gamma": gamma, "full_order": full.nstates}
