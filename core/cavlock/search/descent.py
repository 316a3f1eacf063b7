"""Raising the lock bandwidth by Gauss-Newton steps on a quadratic penalty, without ever losing stability."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavlock.numerics import Array
from cavlock.numerics.matrices import product
from cavlock.search.inequalities import Condition, Loop, Rows, joined
from cavlock.search.shape import Shape

DAMPING_RANGE = 0.02, 10.0
FASTEST = 4
_PROBES = 240


@dataclass(frozen=True, eq=False)
class State:
    """A controller, the bandwidth that it aims at, and how far it is from its limits."""

    shape: Shape
    log_bandwidth: float
    loops: list[Loop]
    rows: Rows
    spare: float
    """How far inside its limits it means to stay, as a logarithm."""

    @classmethod
    def of(
        cls,
        shape: Shape,
        conditions: Sequence[Condition],
        log_bandwidth: float | None = None,
        spare: float = 0.0,
    ) -> State:
        """Evaluate a controller. By default it aims at the bandwidth that it has."""
        loops = [Loop(shape, condition) for condition in conditions]
        if log_bandwidth is None:
            counted = (loop for loop in loops if loop.condition.limits.counts_for_bandwidth)
            log_bandwidth = float(np.log(min(loop.bandwidth_hz for loop in counted)))
        rows = joined(loop.rows(log_bandwidth) for loop in loops)
        return cls(shape, log_bandwidth, loops, rows._replace(excess=rows.excess + spare), spare)

    def moved(self, shape: Shape, log_bandwidth: float | None = None) -> State:
        """Evaluate another controller on the same points."""
        return State.of(shape, [loop.condition for loop in self.loops], log_bandwidth, self.spare)

    @property
    def work(self) -> float:
        """What a step from here costs, in units of about a millisecond. It never depends on a clock."""
        size, unknowns = self.shape.sections.d.size, len(self.shape.parameters())
        points = sum(len(loop.size) for loop in self.loops)
        margins = sum(
            bool(loop.condition.limits.phase_margin) + bool(loop.condition.limits.log_gain_margin)
            for loop in self.loops
        )
        evaluation = 0.5 * (len(self.loops) + margins * size**0.5) + points * (
            4e-4 if size == 1 else 1e-3 * size
        )
        return float(3 + evaluation + 2e-4 * unknowns**2 + 5e-3 * unknowns * size)

    def merit(self, penalty: float) -> float:
        """Return what is minimised."""
        return float(penalty * (np.maximum(self.rows.excess, 0) ** 2).sum() - self.log_bandwidth)

    def is_as_stable_as(self, other: State) -> bool:
        """Say whether no closed-loop pole crossed the unit circle between the two."""
        return all(
            abs(new.turning - old.turning) < 2 for new, old in zip(self.loops, other.loops, strict=True)
        )


def descend(state: State, penalty: float, steps: int, tolerance: float) -> tuple[State, int]:
    """Take steps until five running gain less than `tolerance` in all. Return the end, and their number."""
    restraint, history = 30.0, [state.merit(penalty)]
    for _ in range(steps):
        shape, rows = state.shape, state.rows
        vector = shape.parameters()
        lowest, highest = _bounds(shape, state.loops[0].condition)
        slopes = np.column_stack([shape.derivatives(rows.w, rows.left, rows.right).real, rows.on_bandwidth])
        metric = _metric(state)
        for _ in range(8):
            step = _bounded_step(
                slopes,
                rows.excess,
                penalty,
                restraint * metric,
                np.minimum(lowest - vector, 0),
                np.maximum(highest - vector, 0),
            )
            trial = _stepped(state, vector + step[:-1], state.log_bandwidth + step[-1])
            if trial and (gained := history[-1] - trial.merit(penalty)) > 0 and trial.is_as_stable_as(state):
                break
            restraint *= 4
        else:
            break
        hoped = (
            history[-1]
            - penalty * (np.maximum(rows.excess + slopes @ step, 0) ** 2).sum()
            + trial.log_bandwidth
        )
        restraint = max(
            restraint * (0.35 if gained > 0.6 * hoped else 1 if gained > 0.25 * hoped else 1.5), 1e-2
        )
        state = trial
        history.append(state.merit(penalty))
        if len(history) > 5 and history[-6] - history[-1] < tolerance:
            break
    return state, len(history)


def _stepped(state: State, vector: Array, log_bandwidth: float) -> State | None:
    """Return the state at other parameters, unless the step is so wild that it cannot be evaluated."""
    try:
        with np.errstate(all="ignore"):
            shape = state.shape.with_parameters(vector)
            return state.moved(replace(shape, sections=shape.sections.evened()), log_bandwidth)
    except np.linalg.LinAlgError:
        return None


def grown(state: State, room: int, rank: int = 0) -> Shape:
    """Add the section, at zero gain, that the binding limits pull on hardest, or the next ones by `rank`."""
    rows, shape, condition = state.rows, state.shape, state.loops[0].condition
    binding = np.flatnonzero(rows.excess > 0)
    low = np.exp(state.log_bandwidth) / condition.hz[0] * abs(condition.w[0]) / 10
    rates = np.geomspace(min(low, 0.01), 1, 150)
    dampings = np.array([1.0] if room == 1 else [0.03, 0.1, 0.4])[:, None]
    poles = (rates * (1j * np.sqrt(1 - dampings**2) - dampings)).ravel()
    pull = rows.excess[binding, None, None] * rows.left[binding, :, None] * rows.right[binding, None, :]
    pull = pull.reshape(len(binding), shape.sections.d.size)
    gradient = (
        1 / (rows.w[binding] - poles[:, None]) @ pull
        + (1 / (rows.w[binding] - poles.conj()[:, None]) @ pull).conj()
    )
    at, left, right = _probes(state)
    cost = (np.abs(left) ** 2).sum(axis=1) * (np.abs(right) ** 2).sum(axis=1)
    energy = np.abs(1 / (condition.w[at] - poles[:, None])) ** 2 @ cost
    _, values, directions = np.linalg.svd(gradient.reshape(-1, *shape.sections.d.shape))
    benefit = values[:, 0] ** 2 / energy
    for rate in shape.sections.rates:
        benefit[np.abs(np.log(np.abs(poles / rate))) < 0.03] = 0
    for _ in range(rank):
        benefit[np.abs(np.log(np.abs(poles) / abs(poles[benefit.argmax()]))) < 0.3] = 0
    best = benefit.argmax()
    b, c = directions[best, 0].conj() * abs(poles[best]), np.zeros(len(shape.integral))
    if room == 1:
        sections = shape.sections.with_blocks(
            [(np.array([[poles[best].real]]), np.abs(b)[None] * np.sign(b.real), c[:, None])]
        )
    else:
        sections = shape.sections.with_mode(poles[best], b, c)
    return replace(shape, sections=sections)


def _bounds(shape: Shape, condition: Condition) -> tuple[Array, Array]:
    lowest = np.full(len(shape.parameters()), -np.inf)
    highest, count, paired = -lowest, len(shape.sections.sizes), shape.sections.sizes == 2
    lowest[:count], highest[:count] = np.log(1e3 * abs(condition.w[0])), np.log(FASTEST)
    lowest[count : 2 * count], highest[count : 2 * count] = np.log(DAMPING_RANGE)[:, None] * paired
    return lowest, highest


def _probes(state: State) -> tuple[Array, Array, Array]:
    """Points and directions whose left dK right are the entries of dS and dK, each against its own limit."""
    loop = state.loops[0]
    condition = loop.condition
    at = np.unique(
        np.interp(np.linspace(0, 1, _PROBES), np.linspace(0, 1, len(condition.bins)), condition.bins).astype(
            int
        )
    )
    sensitivity, (actuators, sensors) = loop.sensitivity[at], loop.gain.shape[1:]
    through = product(sensitivity, condition.plant[at]) / np.maximum(loop.size[at], 1e-12)[:, None, None]
    assert condition.limits.ceiling
    largest = condition.limits.ceiling.gain(condition.hz[at], state.log_bandwidth)[0]
    lefts = np.concatenate([through, np.eye(actuators) / largest[:, None, None]], axis=1)
    # One square root serves for both, so that the rows do not double.
    root = np.linalg.qr(lefts, mode="r") if actuators > 1 else np.linalg.norm(lefts, axis=1, keepdims=True)
    left, right = np.repeat(root, sensors, axis=1), np.tile(sensitivity.transpose(0, 2, 1), (1, actuators, 1))
    return np.repeat(at, left.shape[1]), left.reshape(-1, actuators), right.reshape(-1, sensors)


def _metric(state: State) -> Array:
    """The size of a step: the mean square change that it makes in the loop, and a little for each pole."""
    at, left, right = _probes(state)
    change = np.ascontiguousarray(
        state.shape.derivatives(state.loops[0].condition.w[at], left, right).T
    ).view(float)
    metric = np.pad(change @ change.T / _PROBES, (0, 1))
    diagonal = 1e-4 * np.diag(metric)
    sections = state.shape.sections
    diagonal[: 2 * len(sections.sizes)] += (
        1e-4 / np.r_[np.minimum(sections.dampings, 1), np.ones(len(sections.sizes))]
    )
    drives = slice(2 * len(sections.sizes), 2 * len(sections.sizes) + sections.b.size)
    if sections.order:
        energy = np.add.reduceat((sections.b**2).sum(axis=1), sections.first).clip(1e-100)
        diagonal[drives] += 1e-4 / np.repeat(energy, sections.sizes * sections.b.shape[1])
    diagonal[-1] = 0.02
    return np.asarray(metric + np.diag(np.where(diagonal > 0, diagonal, 1)))


def _bounded_step(
    slopes: Array, excess: Array, penalty: float, metric: Array, down: Array, up: Array
) -> Array:
    """Solve the linearised problem, and again without the parameters that it would push through a bound."""
    free = np.r_[down < up, True]
    down, up = np.r_[down, -np.inf], np.r_[up, np.inf]
    for _ in range(2):
        step = np.zeros(len(free))
        step[free] = _linearised_step(slopes[:, free], excess, penalty, metric[np.ix_(free, free)])
        pushed = ((step < down) & (down > -1e-9)) | ((step > up) & (up < 1e-9))
        if not pushed.any():
            break
        free &= ~pushed
    return np.asarray(np.clip(step, down, up))


def _linearised_step(slopes: Array, excess: Array, penalty: float, metric: Array) -> Array:
    """Minimise penalty |max(0, excess + slopes d)|^2 + d' metric d - d[-1], by Newton's method."""
    scale = 1 / np.sqrt(np.diag(metric))
    slopes, metric = slopes * scale, metric * scale * scale[:, None]
    reward = np.zeros(len(scale))
    reward[-1] = scale[-1] / 2
    step = np.zeros(len(scale))
    lengths = 0.6 ** np.arange(25)[:, None]
    for _ in range(25):
        reached = excess + slopes @ step
        active = slopes[reached > 0]
        inner = metric @ step - reward
        direction = -np.linalg.solve(
            metric + penalty * active.T @ active, inner + penalty * active.T @ reached[reached > 0]
        )
        along = slopes @ direction
        values = penalty * (np.maximum(reached + lengths * along, 0) ** 2).sum(axis=1)
        values += 2 * lengths[:, 0] * (inner @ direction) + lengths[:, 0] ** 2 * (
            direction @ metric @ direction
        )
        step += lengths[values.argmin()] * direction
        if penalty * (np.maximum(reached, 0) ** 2).sum() - values.min() < 1e-6:
            break
    return np.asarray(step * scale)
