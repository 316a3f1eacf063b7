"""The cases for a goal."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cavlock.analysis.goals.values import GoalOnLoop
from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.problem import Problem, cases_of, goals_of
from cavlock.systems.closed_loop import ClosedLoop
from cavlock.systems.metrics import GoalCurve, LoopFunction, WeightedPeak, WeightedRms
from cavlock.testing import specimens
from cavlock.testing.specimens import ONE_LOOP, Shape
from cavlock.testing.subject import Check, Subject, require
from cavlock.testing.synthesizers import problem_of

_STEP = 1e-5  # the share by which the controller changes for a difference
_GAIN = 8  # times the specimen controller's, so that the loop rings


def _problem(shape: Shape, subject: Subject, *, noisy: bool = True) -> Problem:
    rate_hz = subject.sample_rate_hz
    problem = problem_of(shape, specimens.plain_plant(shape, rate_hz), rate_hz, noisy=noisy)
    return replace(problem, measurements=())


def _on_loop(shape: Shape, subject: Subject, problem: Problem) -> GoalOnLoop:
    if (has_noise := bool(problem.model.noises)) and subject.has("signal") and subject.plugin.signal is None:
        subject = subject.having(signal=_first_signal(subject, problem))
    metric = subject.quietly("metric", problem)
    require(
        isinstance(metric, WeightedPeak | WeightedRms | LoopFunction),
        f"It must return a WeightedPeak, a WeightedRms or a LoopFunction, with no Outcome: {metric!r:.60}.",
    )
    problem = replace(problem, goals={"goal": subject.plugin})
    (goal,), cases = goals_of(problem).named, cases_of(problem)
    controller = specimens.controller(shape, subject.sample_rate_hz, discrete=True)
    controller = controller.with_system(_GAIN * controller.system)
    return GoalOnLoop.of(goal, controller, (cases.with_noise if has_noise else cases.nominal)[0])


def _first_signal(subject: Subject, problem: Problem) -> str:
    """Return the first error, or the first sensor for a goal that takes no error."""
    try:
        subject.having(signal=problem.errors[0].name).quietly("metric", problem)
    except CavlockError:
        return problem.model.sensors[0].name
    return problem.errors[0].name


def _quietly(subject: Subject, name: str, function: Callable[[], Any]) -> Any:
    """Hold a function of the metric to the rules for the plugin's own method."""
    return replace(subject, plugin=type(name, (), {name: staticmethod(function)})).quietly(name)


def _evaluates(shape: Shape, subject: Subject) -> None:
    problem = _problem(shape, subject)
    on_loop = _on_loop(shape, subject, problem)
    metric, points = on_loop.goal.metric, on_loop.points
    try:
        value, again = (_quietly(subject, "value", on_loop.value)[0] for _ in range(2))
    except CavlockError as error:
        raise AssertionError(f"{error} A goal may refuse only in `metric`.") from error
    require(np.isclose(value, again, rtol=1e-9, atol=0), "Two calls gave different values. Keep no state.")
    finer = points.joined(on_loop.loop.at((points.hz[1:] + points.hz[:-1]) / 2))
    refined = replace(on_loop, points=finer).value()[0]
    require(
        np.isclose(value, refined, rtol=subject.tolerance or 0.01, atol=0),
        f"Its value goes from {value:.4g} to {refined:.4g} on a grid that is twice as fine. Multiply a sum "
        "by `loop.width_hz`, and give `knots_hz` for a weight's corners and ripples.",
    )
    if draw := metric.curve:
        _require_curve(_quietly(subject, "curve", lambda: draw(on_loop.closed_loop(points))))
    if isinstance(metric, LoopFunction) and metric.slope:
        _require_slope(subject, on_loop, metric, value)


def _require_curve(curve: object) -> None:
    require(isinstance(curve, GoalCurve), f"Its `curve` must return a GoalCurve; found {curve!r:.60}.")
    assert isinstance(curve, GoalCurve)
    parts = [np.asarray(each) for each in (curve.x, curve.y, curve.limit) if each is not None]
    require(
        all(
            each.shape == (parts[0].size,) and np.isrealobj(each) and np.isfinite(each).all()
            for each in parts
        ),
        "Its curve's x, y and limit must be flat arrays of one length, real and finite.",
    )


def _require_slope(subject: Subject, on_loop: GoalOnLoop, metric: LoopFunction, value: float) -> None:
    """Compare it with a difference, for changes of the controller's gain and of its dynamics."""
    points, closed, rng = on_loop.points, on_loop.closed_loop(on_loop.points), np.random.default_rng(0)
    assert metric.slope
    slope = _quietly(subject, "slope", partial(metric.slope, closed))
    require(isinstance(slope, dict), f"Its `slope` must return a dict of arrays; found {slope!r:.60}.")

    def part(loop: ClosedLoop, name: Any) -> Array:
        return loop.response(name) if name in ("S", "T", "KS", "SG") else loop.density(name)

    for name, each in slope.items():
        found, right = np.shape(each), part(closed, name).shape
        require(found == right, f"Its slope by {name!r} has the shape {found}, not {right}.")
    for corner in (0, 1e-3, 1e-2):  # of the sample rate
        high_pass = 1j * points.hz / (1j * points.hz + corner / closed.dt)
        change = _STEP * points.gain * high_pass[:, None, None] * rng.uniform(0.5, 1.5, points.gain.shape[1:])
        up, down = (on_loop.closed_loop(replace(points, gain=points.gain + way * change)) for way in (1, -1))
        stated = sum(np.sum(each * (part(up, name) - part(down, name))).real for name, each in slope.items())
        actual = metric.value(up) - metric.value(down)
        require(
            np.isclose(stated, actual, rtol=subject.tolerance or 0.01, atol=1e-4 * _STEP * value),
            f"Its slope predicts a change of {stated:.4g}, and its value changes by {actual:.4g}. The change "
            "is the real part of the sum of D dR, so the slope of |R|^2 is 2 times R's conjugate.",
        )


def _without_noises(subject: Subject) -> None:
    """It either works with no spectra, or is refused before any search."""
    try:
        on_loop = _on_loop(ONE_LOOP, subject, _problem(ONE_LOOP, subject, noisy=False))
    except CavlockError:
        return
    _quietly(subject, "value", on_loop.value)


CASES: dict[str, Check] = {**specimens.in_each_shape(_evaluates), "bad input": _without_noises}
