"""The cases for an identifier."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.statespace import state_space
from cavlock.systems.plant import Plant
from cavlock.systems.signals import names
from cavlock.testing import oracles, specimens
from cavlock.testing.assertions import require_response
from cavlock.testing.specimens import ONE_LOOP, Shape
from cavlock.testing.subject import Check, Subject, require

if TYPE_CHECKING:
    from control import StateSpace


def _fits(shape: Shape, subject: Subject, noise: float = 0.0) -> None:
    system = specimens.plain_plant(shape, subject.sample_rate_hz)
    measured = specimens.measurement(shape, system, specimens.sweep(subject.sample_rate_hz))
    if noise:
        std = noise * np.abs(measured.values)
        scatter = np.random.default_rng(0).normal(size=(*std.shape, 2)) @ [1, 1j] / np.sqrt(2)
        measured = replace(measured, values=measured.values + std * scatter, std=std)
    ordered = subject.having(order=system.nstates)
    model = ordered.call("identify", Plant, measured, twice=shape is ONE_LOOP and not noise).value
    found, wanted = (names(model.actuators), names(model.sensors)), (measured.inputs, measured.outputs)
    require(
        tuple(map(tuple, found)) == wanted,
        f"The model's actuators and sensors are {found}, not {wanted}. "
        "Give Plant(system, actuators=response.inputs, sensors=response.outputs).",
    )
    require(
        not subject.has("order") or model.order <= system.nstates,
        f"The model has {model.order} states, but order = {system.nstates} was asked for.",
    )
    _require_fit(model, system, shape, subject)
    require(
        oracles.is_stable(model.system),
        "The plant is stable, but the model is not. Verification counts the unstable poles from the model.",
    )


def _delayed(subject: Subject) -> None:
    """Half a sample of delay, with states to spare for a method that has no exact delay."""
    system, delay_s = specimens.plain_plant(ONE_LOOP, subject.sample_rate_hz), 0.5 / subject.sample_rate_hz
    prompt = specimens.measurement(ONE_LOOP, system, specimens.sweep(subject.sample_rate_hz))
    measured = replace(prompt, values=prompt.values * _delay(prompt.frequency_hz, delay_s))
    model = subject.having(order=system.nstates + 3).call("identify", Plant, measured).value
    # States can only approximate a delay. A model that leaves it out is off by more than its size.
    lenient = replace(subject, tolerance=max(0.1, subject.tolerance or 0))
    try:
        _require_fit(model, system, ONE_LOOP, lenient, delay_s)
    except AssertionError as error:
        raise AssertionError(
            f"{error} The plant has a delay of {delay_s:g} s: give it as Plant's `delay_s`, or fit it with "
            "states. Without it, a design counts on phase that is not there."
        ) from None


def _unstable_plant(subject: Subject) -> None:
    stable = specimens.plain_plant(ONE_LOOP, subject.sample_rate_hz)
    runaway = stable.A * np.where(np.arange(stable.nstates), 1, -1)
    system = state_space(runaway, stable.B, stable.C, stable.D)
    measured = specimens.measurement(ONE_LOOP, system, specimens.sweep(subject.sample_rate_hz))
    outcome = subject.having(order=system.nstates).attempt("identify", Plant, measured)
    if outcome and not (outcome.warnings or outcome.diagnostics.get("looks_unstable")):
        require(
            not oracles.is_stable(outcome.value.system),
            "It gave a stable model of an unstable plant with no warning, so an unstable loop could be "
            "called stable. Fit the unstable pole, or refuse, or warn that the fit is poor.",
        )
        _require_fit(outcome.value, system, ONE_LOOP, subject)


def _bad_input(subject: Subject) -> None:
    system = specimens.plain_plant(ONE_LOOP, subject.sample_rate_hz)
    measured = specimens.measurement(ONE_LOOP, system, specimens.sweep(subject.sample_rate_hz))
    outcome = subject.having(order=8).attempt("identify", Plant, measured.select(np.array([30, 60])))
    require(
        not outcome or outcome.warnings or outcome.value.order <= 2,
        "It fitted more than 2 states to 2 points, which cannot determine them. Refuse, or warn.",
    )
    silent = replace(measured, values=0 * measured.values)
    outcome = subject.having(order=system.nstates).attempt("identify", Plant, silent)
    require(
        not outcome or not oracles.response(outcome.value.control_path, silent.frequency_hz).any(),
        "It found dynamics in a response that is 0 throughout. Refuse it.",
    )


def _delay(hz: Array, delay_s: float) -> Array:
    return np.exp(-2j * np.pi * hz * delay_s)[:, None, None]


def _require_fit(
    model: Plant, system: StateSpace, shape: Shape, subject: Subject, delay_s: float = 0
) -> None:
    # Mostly between the measured points, where a model that only passes through them shows itself.
    hz = specimens.sweep(subject.sample_rate_hz, 211)
    found = oracles.response(model.control_path, hz) * _delay(hz, model.delay_s - delay_s) / shape.factors
    require_response("The model", found, partial(oracles.response, system), hz, subject.tolerance or 0.01)


CASES: dict[str, Check] = specimens.in_each_shape(_fits) | {
    "noisy": partial(_fits, ONE_LOOP, noise=1e-3),
    "delayed": _delayed,
    "unstable plant": _unstable_plant,
    "bad input": _bad_input,
}
