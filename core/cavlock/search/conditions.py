"""The plants that a search must satisfy, each as a sampled and scaled response with its limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property

import numpy as np

from cavlock.analysis.drift import drift_steps, drifted
from cavlock.analysis.loop import Points
from cavlock.analysis.margins import disk_matrices
from cavlock.analysis.noisy_plant import NoisyPlant
from cavlock.analysis.performance import gain_near
from cavlock.analysis.traces import sampled_response
from cavlock.arrays import Array
from cavlock.numerics.matrices import largest_singular_value
from cavlock.search.noises import corners_hz, noise_on, rms_bounds
from cavlock.search.replicas import replica_error
from cavlock.search.rms import Noise, RmsBound
from cavlock.search.task import Task
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import signal_scales
from cavlock.systems.specification import Timing
from cavlock.systems.target import Target

NEAR = 0.5
"""A limit gets an inequality once it is within this logarithm, which is more than one step moves it."""
_REPLICA_ALLOWANCE = 1.03  # A replica errs on the bad side, so its limits are this much looser.
# The loop must be stable on the fitted model. This barrier lets a descent slide along that edge.
_BARRIER_PEAK = 20.0
_SLOWEST_LOCK = 0.1  # times the lowest frequency at which the noise is known
_BELOW_NYQUIST = 1 - 1e-9  # where w is still finite
# Even steps in log w resolve the controller's sharpest poles, which crowd together near Nyquist.
_FOR_POLES = np.geomspace(1e-4, 20, 1500)
_LEAST_COUPLING = 1e-5  # too little to show in a disk margin, and enough to keep its slopes finite
_BINS = 160  # several for each peak that a controller of the usual order can make


@dataclass(frozen=True, eq=False)
class GainLimits:
    """What bounds K itself."""

    needed: tuple[Array, Array]
    """By log frequency, the log gain that a loop needs to cross over there."""
    edges: list[tuple[float, float]]
    """From each frequency up, the greatest gain of K in the units in which the edge gain is judged."""
    actuator_units: Array
    sensor_units: Array
    handover_hz: float
    """Below this, the drive of each fast actuator must fall in proportion to frequency."""
    target: Target | None
    plant_units: tuple[Array, Array]
    """The factors, by actuator and by sensor, that give K in the plant's units, as the target holds it."""

    def edge(self, hz: Array) -> Array:
        """Return the bound from the edge gain at each frequency."""
        bound = np.full(len(hz), np.inf)
        for start_hz, gain in self.edges:
            bound[(hz >= start_hz) & (bound > gain)] = gain
        return bound


@dataclass(frozen=True, eq=False)
class Limits:
    """What one condition must meet."""

    peak: float
    log_gain_margin: float = 0.0
    phase_margin: float = 0.0
    disk_margin: float = 0.0
    bandwidth_hz: float = 0.0
    allowance: float = 1.0
    """A factor on every bound of the sensitivity."""
    rms: tuple[RmsBound, ...] = ()
    gain: GainLimits | None = None
    """K is the same under every condition, so only the first has this."""


class Role(Enum):
    """Why a condition is there."""

    REQUIRED = auto()
    REPLICA = auto()
    MODEL = auto()
    """The fitted model beside measurements, on which the loop need only be stable."""


