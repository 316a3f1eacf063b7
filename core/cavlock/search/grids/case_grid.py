"""The plants that a search must satisfy, each as a sampled and scaled response with its limits."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cavlock.analysis.loop.performance import gain_near
from cavlock.analysis.loop.traces import sampled_response
from cavlock.analysis.noise.noisy_plant import NoisyPlant
from cavlock.analysis.verdict.survival import drift_steps, drifted
from cavlock.arrays import Array
from cavlock.search import kernels
from cavlock.search.goals.integrals import Noise, RmsBound
from cavlock.search.goals.rows import NEAR_SHARE
from cavlock.search.posing.noises import corners_hz, noise_on, rms_bounds
from cavlock.search.posing.task import Task
from cavlock.search.posing.uncertainty import estimate_error
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import signal_scales
from cavlock.systems.specification import Timing
from cavlock.systems.target import Target

_PERTURBED_ALLOWANCE = 1.03  # The perturbed plant errs on the bad side, so its limits are this much looser.
# The loop must be stable on the fitted model. This barrier lets a descent slide along that edge.
_BARRIER_PEAK = 20.0
_SLOWEST_LOCK = 0.1  # times the lowest frequency at which the noise is known
_BELOW_NYQUIST = 1 - 1e-9  # where w is still finite
# Even steps in log w resolve the controller's sharpest poles, which crowd together near Nyquist.
_FOR_POLES = np.geomspace(1e-4, 20, 1500)
PROBES = 240
"""The points on which a step's size is measured: more than the parameters of one loop, and still cheap."""
_BINS = 160  # several for each peak that a controller of the usual order can make


class Units(NamedTuple):
    """The way from the scaled K to other units."""

    factors: Array
    """For each entry."""
    before: Array
    after: Array
    """In those units K changes by -before dK after."""

    @classmethod
    def of(cls, actuators: Array, sensors: Array) -> Units:
        """Return it from a factor for each actuator and each sensor."""
        return cls(np.outer(actuators, sensors), -np.diag(actuators + 0j)[None], np.diag(sensors + 0j)[None])


@dataclass(frozen=True, eq=False)
class GainLimits:
    """What bounds K itself."""

    needed: tuple[Array, Array]
    """By log frequency, the log gain that a loop needs to cross over there."""
    edges: list[tuple[float, float]]
    """From each frequency up, the greatest gain of K in the units in which the edge gain is judged."""
    edge_units: Units
    handover_hz: float
    """Below this, the drive of each fast actuator must fall in proportion to frequency."""
    target: Target | None
    plant_units: Units
    """Those in which the target holds K."""


@dataclass(frozen=True, eq=False)
class Limits:
    """What one case must meet."""

    peak: float
    log_gain_margin: float = 0.0
    phase_margin: float = 0.0
    disk_margin: float = 0.0
    bandwidth_hz: float = 0.0
    allowance: float = 1.0
    """A factor on every bound of the sensitivity."""
    rms: tuple[RmsBound, ...] = ()
    gain: GainLimits | None = None
    """K is the same under every case, so only the first has this."""


class Role(Enum):
    """Why a case is there."""

    REQUIRED = auto()
    PERTURBED = auto()
    MODEL = auto()
    """The fitted model beside measurements, on which the loop need only be stable."""


@dataclass(frozen=True, eq=False)
class CaseGrid:
    """One response of the plant at w = j tan(pi f dt), with its limits."""

    name: str
    hz: Array
    w: Array
    plant: Array
    limits: Limits
    role: Role = Role.REQUIRED
    noise: Noise | None = None

    def select(self, points: Array) -> CaseGrid:
        """Return it on fewer points."""
        noise = self.noise and self.noise.select(points, self.hz)
        return replace(self, hz=self.hz[points], w=self.w[points], plant=self.plant[points], noise=noise)

    @cached_property
    def required_sensitivity(self) -> Array:
        """The greatest sensitivity that the requirements allow at each point."""
        return np.asarray(np.minimum(self.limits.peak, self.hz / (self.limits.bandwidth_hz or 1e-200)))

    @cached_property
    def edge_bound(self) -> Array:
        """The greatest gain of K that the edge gain allows at each point."""
        bound = np.full(len(self.hz), np.inf)
        for start_hz, gain in self.limits.gain.edges if self.limits.gain else ():
            bound[(self.hz >= start_hz) & (bound > gain)] = gain
        return bound

    @cached_property
    def bins(self) -> Array:
        """The first point of each run of points that shares one inequality: its worst."""
        octaves = np.log(self.hz / self.hz[0])
        position = (octaves / octaves[-1] + 2 * np.arange(len(octaves)) / (len(octaves) - 1)) / 3
        return _firsts(position * _BINS)

    @cached_property
    def probes(self) -> Array:
        """Up to `PROBES` points, spread like the bins."""
        at = np.interp(np.linspace(0, len(self.bins) - 1, PROBES), np.arange(len(self.bins)), self.bins)
        return np.asarray(at[_firsts(at)], int)

    def worst_in_bins(self, shares: Array) -> Array:
        """Return each bin's point with the greatest share of its limit, where that is near the limit."""
        return kernels.worst_in_bins(shares, self.bins, NEAR_SHARE)

    @cached_property
    def _octaves(self) -> Array:
        return np.diff(np.log(np.minimum(np.abs(self.w), 30)))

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
        octaves = self._octaves.copy()
        octaves[: np.searchsorted(self.hz[1:], lowest_hz, "right")] *= 0.15
        position = np.append(0, np.cumsum(0.65 / octaves.sum() * octaves + 0.35 * self._travel))
        edges = [hz for hz, _ in self.limits.gain.edges] if self.limits.gain else []
        corners = self.noise.corners if self.noise else np.zeros(0, int)
        parts = _firsts(position * count), np.searchsorted(self.hz, edges), corners, [len(self.hz) - 1]
        return np.concatenate(parts)


