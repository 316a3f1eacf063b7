"""Goals of every form, as a plugin's author writes them: their values, slopes, limits and minima."""

from dataclasses import replace

import control
import numpy as np
import pytest

import cavlock
from cavlock import (
    CavlockError,
    LoopFunction,
    MeasuredNoise,
    NoiseSource,
    Plant,
    Problem,
    Requirements,
    Signal,
    Spectrum,
    Timing,
    WeightedPeak,
    WeightedRms,
)
from cavlock.search import Search
from cavlock.search.solvers.descent import _expansion
from cavlock.search.solvers.optimiser import Optimiser
from support.plants import TWO_PI, lag, mode

TIMING = Timing(sample_rate_hz=1e4, delay_s=1e-4)
ROOM = Spectrum([1, 100, 5e3], [1e-2, 1e-4, 1e-6])


class Stated:
    def __init__(self, metric):
        self._metric = metric

    def metric(self, problem):
        return self._metric


def one_loop(**changes):
    sources = {"room": NoiseSource(ROOM, {"y1": 1, "length": 1}), "floor": NoiseSource(1e-5, {"y1": 1})}
    noise, wanted = MeasuredNoise(sources, {"length": "y1"}), Requirements(max_order=3)
    return Problem(Plant(3 * lag(200)), TIMING, noise=noise, requirements=wanted, **changes)


def two_loops(**changes):
    mixed = control.ss([], [], [], [[1, 0.3], [-20, 50]]) * control.append(lag(200), 7 * mode(900, 0.4))
    signals = {"sensors": [Signal("y1", "V", 2), Signal("y2", "m", 90)], "actuators": ["u1", "u2"]}
    sources = {"room": NoiseSource(ROOM, {"y1": 1, "y2": 9}), "floor": NoiseSource(1e-4, {"y2": 1})}
    return Problem(Plant(mixed, **signals), TIMING, noise=MeasuredNoise(sources), **changes)


def drive_power(loop):
    return loop.width_hz @ (np.abs(loop.response("KS")) ** 2).sum(axis=(1, 2))


def squares(of):
    def value(loop):
        return loop.width_hz @ (np.abs(loop.response(of)) ** 2).sum(axis=(1, 2))

    return LoopFunction(
        value=value, slope=lambda loop: {of: 2 * loop.width_hz[:, None, None] * loop.response(of).conj()}
    )


METRICS = {
    **{of: WeightedPeak(response=of, weight=np.sqrt, band_hz=(20, 700)) for of in ("S", "T", "KS", "SG")},
    "one entry": WeightedPeak(response="KS", inputs=["y2"], outputs=["u1"]),
    "mask": WeightedPeak(signal="y2", weight=lambda hz: hz, band_hz=(3, 900)),
    "drive mask": WeightedPeak(signal="u2"),
    "rms": WeightedRms(signal="y1", weight=np.sqrt, band_hz=(3, 900)),
    "rms of hours": WeightedRms(
        signal="u2", weight=lambda hz: np.exp(-hz / 1e-7), knots_hz=np.geomspace(1e-10, 1e-5, 300)
    ),
    "drive rms": WeightedRms(signal="u2"),
    **{f"slope by {of}": squares(of) for of in ("S", "T", "KS", "SG")},
    "slope by a density": LoopFunction(
        value=lambda loop: loop.width_hz @ loop.density("u1"),
        slope=lambda loop: {"u1": loop.width_hz},
        needs_noise=True,
    ),
    "no slope": LoopFunction(value=drive_power),
}


@pytest.mark.parametrize("name", METRICS)
def test_the_search_has_the_verdicts_value_and_the_slope_of_a_difference(name):
    search = Search(two_loops(), Stated(METRICS[name]))
    gain = 300 * search.dc_inverse
    found = search.verify(control.ss(np.zeros((2, 2)), np.eye(2), gain, gain / 2e3))
    rng, form = np.random.default_rng(0), search._task.form(found.controller)
    state = Optimiser(search._posing).everywhere(form)
    assert state.log_cost == pytest.approx(found._log_cost, abs=3e-3)
    step = 1e-6 * rng.normal(size=len(form.parameters())) * np.abs(form.parameters())
    up, down = (state.moved(form.with_parameters(form.parameters() + way * step)) for way in (1, -1))
    slopes, gradient = _expansion(state)
    if not state.parts:  # the highest of the objective's own rows
        gradient = slopes[np.where(state.rows.on_cost != 0, state.rows.excess, -np.inf).argmax()]
    assert gradient[:-1] @ step == pytest.approx((up.log_cost - down.log_cost) / 2, rel=2e-3)


