"""The `pi` synthesizer: what most laboratories use, tuned as well as it can be."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Outcome, Problem
from cavlock.numerics import Array
from cavlock.search import Search, SearchSettings
from cavlock_plugins.synthesizers.integral_lqg.channels import check_known
from cavlock_plugins.synthesizers.pi.law import Notch, PiLaw

Gains = float | tuple[tuple[float, ...], ...]

_NONE = -100.0  # the logarithm that stands for no proportional gain
_CORNER_OVER_CROSSOVER = (math.inf, 30, 3, 0.3, 0.03)
_GAIN_STEPS, _NOTCH_STEPS = (0.3, 0.7), (0.03, 0.7, 0.7)


class Pi(SearchSettings):
    """PI with optional notches: the fastest that meets the requirements, or one with given gains.

    With several signals, the search takes both gains as multiples of the inverse of the plant's DC gain. A
    notch at the angular frequency w is (s^2 + 2 depth damping w s + w^2) / (s^2 + 2 damping w s + w^2).
    """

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
            return _tuned(problem, Search(problem, integrate=self.integrate), given, count)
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
        rows = [i for i, name in enumerate(sensors) if name in (self.integrate or sensors)]
        shape = len(problem.model.actuators), len(rows)
        proportional = (
            np.zeros(shape)
            if self.proportional is None
            else _matrix(self.proportional, "proportional", shape)
        )
        return PiLaw(proportional, _matrix(integral, "integral", shape), notches, rows, problem)


def _matrix(gains: Gains, key: str, shape: tuple[int, int]) -> Array:
    rows = gains if isinstance(gains, tuple) else ((gains,),)
    if [len(row) for row in rows] != [shape[1]] * shape[0]:
        raise CavlockError(
            f"{key} must have {shape[0]} rows of {shape[1]}: a row for each actuator and a column for each "
            f"integrated sensor. Found {gains}."
        )
    return np.array(rows, float)


class _Family:
    """PI laws by their numbers: the logarithms of the integral gain, of the proportional gain, and of each
    notch's centre, pole damping and zero damping."""

    def __init__(self, problem: Problem, search: Search, given: tuple[Notch, ...]) -> None:
        self._problem, self._given = problem, given
        self._rows = [i for i, sensor in enumerate(problem.model.sensors) if sensor.name in search.integrated]
        sampled, inverse = problem.sampled(problem.conditions()[0]), search.dc_inverse[:, self._rows]
        self._hz = sampled.frequency_hz
        self._size = np.abs(np.linalg.eigvals(sampled.values[:, self._rows] @ inverse)).max(axis=1)
        # An odd number of unstable poles is held with the sign that would be wrong for a stable plant.
        self._inverse = inverse * (-1) ** problem.unstable_poles

    def law(self, numbers: Array) -> PiLaw:
        integral, proportional = np.exp(np.clip(numbers[:2], -200, 200)) * [1, numbers[1] > _NONE / 2]
        notches = []
        for centre, poles, zeros in numbers[2:].reshape(-1, 3):
            damping = math.exp(np.clip(poles, -6, 3))
            hz = math.exp(np.clip(centre, *np.log([self._hz[0], 0.98 * self._hz[-1]])))
            depth = math.exp(min(zeros - math.log(damping), 0))
            notches.append(Notch(frequency_hz=hz, damping=damping, depth=depth))
        gains = proportional * self._inverse + 0.0, integral * self._inverse
        return PiLaw(*gains, (*self._given, *notches), self._rows, self._problem)

    def ladders(self, notches: Array) -> list[Array]:
        """For each place of the PI's corner, the numbers of loops that cross over ever lower."""
        # An unstable plant is held only within a narrow range of gains.
        per_decade = 8 if self._problem.unstable_poles else 3
        count = int(per_decade * np.log10(self._hz[-1] / self._hz[0]))
        hz = np.geomspace(self._hz[-1] / 3, 3 * self._hz[0], count)
        w, size, ladders = 2 * np.pi * hz, np.interp(hz, self._hz, self._size), []
        for corner in _CORNER_OVER_CROSSOVER:
            integral = np.log(w / (size * math.hypot(1, 1 / corner) + 1e-300))
            proportional = np.maximum(integral - np.log(w * corner), _NONE)
            ladders.append(np.column_stack([integral, proportional, np.tile(notches, (count, 1))]))
        return ladders

    def next_notch(self, controller: Controller) -> Array:
        """A notch for the resonance that stands highest in the loop's gain."""
        loop = self._size * np.linalg.norm(controller.response(self._hz), axis=(1, 2))
        risen = loop > 1.2 * np.minimum.accumulate(loop)
        at = np.argmax(loop * risen) if risen.any() else np.argmax(self._size * self._hz)
        return np.log([self._hz[at], 0.5, 0.03])


def _tuned(problem: Problem, search: Search, given: tuple[Notch, ...], count: int) -> Outcome[Controller]:
    family, warnings = _Family(problem, search, given), []
    room = max(((search.requirements.max_order or 0) // len(search.integrated) - 1) // 2 - len(given), 0)
    limit = "max_order"
    if problem.target and problem.target.pi_only:
        room, limit = 0, problem.target.name
    if count > room:
        warnings.append(f"{limit} leaves room for {room} of the {count} notches asked for.")
        count = room
    found, notches = [], np.zeros(0)
    for placed in range(count + 1):
        step = np.r_[_GAIN_STEPS, np.tile(_NOTCH_STEPS, placed)]
        tuned = search.tune(
            lambda numbers: family.law(numbers).controller(),
            family.ladders(notches),
            step=step,
            evaluations=45 * len(step) ** 2,
            until=(placed + 1) / (count + 1),
        )
        found.append(tuned)
        notches = np.r_[tuned.numbers[2:], family.next_notch(tuned.controller)]
    law = family.law(min(found).numbers)
    if (used := len(law.notches) - len(given)) < count:
        warnings.append(f"Only {used} of the {count} notches made the lock faster; the rest were left out.")
    return min(found).outcome(law.diagnostics(), tuple(warnings))