@dataclass(frozen=True, eq=False)
class Condition:
    """One response of the plant at w = j tan(pi f dt), with its limits."""

    name: str
    hz: Array
    w: Array
    plant: Array
    limits: Limits
    role: Role = Role.REQUIRED
    noise: Noise | None = None

    def select(self, points: Array) -> Condition:
        """Return it on fewer points."""
        noise = self.noise and self.noise.select(points, self.hz)
        return replace(self, hz=self.hz[points], w=self.w[points], plant=self.plant[points], noise=noise)

    @cached_property
    def bins(self) -> Array:
        """The first point of each run of points that shares one inequality: its worst."""
        octaves = np.log(self.hz / self.hz[0])
        position = (octaves / octaves[-1] + 2 * np.linspace(0, 1, len(self.hz))) / 3
        return np.unique(np.floor(position * _BINS), return_index=True)[1]

    @cached_property
    def _widths(self) -> Array:
        return np.diff(self.bins, append=len(self.hz))

    def worst_in_bins(self, excess: Array) -> Array:
        """Return each bin's worst point, where that is near its limit."""
        if not excess.max() > -NEAR:
            return np.zeros(0, int)
        worst = np.repeat(np.maximum.reduceat(excess, self.bins), self._widths)
        found = np.flatnonzero((excess == worst) & (excess > -NEAR))
        owner = np.searchsorted(self.bins, found, "right")
        return np.asarray(found[owner != np.concatenate([[0], owner[:-1]])])

    @cached_property
    def _travel(self) -> Array:
        """How far the response moves from each point to the next, against its size, as shares of 1."""
        size = np.linalg.norm(self.plant, axis=(1, 2))
        steps = np.linalg.norm(np.diff(self.plant, axis=0), axis=(1, 2))
        # The floor keeps the noise above the roll-off from drawing all the points.
        steps /= np.maximum(size[1:], size[:-1]) + 0.05 * np.median(size) + 1e-300
        return np.asarray(steps / max(steps.sum(), 1e-300))

    def spread(self, count: int, lowest_hz: float = 0.0) -> Array:
        """Choose about `count` points: two thirds by octaves, and a third where the plant changes fast."""
        octaves = np.diff(np.log(np.minimum(np.abs(self.w), 30)))
        octaves *= np.where(self.hz[1:] > lowest_hz, 1, 0.15)
        position = np.r_[0, np.cumsum(0.65 * octaves / octaves.sum() + 0.35 * self._travel)]
        edges = [hz for hz, _ in self.limits.gain.edges] if self.limits.gain else []
        chosen = np.unique(np.floor(position * count), return_index=True)[1]
        corners = self.noise.corners if self.noise else np.zeros(0, int)
        return np.asarray(np.r_[chosen, np.searchsorted(self.hz, edges), corners, len(self.hz) - 1], int)


@dataclass(frozen=True, eq=False)
class Loop(Points):
    """A controller's response around one condition."""

    condition: Condition
    integrated: list[int]
    """The sensors on which S is judged: those with an integrator, or all if none has one."""

    @classmethod
    def of(cls, condition: Condition, gain: Array, integrated: list[int]) -> Loop:
        """Close the loop with K's scaled response."""
        return cls(condition.hz, condition.plant, gain, condition, integrated or list(range(gain.shape[2])))

    @cached_property
    def turning(self) -> float:
        """The phase that det(I + L) turns through. With stable sections, it changes only with stability."""
        return float(np.angle(self.determinant[1:] / self.determinant[:-1]).sum())

    @cached_property
    def block(self) -> Array:
        """S on the integrated sensors."""
        return np.asarray(self.sensitivity[:, self.integrated][:, :, self.integrated])

    @cached_property
    def size(self) -> Array:
        """That block's largest singular value."""
        return largest_singular_value(self.block)

    @property
    def factors(self) -> list[tuple[Array, Array]]:
        """For each of the `sides`, the matrices with which it changes by -before dK after."""
        return [(self.through, self.sensitivity), (self.sides[-1], self.through)][: len(self.sides)]

    @cached_property
    def disks(self) -> list[tuple[Array, Array]]:
        """The `disk_matrices` of each side."""
        return [disk_matrices(side, _LEAST_COUPLING) for side in self.sides]

    @cached_property
    def in_lock(self) -> tuple[Array, Array]:
        """What the condition's noises leave in the sensors, and in the errors followed by the actuators."""
        assert self.condition.noise
        return self.condition.noise.in_lock(self)


