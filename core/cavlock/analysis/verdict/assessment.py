"""A controller's figures for every goal of a problem, on every case."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavlock.analysis.cases.case import Case
from cavlock.analysis.cases.case_set import Cases, as_run_by
from cavlock.analysis.cases.drift import drifted
from cavlock.analysis.goals.named_goal import NamedGoal
from cavlock.analysis.goals.values import GoalOnLoop, goal_figures
from cavlock.analysis.loop.stability import Instability, StableLoop
from cavlock.analysis.noise.noisy_plant import NoisyPlant
from cavlock.analysis.noise.rms import rms_figures
from cavlock.analysis.noise.signal_noise import offsets_in_lock
from cavlock.analysis.verdict.allowed_paths import allowed_paths, forbidden_paths
from cavlock.analysis.verdict.survival import unstable_under_drift
from cavlock.analysis.verdict.target_limits import gain_rows, worst_delays
from cavlock.analysis.verdict.variation import variation_figures
from cavlock.analysis.verdict.verification import Figures, judged, loop_figures, measured_figures, worst_of
from cavlock.arrays import Array
from cavlock.bench.bench import Bench
from cavlock.numerics.sampling import bilinear
from cavlock.systems.controller import Controller
from cavlock.systems.signals import Signal
from cavlock.systems.specification import Requirements, RmsBand


@dataclass(frozen=True, eq=False)
class Goals:
    """Every figure that a problem asks for, besides the margins that any loop has."""

    requirements: Requirements
    errors: tuple[Signal, ...]
    residual: RmsBand | None
    named: tuple[NamedGoal, ...]
    minimized: str | None
    """The named goal that is the objective."""
    bench: Bench | None
    """It knows the offsets, which take up a part of each actuator's range."""

    def on_varied(self, loops: Sequence[tuple[Case, StableLoop]]) -> Figures:
        """Return the worst RMS figures and named goals over loops around variations of some cases."""
        controller = loops[0][1].loop.controller
        figures: Figures = {}
        measured = ((case, case.closed_by(controller)) for case in dict.fromkeys(case for case, _ in loops))
        loops = [*loops, *((case, one) for case, one in measured if isinstance(one, StableLoop))]
        # A copy of the plant for each loop, to find that loop by.
        heard = {replace(case.noisy): stable for case, stable in loops if case.noisy}

        def on_points(plant: NoisyPlant, also_hz: Array) -> tuple[Array, Array]:
            hz = np.union1d(plant.swept(controller, also_hz)[1].hz, heard[plant].points.hz)
            return hz, plant.densities(heard[plant].loop.at(hz), varied=True)

        if heard:
            bands = self.residual, self.requirements.rms
            figures = rms_figures(
                controller, list(heard), self.errors, *bands, _offsets(controller, self), on_points
            )
        for goal in self.named:
            known = (each for each in loops if each[0].noisy or not goal.needs_noise)
            if values := [GoalOnLoop.of(goal, controller, case).moved(one).value()[0] for case, one in known]:
                figures.setdefault("goals", {})[goal.name] = max(values)
        return figures


def assessed(controller: Controller, cases: Cases, goals: Goals) -> Figures:
    """Return the figures of `Problem.verify`."""
    if not controller.dt:
        return _at_its_own_delay(_oversampled(controller, cases), cases, goals)
    figures = _at_its_own_delay(controller, cases, goals)
    if not figures["stable"]:
        return figures
    if cases.variation:
        figures["variation"] = variation_figures(controller, cases, figures, whole=False)
    delays = [*cases.delays, *worst_delays(controller, cases)]
    delayed = [
        {"delay_s": each} | _at_its_own_delay(replace(controller, delay_s=each), cases, goals)
        for each in delays
    ]
    on_target = {"target_gains": gain_rows(controller, cases.target), "target_delays": delayed}
    return figures | {key: rows for key, rows in on_target.items() if rows}


def _oversampled(controller: Controller, cases: Cases) -> Controller:
    """Sample a continuous controller up to 8 times as fast as the problem does, behind the same delay."""
    timing = cases.timing
    delay_states = ((cases.model.delay_s + timing.delay_s) / timing.dt + 0.5) * len(controller.actuators)
    dt = timing.dt / int(np.clip(200 / delay_states, 1, 8))
    return replace(
        controller, system=bilinear(controller.system, dt), delay_s=timing.delay_s + (timing.dt - dt) / 2
    )


def _at_its_own_delay(controller: Controller, cases: Cases, goals: Goals) -> Figures:
    figures = judged(controller, cases.model, cases.measured)
    if not figures["stable"]:
        return figures
    figures |= _goal_figures(controller, cases, goals, [0.0])
    if goals.minimized:
        figures["minimized_goal"] = goals.minimized
    if (paths := goals.requirements.paths) is not None:
        figures["forbidden_paths"] = forbidden_paths(
            controller, cases.model, allowed_paths(paths, cases.model)
        )
    if cases.drift:
        figures["drift"] = _under_drift(controller, cases, goals)
    return figures


def _under_drift(controller: Controller, cases: Cases, goals: Goals) -> Figures:
    """Return the worst of each figure over the steps of the drift."""
    each = []
    for case in (one for step in cases.drifts for one in as_run_by(controller, cases.nominal, step)):
        if isinstance(verdict := case.closed_by(controller), Instability):
            return unstable_under_drift(cases.drift, case.drift)
        if case.measured:
            each.append(measured_figures([verdict], drifted(case.measured.measurement, case.drift)))
        else:
            each.append(loop_figures(verdict) | {"edge_gain": None, "edge_gain_hz": None})
    return {"fraction": cases.drift} | worst_of(each) | _goal_figures(controller, cases, goals, cases.drifts)


def _goal_figures(controller: Controller, cases: Cases, goals: Goals, drifts: list[float]) -> Figures:
    """Return the RMS figures and the named goals, each at its worst."""
    plain, noisy = (
        [case for step in drifts for case in as_run_by(controller, among, step)]
        for among in (cases.nominal, cases.with_noise)
    )
    figures = goal_figures(controller, goals.named, plain, noisy)
    if not noisy:
        return figures
    plants = [case.noisy for case in noisy if case.noisy]
    limits = goals.requirements.rms
    return (
        rms_figures(controller, plants, goals.errors, goals.residual, limits, _offsets(controller, goals))
        | figures
    )


def _offsets(controller: Controller, goals: Goals) -> Array:
    if goals.bench is None:
        return np.zeros(len(controller.actuators))
    return offsets_in_lock(controller, goals.bench)[len(goals.errors) :]
