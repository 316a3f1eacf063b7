"""The local optimiser: damped Gauss-Newton steps on a quadratic penalty, which never lose stability.

The variables are the parameters p of a `ModalForm` and the objective's log cost t. The problem is

    minimise    t
    subject to  |S(f)| <= f exp(t)           for the lock bandwidth, which is then exp(-t)
                or t = log RMS               for the least residual
                |S(f)| <= the required peak, and the gain, phase and disk margins hold
                |K(f)| <= its bounds: the edge gain, and the objective's own
                |K S(f)| <= f / handover     for each fast actuator
                each RMS, and each actuator's offset plus 4 times its RMS, is within its limit
                the loop is stable, and each section's rate and damping are within bounds

at every frequency of every case. Each limit is written as e_i(p, t) <= 0, mostly the logarithm of a
figure over its limit. A step d minimises

    t + penalty sum max(0, e_i + slope_i d)^2 + damping d' M d,

where d' M d is the mean square change that the step makes in the loop; an RMS adds its own curvature.
The damping follows Levenberg and
Marquardt's rule, and a step that changes the Nyquist curve's winding is refused.

SciPy's constrained methods do not fit. The limits say nothing of stability, and an unstable loop can meet
them all, so the method must be able to refuse a step. The inequalities change in number from step to step,
as peaks and crossings come and go. And the parameters are scaled so unevenly that a quasi-Newton method
would spend its steps learning what M knows from the start.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from cavlock.arrays import Array
from cavlock.search import kernels
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.goals.integrals import IntegralLimit, Rms, Terms, every_pair
from cavlock.search.goals.limits import disk_curvature, tables
from cavlock.search.goals.objectives import Objective
from cavlock.search.goals.rows import NEAR, Rows
from cavlock.search.grids.case_grid import PROBES, CaseGrid
from cavlock.search.grids.grid_loop import GridLoop

DAMPING_RANGE = 0.02, 10.0
"""A sharper pole could hide between points; a more damped pair is two real poles far apart."""
HIGHEST_RATE = 4
"""In w, which is 0.84 of Nyquist. A pole beyond it would ring at half the sample rate."""
_LOWEST_RATE = 1e3  # times the lowest w, so that the grid reaches well below every pole
_FIRST_DAMPING, _LEAST_DAMPING = 30.0, 1e-2  # the first steps change the loop by about a tenth
_RETRIES = 8  # each with four times the damping
_PATIENCE = 5
# M only limits a step, so it need not be fresh, except while a new section grows from nothing.
_FIRST_METRICS, _METRIC_LASTS = 3, 3
_RIDGE = 1e-4  # the price of a change that the loop does not show, such as moving a section of zero gain
_COST_PRICE = 0.02  # the log cost is linear, and needs only enough to keep the step finite
_NEGLIGIBLE = 1e-3  # a case's weight in the objective


@dataclass(frozen=True, eq=False)
class State:
    """A controller, the log cost that it aims at, and how far it is from its limits."""

    form: ModalForm
    objective: Objective
    log_cost: float
    loops: list[GridLoop]
    tables: list[list[Array]]
    """The inequalities of each loop."""
    rows: Rows
    """All of them."""
    excess: Array
    """That of the rows and then of the sums, with the safety margin."""
    integrals: list[IntegralLimit]
    """The limits on RMS values."""
    parts: list[tuple[float, Rms]]
    """What the log cost moves with, unless it is a variable of its own."""
    safety_margin: float
    """How far inside its limits it means to stay, as a logarithm."""

    @classmethod
    def of(
        cls,
        form: ModalForm,
        objective: Objective,
        grids: Sequence[CaseGrid],
        log_cost: float | None = None,
        safety_margin: float = 0.0,
    ) -> State:
        """Evaluate a controller. By default it aims at the log cost that it has."""
        loops: list[GridLoop] = []
        for one in grids:  # the perturbed plant has the points of its measurement
            gain = next((loop.gain for loop in loops if loop.grid.w is one.w), None)
            loops.append(GridLoop(one, form(one.w) if gain is None else gain, form.integrated))
        parts = objective.parts(loops)
        log_cost = objective.log_cost(loops) if log_cost is None or parts else log_cost
        each = [list(tables(loop, objective, log_cost, form.fast)) for loop in loops]
        rows = Rows.of(chain.from_iterable(each), len(form.integral))
        integrals = [IntegralLimit(loop, limit) for loop in loops for limit in loop.grid.limits.rms]
        excess = np.concatenate([rows.excess, [one.excess for one in integrals]]) + safety_margin
        return cls(form, objective, log_cost, loops, each, rows, excess, integrals, parts, safety_margin)

    @cached_property
    def each_rows(self) -> list[Rows]:
        """The inequalities of each loop."""
        return [Rows.of(each, len(self.form.integral)) for each in self.tables]

    def pull(self, penalty: float) -> Terms:
        """Return terms whose real parts add up to the change in the merit."""
        forces, rows = 2 * penalty * np.maximum(self.excess, 0), self.rows
        at = np.flatnonzero(forces[: len(rows.w)])
        integrals: list[tuple[float, Rms | IntegralLimit]] = [
            *self.parts,
            *zip(forces[len(rows.w) :], self.integrals, strict=True),
        ]
        pulls: list[tuple[Array | float, Terms]] = [
            (forces[at, None], Terms(rows.w[at], rows.left[at], rows.right[at]))
        ]
        pulls += [(force, each.slope()) for force, each in integrals if force]
        return Terms(
            *map(np.concatenate, zip(*((w, f * left, right) for f, (w, left, right) in pulls), strict=True))
        )

    def moved(self, form: ModalForm, log_cost: float | None = None) -> State:
        """Evaluate another controller on the same points."""
        return State.of(
            form, self.objective, [loop.grid for loop in self.loops], log_cost, self.safety_margin
        )

    @property
    def work(self) -> float:
        """What a step from here costs, roughly in proportion to its time. No clock is ever read."""
        size, unknowns = self.form.sections.d.size, len(self.form.parameters())
        points = sum(len(loop.hz) for loop in self.loops)
        limits = [loop.grid.limits for loop in self.loops]
        margins = sum(bool(each.phase_margin) + bool(each.log_gain_margin) for each in limits)
        per_point = 4e-4 if size == 1 else 1e-3 * size
        evaluation = 0.5 * (len(self.loops) + margins * size**0.5) + points * per_point
        noisy = sum(len(loop.hz) * loop.gain.shape[2] for loop in self.loops if loop.grid.noise)
        evaluation += (
            noisy * unknowns * 2e-5 * bool(self.parts) * (1 + len(self.integrals) / len(self.loops) / 2)
        )
        return float(3 + evaluation + 2e-4 * unknowns**2 + 5e-3 * unknowns * size)

    @property
    def slowest_rate(self) -> float:
        """The least rate of a section, in w."""
        first = self.loops[0].grid
        return float(abs(first.w[0]) * max(_LOWEST_RATE, self.objective.slowest_hz() / first.hz[0]))

    def merit(self, penalty: float) -> float:
        """Return what is minimised."""
        return _penalised(self.excess, penalty) + self.log_cost

    def flipped(self, other: State) -> list[bool]:
        """Say for each loop whether a closed-loop pole crossed the unit circle, which turns it by pi."""
        return [not abs(a.turning - b.turning) < 2 for a, b in zip(self.loops, other.loops, strict=True)]

    def is_as_stable_as(self, other: State) -> bool:
        """Say whether that happened in none."""
        return not any(self.flipped(other))

    def probes(self) -> Terms:
        """Return the entries of dS, over |S| on the integrated sensors, and of dK over its bound."""
        loop, at = self.loops[0], self.loops[0].grid.probes
        return every_pair(loop.grid.w[at], self.weight_on_gain(at), loop.sensitivity[at].transpose(0, 2, 1))

    def weight_on_gain(self, at: Array) -> Array:
        """Return the matrices that multiply dK S in `probes`. One square root serves for both parts."""
        loop = self.loops[0]
        process_sensitivity = loop.process_sensitivity[at]
        process_sensitivity[:, loop.integrated] /= np.maximum(loop.size[at], 1e-12)[:, None, None]
        bound = self.objective.gain_bound(loop.grid, loop.hz[at], self.log_cost)[0]
        own = np.eye(process_sensitivity.shape[2]) / bound[:, None, None]
        if gain := loop.grid.limits.gain:
            fast = list(self.form.fast)
            own[:, fast, fast] += gain.handover_hz / loop.hz[at, None]
        both = np.concatenate([process_sensitivity, own], axis=1)
        if both.shape[2] == 1:
            return np.asarray(np.linalg.norm(both, axis=1, keepdims=True))
        return np.asarray(np.linalg.qr(both, mode="r"))


def descend(state: State, penalty: float, steps: int, tolerance: float) -> tuple[State, int]:
    """Take steps until a few running gain less than `tolerance` in all. Return the end, and their number."""
    damping, merits = _FIRST_DAMPING, [state.merit(penalty)]
    lowest, highest = _bounds(state)
    for number in range(steps):
        if number < _FIRST_METRICS or number % _METRIC_LASTS == 0:
            state = replace(state, form=state.form.evened())
            metric = _metric(state)
        slopes, gradient, curvature = _expansion(state, penalty)
        vector = np.append(state.form.parameters(), 0)
        down, up = np.minimum(lowest - vector, 0), np.maximum(highest - vector, 0)
        if state.form.fast or state.form.paths:
            down[state.form.fixed] = up[state.form.fixed] = 0
        for _ in range(_RETRIES):
            step = kernels.bounded_step(
                slopes, state.excess, penalty, gradient, damping * metric + curvature, down, up
            )
            trial = _stepped(state, vector[:-1] + step[:-1], state.log_cost + step[-1])
            if trial and (gained := merits[-1] - trial.merit(penalty)) > 0 and trial.is_as_stable_as(state):
                break
            damping *= 4
        else:
            break
        change = gradient @ step + step @ curvature @ step
        promised = merits[-1] - _penalised(state.excess + slopes @ step, penalty) - state.log_cost - change
        factor = 0.35 if gained > 0.6 * promised else 1 if gained > 0.25 * promised else 1.5
        state, damping = trial, max(damping * factor, _LEAST_DAMPING)
        merits.append(state.merit(penalty))
        if len(merits) > _PATIENCE and merits[-1 - _PATIENCE] - merits[-1] < tolerance:
            break
    return state, len(merits)


def _penalised(excess: Array, penalty: float) -> float:
    beyond = np.maximum(excess, 0)
    return float(penalty * (beyond @ beyond))


def _stepped(state: State, parameters: Array, log_cost: float) -> State | None:
    """Return the state after a step, unless that is so wild that it cannot be evaluated."""
    with np.errstate(all="ignore"):
        trial = state.moved(state.form.with_parameters(parameters), log_cost)
    return trial if all(math.isfinite(loop.turning) for loop in trial.loops) else None


def _expansion(state: State, penalty: float) -> tuple[Array, Array, Array]:
    """Return the slopes of the excesses, the log cost's gradient, and half the curvature that RMS values add."""
    form, rows = state.form, state.rows

    def slope(terms: Terms) -> Array:
        return np.append(form.derivatives(*terms).real.sum(axis=0), 0)

    of_rows = form.derivatives(rows.w, rows.left, rows.right).real
    idle = np.zeros(of_rows.shape[1] + 1)
    slopes = np.empty((len(state.excess), len(idle)))
    slopes[: len(of_rows), :-1], slopes[: len(of_rows), -1] = of_rows, rows.on_cost
    for row, each in zip(slopes[len(of_rows) :], state.integrals, strict=True):
        row[:] = slope(each.slope()) if each.excess > -NEAR else 0
    parts = [(weight, rms) for weight, rms in state.parts if weight > _NEGLIGIBLE]
    gradient = (
        sum((weight * slope(rms.slope()) for weight, rms in parts), idle) if parts else np.append(idle[1:], 1)
    )
    forces = 2 * penalty * state.excess[len(rows.w) :]
    parts += [
        (force * each.share, each.rms)
        for force, each in zip(forces, state.integrals, strict=True)
        if force > 0
    ]
    curvature = sum((weight / 2 * _gram(form, rms.curvature()) for weight, rms in parts), np.diag(idle))
    for loop, own in zip(state.loops, state.each_rows, strict=True) if form.sections.d.size > 1 else ():
        curvature += sum(_gram(form, terms) for terms in disk_curvature(loop, own, penalty)) / 2
    return slopes, gradient, curvature


