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

The terms of a sum of sections cancel in a notch and on a steep slope, and a step of a pole undoes that in
the second order. So after each step the gains are fitted again, to the response that the step promised. Steps
can then be as long as in a cascade of poles and zeros, which has no counterpart for several signals.

SciPy's constrained methods do not fit. The limits say nothing of stability, and an unstable loop can meet
them all, so the method must be able to refuse a step. The inequalities change in number from step to step,
as peaks and crossings come and go. And the parameters are scaled so unevenly that a quasi-Newton method
would spend its steps learning what M knows from the start.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from cavlock.arrays import Array
from cavlock.search import kernels
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.goals.rows import Terms
from cavlock.search.grids.case_grid import PROBES
from cavlock.search.kernels.table import NEAR
from cavlock.search.solvers.refitting import Refit
from cavlock.search.solvers.state import State, penalised

DAMPING_RANGE = 0.02, 10.0
"""A sharper pole could hide between points; a more damped pair is two real poles far apart."""
HIGHEST_RATE = 4
"""In w, which is 0.84 of Nyquist. A pole beyond it would ring at half the sample rate."""
FIRST_DAMPING, _LEAST_DAMPING = 30.0, 1e-2  # the first steps change the loop by about a tenth
_RETRIES = 8  # each with four times the damping
_PATIENCE = 5
# M only limits a step, so it and a dear curvature need not be fresh, except
# while a new section grows from nothing.
_FIRST_METRICS, _METRIC_LASTS = 3, 3
# The prices of changes that the loop does not show: terms that cancel, and moving a section of zero gain.
_CANCELLING, _IDLE_MOVE = 1e-10, 1e-3
_COST_PRICE = 0.02  # the log cost is linear, and needs only enough to keep the step finite
_NEGLIGIBLE = 1e-3  # a case's weight in the objective


def descend(
    state: State, penalty: float, steps: int, tolerance: float, damping: float = FIRST_DAMPING
) -> tuple[State, int, float]:
    """Take steps until a few running gain less than `tolerance`. Return the end, count and damping."""
    merits = [state.merit(penalty)]
    freedom = 0 if state.parts else np.inf  # of the log cost
    lowest, highest = map(np.append, parameter_bounds(state.form, state.slowest_rate), (-freedom, freedom))
    for number in range(steps):
        if is_fresh := number < _FIRST_METRICS or number % _METRIC_LASTS == 0:
            state = replace(state, form=state.form.evened())
            metric, refit = _metric(state), Refit(state.loops[0])
        if is_fresh or state.form.sections.d.size == 1:
            curvature = _curvature(state, penalty)
        slopes, gradient = _expansion(state)
        vector = np.append(state.form.parameters(), 0)
        down, up = np.minimum(lowest - vector, 0), np.maximum(highest - vector, 0)
        if state.form.fast or state.form.paths:
            down[state.form.fixed] = up[state.form.fixed] = 0
        for _ in range(_RETRIES):
            step = kernels.bounded_step(
                slopes, state.excess, penalty, gradient, damping * metric + curvature, down, up
            )
            trial = _stepped(state, step, refit)
            if trial and (gained := merits[-1] - trial.merit(penalty)) > 0 and trial.is_as_stable_as(state):
                break
            damping *= 4
        else:
            break
        change = gradient @ step + step @ curvature @ step
        promised = merits[-1] - penalised(state.excess + slopes @ step, penalty) - state.log_cost - change
        factor = 0.35 if gained > 0.6 * promised else 1 if gained > 0.25 * promised else 1.5
        state, damping = trial, max(damping * factor, _LEAST_DAMPING)
        merits.append(state.merit(penalty))
        if len(merits) > _PATIENCE and merits[-1 - _PATIENCE] - merits[-1] < tolerance:
            break
    return state, len(merits), damping


