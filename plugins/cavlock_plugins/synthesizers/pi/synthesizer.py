"""The `pi` synthesizer: what most laboratories use, tuned as well as it can be."""

from __future__ import annotations

import math
from itertools import product
from typing import Annotated

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Outcome, Problem
from cavlock.numerics import Array
from cavlock.search.candidates import Search, goals, held_sensors, signal_scales
from cavlock.search.screening import Screen
from cavlock.search.tuning import FAILED, Score, Trials
from cavlock_plugins.synthesizers.integral_lqg.channels import check_known
from cavlock_plugins.synthesizers.pi.law import Notch, PiLaw

Gains = float | tuple[tuple[float, ...], ...]

_NONE = -100.0  # the logarithm that stands for no proportional gain
_CORNER_OVER_CROSSOVER = (math.inf, 30, 3, 0.3, 0.03)


class Pi(Search):
    """PI with optional notches: the fastest that meets the requirements, or one with given gains."""

    notches: Annotated[int, Field(ge=0, le=8)] | tuple[Notch, ...] = 0
    """How many notches to place and tune, or a list of tables with `frequency_hz`, `damping` and `depth`."""
    proportional: Gains | None = None
    """A fixed gain in plant units: a number, or a matrix of actuators by integrated sensors."""
    integral: Gains | None = None
    """A fixed gain like `proportional`, per second. With it there is no search."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the discrete controller."""
        given, count = ((), self.notches) if isinstance(self.notches, int) else (self.notches, 0)
        nyquist = problem.timing.sample_rate_hz / 2
        if beyond := [notch.frequency_hz for notch in given if notch.frequency_hz >= nyquist]:
            raise CavlockError(f"The notch at {beyond[0]:g} Hz must lie below Nyquist, {nyquist:g} Hz.")
        if self.integral is None and self.proportional is None:
            return _search(problem, held_sensors(problem, self.integrate), given, count)
        if self.integral is None or count:
            raise CavlockError(
                "Fixed gains need `integral`, and `notches` as a list if there are any. "
                "To search instead, remove `proportional` and `integral`."
            )
        law = self._fixed(problem, self.integral, given)
        return Outcome(law.controller(), law.diagnostics())

    def _fixed(self, problem: Problem, integral: Gains, notches: tuple[Notch, ...]) -> PiLaw:
        sensors = [sensor.name for sensor in problem.model.sensors]
        check_known(self.integrate or (), "integrate", sensors, "sensor")
        held = [i for i, name in enumerate(sensors) if name in (self.integrate or sensors)]
        shape = len(problem.model.actuators), len(held)
        proportional = (
            np.zeros(shape)
            if self.proportional is None
            else _matrix(self.proportional, "proportional", shape)
        )
        return PiLaw(proportional, _matrix(integral, "integral", shape), notches, held, problem)


def _matrix(gains: Gains, key: str, shape: tuple[int, int]) -> Array:
    rows = gains if isinstance(gains, tuple) else ((gains,),)
    if [len(row) for row in rows] != [shape[1]] * shape[0]:
        raise CavlockError(
            f"{key} must have {shape[0]} rows of {shape[1]}: a row for each actuator and a column for each "
            f"integrated sensor. Found {gains}."
        )
    return np.array(rows, float)