def _gram(form: ModalForm, terms: Terms) -> Array:
    """Return the matrix that gives the summed squares of the terms for a step."""
    change = np.ascontiguousarray(form.derivatives(*terms).T).view(float)
    gram = np.zeros((len(change) + 1,) * 2)
    gram[:-1, :-1] = change @ change.T
    return gram


def _bounds(state: State) -> tuple[Array, Array]:
    """Return the least and the greatest of each parameter, and last of the log cost's step."""
    form, slowest = state.form, state.slowest_rate
    vector, count, paired = form.parameters(), len(form.sections.sizes), form.sections.sizes == 2
    lowest, highest = np.full(len(vector), -np.inf), np.full(len(vector), np.inf)
    lowest[:count], highest[:count] = np.log(slowest), np.log(HIGHEST_RATE)
    lowest[count : 2 * count], highest[count : 2 * count] = np.log(DAMPING_RANGE)[:, None] * paired
    log_cost = 0 if state.parts else np.inf
    return np.append(lowest, -log_cost), np.append(highest, log_cost)


def _metric(state: State) -> Array:
    """The M of the problem above."""
    metric, sections = _gram(state.form, state.probes()) / PROBES, state.form.sections
    count = len(sections.sizes)
    ridge = np.diag(metric).copy()
    # A sharp pole may move only by its own width, and each section's B only by its own size.
    ridge[: 2 * count] += 1 / np.r_[np.minimum(sections.dampings, 1), np.ones(count)]
    if count:
        energy = np.add.reduceat((sections.b**2).sum(axis=1), sections.first).clip(1e-100)
        drives = slice(2 * count, 2 * count + sections.b.size)
        ridge[drives] += 1 / np.repeat(energy, sections.sizes * sections.b.shape[1])
    diagonal = np.r_[_RIDGE * ridge[:-1], _COST_PRICE]
    return np.asarray(metric + np.diag(np.where(diagonal > 0, diagonal, 1)))
