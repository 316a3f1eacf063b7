"""The `weighted-balanced` reducer."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Outcome, Plant, Problem, Settings, Signal, signal_scales
from cavlock.numerics import Array, state_space
from cavlock_plugins.reducers.balancing import Balancing
from cavlock_plugins.reducers.norm import h_infinity_norm
from cavlock_plugins.reducers.splitting import join, split, stable_schur_form
from cavlock_plugins.reducers.weights import WeightName, Weights, loop_weights

if TYPE_CHECKING:
    from control import StateSpace


class WeightedBalanced(Settings):
    """Lowers the controller's order by dropping the states that matter least to the closed loop.

    This is frequency-weighted balanced reduction. Integrators and unstable poles are always kept.

    Signals are divided by their ranges first. The weight includes the loop's delay if the model has one, if
    the loop is unstable without it, or if the weight is `noise`. With the weight `stability`, a
    `weighted_error` below 1 keeps the loop stable on the model, unless a new pole is unstable. No weight is
    used if the full controller does not stabilise the model.
    """

    order: int = Field(ge=0)
    """The number of states to keep, integrators included."""
    weight: WeightName | None = None
    """Which effect of the change in the controller to keep small. Let P be the plant, K the full controller,
    E the change in it, and S = (I + PK)^-1 the sensitivity. `stability` keeps S P E small, which protects the
    loop's stability. `performance` keeps S P E S small, which is about the change in S. `noise` is like
    `stability`, with each signal divided by its RMS in lock. `paper` keeps KP (I + KP)^-1 E small, as in
    arXiv:0809.0545, and `none` keeps E itself small. The default is `noise` if the model has noises and
    errors, and otherwise `paper`."""
    residualize: bool = False
    """Hold the dropped states at their steady values, and not at zero. That keeps the gain at DC, but the
    controller's gain then levels off at high frequency."""

    def reduce(self, controller: Controller, problem: Problem) -> Outcome[Controller]:
        """Return the controller with at most `order` states."""
        _check_fit(controller, problem)
        warnings: list[str] = []
        sensors = _ranges(controller.sensors, problem.model.sensors, warnings)
        actuators = _ranges(controller.actuators, problem.model.actuators, warnings)
        stable, kept = split(_rescaled(controller.system, actuators, sensors))
        if self.order < kept.nstates:
            raise CavlockError(
                f"The controller cannot be reduced to order {self.order}: it has {kept.nstates} integrators "
                f"or unstable poles, which must be kept. Ask for order {kept.nstates} or more."
            )
        model = problem.model
        name = self.weight or ("noise" if model.noises and model.errors else "paper")
        if name == "noise":
            plant = _with_noises(model, sensors, actuators)
        else:
            plant = _rescaled(model.control_path, sensors, actuators)
        weights = loop_weights(name, plant, join(stable, kept), problem)
        if weights is None:
            weights = Weights()
            warnings.append(
                f"The full controller does not stabilise the model, so there is no closed loop for the "
                f"{name!r} weight to follow. No weight was used."
            )
        balancing = Balancing(stable, weights)
        error = 0.0
        if controller.order <= self.order:
            warnings.append(
                f"The controller has order {controller.order}, no more than the {self.order} asked for, "
                "and was left as it is."
            )
        else:
            reduced = self._reduced_part(balancing, kept.nstates, warnings)
            error = _weighted_error(stable, reduced, weights)
            controller = controller.with_system(_rescaled(join(reduced, kept), 1 / actuators, 1 / sensors))
        diagnostics = {
            "hankel_values": balancing.hankel_values,
            "weighted_error": error,
            "kept_poles": int(kept.nstates),
        }
        return Outcome(controller, diagnostics, tuple(warnings))

    def _reduced_part(self, balancing: Balancing, kept: int, warnings: list[str]) -> StateSpace:
        order = balancing.usable_order(self.order - kept)
        if order + kept < self.order:
            warnings.append(
                f"The order is {order + kept}, not {self.order}: the further states have almost no effect, "
                "or matter exactly as much as one that was dropped (by their weighted Hankel values)."
            )
        reduced = balancing.residualized(order) if self.residualize else balancing.truncated(order)
        if stable_schur_form(reduced) is None:
            warnings.append(
                "The reduction gave the controller a new unstable pole, so the weighted error says nothing "
                "about the loop's stability. Try another order or weight."
            )
        return reduced


def _with_noises(model: Plant, sensors: Array, actuators: Array) -> StateSpace:
    """Return the whole model, with its sensors and actuators measured in the given amounts."""
    if not (model.noises and model.errors):
        raise CavlockError(
            "The weight 'noise' needs a model with noises and errors, such as a bench. Choose another weight."
        )
    outputs = np.append(sensors, np.ones(len(model.errors)))
    return _rescaled(model.system, outputs, np.append(actuators, np.ones(len(model.noises))))


def _weighted_error(full: StateSpace, reduced: StateSpace, weights: Weights) -> float:
    error = join(full, state_space(reduced.A, reduced.B, -reduced.C, -reduced.D, reduced.dt))
    return h_infinity_norm(*(part for part in (weights.output, error, weights.input) if part is not None))


def _check_fit(controller: Controller, problem: Problem) -> None:
    for role, own, model in (
        ("sensors", controller.sensors, problem.model.sensors),
        ("actuators", controller.actuators, problem.model.actuators),
    ):
        found, wanted = [signal.name for signal in own], [signal.name for signal in model]
        if len(found) != len(wanted) or (found != wanted and set(found) == set(wanted)):
            raise CavlockError(
                f"The controller's {role} are {found}, but the model's are {wanted}. "
                "Reduce it with the model that it was designed for."
            )


def _ranges(own: Sequence[Signal], model: Sequence[Signal], warnings: list[str]) -> Array:
    """Return what to divide each signal by. The controller's own range comes before the model's."""
    signals = [mine if mine.range else theirs for mine, theirs in zip(own, model, strict=True)]
    if not all(signal.range for signal in signals) and len({signal.unit for signal in model}) > 1:
        warnings.append(
            f"The signals {[signal.name for signal in model]} have different units and not all have a "
            "range, so the reduction depends on those units. Give each a range."
        )
    return signal_scales(signals, rule="ranges")


def _rescaled(system: StateSpace, outputs: Array, inputs: Array) -> StateSpace:
    """Return the system with its signals measured in the given amounts."""
    rows = outputs[:, None]
    return state_space(system.A, system.B * inputs, system.C / rows, system.D * inputs / rows, system.dt)