def _firsts(rising: Array) -> Array:
    """Return where a rising sequence begins, and where it passes a whole number."""
    whole = rising.astype(int)
    return np.append(0, 1 + np.flatnonzero(whole[1:] != whole[:-1]))


def grids(task: Task, handover_hz: float) -> list[CaseGrid]:
    """Return each plant that the requirements must hold on, the nominal one first."""
    problem, wanted = task.problem, task.requirements
    # No spectrum shows a drift, so an optimiser would otherwise let the integrator dwindle away.
    slowest_hz = task.objective.slowest_hz() * _SLOWEST_LOCK * bool(task.integrated)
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

    def made(name: str, plant: Plant | Response, step: float, limits: Limits) -> Iterator[CaseGrid]:
        moved, name = drifted(plant, step) if step else plant, name + ", drifted" * bool(step)
        with_noise = noisy[id(plant)].drifted(step) if id(plant) in noisy else None
        yield _grid(task, name, moved, problem.timing, with_noise, limits, edges)
        for timing in others:
            delayed = with_noise and replace(with_noise, timing=timing)
            label = f"{name}, with a delay of {timing.delay_s:.3g} s"
            yield _grid(task, label, moved, timing, delayed, limits, edges)

    found = [
        one for step in steps for name, plant in named.items() for one in made(name, plant, step, limits)
    ]
    for number, known in enumerate(problem._measured, 1):
        best = next(one for one in found if one.name == f"measurement {number}")
        plant = best.plant + estimate_error(problem, known, best.hz, task.scale) * task.scale
        if not np.allclose(plant, best.plant, rtol=1e-3, atol=0):
            looser = replace(limits, log_gain_margin=0, phase_margin=0, allowance=_PERTURBED_ALLOWANCE)
            name = f"{best.name}, with its uncertainty"
            found.append(
                replace(
                    best,
                    name=name,
                    plant=np.ascontiguousarray(plant),
                    limits=looser,
                    role=Role.PERTURBED,
                    noise=None,
                )
            )
    if problem.measurements:
        # Above the measurements, the verdict takes the gain margin from the model.
        short = max(each.frequency_hz[-1] for each in problem.measurements) < 0.5 / problem.timing.dt
        barrier = Limits(_BARRIER_PEAK, log_gain_margin=limits.log_gain_margin * bool(short))
        found += [replace(one, role=Role.MODEL) for one in made("model", problem.model, 0, barrier)]
    model = problem.model
    gain = GainLimits(
        _needed_gain(found[0], task.judged),
        edges,
        Units.of(
            task.actuators / signal_scales(model.actuators), signal_scales(model.sensors) / task.sensors
        ),
        handover_hz,
        problem.target,
        Units.of(task.actuators, 1 / task.sensors),
    )
    return [replace(found[0], limits=replace(found[0].limits, gain=gain)), *found[1:]]


def _grid(
    task: Task,
    name: str,
    plant: Plant | Response,
    timing: Timing,
    noisy: NoisyPlant | None,
    limits: Limits,
    edges: list[tuple[float, float]],
) -> CaseGrid:
    dt, own = task.problem.timing.dt, task.problem.sampled(plant).frequency_hz
    below = own[0] * np.logspace(-3, 0, 18, endpoint=False)  # room for the slowest loop that is tried
    hz = np.r_[below, own, np.arctan(_FOR_POLES) / (np.pi * dt), [hz for hz, _ in edges]]
    bounds = rms_bounds(task)
    if noisy := noisy if bounds or task.objective.slowest_hz() else None:
        hz = np.r_[hz, noisy.knots_hz[noisy.knots_hz > below[0]], corners_hz(task, noisy)]
    hz = np.unique(np.minimum(hz, _BELOW_NYQUIST / (2 * dt)))
    values = sampled_response(plant, timing, task.problem.unstable_poles, hz).values * task.scale
    grid = CaseGrid(name, hz, 1j * np.tan(np.pi * hz * dt), np.ascontiguousarray(values), limits)
    if noisy is None:
        return grid
    return replace(grid, limits=replace(limits, rms=bounds), noise=noise_on(task, noisy, hz))


def _edge(task: Task, measurement: Response, factor: float) -> tuple[float, float]:
    """Return where the edge gain starts to apply under a drift, and the gain that it leaves K."""
    last_hz, nyquist_hz = measurement.frequency_hz[-1], _BELOW_NYQUIST / (2 * task.problem.timing.dt)
    top = max(gain_near(measurement, last_hz, task.problem.model), 1e-200)
    return min(factor * last_hz, nyquist_hz), (task.requirements.edge_gain or np.inf) / top


def _needed_gain(grid: CaseGrid, integrated: list[int]) -> tuple[Array, Array]:
    """The inverse of the plant's weakest direction, smoothed over two octaves, and never falling."""
    log_hz = np.arange(np.log(grid.hz[0]), np.log(grid.hz[-1]), 0.1)
    at = np.searchsorted(grid.hz, np.exp(log_hz))
    weakest = np.log(np.linalg.svd(grid.plant[at][:, integrated], compute_uv=False)[:, -1] + 1e-100)
    return log_hz, -np.minimum.accumulate(np.convolve(np.pad(weakest, 7, "edge"), np.ones(15) / 15, "valid"))
