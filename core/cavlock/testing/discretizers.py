"""The cases for a discretizer."""

from dataclasses import replace
from functools import partial

import numpy as np

from cavlock.systems.controller import Controller
from cavlock.systems.specification import Timing
from cavlock.testing import oracles, specimens
from cavlock.testing.assertions import require_integrators, require_response, require_signals
from cavlock.testing.specimens import ONE_LOOP, Shape
from cavlock.testing.subject import Check, Subject, require

_MOST_LAG = 0.75


def _samples(shape: Shape, subject: Subject, *, fast: bool = False) -> None:
    rate_hz = subject.sample_rate_hz
    timing = Timing(sample_rate_hz=rate_hz, delay_s=0.4 / rate_hz)
    poles = [(1e-3, specimens.mode(rate_hz / 5, 0.02)), (1e-3, specimens.lag(rate_hz))]
    given = specimens.controller(shape, rate_hz, extra=poles if fast else ())
    made = subject.call("discretize", Controller, given, timing, twice=shape is ONE_LOOP).value
    advice = "Return dataclasses.replace(controller, system=sampled, delay_s=timing.delay_s)."
    require_signals(made, replace(given, delay_s=timing.delay_s), timing.dt, advice)
    require_integrators(made, timing.dt)
    radius = np.abs(np.linalg.eigvals(made.system.A)).max()
    require(
        radius <= 1 + 1e-9,
        f"It moved a stable pole to |z| = {radius:.4g}. Keep it stable, or refuse a pole that is too fast.",
    )
    # Up to here, rules that lead or lag by half a sample differ by less than the tolerance.
    hz = np.geomspace(1e-7, 1 / 200, 60) * rate_hz
    found, truth = oracles.response(shape.plain(made), hz), partial(oracles.response, shape.plain(given))
    require_response("Far below Nyquist, the controller", found, truth, hz, subject.tolerance or 0.05)
    # A whole sample of lag hides within that tolerance, but shows in the phase of the integrators.
    slow = len(hz) // 2
    lag = -np.angle(np.vdot(truth(hz)[slow], found[slow])) / (2 * np.pi * hz[slow] * timing.dt)
    require(
        lag <= _MOST_LAG,
        f"It lags by {lag:.2g} samples, and a hold lags by 0.5. Leave the loop's delay out of the matrices, "
        "and keep the feedthrough that the rule gives.",
    )


def _bad_input(subject: Subject) -> None:
    sampled = specimens.controller(ONE_LOOP, subject.sample_rate_hz / 3, discrete=True)
    what = "a controller that is already discrete, at another rate"
    subject.must_refuse(
        what, "discretize", Controller, sampled, Timing(sample_rate_hz=subject.sample_rate_hz)
    )


CASES: dict[str, Check] = specimens.in_each_shape(_samples) | {
    "fast poles": partial(_samples, ONE_LOOP, fast=True),
    "bad input": _bad_input,
}