def conditions(task: Task, handover_hz: float) -> list[Condition]:
    """Return each plant that the requirements must hold on, the nominal one first."""
    problem, wanted = task.problem, task.requirements
    # No spectrum shows a drift, so an optimiser would otherwise let the integrator dwindle away.
    slowest_hz = task.cost.slowest_hz() * _SLOWEST_LOCK * bool(task.integrated)
    limits = Limits(
        wanted.peak_sensitivity or np.inf,
        (wanted.gain_margin_db or 0) * np.log(10) / 20,
        np.radians(wanted.phase_margin_deg or 0),
        wanted.disk_margin or 0,
        slowest_hz if wanted.lock_bandwidth_hz is None else wanted.lock_bandwidth_hz,
    )
    steps = [0.0, *drift_steps(problem.model, wanted.drift)]
    edges = [_edge(task, measurement, 1 + step) for step in steps for measurement in problem.measurements]
    named: dict[str, Plant | Response] = {} if problem.measurements else {"model": problem.model}
    for number, estimates in enumerate(problem._estimates, 1):
        for rank, estimate in enumerate(estimates):
            named[f"measurement {number}" + ", flat below its first point" * bool(rank)] = estimate
    noisy = {id(each.plant): each for each in problem._noisy}

    others = [problem.timing.model_copy(update={"delay_s": each}) for each in problem._other_delays]

    def made(name: str, plant: Plant | Response, step: float, limits: Limits) -> Iterator[Condition]:
        moved, name = drifted(plant, step) if step else plant, name + ", drifted" * bool(step)
        with_noise = noisy[id(plant)].drifted(step) if id(plant) in noisy else None
        yield _condition(task, name, moved, problem.timing, with_noise, limits, edges)
        for timing in others:
            delayed = with_noise and replace(with_noise, timing=timing)
            label = f"{name}, with a delay of {timing.delay_s:.3g} s"
            yield _condition(task, label, moved, timing, delayed, limits, edges)

    found = [
        one for step in steps for name, plant in named.items() for one in made(name, plant, step, limits)
    ]
    for number, known in enumerate(problem._measured, 1):
        best = next(one for one in found if one.name == f"measurement {number}")
        plant = best.plant + replica_error(problem, known, best.hz) * task.scale
        if not np.allclose(plant, best.plant, rtol=1e-3, atol=0):
            looser = replace(limits, log_gain_margin=0, phase_margin=0, allowance=_REPLICA_ALLOWANCE)
            name = f"{best.name}, with its uncertainty"
            found.append(replace(best, name=name, plant=plant, limits=looser, role=Role.REPLICA, noise=None))
    if problem.measurements:
        found += [
            replace(one, role=Role.MODEL) for one in made("model", problem.model, 0, Limits(_BARRIER_PEAK))
        ]
    gain = GainLimits(
        _needed_gain(found[0], task.judged),
        edges,
        task.actuators / signal_scales(problem.model.actuators),
        signal_scales(problem.model.sensors) / task.sensors,
        handover_hz,
        problem.target,
        (task.actuators, 1 / task.sensors),
    )
    return [replace(found[0], limits=replace(found[0].limits, gain=gain)), *found[1:]]


def _condition(
    task: Task,
    name: str,
    plant: Plant | Response,
    timing: Timing,
    noisy: NoisyPlant | None,
    limits: Limits,
    edges: list[tuple[float, float]],
) -> Condition:
    dt, own = task.problem.timing.dt, task.problem.sampled(plant).frequency_hz
    below = own[0] * np.logspace(-3, 0, 18, endpoint=False)  # room for the slowest loop that is tried
    hz = np.r_[below, own, np.arctan(_FOR_POLES) / (np.pi * dt), [hz for hz, _ in edges]]
    bounds = rms_bounds(task)
    if noisy := noisy if bounds or task.cost.slowest_hz() else None:
        hz = np.r_[hz, noisy.knots_hz[noisy.knots_hz > below[0]], corners_hz(task, noisy)]
    hz = np.unique(np.minimum(hz, _BELOW_NYQUIST / (2 * dt)))
    values = sampled_response(plant, timing, task.problem.unstable_poles, hz).values * task.scale
    condition = Condition(name, hz, 1j * np.tan(np.pi * hz * dt), values, limits)
    if noisy is None:
        return condition
    return replace(condition, limits=replace(limits, rms=bounds), noise=noise_on(task, noisy, hz))


def _edge(task: Task, measurement: Response, factor: float) -> tuple[float, float]:
    """Return where the edge gain starts to apply under a drift, and the gain that it leaves K."""
    last_hz, nyquist_hz = measurement.frequency_hz[-1], _BELOW_NYQUIST / (2 * task.problem.timing.dt)
    top = max(gain_near(measurement, last_hz, task.problem.model), 1e-200)
    return min(factor * last_hz, nyquist_hz), (task.requirements.edge_gain or np.inf) / top


def _needed_gain(condition: Condition, integrated: list[int]) -> tuple[Array, Array]:
    """The inverse of the plant's weakest direction, smoothed over two octaves, and never falling."""
    log_hz = np.arange(np.log(condition.hz[0]), np.log(condition.hz[-1]), 0.1)
    at = np.searchsorted(condition.hz, np.exp(log_hz))
    weakest = np.log(np.linalg.svd(condition.plant[at][:, integrated], compute_uv=False)[:, -1] + 1e-100)
    return log_hz, -np.minimum.accumulate(np.convolve(np.pad(weakest, 7, "edge"), np.ones(15) / 15, "valid"))
