"""The `h-infinity` synthesizer: mixed sensitivity on the model, with the open weights searched for."""

import math
from dataclasses import asdict
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from cavlock import Controller, Outcome, Problem, signal_scales
from cavlock.numerics import Array, state_space
from cavlock.search import Search, SearchSettings
from cavlock_plugins.synthesizers.h_infinity.mixed_sensitivity import Weights, mixed_sensitivity
from cavlock_plugins.synthesizers.tuned_lqg.synthesizer import balanced_reducer

if TYPE_CHECKING:
    from control import StateSpace

# The numbers are the logarithms of the five weights, with the roll-off as a multiple of the bandwidth.
_STEP = np.array([0.5, 0.3, -0.8, 0.8, 1.5])
# The last three weights of the starts: for a flat plant, for one with resonances, and for a bold loop.
_SHAPES = (0.3, 3, 0.03), (0.5, 0.5, 0.5), (0.05, 1, 0.003)
_SLOWER = 2.5 ** np.arange(12)
_WIDEST = math.log(1e5)
_DESIGNS = 210


class HInfinity(SearchSettings):
    """Mixed-sensitivity H-infinity design with exact integrators; weights not given are searched for.

    Each design is judged after it is reduced to `max_order` and sampled.
    """

    bandwidth_hz: float | None = Field(default=None, gt=0)
    """Where the weight on the sensitivity, 1 / peak + 2 pi bandwidth / s, has an integral gain of 1."""
    peak: float | None = Field(default=None, gt=0)
    """The peak in that weight. The loop's own peak is a requirement, and is verified."""
    control_weight: float | None = Field(default=None, gt=0)
    """The weight on each actuator, in units of its effect on the integrated sensors at the bandwidth."""
    roll_off_hz: float | None = Field(default=None, gt=0)
    """Above this the control weight rises in proportion to frequency, for two decades."""
    input_disturbance: float | None = Field(default=None, gt=0)
    """A disturbance at each actuator, against 1 at each sensor. A small one lets the controller
    cancel the plant's resonances, and a large one makes it damp them."""
    effort: float = Field(default=1.0, ge=0.1, le=100)
    """Scales the number of designs tried, which is about 230 at 1."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the best design tried, reduced to the order allowed and sampled by Tustin's rule."""
        search = Search(problem, integrate=self.integrate)
        design = lru_cache(1)(lambda weights: _designed(problem, search, weights))
        step = _STEP * [getattr(self, name) is None for name in Weights.__annotations__]
        rungs_hz = [self.bandwidth_hz] if self.bandwidth_hz else 0.1 / problem.total_delay_s / _SLOWER
        peak = search.requirements.peak_sensitivity or 1.0
        best = search.tune(
            lambda numbers: design(self._weights(numbers))[0],
            [np.log([[hz, peak, *shape] for hz in rungs_hz]) for shape in _SHAPES],
            step=step,
            evaluations=math.ceil(_DESIGNS * self.effort),
        )
        return best.outcome(design(self._weights(best.numbers))[1])

    def _weights(self, numbers: Array) -> Weights:
        values = np.exp(np.r_[numbers[0], np.clip(numbers[1:], -_WIDEST, _WIDEST)]).tolist()
        guess = dict(zip(Weights.__annotations__, values, strict=True))
        guess["roll_off_hz"] *= guess["bandwidth_hz"]
        return Weights(**{name: getattr(self, name) or value for name, value in guess.items()})


def _high_passes(corners_hz: list[float]) -> "StateSpace":
    """Return s / (s + w) on each signal whose corner is not 0."""
    rates = 2 * np.pi * np.array(corners_hz)
    chosen = np.eye(len(rates))[rates > 0]
    return state_space(-np.diag(chosen @ rates), chosen * rates, -chosen.T, np.eye(len(rates)))


def _designed(problem: Problem, search: Search, weights: Weights) -> tuple[Controller, dict[str, float]]:
    path, scales = problem.model.control_path, signal_scales(problem.model.sensors)
    rows = [i for i, sensor in enumerate(problem.model.sensors) if sensor.name in search.integrated]
    plant = state_space(path.A, path.B, path.C / scales[:, None], path.D / scales[:, None])
    if search.return_to_zero_hz:  # The design sees a high pass before each fast actuator, and then owns it.
        filters = _high_passes(
            [search.return_to_zero_hz.get(each.name, 0) for each in problem.model.actuators]
        )
        full, gamma = mixed_sensitivity(plant * filters, problem.total_delay_s, rows, weights)
        full = filters * full
    else:
        full, gamma = mixed_sensitivity(plant, problem.total_delay_s, rows, weights)
    system = state_space(full.A, full.B / scales, full.C, full.D / scales)
    controller = problem.controller(system, search.integrated)
    if controller.order > (order := max(search.requirements.max_order or 0, len(rows))):
        controller = balanced_reducer(order, weight="performance").reduce(controller, problem).value
    return controller, asdict(weights) | {"gamma": gamma, "full_order": full.nstates}
