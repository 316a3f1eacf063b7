"""Fast and slow actuators, their ranges, and the margin that several signals need."""

from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cavlock import (
    Bench,
    CavlockError,
    Plant,
    Problem,
    Requirements,
    Response,
    Signal,
    Timing,
    create,
    noise_budget,
)
from cavlock.search import Search
from cavlock.search.solvers.descent import _expansion
from cavlock.search.solvers.optimiser import Optimiser
from support.noisy_plants import random_bench
from support.plants import TWO_PI, lag, mode, response_of

TIMING = Timing(sample_rate_hz=200e3, delay_s=5e-6)
HZ = np.geomspace(1, 1e5, 200)
QUICK = {"fastest": {"effort": 0.005}, "pi": {}, "tuned-lqg": {"effort": 0.1}, "h-infinity": {"effort": 0.1}}
QUICK["convex"] = {"iterations": 2, "polish": False}


def both(first, second):
    return control.ss([], [], [], [[1, 1]]) * control.append(first, second)


def high_pass(hz):
    return control.ss(-TWO_PI * hz, TWO_PI * hz, -1, 1)


def integral_gains(controller):
    return np.abs(controller.response([1e-7])[0, :, 0]) * 1e-7


@pytest.mark.parametrize("method", QUICK)
def test_slow_work_goes_to_the_greater_dc_gain(method):
    plant = Plant(both(0.2 * lag(50e3), 10 * lag(30) * lag(300)))
    problem = Problem(plant, TIMING, requirements=Requirements(max_order=5))
    controller = create("synthesizer", method, **QUICK[method]).synthesize(problem).value
    fast, slow = integral_gains(controller) * [0.2, 10]
    assert fast < 1e-4 * slow
    assert problem.verify(controller)["disk_margin"] >= 0.3


def test_a_fast_actuator_pays_and_hands_over():
    problem = Problem(
        Plant(both(lag(50e3), 100 * lag(100) * lag(300))), TIMING, requirements=Requirements(max_order=5)
    )
    search = Search(problem)
    best, (hz,) = search.grow(effort=0.03), search.return_to_zero_hz.values()
    assert best.value > 4000
    # A drift at a hundredth of the hand-over frequency leaves the fast one a hundredth of the work.
    gain = best.controller.response([hz / 100])[0]
    drives = gain / (1 + problem.model.response([hz / 100])[0] @ gain)
    assert abs(drives[0, 0]) < 0.0105


def test_a_start_that_is_only_a_response_keeps_the_integrator_off_the_fast_actuator():
    plant = Plant(both(lag(50e3), 100 * lag(100) * lag(300)))
    task = Search(Problem(plant, TIMING))._task
    task.aim = replace(task.aim, slowest_hz=10.0)
    leaky = control.ss(-0.1, 1, [[0.01], [1.0]], [[0.1], [0]])
    assert task.with_integrators(task.discrete(leaky)).fast == (0,)


@pytest.mark.parametrize(("ranges", "fast"), [((None, None), "a"), ((1, 1), "a"), ((100, 1), "b")])
def test_ranges_decide_which_reaches_furthest(ranges, fast):
    actuators = [Signal(name, "V", size) for name, size in zip("ab", ranges, strict=True)]
    problem = Problem(Plant(both(lag(5e3), 10 * lag(1e3)), actuators=actuators), TIMING)
    assert Search(problem).dc_inverse["ab".index(fast)] == 0


def measured(system, **more):
    return Problem(Plant(system, **more), TIMING, measurements=(Response(HZ, response_of(system, HZ)),))


def test_an_ac_coupled_actuator_never_gets_the_integrator():
    actuators = [Signal("u1", "V", 1e9), Signal("u2", "V", 1)]
    problem = measured(both(1e3 * high_pass(50) * lag(1e4), lag(100)), actuators=actuators)
    assert Search(problem).dc_inverse[:, 0] == pytest.approx([0, 1], rel=0.01)


