"""The `tuned-lqg` synthesizer: a search over the weights of `integral-lqg`."""

import math
from functools import cache, lru_cache
from typing import Any, Literal

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Outcome, Problem, Reducer, create
from cavlock.numerics import Array
from cavlock.search import LockBandwidth, ResidualRms, Search, SearchSettings
from cavlock_plugins.synthesizers.integral_lqg.channels import NotNegative
from cavlock_plugins.synthesizers.integral_lqg.synthesizer import IntegralLqg
from cavlock_plugins.synthesizers.tuned_lqg.weights import WeightSpace

# The numbers are four for the weights, the order, and 1 to residualize or 0 to truncate.
_STEP = np.array([1.0, 1.0, 1.0, 1.0, 0, 0])
_DESIGNS_AT_FULL_ORDER, _DESIGNS_AT_ANY_ORDER = 340, 170
_RUNGS = 12
_ORDERS_TRIED = 5


class TunedLqg(SearchSettings):
    """`integral-lqg` with its weights tuned automatically, judged after reduction and discretisation."""

    objective: Literal["bandwidth", "residual"] = "bandwidth"
    """Raise the lock bandwidth, or lower the RMS of the only error, or of the one named `detuning`."""
    error_weight: NotNegative | None = None
    """As in `integral-lqg`; it is not tuned. By default each error is weighed by its range or its reach."""
    effort: float = Field(default=1.0, ge=0.1, le=100)
    """Scales the number of designs tried, which is about 500 at 1."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the reduced, discrete controller."""
        search = Search(problem, self._objective(problem), integrate=self.integrate)
        space, least = WeightSpace(problem, search, self.error_weight), len(search.integrated)
        full = lru_cache(8)(lambda *weights: IntegralLqg(**space.settings(weights)).synthesize(problem).value)

        def build(numbers: Array) -> Controller:
            controller: Controller = full(*numbers[:4])
            if controller.order <= numbers[4]:
                return controller
            return (
                balanced_reducer(int(numbers[4]), residualize=bool(numbers[5]))
                .reduce(controller, problem)
                .value
            )

        most = max(search.requirements.max_order or 0, least)
        ladders = [[[*space.start(shape, rung), most, 0] for rung in range(_RUNGS)] for shape in space.shapes]
        evaluations = math.ceil(_DESIGNS_AT_FULL_ORDER * self.effort)
        first = search.tune(build, ladders, step=_STEP, evaluations=evaluations, until=0.7)
        orders = range(first.controller.order, least - 1, -1)[:_ORDERS_TRIED]
        reductions = [[*first.numbers[:4], order, residualize] for order in orders for residualize in (0, 1)]
        evaluations = math.ceil(_DESIGNS_AT_ANY_ORDER * self.effort)
        best = min(first, search.tune(build, reductions, step=_STEP / 2, evaluations=evaluations))
        # These are the settings of `integral-lqg` and of `weighted-balanced` that repeat the design.
        *weights, order, residualize = best.numbers
        full_order = full(*weights).order
        reduction = {"order": min(int(order), full_order), "residualize": bool(residualize)}
        return best.outcome(space.settings(weights) | reduction | {"full_order": full_order})

    def _objective(self, problem: Problem) -> LockBandwidth | ResidualRms:
        if self.objective == "bandwidth":
            return LockBandwidth()
        errors = [error.name for error in problem.errors]
        if (problem.model.noises or problem.noise) and ("detuning" in errors or len(errors) == 1):
            return ResidualRms("detuning" if "detuning" in errors else errors[0])
        noises = len(problem.noise.sources if problem.noise else problem.model.noises)
        raise CavlockError(
            'objective = "residual" needs a model with noises, such as a bench, or [noises], and one error '
            f"or one named detuning. This has {noises} noises and the errors {errors}."
        )


@cache
def balanced_reducer(order: int, **settings: Any) -> Reducer:
    """Return `weighted-balanced` with these settings. Finding a plugin is slow beside one reduction."""
    reducer: Reducer = create("reducer", "cavlock:weighted-balanced", order=order, **settings)
    return reducer