def test_values_against_the_closed_loop_of_another_library():
    goals = {"peak": WeightedPeak(response="KS"), "power": LoopFunction(value=drive_power)}
    problem = replace(
        one_loop(goals={name: Stated(each) for name, each in goals.items()}),
        timing=Timing(sample_rate_hz=1e4),
    )
    k = control.ss(0, 1, TWO_PI * 100, 0.1).sample(1e-4, "tustin")
    drive = control.feedback(k, (3 * lag(200)).sample(1e-4))
    found = problem.verify(problem.controller(k))["goals"]
    assert found["peak"] == pytest.approx(control.linfnorm(drive)[0], rel=1e-6)
    assert found["power"] == pytest.approx(control.norm(drive, 2) ** 2 * 1e4 / 2, rel=1e-3)


@pytest.mark.parametrize(
    "metric",
    [
        WeightedPeak(response="KS", band_hz=(1e3, 5e3)),
        WeightedRms(signal="u1", weight=np.sqrt),
        LoopFunction(value=drive_power),
    ],
    ids=["peak", "rms", "value only"],
)
@pytest.mark.parametrize("method", ["grow", "tune"])
def test_any_goal_limits_any_search(metric, method):
    def found(problem):
        search = Search(problem)
        if method == "grow":
            return search.grow(effort=0.01)
        return search.tune(
            lambda x: control.ss(0, 1, np.exp(x[0]), np.exp(x[1])), [[4.0, -3.0]], evaluations=90
        )

    free = found(problem := one_loop(goals={"mine": Stated(metric)}))
    limit = 0.8 * free.figures["goals"]["mine"]
    held = found(limited := replace(problem, goal_limits={"mine": limit}))
    assert "The goal 'mine' is" in limited.failures(limited.verify(free.controller))[0]
    assert held.shortfall == 0
    assert held.figures["goals"]["mine"] == pytest.approx(0.98 * limit, rel=0.0204)
    assert 0.2 * free.value < held.value < free.value


def test_a_goal_with_only_a_value_reaches_the_minimum_of_its_twin_with_a_slope():
    def rms(loop):
        return np.sqrt(loop.width_hz @ loop.density("length"))

    metrics = WeightedRms(signal="length"), LoopFunction(value=rms, needs_noise=True)
    exact, plain = (Search(one_loop(), Stated(each)).grow(effort=0.01) for each in metrics)
    assert plain.value == pytest.approx(exact.value, rel=0.02)


def test_a_curve_makes_the_figure_a_ratio_where_it_is_defined():
    problem = one_loop(
        goals={"s": Stated(WeightedPeak(response="S"))}, goal_limits={"s": Spectrum([1, 10], [0.01, 0.1])}
    )
    figures = problem.verify(problem.controller(control.ss(0, 1, TWO_PI * 50 / 3, 0).sample(1e-4, "tustin")))
    assert figures["goals"]["s"] == pytest.approx(2, rel=2e-3)  # S is f / 50 Hz there
    assert figures["goal_details"]["s"]["at_most"] == 1


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        (object(), "has the method `metric`"),
        ("absent", "Unknown goal"),
        (Stated(3), "must be a WeightedPeak"),
        (Stated(WeightedPeak()), "either a response or a signal"),
        (Stated(WeightedPeak(response="K")), "one of S, T"),
        (Stated(WeightedRms(signal="lenght")), "length"),
        (Stated(WeightedRms(signal="u1", band_hz=(6e3, 7e3))), "holds no frequency"),
        (Stated(LoopFunction(value=lambda loop: -1.0)), "0 or more"),
        (Stated(LoopFunction(value=lambda loop: 1 / 0)), "ZeroDivisionError"),
        (Stated(LoopFunction(value=lambda loop: loop.density("length").sum())), "needs_noise"),
    ],
)
def test_a_wrong_goal_is_refused_in_words(goal, message):
    with pytest.raises(cavlock.CavlockError, match=message):
        Search(one_loop(), goal).verify(control.ss(0, 1, 10, 0))


def test_a_goal_on_a_spectrum_needs_noises():
    with pytest.raises(CavlockError, match="needs noises"):
        Search(replace(one_loop(), noise=None), Stated(WeightedRms(signal="u1")))
