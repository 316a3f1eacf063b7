"""A problem with only some of its sensors and actuators, and a controller carried from one to another."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cavlock.analysis.cases.case import Case
from cavlock.analysis.cases.case_set import Cases
from cavlock.analysis.noise.noisy_plant import NoisyPlant
from cavlock.analysis.noise.open_loop import OpenLoopNoise
from cavlock.analysis.noise.widening import widened
from cavlock.arrays import Array
from cavlock.numerics.statespace import state_space
from cavlock.problem import Problem, cases_of, goals_of
from cavlock.study.noise_loading import with_signals
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response
from cavlock.systems.signals import Signal, indices, names

if TYPE_CHECKING:
    from control import StateSpace


def subset(whole: Problem, kept: Collection[str]) -> Problem:
    """Return the problem of a controller with only these signals. Every noise and error stays as it was."""
    sensors, actuators = (
        [name for name in names(side) if name in kept]
        for side in (whole.model.sensors, whole.model.actuators)
    )
    model = whole.model.select(sensors=sensors, actuators=actuators)
    rows = indices(sensors, names(whole.model.sensors), "sensor")
    columns = indices(actuators, names(whole.model.actuators), "actuator")
    limited = {*actuators, *names(whole.errors)}
    rms = tuple(limit for limit in whole.requirements.rms if limit.signal in limited)
    if paths := whole.requirements.paths:
        paths = {name: tuple(each for each in paths.get(name, ()) if each in kept) for name in actuators}
    if noise := whole.noise:
        # With no errors named, they are the readings of all the sensors, even of those that are left out.
        errors = noise.errors or {name: name for name in names(whole.errors)}
        noise = with_signals(replace(noise, errors=errors), whole.measurements[0], sensors, actuators)
    goals = [goal.name for goal in goals_of(whole).named if goal.signals <= {*kept, *limited}]
    varied = whole.variation
    part = _Subset(
        model,
        whole.timing,
        measurements=tuple(each.part(rows, columns) for each in whole.measurements),
        requirements=whole.requirements.model_copy(update={"rms": rms, "paths": paths}),
        noise=noise,
        residual=whole.residual,
        bench=whole.bench,
        variation=varied
        and varied.model_copy(update={"gains": {k: v for k, v in varied.gains.items() if k in kept}}),
        goals={name: whole.goals[name] for name in goals},
        goal_limits={name: limit for name, limit in whole.goal_limits.items() if name in goals},
        minimize=whole.minimize if whole.minimize in goals else None,
        whole=whole,
        rows=rows,
        columns=columns,
    )
    if isinstance(existing := whole.existing, Controller):
        return replace(part, existing=part.controller(carried(existing, part)))
    return replace(part, existing=existing.part(columns, rows)) if isinstance(existing, Response) else part


def carried(controller: Controller, problem: Problem) -> StateSpace:
    """Return a controller with a problem's signals: zero gain on those that are new, and the others cut."""

    def matching(new: tuple[Signal, ...], old: tuple[Signal, ...]) -> Array:
        return np.equal.outer(names(new), names(old)).astype(float)

    k, model = controller.system, problem.model
    drives, reads = (
        matching(model.actuators, controller.actuators),
        matching(controller.sensors, model.sensors),
    )
    return state_space(k.A, k.B @ reads, drives @ k.C, drives @ k.D @ reads, k.dt)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Subset(Problem):
    """It takes its noise from the whole plant, under each condition and drift.

    An error may be like a sensor that is gone, and a noise may enter at an actuator that is gone. Its own
    `noise` has those paths only as the first measurement has them.
    """

    whole: Problem
    rows: list[int]
    columns: list[int]

    def __post_init__(self) -> None:
        """The whole has been checked."""

    @property
    def errors(self) -> tuple[Signal, ...]:
        return self.whole.errors

    def _cases(self) -> Cases:
        # Not estimated anew: at high gain, the least mismatch with an error's path would swamp its residual.
        rows, columns, whole = self.rows, self.columns, cases_of(self.whole)
        measured = [
            replace(
                each,
                measurement=each.measurement.part(rows, columns),
                plants=tuple(plant.part(rows, columns) for plant in each.plants),
                sharper=None if each.sharper is None else each.sharper.part(rows, columns),
                noise=each.noise[:, rows][:, :, columns],
                not_flat=each.not_flat[np.ix_(rows, columns)],
                guessed=each.guessed[np.ix_(rows, columns)],
            )
            for each in whole.measured
        ]
        cases = Cases.of(self.model, self.timing, measured, self.noise, whole.drift, self.target)
        if not self.noise:  # a model keeps its own noises and errors
            return cases
        parts = tuple(
            _CasePart(**vars(own), whole=case, rows=rows, columns=columns)
            for own, case in zip(cases.nominal, whole.nominal, strict=True)
        )
        return replace(cases, nominal=parts)


@dataclass(frozen=True, eq=False, kw_only=True)
class _CasePart(Case):
    whole: Case
    rows: list[int]
    columns: list[int]

    @cached_property
    def noisy(self) -> NoisyPlant:
        case = self.whole.moved(self.timing, self.drift)
        whole = (replace(case, widening=self.widening) if self.widening else case).noisy
        assert whole
        noise = (
            widened(self.noise, self.widening, self.whole.origin)
            if self.noise and self.widening
            else self.noise
        )
        own = self.plant, noise, self.timing, self.unstable_poles, self.roundings
        return _NoisyPart(*own, whole=whole, rows=self.rows, columns=self.columns)


@dataclass(frozen=True, eq=False, kw_only=True)
class _NoisyPart(NoisyPlant):
    whole: NoisyPlant
    rows: list[int]
    columns: list[int]

    def analogue(self, hz: Array) -> OpenLoopNoise:
        whole = self.whole if self.between_samples else replace(self.whole, between_samples=False)
        noise = whole.analogue(hz)
        return replace(
            noise,
            in_sensors=noise.in_sensors[:, self.rows],
            error_plant=noise.error_plant[..., self.columns],
        )