class _Family:
    """PI laws by point: the sign is fixed, and a point holds the logarithms of the integral gain, of the
    proportional gain, and of each notch's centre, pole damping and zero damping."""

    def __init__(self, problem: Problem, held: list[int], given: tuple[Notch, ...]) -> None:
        self.problem, self.held, self.given = problem, held, given
        self.screen = Screen(problem, held)
        sampled = problem.sampled(problem.conditions()[0])
        self.hz, plant = sampled.frequency_hz, sampled.values[:, held]
        # A plant that integrates lags by a quarter turn, and its gain is then in the imaginary part.
        lagging = np.abs(plant[0].imag) > np.abs(plant[0].real)
        actuators = signal_scales(problem.model.actuators)
        gain = np.where(lagging, -plant[0].imag, plant[0].real) * actuators
        rows = np.abs(gain).max(axis=1)
        self.inverse = actuators[:, None] * np.linalg.pinv(gain / rows[:, None]) / rows
        self.size = np.abs(np.linalg.eigvals(plant @ self.inverse)).max(axis=1)
        # An odd number of unstable poles is held with the sign that would be wrong for a stable plant.
        self.sign = (-1) ** self.screen.unstable_poles

    def law(self, point: Array) -> PiLaw:
        integral, proportional = np.exp(np.clip(point[:2], -200, 200)) * [1, point[1] > _NONE / 2] * self.sign
        notches = []
        for centre, poles, zeros in point[2:].reshape(-1, 3):
            damping = math.exp(np.clip(poles, -6, 3))
            notches.append(
                Notch(
                    frequency_hz=math.exp(np.clip(centre, *np.log([self.hz[0], 0.98 * self.hz[-1]]))),
                    damping=damping,
                    depth=math.exp(min(zeros - math.log(damping), 0)),
                )
            )
        gains = proportional * self.inverse + 0.0, integral * self.inverse
        return PiLaw(*gains, (*self.given, *notches), self.held, self.problem)

    def score(self, point: Array, thin: bool) -> Score:
        excess, bandwidth_hz = self.screen(self.law(point).response, thin=thin)
        return Score(excess, -math.log(bandwidth_hz)) if bandwidth_hz else FAILED

    def starts(self, notches: Array) -> list[Array]:
        """Points whose loops cross over at each of a wide range of frequencies."""
        count = int((8 if self.screen.unstable_poles else 3) * np.log10(self.hz[-1] / self.hz[0]))
        crossovers = np.geomspace(3 * self.hz[0], self.hz[-1] / 3, count)
        points = []
        for hz, corner in product(crossovers, _CORNER_OVER_CROSSOVER):
            w, size = 2 * np.pi * hz, np.interp(hz, self.hz, self.size)
            integral = math.log(w / (size * math.hypot(1, 1 / corner) + 1e-300))
            points.append(np.r_[integral, max(integral - math.log(w * corner), _NONE), notches])
        return points

    def next_notch(self, point: Array) -> Array:
        """A notch for the resonance that stands highest in the loop's gain."""
        law = self.law(point).response(self.hz)
        loop = self.size * np.linalg.norm(law, axis=(1, 2))
        risen = loop > 1.2 * np.minimum.accumulate(loop)
        at = np.argmax(loop * risen) if risen.any() else np.argmax(self.size * self.hz)
        return np.log([self.hz[at], 0.5, 0.03])


def _search(problem: Problem, held: list[int], given: tuple[Notch, ...], count: int) -> Outcome[Controller]:
    family, warnings = _Family(problem, held, given), []
    room = max((goals(problem).max_order or 0) // len(held) - 1, 0) // 2 - len(given)
    if count > max(room, 0):
        warnings.append(f"max_order leaves room for {max(room, 0)} of the {count} notches asked for.")
        count = max(room, 0)
    trials, notches = Trials(family.score), np.zeros(0)
    for placed in range(count + 1):
        if not (tuned := _tune(trials, family.starts(notches))):
            break
        if placed < count:
            notches = np.r_[tuned[0][2:], family.next_notch(tuned[0])]
            problem.progress((placed + 1) / (count + 1), f"placing notch {placed + 1}")
    found = trials.verified(lambda point: family.law(point).controller(), problem)
    if found is None:
        raise CavlockError(
            "No PI controller that was tried makes the loop stable. Use `tuned-lqg` or `fastest`, "
            "which can add phase lead."
        )
    law = family.law(found[0])
    if (used := len(law.notches) - len(given)) < count:
        warnings.append(f"Only {used} of the {count} notches made the lock faster; the rest were left out.")
    return found[1].outcome(law.diagnostics(), tuple(warnings))


def _tune(trials: Trials, starts: list[Array]) -> list[Array]:
    """Descend from the best starts with and without proportional gain, and return the leaders."""
    size = len(starts[0])
    step = np.r_[0.3, 0.7, np.tile([0.03, 0.7, 0.7], (size - 2) // 3)]

    def leaders() -> list[Array]:
        return [point for point in trials.leaders() if len(point) == size]

    for point in starts:
        trials(point)
    for pure in (True, False):
        for start in [point for point in leaders() if (point[1] <= _NONE / 2) == pure][:1]:
            trials.descend(start, step * ((np.arange(size) != 1) | (not pure)), 15 * size**2)
    for start in leaders()[:1]:
        trials.descend(start, -step / 3, 15 * size**2)
        # The cheapest point may be just outside the goals.
        for retreat in (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1):
            trials(leaders()[0] - retreat * (np.arange(size) < 2))
    return leaders()
