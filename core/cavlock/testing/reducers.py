"""The cases for a reducer."""

from functools import partial

import numpy as np

from cavlock.numerics.statespace import state_space
from cavlock.systems.controller import Controller
from cavlock.testing import oracles, specimens
from cavlock.testing.assertions import require_integrators, require_lock, require_response, require_signals
from cavlock.testing.specimens import ONE_LOOP, SQUARE, Shape
from cavlock.testing.subject import Check, Subject, require
from cavlock.testing.synthesizers import problem_of


def _reduces(shape: Shape, subject: Subject, *, discrete: bool = False, spare: bool = True) -> None:
    rate_hz = subject.sample_rate_hz
    # Of the states that hardly matter, one is slower than those that do, and two are faster.
    weak = [(1e-4, specimens.lag(rate_hz / 5000)), (1e-5, specimens.mode(rate_hz / 30, 0.3))]
    full = specimens.controller(shape, rate_hz, discrete=discrete, extra=weak if spare else ())
    order, plant = specimens.controller(shape, rate_hz).order, specimens.plain_plant(shape, rate_hz)
    problem = problem_of(shape, plant, rate_hz)
    made = (
        subject.having(order=order).call("reduce", Controller, full, problem, twice=shape is ONE_LOOP).value
    )
    require_signals(made, full, full.dt, "Return controller.with_system(reduced).")
    most = order if subject.has("order") or not spare else full.order - 1
    require(
        made.order <= most,
        f"It left {made.order} of {full.order} states, of which {order} matter. It may leave {most} at most.",
    )
    require_integrators(made, problem.timing.dt)
    hz = np.geomspace(1e-6, 1e-2, 60) * rate_hz
    found, truth = oracles.response(shape.plain(made), hz), partial(oracles.response, shape.plain(full))
    require_response("The reduced controller", found, truth, hz, subject.tolerance or 0.05)
    require_lock(plant, shape.plain(made), problem.timing.dt)


def _bad_input(subject: Subject) -> None:
    rate_hz = subject.sample_rate_hz
    problem = problem_of(SQUARE, specimens.plain_plant(SQUARE, rate_hz), rate_hz)
    full = specimens.controller(SQUARE, rate_hz).system
    integrators = problem.controller(state_space(np.zeros((2, 2)), full.B[:2], np.eye(2), np.zeros((2, 2))))
    if outcome := subject.having(order=1).attempt("reduce", Controller, integrators, problem):
        require_integrators(outcome.value, problem.timing.dt)
        require(
            outcome.warnings or not subject.has("order"),
            "Asked for order 1, it kept 2 integrators and said nothing. Refuse, or warn.",
        )


CASES: dict[str, Check] = specimens.in_each_shape(_reduces) | {
    "discrete": partial(_reduces, SQUARE, discrete=True),
    "already small": partial(_reduces, ONE_LOOP, spare=False),
    "bad input": _bad_input,
}
