"""A problem's cases and goals as a search takes them: grids with limits, and an objective."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from cavlock.analysis.cases.case import Case
from cavlock.analysis.goals.named_goal import NamedGoal
from cavlock.analysis.loop.margins import disk_size
from cavlock.analysis.loop.performance import gain_near
from cavlock.analysis.loop.traces import sampled_response
from cavlock.analysis.noise.noisy_plant import NoisyPlant, straddling
from cavlock.analysis.noise.signal_noise import offset_plant
from cavlock.analysis.verdict.variation import peak_measure, telling_peaks, varied_loops
from cavlock.arrays import Array
from cavlock.numerics.frequency import frequency_response
from cavlock.problem import cases_of, goals_of
from cavlock.search.goals.gains import EdgeGain, ReturnToZero, TargetGains, Units
from cavlock.search.goals.integrals import Band, IntegralLimit, RangeLimit
from cavlock.search.goals.limit import Limit
from cavlock.search.goals.lowest_gain import LowestGain
from cavlock.search.goals.margins import Bandwidth, ClassicalMargins, DiskMargin, PeakSensitivity
from cavlock.search.goals.named import as_integrand, as_limit
from cavlock.search.goals.objectives import BandwidthObjective, IntegralObjective, Objective, PeakObjective
from cavlock.search.goals.posed_case import PosedCase, Role
from cavlock.search.grids.case_grid import CaseGrid
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.grids.grid_noise import GridNoise
from cavlock.search.kernels.table import Kind
from cavlock.search.posing.aims import RESIDUAL
from cavlock.search.posing.switch_on import switch_on_goal
from cavlock.search.posing.task import Task
from cavlock.search.posing.uncertainty import estimate_error
from cavlock.systems.controller import Controller
from cavlock.systems.metrics import WeightedPeak
from cavlock.systems.signals import names, signal_scales
from cavlock.systems.specification import RmsBand

_PERTURBED_ALLOWANCE = 1.03  # The perturbed plant errs on the bad side, so its limits are this much looser.
# The loop must be stable on the fitted model. This barrier lets a descent slide along that edge.
_BARRIER_PEAK = 20.0
_SLOWEST_LOCK = 0.1  # times the lowest frequency at which the noise is known
_BELOW_NYQUIST = 1 - 1e-9  # where w is still finite
_COARSE_POINTS, _FEWEST_POINTS = 24_000, 2000  # in all, and in each case
# Even steps in log w resolve the controller's sharpest poles, which crowd together near Nyquist.
_FOR_POLES = np.geomspace(1e-4, 20, 1500)
# A pole may lie on the plant's first frequency. These shares of that frequency resolve its lower side.
_UNDER_THE_FIRST = 1 - np.geomspace(0.01, 0.5, 16)


class Posing:
    """Every case that a search must satisfy, the nominal one first, and its objective."""

    def __init__(self, task: Task, return_to_zero_hz: float) -> None:
        self.task, self.return_to_zero_hz = task, return_to_zero_hz
        self._cases, self._goals = (
            cases_of(task.problem),
            (*goals_of(task.problem).named, *switch_on_goal(task)),
        )
        self._edges = self._edge_gains()
        self._on_noise = (*self._rms_limits(), *self._goal_limits(needs_noise=True))
        self._outline = [each.extremes for each in self._cases.outlines()]
        self.cases = [*self._posed_cases(), *self._varied()]
        self.objective = self._objective()

    def log_residual(self, loops: Sequence[GridLoop]) -> float:
        """Return the logarithm of `residual_rms`, on the spectra as measured, from a loop for each case."""
        assert self.task.problem.residual
        band = self._band(self.task.problem.residual)
        each = zip(self.cases, loops, strict=True)
        return max(
            band.on(loop).log for case, loop in each if loop.grid.noise and case.role is not Role.MOVED
        )

    def limit_name(self, kind: int) -> str:
        """Return the name in a study of the limit that a kind of inequality stands for."""
        if kind >= Kind.goal:
            return self._goals[kind - Kind.goal].name
        return next(name for name, number in vars(Kind).items() if number == kind)

    def add_worst_cases(self, controller: Controller, *, whole: bool = False) -> None:
        """Add to the variation's outline the worst cases that the verdict finds for a controller."""
        if not self._outline:
            return
        measures = [peak_measure(controller), *([disk_size] if self.task.requirements.disk_margin else [])]
        for loop in varied_loops(controller, self._cases):
            self._outline += [loop.peaks(each).points for each in measures]
            self._outline += telling_peaks(loop, measures[0]) if whole else []
        self.cases = [*self.cases[:-1], *self._varied()]

    def coarse(self) -> Posing:
        """Return the same on few enough points for a long search. Many cases must share them."""
        curves = sum(case.grid.is_curve for case in self.cases)
        count, coarse = max(_COARSE_POINTS // curves, _FEWEST_POINTS), copy(self)
        coarse.cases = [
            case.select(np.unique(case.grid.spread(count)))
            if case.grid.is_curve and len(case.grid.hz) > 1.5 * count
            else case
            for case in self.cases
        ]
        return coarse

    def without_variation(self) -> Posing:
        """Return the same with the plant taken as exact."""
        exact = copy(self)
        exact.cases = [
            replace(case, limits=tuple(limit for limit in case.limits if not isinstance(limit, LowestGain)))
            for case in self.cases
            if case.role is not Role.VARIED
        ]
        exact._outline = []
        return exact

    def _varied(self) -> list[PosedCase]:
        if not (variation := self.task.variation):
            return []
        hz, plants = (
            np.concatenate(each)
            for each in zip(*((one.hz, one.plants) for one in self._outline), strict=True)
        )
        order, dt = np.argsort(hz, kind="stable"), self._cases.timing.dt
        hz = np.minimum(hz[order], _BELOW_NYQUIST / (2 * dt))
        # A point is found again by its w, so no two may be the same.
        w = 1j * np.tan(np.pi * hz * dt) * (1 + 1e-14 * np.arange(len(hz)))
        grid = CaseGrid(hz, w, np.ascontiguousarray(plants[order] * self.task.scale), is_curve=False)
        limits: list[Limit] = [PeakSensitivity(variation.peak_sensitivity or _BARRIER_PEAK)]
        if variation.disk_margin:
            limits.append(DiskMargin(variation.disk_margin))
        return [PosedCase("the variation", grid, tuple(limits), Role.VARIED)]

    def _posed_cases(self) -> list[PosedCase]:
        cases, limits = self._cases, (*self._loop_limits(), *self._goal_limits(needs_noise=False))
        found = [
            self._posed(case, limits, Role.NOMINAL if case in cases.nominal else Role.MOVED)
            for case in cases.required(cases.nominal)
        ]
        for case in cases.best:
            found += self._perturbed(case, found[cases.nominal.index(case)])
        variation = self.task.variation
        if variation and variation.lowest_gain != "auto" and variation.lowest_gain < 1:
            for number in range(len(cases.nominal)):
                found[number] = replace(
                    found[number], limits=(*found[number].limits, LowestGain(variation.lowest_gain))
                )
        if cases.measured:
            barrier: list[Limit] = [PeakSensitivity(_BARRIER_PEAK)]
            last_hz = max(each.measurement.frequency_hz[-1] for each in cases.measured)
            # Above the measurements, the verdict takes the gain margin from the model.
            if (decibels := self.task.requirements.gain_margin_db) and last_hz < 0.5 / cases.timing.dt:
                barrier.append(ClassicalMargins(decibels * np.log(10) / 20, 0.0))
            fits = (case for case in cases.required([cases.fit]) if not case.drift)
            found += [self._posed(case, tuple(barrier), Role.MODEL) for case in fits]
        return [replace(found[0], limits=(*found[0].limits, *self._gain_limits())), *found[1:]]

    def _posed(self, case: Case, limits: tuple[Limit, ...], role: Role) -> PosedCase:
        task, dt, aim = self.task, case.timing.dt, self.task.aim
        own = task.problem.sampled(case.plant).frequency_hz
        below = own[0] * np.logspace(-3, 0, 18, endpoint=False)  # room for the slowest loop that is tried
        steering = [goal for goal in self._goals if goal.at_most or goal is aim.goal]
        bands = [goal.band_hz for goal in steering]
        knots = [own, np.arctan(_FOR_POLES) / (np.pi * dt), *(goal.knots_hz for goal in steering)]
        is_heard = any(each.origin is case.origin for each in self._cases.with_noise)
        wants_noise = self._on_noise or aim.key == RESIDUAL or (aim.goal and aim.goal.needs_noise)
        if noisy := replace(case, widening=aim.widening).noisy if is_heard and wants_noise else None:
            stated = (task.problem.residual, *task.requirements.rms)
            bands += [each.band_hz for each in stated if each and each.band_hz]
            knots.append(noisy.knots_hz)
        ends = np.r_[np.ravel(bands), noisy.ends_hz if noisy else ()]
        corners = np.r_[straddling(ends), [hz for hz, _ in self._edges]]
        hz = np.concatenate([below, own[0] * _UNDER_THE_FIRST, *knots, corners])
        hz = np.unique(np.clip(hz, below[0], _BELOW_NYQUIST / (2 * dt)))
        values = sampled_response(case.plant, case.timing, case.unstable_poles, hz).values * task.scale
        noise = self._noise(noisy, hz) if noisy else None
        grid = CaseGrid(hz, 1j * np.tan(np.pi * hz * dt), np.ascontiguousarray(values), noise, corners)
        return PosedCase(self._cases.label(case), grid, limits + (self._on_noise if noisy else ()), role)

    def _perturbed(self, case: Case, best: PosedCase) -> list[PosedCase]:
        if case.measured is None:
            return []
        task, grid = self.task, best.grid
        plant = grid.plant + estimate_error(task.problem, case.measured, grid.hz, task.scale) * task.scale
        if np.allclose(plant, grid.plant, rtol=1e-3, atol=0):
            return []
        grid = CaseGrid(grid.hz, grid.w, np.ascontiguousarray(plant), None, grid.corners_hz)
        limits = tuple(self._loop_limits(_PERTURBED_ALLOWANCE))
        name = f"{best.name}, with its uncertainty"
        return [PosedCase(name, grid, limits, Role.PERTURBED, _PERTURBED_ALLOWANCE)]

    def _loop_limits(self, allowance: float = 1.0) -> list[Limit]:
        """With an allowance, the margins that are read at single crossings are left out."""
        task, wanted = self.task, self.task.requirements
        bandwidth_hz = wanted.lock_bandwidth_hz
        if bandwidth_hz is None and task.integrated:
            # No spectrum shows a drift, so an optimiser would otherwise let the integrator dwindle away.
            bandwidth_hz = task.aim.slowest_known_hz * _SLOWEST_LOCK
        limits: list[Limit] = []
        if wanted.peak_sensitivity:
            limits.append(PeakSensitivity(wanted.peak_sensitivity * allowance))
        if bandwidth_hz:
            limits.append(Bandwidth(bandwidth_hz / allowance))
        if wanted.disk_margin:
            limits.append(DiskMargin(wanted.disk_margin / allowance))
        if allowance == 1 and (wanted.gain_margin_db or wanted.phase_margin_deg):
            log_gain = (wanted.gain_margin_db or 0) * np.log(10) / 20
            limits.append(ClassicalMargins(log_gain, np.radians(wanted.phase_margin_deg or 0)))
        return limits

    def _gain_limits(self) -> list[Limit]:
        """K is the same in every case, so only the first has these."""
        task, model, limits = self.task, self.task.problem.model, list[Limit]()
        if self._edges:
            sides = (
                task.actuators / signal_scales(model.actuators),
                signal_scales(model.sensors) / task.sensors,
            )
            limits.append(EdgeGain(self._edges, Units.of(*sides)))
        if target := task.problem.target:
            units = Units.of(task.actuators, 1 / task.sensors)
            limits.append(TargetGains(target.max_gain, target.max_integral_hz, units))
        if self.return_to_zero_hz:
            limits.append(ReturnToZero(self.return_to_zero_hz))
        return limits

    def _edge_gains(self) -> list[tuple[float, float]]:
        """Return where the edge gain starts to apply at each drift, and the gain that it leaves K."""
        problem, edges = self.task.problem, []
        for measurement in problem.measurements:
            last_hz, nyquist_hz = measurement.frequency_hz[-1], _BELOW_NYQUIST / (2 * problem.timing.dt)
            top = max(gain_near(measurement, last_hz, problem.model), 1e-200)
            gain = (self.task.requirements.edge_gain or np.inf) / top
            edges += [(min((1 + step) * last_hz, nyquist_hz), gain) for step in (0.0, *self._cases.drifts)]
        return edges

    def _rms_limits(self) -> list[Limit]:
        """Return the limits by band, and each actuator's range."""
        wanted, limits = self.task.requirements, list[Limit]()
        for each in wanted.rms:
            band = ", {:g} to {:g} Hz".format(*each.band_hz) if each.band_hz else ""
            limits.append(IntegralLimit(f"RMS of {each.signal}{band}", self._band(each), each.at_most))
        for actuator in self.task.problem.model.actuators:
            if actuator.range and wanted.range_used:
                whole = self._band(RmsBand(signal=actuator.name))
                limits.append(
                    RangeLimit(f"range of {actuator.name}", whole, wanted.range_used * actuator.range)
                )
        return limits

    def _goal_limits(self, *, needs_noise: bool) -> list[Limit]:
        return [
            self._as_limit(goal, goal.at_most)
            for goal in self._goals
            if goal.at_most and goal.needs_noise == needs_noise and goal is not self.task.aim.goal
        ]

    def _as_limit(self, goal: NamedGoal, at_most: float) -> Limit:
        kind = Kind.goal + self._goals.index(goal)
        return as_limit(goal, kind, self.task.scaling, at_most, widened=goal is self.task.aim.goal)

    def _objective(self) -> Objective:
        task, aim = self.task, self.task.aim
        if (goal := aim.goal) and isinstance(goal.metric, WeightedPeak):
            return PeakObjective(self._as_limit(goal, 1.0), aim.slowest_hz, needs_noise=goal.needs_noise)
        if goal:
            return IntegralObjective(
                as_integrand(goal, task.scaling, widened=True), aim.slowest_hz, needs_noise=goal.needs_noise
            )
        if aim.key == RESIDUAL and task.problem.residual:
            return IntegralObjective(self._band(task.problem.residual)._replace(widened=True), aim.slowest_hz)
        return BandwidthObjective(aim.max_gain, self.cases[0], task.judged)

    def _band(self, stated: RmsBand) -> Band:
        problem = self.task.problem
        row = names([*problem.errors, *problem.model.actuators]).index(stated.signal)
        return Band(
            row, *(stated.band_hz or (0.0, np.inf)), self.task.scaling.of_signal(row, len(problem.errors))
        )

    def _noise(self, plant: NoisyPlant, hz: Array) -> GridNoise:
        """Return a plant's noises, weighted for the trapezoid rule."""
        task = self.task
        offsets = np.zeros(len(task.sensors))
        if bench := task.problem.bench:
            pushed = offset_plant(bench).select(sensors=names(task.problem.model.sensors))
            offsets = frequency_response(pushed.system, hz[0])[0, : len(offsets), -1] / task.sensors
        return GridNoise.of(plant.open_loop(hz), hz, task.sensors, task.actuators, offsets)
