"""A problem as every search sees it: with default requirements, an objective, and signals of like size."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cavlock.analysis.cases.case_set import is_stable
from cavlock.analysis.verdict.allowed_paths import allowed_paths
from cavlock.analysis.verdict.requirements import shortfall
from cavlock.analysis.verdict.variation import variation_figures
from cavlock.analysis.verdict.warnings import EDGE_GAIN_LIMIT
from cavlock.arrays import Array
from cavlock.numerics.sampling import bilinear
from cavlock.numerics.statespace import state_space
from cavlock.problem import Problem, cases_of
from cavlock.search.candidates import Candidate
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.controller.routing import Routing
from cavlock.search.goals.named import Scaling
from cavlock.search.interruption import Interruption
from cavlock.search.posing.aims import Aim
from cavlock.search.posing.integration import dc_gain, integrated_sensors, pairs, slow_actuators
from cavlock.search.posing.lowest_gain import automatic_lowest_gain
from cavlock.systems.closed_loop import widths
from cavlock.systems.controller import Controller
from cavlock.systems.signals import signal_scales
from cavlock.systems.specification import Requirements
from cavlock.systems.target import Target

if TYPE_CHECKING:
    from control import StateSpace

_DEFAULTS = {"max_order": 16, "edge_gain": EDGE_GAIN_LIMIT, "stable_controller": True, "range_used": 1.0}
_USUAL_PEAK = 1.5
_LEAST_DISK_MARGIN = 0.3  # With several signals, a low peak at the sensors says little of the other loops.
# A signal's typical gain is a little above its median, which the long roll-off pulls down.
_NEAR_ITS_LIMIT = 0.9  # The run's last verdict looks more closely, and can find a peak a few per cent higher.
_TYPICAL = 0.6


class Task:
    """What is asked for, and the way between a controller and its scaled `ModalForm`.

    Every actuator, and every extra sensor, is scaled to a typical gain of 1. The integrated sensors keep
    the ratios in which the core judges S.
    """

    def __init__(self, problem: Problem, aim: Aim, integrate: Sequence[str] | None) -> None:
        self.problem, self.aim, self.interruption = problem, aim, Interruption()
        stated, model = problem.requirements, problem.model
        defaults = dict(_DEFAULTS)
        if not stated.disk_margin:
            defaults["peak_sensitivity"] = _USUAL_PEAK
        if len(model.sensors) + len(model.actuators) > 2:
            defaults["disk_margin"] = _LEAST_DISK_MARGIN
        defaults = {key: value for key, value in defaults.items() if getattr(stated, key) is None}
        self.requirements = stated.model_copy(
            update=defaults | dict.fromkeys({aim.key} & vars(stated).keys())
        )
        self.plant = problem.sampled(problem.conditions()[0])
        self.variation = problem.variation and problem.variation.limited(self.requirements)
        if self.variation and self.variation.lowest_gain == "auto":
            lowest = automatic_lowest_gain(problem, self.plant.frequency_hz)
            self.variation = self.variation.model_copy(update={"lowest_gain": lowest})
        self.dc_gain = dc_gain(problem, self.plant.frequency_hz[0])
        self.paths = Routing(allowed_paths(stated.paths, model)) if stated.paths is not None else None
        self.paired = np.ones(self.dc_gain.shape, bool)
        """The entries of the plant that a first controller undoes."""
        self.integrated: list[int] = []
        self.slow = list(range(len(model.actuators)))
        if integrate is None or len(integrate) or not aim.slowest_hz:
            self.integrated = integrated_sensors(problem, self.dc_gain, integrate)
            self.slow = slow_actuators(model, self.dc_gain, self.integrated)
        if self.paths and self.integrated:
            self.paired = pairs(model, self.dc_gain, self.integrated, self.paths.allowed)
            self.slow = np.flatnonzero(self.paired.any(axis=0)).tolist()
            self.paired |= self.paths.allowed.T & ~self.paired.any(axis=0)
        self.judged = self.integrated or list(range(len(model.sensors)))
        """The sensors on which the core judges S."""
        self.fast = [i for i in range(len(model.actuators)) if i not in self.slow]
        """The actuators that return to zero."""
        self.names = tuple(problem.model.sensors[i].name for i in self.integrated)
        if problem.target:
            self.requirements = _within(self.requirements, problem.target, len(self.integrated))
        self.max_order = max(self.requirements.max_order or 0, len(self.integrated))
        gain = np.abs(self.plant.values)
        judged = signal_scales([model.sensors[i] for i in self.judged])
        self.actuators = 1 / _typical(np.linalg.norm(gain[:, self.judged] / judged[:, None], axis=1))
        self.sensors = _typical(np.linalg.norm(gain * self.actuators, axis=2))
        noisy = next((case.noisy for case in cases_of(problem).with_noise), None)
        if noisy and len(self.judged) < len(self.sensors):  # a witness has only its noise to go by
            power = (np.abs(noisy.analogue(noisy.knots_hz).in_sensors) ** 2).sum(axis=2)
            rms = np.sqrt(widths(noisy.knots_hz) @ power)
            if in_loop := np.linalg.norm(rms[self.judged] / judged):
                moved = gain.any(axis=(0, 2))
                self.sensors = np.where(
                    rms > 0, np.maximum(self.sensors * moved, rms / in_loop), self.sensors
                )
        self.sensors[self.judged] = judged
        self.scaling = Scaling(self.sensors, self.actuators, problem.timing.dt)
        self.scale = self.actuators / self.sensors[:, None]
        """What multiplies a plant's response, and transposed divides a controller's, to scale them."""

    def discrete(self, controller: Controller | StateSpace) -> Controller:
        """Return a controller at the problem's rate, by Tustin's rule if it is continuous."""
        given = (
            controller
            if isinstance(controller, Controller)
            else self.problem.controller(controller, self.names)
        )
        system = given.system if given.dt else bilinear(given.system, self.problem.timing.dt)
        return self.problem.controller(system, given.integrated)

    def controller(self, form: ModalForm) -> Controller:
        """Return a form as a discrete controller in the plant's units."""
        k, out = form.discrete(self.problem.timing.dt), self.actuators[:, None]
        return self.discrete(state_space(k.A, k.B / self.sensors, out * k.C, out * k.D / self.sensors, k.dt))

    def form(self, controller: Controller, integrated: list[int] | None = None) -> ModalForm | None:
        """Return a controller as a form, if it has one integrator for each integrated sensor."""
        k, out = self.discrete(controller).system, self.actuators[:, None]
        scaled = state_space(k.A, k.B * self.sensors, k.C / out, k.D * self.sensors / out, k.dt)
        try:
            if integrated is None:
                return ModalForm.of(scaled, self.integrated, self.fast).within(self.paths)
            return ModalForm.of(scaled, integrated)
        except np.linalg.LinAlgError:
            return None

    def with_integrators(self, controller: Controller) -> ModalForm | None:
        """Return a controller that lacks exact integrators, such as a fit, with those of this task.

        Poles far below anything known become the integrators. With none, slow ones continue its DC gain.
        """
        if not self.aim.slowest_hz or (form := self.form(controller, [])) is None:
            return None
        rate, part = np.pi * self.problem.timing.dt * self.aim.slowest_hz / 10, form.sections
        slow = (part.sizes == 1) & (np.abs(part.rates) < rate) & bool(self.integrated)
        leaky, rest = part.keeping(slow), part.keeping(~slow)
        integral = leaky.c @ leaky.b if slow.any() else rate * rest.at(np.full(1, 1j * rate))[0].real
        form = ModalForm(rest, integral[:, self.integrated], self.integrated, tuple(self.fast))
        return form.within(self.paths)

    def is_stable(self, form: ModalForm) -> bool:
        """Return the core's verdict on stability alone, with no variation."""
        cases = cases_of(self.problem)
        return is_stable(self.controller(form), list(dict.fromkeys([cases.fit, *cases.nominal])))

    def verified(self, controller: Controller | StateSpace | ModalForm) -> Candidate:
        """Return the core's verdict, on every point of every case."""
        made = self.controller(controller) if isinstance(controller, ModalForm) else self.discrete(controller)
        figures = self.problem.verify(made)
        missed = shortfall(figures, self.requirements, self.variation)
        limit = self.variation.peak_sensitivity if self.variation else None
        if not missed and limit and figures["variation"]["peak_sensitivity"] > _NEAR_ITS_LIMIT * limit:
            figures["variation"] = variation_figures(made, cases_of(self.problem), figures, whole=True)
            missed = shortfall(figures, self.requirements, self.variation)
        log_cost = self.aim.log_cost(figures) if math.isfinite(missed) else math.inf
        value = self.aim.value(log_cost)
        if self.aim.widening and math.isfinite(missed):
            log_cost = self.aim.widened_log_cost(self.problem, made)
        return Candidate(made, figures, missed, value, log_cost, self.interruption, self.variation)


def _within(requirements: Requirements, target: Target, integrators: int) -> Requirements:
    """Return a search's requirements, tightened to what the target can run."""
    of_a_pi = max(integrators, 1) if target.pi_only else None
    order = min(filter(None, (requirements.max_order, target.max_order, of_a_pi)))
    stable = requirements.stable_controller or target.stable_only
    return requirements.model_copy(update={"max_order": order, "stable_controller": stable})


def _typical(gains: Array) -> Array:
    """A witness sensor that no actuator moves gets 1, and so does a dead actuator."""
    return np.array([np.quantile(each[each > 0], _TYPICAL) if each.any() else 1.0 for each in gains.T])
