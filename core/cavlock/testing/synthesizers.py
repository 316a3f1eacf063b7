"""The cases for a synthesizer."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag

from cavlock.numerics.statespace import state_space
from cavlock.problem import Problem
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.signals import names
from cavlock.systems.specification import Requirements, Timing
from cavlock.testing import oracles, specimens
from cavlock.testing.assertions import require_integrators, require_lock, require_signals
from cavlock.testing.specimens import ONE_LOOP, Shape
from cavlock.testing.subject import Check, Subject, require

if TYPE_CHECKING:
    from control import StateSpace


def problem_of(shape: Shape, system: StateSpace, rate_hz: float, *, noisy: bool = False) -> Problem:
    """Return a modest problem with one sample of delay. With odd units, the model has noises to go by."""
    model = specimens.plant(shape, system)
    return Problem(
        _with_noises(model, rate_hz) if noisy or shape.state_decades else model,
        Timing(sample_rate_hz=rate_hz, delay_s=1 / rate_hz),
        measurements=(specimens.measurement(shape, system, specimens.sweep(rate_hz)),),
        requirements=Requirements(peak_sensitivity=2, max_order=shape.rank + 1),
    )


def _with_noises(model: Plant, rate_hz: float) -> Plant:
    """Add a slow disturbance to each sensor, which makes its error, and a white floor to its reading."""
    g, slow = model.system, specimens.lag(rate_hz / 2500)
    ranges = np.diag([sensor.range or 1 for sensor in model.sensors])
    copies, density = np.eye(len(ranges)), 1 / np.sqrt(rate_hz)
    a, b = block_diag(g.A, slow.A * copies), block_diag(g.B, slow.B * copies * density)
    c, d = np.hstack([g.C, ranges]), np.hstack([g.D, 0 * ranges])
    system = state_space(
        a,
        np.pad(b, ((0, 0), (0, len(ranges)))),
        np.vstack([c, c]),
        np.block([[d, 1e-2 * density * ranges], [d, 0 * ranges]]),
    )
    return replace(
        model,
        system=system,
        noises=tuple(
            replace(each, name=f"{each.name}_{kind}") for kind in ("drift", "floor") for each in model.sensors
        ),
        errors=tuple(replace(each, name=f"true_{each.name}") for each in model.sensors),
    )


def _locks(shape: Shape, subject: Subject) -> None:
    system = specimens.plain_plant(shape, subject.sample_rate_hz)
    noisy, sensors = subject.has("minimize"), names(shape.sensors)
    problem = problem_of(shape, system, subject.sample_rate_hz, noisy=noisy)
    subject = subject.having(minimize=problem.errors[0].name) if noisy else subject
    dt, held = problem.timing.dt, sensors[: shape.rank]
    subject = subject if held == sensors else subject.having(integrate=held)
    made = subject.call("synthesize", Controller, problem, twice=shape is ONE_LOOP).value
    require(
        made.system.D.shape == system.D.T.shape,
        f"K has the shape {made.system.D.shape}, not {system.D.T.shape}: it runs from sensors to actuators.",
    )
    asked = held if subject.has("integrate") else [name for name in made.integrated if name in sensors]
    wanted = problem.controller(made.system, asked)
    require_signals(made, wanted, made.dt and dt, "Return problem.controller(system, integrated).")
    require_integrators(made, dt)
    loop = require_lock(system, shape.plain(made), dt)
    rows = [sensors.index(name) for name in made.integrated]
    left = np.abs(oracles.response(loop, np.zeros(1))[0][np.ix_(rows, rows)]).max()
    require(
        left < 1e-6,
        f"The loop leaves {left:.2g} of a constant disturbance on {list(made.integrated)}. Its integrators "
        "must act on the sensors that it lists as integrated.",
    )


def _bad_input(subject: Subject) -> None:
    rate_hz = subject.sample_rate_hz
    g = specimens.plain_plant(ONE_LOOP, rate_hz)
    dead = problem_of(ONE_LOOP, state_space(g.A, 0 * g.B, g.C, g.D), rate_hz)
    subject.must_refuse("a plant whose actuator does not reach its sensor", "synthesize", Controller, dead)


CASES: dict[str, Check] = specimens.in_each_shape(_locks) | {"bad input": _bad_input}
