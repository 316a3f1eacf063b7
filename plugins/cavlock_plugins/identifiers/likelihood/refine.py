"""Levenberg-Marquardt refinement of a modal model, with its poles and delay kept in bounds."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from cavlock.numerics import Array
from cavlock_plugins.identifiers.likelihood.data import EXACT, Data
from cavlock_plugins.identifiers.likelihood.jacobian import normal_equations, pack, split, unpack
from cavlock_plugins.identifiers.likelihood.modal import ModalModel

ROUGH, FINE = 3e-3, 3e-4
"""Tolerances for `refine`: enough to compare two models, and to finish one."""

# Further beyond the band than these factors, a pole looks like a delay or like an integrator.
_REACH_ABOVE, _REACH_BELOW = 20, 1e3
_MOST_DAMPING = 3
_WIDENING = 1e6
# A narrower mode could hide between two points, or fit the noise of one.
_LEAST_WIDTH_IN_POINTS = 0.02
_LEAST_DAMPING_OUTSIDE = 0.01
_AT_A_BOUND = 1e-3  # in the logarithm of a pole's frequency or damping
# Marquardt's damping of a step, as a share of the curvature's diagonal. A failed step raises it.
_FIRST_STEP_DAMPING, _LEAST_STEP_DAMPING, _MOST_STEP_DAMPING = 1e-4, 1e-13, 1e12
_ON_FAILURE, _ON_SUCCESS, _TRIES = 8, 5, 10
_POINTS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False)
class Freedom:
    """What a fit may change, and how far."""

    omega: Array
    """The measured frequencies, which set the bounds on the poles."""
    stable: bool
    feedthrough: bool
    delay: float | None
    """A known delay, or None to estimate it."""
    widening: float = 1.0
    """How many times slower, or less damped, a pole may be than noisy points could support."""

    def wider(self) -> Freedom:
        """Return the freedom that only very clean data can support."""
        return replace(self, widening=_WIDENING)

    def bounds(self, model: ModalModel) -> tuple[Array, Array]:
        """Return the lowest and highest parameter vectors. They are equal where a parameter is fixed."""
        lowest = np.full(len(pack(model)), -np.inf)
        highest = -lowest
        low, high = split(model, lowest), split(model, highest)
        low[0][:] = np.log(self.omega[0] / _REACH_BELOW / self.widening)
        high[0][:] = np.log(self.omega[-1] * _REACH_ABOVE * self.widening**0.25)
        paired = model.sizes == 2
        low[1][:] = np.log(self.least_damping(np.abs(model.rates))) * paired
        high[1][:] = np.log(_MOST_DAMPING * self.widening**0.25) * paired
        if not self.feedthrough:
            low[4][:] = high[4][:] = 0
        low[5][:], high[5][:] = (0, np.inf) if self.delay is None else (self.delay, self.delay)
        return lowest, highest

    def least_damping(self, rates: Array) -> Array:
        """Return the least damping that the points can support at each rate."""
        above = np.clip(np.searchsorted(self.omega, rates), 1, len(self.omega) - 1)
        inside = _LEAST_WIDTH_IN_POINTS * (1 - self.omega[above - 1] / self.omega[above])
        beyond = np.log(np.maximum(rates / self.omega[-1], self.omega[0] / rates))
        return np.asarray(np.maximum(inside, np.minimum(beyond / 10, _LEAST_DAMPING_OUTSIDE)) / self.widening)

    def at_bounds(self, model: ModalModel) -> Array:
        """Mark the sections that are as slow, as fast or as lightly damped as they may be."""
        vector, (lowest, highest) = pack(model), self.bounds(model)
        low, high = split(model, vector < lowest + _AT_A_BOUND), split(model, vector > highest - _AT_A_BOUND)
        return np.asarray(low[0] | high[0] | (low[1] & (model.sizes == 2)))


@dataclass(frozen=True, eq=False)
class Fit:
    """A model and its cost on the data that it was refined on."""

    model: ModalModel
    cost: float


def refine(model: ModalModel, data: Data, freedom: Freedom, steps: int, tolerance: float = 1e-3) -> Fit:
    """Lower the cost until two steps running gain less than `tolerance` of it."""
    if (
        freedom.stable
    ):  # Rounding can split a free mass's double pole across the axis, and no step crosses it.
        model = replace(model, rates=np.abs(model.rates))
    model = unpack(model, np.clip(pack(model), *freedom.bounds(model)))
    cost, step_damping, idle = data.cost(model), _FIRST_STEP_DAMPING, 0
    rounding = (EXACT / 1000) ** 2 * data.power
    for _ in range(steps):
        model = model.evened()
        vector, (lowest, highest) = pack(model), freedom.bounds(model)
        curvature, slope = normal_equations(model, data)
        free = ~(((vector <= lowest + 1e-12) & (slope <= 0)) | ((vector >= highest - 1e-12) & (slope >= 0)))
        for _ in range(_TRIES):
            step = np.zeros(len(vector))
            step[free] = solve_damped(curvature[np.ix_(free, free)], slope[free], step_damping)
            poles = step[: 2 * len(model.sizes)]
            np.clip(poles, -1, 1, out=poles)  # one long step in a logarithm would fling a pole to its bound
            trial = unpack(model, np.clip(vector + step, lowest, highest))
            trial_cost = data.cost(trial)
            if not trial_cost < cost:
                # The error is linear in C and D, so a step that left them behind is cheap to mend.
                trial = with_best_outputs(trial, data, freedom)
                trial_cost = data.cost(trial)
            if trial_cost < cost:
                break
            step_damping *= _ON_FAILURE
        else:
            break
        idle = idle + 1 if cost - trial_cost < tolerance * cost else 0
        model, cost = trial, trial_cost
        step_damping = max(step_damping / _ON_SUCCESS, _LEAST_STEP_DAMPING)
        if idle == 2 or cost < rounding:
            break
    return Fit(model, cost)


def widened(fit: Fit, data: Data, freedom: Freedom, *others: Fit) -> tuple[Fit, Freedom]:
    """Let the poles past their bounds if that halves the cost, as it does for an integrator.

    `others` are further fits made under the wider bounds.
    """
    trial = min([refine(fit.model, data, freedom.wider(), steps=60), *others], key=lambda one: one.cost)
    return (trial, freedom.wider()) if trial.cost < fit.cost / 2 else (fit, freedom)


def with_best_outputs(model: ModalModel, data: Data, freedom: Freedom) -> ModalModel:
    """Return the model with the C and D that are best for its poles, B and delay."""
    vector = pack(model)
    _, _, c, _, d, _ = split(model, vector)
    for row, (gram, slope) in enumerate(output_equations(model, data)):
        count = model.order + freedom.feedthrough * d.shape[1]
        step = solve_damped(gram[:count, :count], slope[:count], _LEAST_STEP_DAMPING)
        c[row] += step[: model.order]
        d[row, : count - model.order] += step[model.order :]
    return unpack(model, vector)


def output_equations(model: ModalModel, data: Data) -> list[tuple[Array, Array]]:
    """Return, for each output, the normal equations of a change in its rows of C and D."""
    (outputs, inputs), states = model.d.shape, model.order
    totals = np.zeros((outputs, states + inputs + 1, states + inputs + 1))
    for start in range(0, len(data.s), _POINTS_AT_ONCE):
        part = data.at(slice(start, start + _POINTS_AT_ONCE)).advanced(model.delay)
        own, crossed = model.resolvent(part.s)
        rows = np.zeros((states + inputs + 1, len(part.s)), complex)
        for j, b in enumerate(model.b.T):
            rows[:states] = own * b[:, None] + crossed * b[model.partner, None]
            rows[states:-1] = np.eye(inputs)[:, j, None]
            fitted = (np.hstack([model.c, model.d]) @ rows[:-1].view(float)).view(complex)
            misfits = part.values[:, :, j].T - fitted
            for i in range(outputs):
                rows[-1] = misfits[i]
                real = rows.view(float) * np.repeat(part.weights[:, i, j], 2)
                totals[i] += real @ real.T
    return [(total[:-1, :-1], total[:-1, -1]) for total in totals]


def solve_damped(curvature: Array, slope: Array, step_damping: float) -> Array:
    """Solve with `step_damping` times the diagonal added, or as much more as makes the matrix definite."""
    scale = np.sqrt(np.diag(curvature))
    scale[scale == 0] = 1
    scaled = curvature / scale / scale[:, None]
    while step_damping < _MOST_STEP_DAMPING:
        try:
            factor = cho_factor(scaled + step_damping * np.eye(len(scale)), check_finite=False)
            return np.asarray((cho_solve(factor, (slope.T / scale).T, check_finite=False).T / scale).T)
        except LinAlgError:
            step_damping *= 100
    return np.zeros_like(slope)
