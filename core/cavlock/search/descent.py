"""The local optimiser: damped Gauss-Newton steps on a quadratic penalty, which never lose stability.

The variables are the parameters p of a `Shape` and the objective's level t. The problem is

    minimise    t
    subject to  |S(f)| <= f exp(t)           for the lock bandwidth, which is then exp(-t)
                |S(f)| <= the required peak, and the gain and phase margins hold
                |K(f)| <= its bounds: the edge gain, and the objective's own
                the loop is stable, and each section's rate and damping are within bounds

at every frequency of every condition. Each limit is written as e_i(p, t) <= 0, mostly the logarithm of a
figure over its limit. A step d minimises

    t + penalty sum max(0, e_i + slope_i d)^2 + damping d' M d,

where d' M d is the mean square change that the step makes in the loop. The damping follows Levenberg and
Marquardt's rule, and a step that changes the Nyquist curve's winding is refused.

SciPy's constrained methods do not fit. The limits say nothing of stability, and an unstable loop can meet
them all, so the method must be able to refuse a step. The inequalities change in number from step to step,
as peaks and crossings come and go. And the parameters are scaled so unevenly that a quasi-Newton method
would spend its steps learning what M knows from the start.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavlock.arrays import Array
from cavlock.search.conditions import Condition, Loop
from cavlock.search.inequalities import Rows, inequalities, joined
from cavlock.search.objectives import Cost
from cavlock.search.shape import Shape

DAMPING_RANGE = 0.02, 10.0
"""A sharper pole could hide between points; a more damped pair is two real poles far apart."""
HIGHEST_RATE = 4
"""In w, which is 0.84 of Nyquist. A pole beyond it would ring at half the sample rate."""
_LOWEST_RATE = 1e3  # times the lowest w, so that the grid reaches well below every pole
_PROBES = 240  # points of the metric: more than the parameters of one loop, and still cheap
_FIRST_DAMPING, _LEAST_DAMPING = 30.0, 1e-2  # the first steps change the loop by about a tenth
_RETRIES = 8  # each with four times the damping
_PATIENCE = 5
_RIDGE = 1e-4  # the price of a change that the loop does not show, such as moving a section of zero gain
_LEVEL_PRICE = 0.02  # the level is linear, and needs only enough to keep the step finite
_NEWTON_STEPS = 25
_LENGTHS = 0.6 ** np.arange(25)[:, None]


@dataclass(frozen=True, eq=False)
class State:
    """A controller, the level that it aims at, and how far it is from its limits."""

    shape: Shape
    cost: Cost
    level: float
    loops: list[Loop]
    each_rows: list[Rows]
    """The inequalities of each loop."""
    rows: Rows
    """All of them, with the safety margin added."""
    safety_margin: float
    """How far inside its limits it means to stay, as a logarithm."""

    @classmethod
    def of(
        cls,
        shape: Shape,
        cost: Cost,
        conditions: Sequence[Condition],
        level: float | None = None,
        safety_margin: float = 0.0,
    ) -> State:
        """Evaluate a controller. By default it aims at the level that it has."""
        loops = [Loop.of(condition, shape(condition.w), shape.integrated) for condition in conditions]
        if level is None:
            level = cost.level([loop for loop in loops if loop.condition.limits.scored])
        each = [inequalities(loop, cost, level) for loop in loops]
        rows = joined(each)
        rows = rows._replace(excess=rows.excess + safety_margin)
        return cls(shape, cost, level, loops, each, rows, safety_margin)

    def moved(self, shape: Shape, level: float | None = None) -> State:
        """Evaluate another controller on the same points."""
        return State.of(shape, self.cost, [loop.condition for loop in self.loops], level, self.safety_margin)

    @property
    def work(self) -> float:
        """What a step from here costs, fitted to timings in milliseconds. No clock is ever read."""
        size, unknowns = self.shape.sections.d.size, len(self.shape.parameters())
        points = sum(len(loop.hz) for loop in self.loops)
        limits = [loop.condition.limits for loop in self.loops]
        margins = sum(bool(each.phase_margin) + bool(each.log_gain_margin) for each in limits)
        per_point = 4e-4 if size == 1 else 1e-3 * size
        evaluation = 0.5 * (len(self.loops) + margins * size**0.5) + points * per_point
        return float(3 + evaluation + 2e-4 * unknowns**2 + 5e-3 * unknowns * size)

    def merit(self, penalty: float) -> float:
        """Return what is minimised."""
        return _penalised(self.rows.excess, penalty) + self.level

    def flipped(self, other: State) -> list[bool]:
        """Say for each loop whether a closed-loop pole crossed the unit circle, which turns it by pi."""
        return [not abs(a.turning - b.turning) < 2 for a, b in zip(self.loops, other.loops, strict=True)]

    def is_as_stable_as(self, other: State) -> bool:
        """Say whether that happened in none."""
        return not any(self.flipped(other))

    def probes(self) -> tuple[Array, Array, Array]:
        """Points and directions whose left dK right are the entries of dS over |S|, and dK over its bound."""
        loop, bins = self.loops[0], self.loops[0].condition.bins
        at = np.unique(np.interp(np.linspace(0, 1, _PROBES), np.linspace(0, 1, len(bins)), bins).astype(int))
        root, (actuators, sensors) = self.weight_on_gain(at), loop.gain.shape[1:]
        left = np.repeat(root, sensors, axis=1)
        right = np.tile(loop.sensitivity[at].transpose(0, 2, 1), (1, actuators, 1))
        return np.repeat(at, left.shape[1]), left.reshape(-1, actuators), right.reshape(-1, sensors)

    def weight_on_gain(self, at: Array) -> Array:
        """Return the matrices that multiply dK S in `probes`. One square root serves for both parts."""
        loop = self.loops[0]
        through = loop.sensitivity[at] @ loop.plant[at] / np.maximum(loop.size[at], 1e-12)[:, None, None]
        bound = self.cost.gain_bound(loop.condition, loop.hz[at], self.level)[0]
        both = np.concatenate([through, np.eye(through.shape[2]) / bound[:, None, None]], axis=1)
        if both.shape[2] == 1:
            return np.asarray(np.linalg.norm(both, axis=1, keepdims=True))
        return np.asarray(np.linalg.qr(both, mode="r"))


def descend(state: State, penalty: float, steps: int, tolerance: float) -> tuple[State, int]:
    """Take steps until a few running gain less than `tolerance` in all. Return the end, and their number."""
    damping, merits = _FIRST_DAMPING, [state.merit(penalty)]
    for _ in range(steps):
        shape, rows = state.shape, state.rows
        slopes = np.column_stack([shape.derivatives(rows.w, rows.left, rows.right).real, rows.on_level])
        metric, room = _metric(state), _room(shape, state.loops[0].condition)
        for _ in range(_RETRIES):
            step = _bounded_step(slopes, rows.excess, penalty, damping * metric, *room)
            trial = _stepped(state, step)
            if trial and (gained := merits[-1] - trial.merit(penalty)) > 0 and trial.is_as_stable_as(state):
                break
            damping *= 4
        else:
            break
        promised = merits[-1] - _penalised(rows.excess + slopes @ step, penalty) - trial.level
        factor = 0.35 if gained > 0.6 * promised else 1 if gained > 0.25 * promised else 1.5
        state, damping = trial, max(damping * factor, _LEAST_DAMPING)
        merits.append(state.merit(penalty))
        if len(merits) > _PATIENCE and merits[-1 - _PATIENCE] - merits[-1] < tolerance:
            break
    return state, len(merits)


def _penalised(excess: Array, penalty: float) -> float:
    return float(penalty * (np.maximum(excess, 0) ** 2).sum())


def _stepped(state: State, step: Array) -> State | None:
    """Return the state after a step, unless that is so wild that it cannot be evaluated."""
    try:
        with np.errstate(all="ignore"):
            shape = state.shape.with_parameters(state.shape.parameters() + step[:-1])
            return state.moved(replace(shape, sections=shape.sections.evened()), state.level + step[-1])
    except np.linalg.LinAlgError:
        return None


def _room(shape: Shape, condition: Condition) -> tuple[Array, Array]:
    """Return how far each parameter, and last the level, may go down and up."""
    vector, count, paired = shape.parameters(), len(shape.sections.sizes), shape.sections.sizes == 2
    lowest, highest = np.full(len(vector), -np.inf), np.full(len(vector), np.inf)
    lowest[:count], highest[:count] = np.log(_LOWEST_RATE * abs(condition.w[0])), np.log(HIGHEST_RATE)
    lowest[count : 2 * count], highest[count : 2 * count] = np.log(DAMPING_RANGE)[:, None] * paired
    return np.r_[np.minimum(lowest - vector, 0), -np.inf], np.r_[np.maximum(highest - vector, 0), np.inf]


def _metric(state: State) -> Array:
    """The M of the problem above."""
    (at, left, right), sections = state.probes(), state.shape.sections
    change = state.shape.derivatives(state.loops[0].condition.w[at], left, right)
    change = np.ascontiguousarray(change.T).view(float)
    metric, count = np.pad(change @ change.T / _PROBES, (0, 1)), len(sections.sizes)
    ridge = np.diag(metric).copy()
    # A sharp pole may move only by its own width, and each section's B only by its own size.
    ridge[: 2 * count] += 1 / np.r_[np.minimum(sections.dampings, 1), np.ones(count)]
    if count:
        energy = np.add.reduceat((sections.b**2).sum(axis=1), sections.first).clip(1e-100)
        drives = slice(2 * count, 2 * count + sections.b.size)
        ridge[drives] += 1 / np.repeat(energy, sections.sizes * sections.b.shape[1])
    diagonal = np.r_[_RIDGE * ridge[:-1], _LEVEL_PRICE]
    return np.asarray(metric + np.diag(np.where(diagonal > 0, diagonal, 1)))


def _bounded_step(
    slopes: Array, excess: Array, penalty: float, metric: Array, down: Array, up: Array
) -> Array:
    """Solve the linearised problem, and again without the parameters that it would push through a bound."""
    free = down < up
    for _ in range(2):
        step = np.zeros(len(free))
        step[free] = _linearised_step(slopes[:, free], excess, penalty, metric[np.ix_(free, free)])
        pushed = ((step < down) & (down > -1e-9)) | ((step > up) & (up < 1e-9))
        if not pushed.any():
            break
        free &= ~pushed
    return np.asarray(np.clip(step, down, up))


def _linearised_step(slopes: Array, excess: Array, penalty: float, metric: Array) -> Array:
    """Minimise d[-1] + penalty |max(0, excess + slopes d)|^2 + d' metric d, by Newton's method."""
    scale = 1 / np.sqrt(np.diag(metric))
    slopes, metric = slopes * scale, metric * scale * scale[:, None]
    step, half_gradient = np.zeros(len(scale)), np.r_[np.zeros(len(scale) - 1), scale[-1] / 2]
    for _ in range(_NEWTON_STEPS):
        reached = excess + slopes @ step
        active, smooth = slopes[reached > 0], metric @ step + half_gradient
        direction = -np.linalg.solve(
            metric + penalty * active.T @ active, smooth + penalty * active.T @ reached[reached > 0]
        )
        values = penalty * (np.maximum(reached + _LENGTHS * (slopes @ direction), 0) ** 2).sum(axis=1)
        values += _LENGTHS[:, 0] * (
            2 * smooth @ direction + _LENGTHS[:, 0] * (direction @ metric @ direction)
        )
        step += _LENGTHS[values.argmin()] * direction
        if _penalised(reached, penalty) - values.min() < 1e-6:
            break
    return np.asarray(step * scale)