def _stepped(state: State, step: Array, refit: Refit) -> State | None:
    """Return the state after a step, unless that is so wild that it cannot be evaluated."""
    with np.errstate(all="ignore"):
        try:
            trial = state.moved(refit.stepped(state.form, step[:-1]), state.log_cost + step[-1])
        except np.linalg.LinAlgError:
            return None
    return trial if all(math.isfinite(loop.turning) for loop in trial.loops) else None


def _expansion(state: State) -> tuple[Array, Array]:
    """Return the slopes of the excesses, and the log cost's gradient."""
    form, rows = state.form, state.rows

    def slope(terms: Terms) -> Array:
        return np.append(form.gradient(*terms), 0)

    of_rows = form.slopes(rows.w, rows.left, rows.right)
    idle = np.zeros(of_rows.shape[1] + 1)
    slopes = np.empty((len(state.excess), len(idle)))
    slopes[: len(of_rows), :-1], slopes[: len(of_rows), -1] = of_rows, rows.on_cost
    for row, each in zip(slopes[len(of_rows) :], state.integrals, strict=True):
        row[:] = slope(each.slope()) if each.excess > -NEAR else 0
    parts = [(weight, rms) for weight, rms, _ in state.parts if weight > _NEGLIGIBLE]
    gradient = (
        sum((weight * slope(rms.slope()) for weight, rms in parts), idle) if parts else np.append(idle[1:], 1)
    )
    return slopes, gradient


def _curvature(state: State, penalty: float) -> Array:
    """Return half the curvature of the integrals, and of the limits on several signals."""
    form, forces = state.form, 2 * penalty * state.excess[len(state.rows.w) :]
    parts = [(weight, rms) for weight, rms, _ in state.parts if weight > _NEGLIGIBLE]
    parts += [
        (force * each.share, each.integral)
        for force, each in zip(forces, state.integrals, strict=True)
        if force > 0
    ]
    curvature = sum(
        (weight / 2 * _gram(form, rms.curvature()) for weight, rms in parts),
        np.zeros((len(form.parameters()) + 1,) * 2),
    )
    for one in state.evaluations if form.sections.d.size > 1 else ():
        bends = (terms for limit in one.case.limits for terms in limit.curvature(one.loop, one.rows, penalty))
        curvature += sum(_gram(form, terms) for terms in bends) / 2
    return curvature


def _gram(form: ModalForm, terms: Terms) -> Array:
    """Return `ModalForm.gram` for a step that has the log cost last."""
    own = form.gram(*terms)
    gram = np.zeros((len(own) + 1,) * 2)
    gram[:-1, :-1] = own
    return gram


def parameter_bounds(form: ModalForm, slowest: float) -> tuple[Array, Array]:
    """Return the least and the greatest of each parameter. `slowest` is the least rate of a section."""
    vector, count, paired = form.parameters(), len(form.sections.sizes), form.sections.sizes == 2
    lowest, highest = np.full(len(vector), -np.inf), np.full(len(vector), np.inf)
    lowest[:count], highest[:count] = np.log(slowest), np.log(HIGHEST_RATE)
    lowest[count : 2 * count], highest[count : 2 * count] = np.log(DAMPING_RANGE)[:, None] * paired
    return lowest, highest


def _metric(state: State) -> Array:
    """The M of the problem above."""
    metric, sections = _gram(state.form, state.probes()) / PROBES, state.form.sections
    count = len(sections.sizes)
    ridge = _CANCELLING * np.diag(metric)
    # A sharp pole may move only by its own width, and each section's B only by its own size.
    ridge[: 2 * count] += _IDLE_MOVE / np.r_[np.minimum(sections.dampings, 1), np.ones(count)]
    if count:
        energy = np.add.reduceat((sections.b**2).sum(axis=1), sections.first).clip(1e-100)
        drives = slice(2 * count, 2 * count + sections.b.size)
        ridge[drives] += _IDLE_MOVE / np.repeat(energy, sections.sizes * sections.b.shape[1])
    diagonal = np.r_[ridge[:-1], _COST_PRICE]
    return np.asarray(metric + np.diag(np.where(diagonal > 0, diagonal, 1)))