def test_a_plant_that_is_only_ac_coupled_is_named_as_such():
    with pytest.raises(CavlockError, match="zero at 0 Hz"):
        Search(measured(high_pass(50) * lag(1e4)))


@pytest.mark.parametrize(
    ("size", "stated", "peak", "disk"),
    [
        (1, {}, 1.5, None),
        (2, {}, 1.5, 0.3),
        (1, {"disk_margin": 0.4}, None, 0.4),
        (2, {"disk_margin": 0}, 1.5, 0),
    ],
)
def test_the_margins_that_a_search_assumes(size, stated, peak, disk):
    plant = Plant(control.append(*[lag(100)] * size))
    wanted = Search(Problem(plant, TIMING, requirements=Requirements(**stated))).requirements
    assert (wanted.peak_sensitivity, wanted.disk_margin) == (peak, disk)


def noisy(**required):
    """A slow plant, whose actuator must work hard against white sensor noise to make it fast."""
    system = control.ss(-100, [[100, 0]], [[1], [1]], [[0, 1e-4], [0, 0]])
    plant = Plant(system, actuators=[Signal("u", "V", 1)], noises=["hiss"], errors=["z"])
    return Problem(plant, TIMING, requirements=Requirements(max_order=2, **required))


@pytest.mark.parametrize("method", ["fastest", "pi", "convex"])
def test_noise_and_range_bound_a_search(method):
    controller = create("synthesizer", method, **QUICK[method]).synthesize(noisy()).value
    assert 0.8 < 4 * noise_budget(controller, noisy().model).actuators["u"].rms <= 1


def test_a_design_that_overloads_its_actuator_fails():
    controller = create("synthesizer", "pi").synthesize(noisy(range_used=1e3)).value
    rms = noise_budget(controller, noisy().model).actuators["u"].rms
    (failure,) = noisy().failures(noisy().verify(controller))
    assert rms > 1
    assert f"come to {rms:.3g} times its range" in failure


@settings(max_examples=3)
@given(st.integers(0, 100))
def test_every_slope_matches_a_difference(seed):
    bench, rng = random_bench(seed), np.random.default_rng(seed)
    assert isinstance(bench, Bench)
    model = replace(bench.plant, actuators=[replace(each, range=1e-9) for each in bench.plant.actuators])
    wanted = Requirements(disk_margin=1.5, max_order=1)
    search = Search(
        Problem(model, Timing(sample_rate_hz=50e3), requirements=wanted, bench=bench, variation=None)
    )
    optimiser = Optimiser(search._posing)
    start = search._task.form(search.verify(control.ss(0, *split(10 * search.dc_inverse))).controller)
    form = start.with_section(-0.01 + 0.02j, rng.normal(size=len(model.sensors)) + 0j)
    form = form.with_parameters(form.parameters() + 1e-5 * rng.normal(size=len(form.parameters())))
    state, step = optimiser.everywhere(form), 1e-8 * rng.normal(size=len(form.parameters()))
    step[form.fixed] = 0
    up, down = (state.moved(form.with_parameters(form.parameters() + way * step)) for way in (1, -1))
    change = [(a.excess - b.excess) / 2 for a, b in zip(up.integrals, down.integrals, strict=True)]
    assert len(change) >= len(model.actuators)  # their ranges, and the switch-on
    assert _expansion(state)[0][-len(change) :, :-1] @ step == pytest.approx(change, rel=1e-3, abs=1e-12)


def split(gain):
    """B, C and D of an integrator with this gain of rank one."""
    left, sizes, right = np.linalg.svd(gain)
    return right[:1], left[:, :1] * sizes[0], 0 * gain


def test_a_resonant_piezo_does_not_hold_an_ac_coupled_modulator_back():
    plant = Plant(both(100 * mode(3000, 0.02) * lag(5e3), high_pass(100) * lag(300e3)))
    problem = Problem(plant, Timing(sample_rate_hz=1e6, delay_s=1e-6), requirements=Requirements(max_order=5))
    best = Search(problem).grow(effort=0.002)
    assert best.shortfall == 0
    assert best.value > 25e3
