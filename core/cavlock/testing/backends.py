"""The cases for a backend."""

from dataclasses import replace
from functools import partial

import numpy as np

from cavlock.errors import CavlockError
from cavlock.files import write_atomically
from cavlock.interfaces import Export
from cavlock.plugin_host.calls import Chosen
from cavlock.study.targeting import targeted
from cavlock.systems.controller import Controller
from cavlock.testing import oracles, specimens
from cavlock.testing.assertions import require_integrators, require_response, require_signals
from cavlock.testing.escaping import HOSTILE_TEXTS, has_escaped
from cavlock.testing.specimens import ONE_LOOP, Shape
from cavlock.testing.subject import Check, Subject, require, scratch

# Converters bound a target's gain, so here only the states of the one loop are badly scaled.
_SHAPES = specimens.SHAPES | {"badly scaled": Shape((1,), (1,), 12)}
_ROUNDING = 0.01
_BEYOND = 1.37  # no simple ratio, so that no other model is likely to have that rate


def _specimen(shape: Shape, subject: Subject) -> Controller:
    """Return the usual controller, or a PI if the backend declares that its target is too small for that."""
    rate_hz = subject.sample_rate_hz
    usual = specimens.controller(shape, rate_hz, discrete=True)
    target = subject.quietly("target_at", rate_hz) if hasattr(subject.plugin, "target_at") else None
    if target and (target.pi_only or usual.order > (target.max_order or usual.order)):
        return specimens.controller(shape, rate_hz, discrete=True, only_pi=True)
    return usual


def _exports(shape: Shape, subject: Subject) -> None:
    given = _specimen(shape, subject)
    export = subject.call("export", Export, given, twice=shape is ONE_LOOP).value
    if (realized := export.realized) is not None:
        require_signals(realized, given, given.dt, "Give realized=controller.with_system(rounded).")
        require_integrators(realized, given.dt)
        hz = np.geomspace(1e-6, 0.4, 60) / given.dt
        found, truth = (
            oracles.response(shape.plain(realized), hz),
            partial(oracles.response, shape.plain(given)),
        )
        require_response("`realized`", found, truth, hz, max(_ROUNDING, subject.tolerance or 0))
    if subject.aid:
        _require_runs(export, given, shape, subject)
    else:
        opposite = subject.call("export", Export, given.with_system(-given.system)).value
        require(export.files != opposite.files, "It gives the same files for K and for -K.")


def _hostile_names(subject: Subject) -> None:
    plain = _specimen(ONE_LOOP, subject)
    for text in HOSTILE_TEXTS:
        for key in ("name", "unit"):
            sensor, actuator = (replace(side[0], **{key: text}) for side in (plain.sensors, plain.actuators))  # type: ignore[arg-type]
            given = replace(plain, sensors=(sensor,), actuators=(actuator,), integrated=())
            # A target may well insist on volts.
            outcome = (subject.call if key == "name" else subject.attempt)("export", Export, given)
            if outcome is None:
                continue
            for name, content in outcome.value.files.items():
                require(
                    not (isinstance(content, str) and has_escaped(name, content)),
                    f"The signal {key} {text!r} broke out of its place in {name}. It comes from a user's "
                    "file, so escape it for that language, or replace all but harmless characters.",
                )
            # A backslash at the end of a comment swallows the next line, which only running can show.
            if subject.aid and key == "name" and text.endswith("\\"):
                _require_runs(outcome.value, given, ONE_LOOP, subject)


def _bad_input(subject: Subject) -> None:
    continuous = specimens.controller(ONE_LOOP, subject.sample_rate_hz)
    subject.must_refuse("a continuous controller, which no target can run", "export", Export, continuous)
    _require_own_limits(subject)


def _require_own_limits(subject: Subject) -> None:
    """A backend that states its target's limits must keep to them when it is called directly."""
    try:
        target = targeted(
            Chosen("backend", type(subject.plugin).__name__, subject.plugin), subject.sample_rate_hz
        ).target
    except CavlockError as error:
        raise AssertionError(f"Its `target_at` does not take the suite's sample rate: {error}") from None
    if target and (target.rates_hz or target.clock_hz):
        too_fast = _BEYOND * (target.clock_hz or max(target.rates_hz))
        given = specimens.controller(ONE_LOOP, too_fast, discrete=True)
        subject.must_refuse(f"{too_fast:g} Hz, which its Target does not have", "export", Export, given)


def _require_runs(export: Export, given: Controller, shape: Shape, subject: Subject) -> None:
    """Drive each sensor with a step and noise, small enough to stay clear of any limit."""
    y = 0.01 * (1 + np.random.default_rng(0).normal(size=(1000, len(given.sensors))))
    with scratch() as folder:
        for name, content in export.files.items():
            write_atomically(folder / name, content)
        u = np.asarray(subject.aid(folder, y * shape.sensor_factors), float)
    wanted = -oracles.output(shape.plain(export.realized or given), y)
    require(
        u.shape == wanted.shape, f"`run` gave the shape {u.shape}, not {wanted.shape}: samples x actuators."
    )
    u, tolerance = u / shape.actuator_factors, subject.tolerance or 1e-4
    error, flipped = (np.abs(u - guess).max() / np.abs(wanted).max() for guess in (wanted, -wanted))
    cause = "If rounding changed the controller, `realized` must be the one that the files hold."
    require(
        error <= tolerance,
        f"Its output is off by {error:.3g} of its peak, and {tolerance:g} is allowed. "
        + ("It has the wrong sign: the target must give u = -K y." if flipped <= tolerance else cause),
    )


CASES: dict[str, Check] = specimens.in_each_shape(_exports, _SHAPES) | {
    "hostile names": _hostile_names,
    "bad input": _bad_input,
}
