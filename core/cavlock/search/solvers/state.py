"""A controller, evaluated on some cases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cavlock.arrays import Array
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.goals.limit import Integral, IntegralExcess
from cavlock.search.goals.objectives import Objective, Part
from cavlock.search.goals.posed_case import Evaluation, PosedCase
from cavlock.search.goals.rows import Rows, Terms, every_pair
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.posing.posed_cases import Posing

_LOWEST_RATE = 1e3  # times the lowest w, so that the grid reaches well below every pole


@dataclass(frozen=True, eq=False)
class State:
    """A controller, the log cost that it aims at, and how far it is from its limits."""

    form: ModalForm
    posing: Posing
    log_cost: float
    evaluations: list[Evaluation]
    rows: Rows
    """The inequalities at single frequencies, of every case."""
    integrals: list[IntegralExcess]
    """The other inequalities."""
    excess: Array
    """That of the rows and then of the integrals, with the safety margin."""
    parts: list[Part]
    """What the log cost moves with, unless it is a variable of its own."""
    safety_margin: float
    """How far inside its limits it means to stay, as a logarithm."""

    @classmethod
    def of(
        cls,
        form: ModalForm,
        posing: Posing,
        cases: Sequence[PosedCase],
        log_cost: float | None = None,
        safety_margin: float = 0.0,
    ) -> State:
        """Evaluate a controller. By default it aims at the log cost that it has."""
        objective, loops, parts = posing.objective, list[GridLoop](), list[Part]()
        for case in cases:  # the perturbed plant has the points of its measurement
            gain = next((loop.gain for loop in loops if loop.grid.w is case.grid.w), None)
            gain = form(case.grid.w) if gain is None else gain
            loops.append(GridLoop(case.grid, gain, form.integrated, form.fast, form))
        if log_cost is None or objective.integrand:
            log_cost, parts = objective.of(cases, loops)
        each = [
            Evaluation(case, loop, objective.bounds(case, loop, log_cost))
            for case, loop in zip(cases, loops, strict=True)
        ]
        rows = Rows.of((table for one in each for table in one.tables), *form.sections.d.shape)
        integrals = [integral for one in each for integral in one.integrals]
        excess = np.concatenate([rows.excess, [one.excess for one in integrals]]) + safety_margin
        return cls(form, posing, log_cost, each, rows, integrals, excess, parts, safety_margin)

    @property
    def objective(self) -> Objective:
        """What the log cost is of."""
        return self.posing.objective

    @cached_property
    def loops(self) -> list[GridLoop]:
        """The loop in each case."""
        return [each.loop for each in self.evaluations]

    def pull(self, penalty: float) -> Terms:
        """Return terms whose real parts add up to the change in the merit."""
        forces, rows = 2 * penalty * np.maximum(self.excess, 0), self.rows
        at = np.flatnonzero(forces[: len(rows.w)])
        smooth: list[tuple[float, Integral | IntegralExcess]] = [
            (each.weight, each.integral) for each in self.parts
        ]
        smooth += zip(forces[len(rows.w) :], self.integrals, strict=True)
        pulls: list[tuple[Array | float, Terms]] = [
            (forces[at, None], Terms(rows.w[at], rows.left[at], rows.right[at]))
        ]
        pulls += [(force, each.slope()) for force, each in smooth if force]
        return Terms(
            *map(np.concatenate, zip(*((w, f * left, right) for f, (w, left, right) in pulls), strict=True))
        )

    def moved(self, form: ModalForm, log_cost: float | None = None) -> State:
        """Evaluate another controller on the same points."""
        return State.of(
            form, self.posing, [each.case for each in self.evaluations], log_cost, self.safety_margin
        )

    @property
    def work(self) -> float:
        """What a step from here costs, roughly in proportion to its time. No clock is ever read."""
        size, unknowns = self.form.sections.d.size, len(self.form.parameters())
        points = sum(len(loop.hz) for loop in self.loops)
        limits = sum(limit.work for each in self.evaluations for limit in each.case.limits)
        per_point = 4e-4 if size == 1 else 1e-3 * size
        evaluation = 0.5 * len(self.loops) + limits * size**0.5 + points * per_point
        if self.parts:
            noisy = sum(len(loop.hz) * loop.gain.shape[2] for loop in self.loops if loop.grid.noise)
            evaluation += noisy * unknowns * 2e-5 * (1 + len(self.integrals) / len(self.loops) / 2)
        return float(3 + evaluation + 2e-4 * unknowns**2 + 5e-3 * unknowns * size)

    @property
    def slowest_rate(self) -> float:
        """The least rate of a section, in w."""
        first = self.loops[0].grid
        return float(abs(first.w[0]) * max(_LOWEST_RATE, self.objective.slowest_hz / first.hz[0]))

    def merit(self, penalty: float) -> float:
        """Return what is minimised."""
        return penalised(self.excess, penalty) + self.log_cost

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
        bound = self.objective.greatest_gain(loop.hz[at], self.log_cost)
        own = np.eye(process_sensitivity.shape[2]) / bound[:, None, None]
        own[:, loop.fast, loop.fast] += self.posing.return_to_zero_hz / loop.hz[at, None]
        both = np.concatenate([process_sensitivity, own], axis=1)
        if both.shape[2] == 1:
            return np.asarray(np.linalg.norm(both, axis=1, keepdims=True))
        return np.asarray(np.linalg.qr(both, mode="r"))


def penalised(excess: Array, penalty: float) -> float:
    """Return the price of exceeding some limits."""
    beyond = np.maximum(excess, 0)
    return float(penalty * (beyond @ beyond))
