import control
import numpy as np
import pytest

import cavlock
from cavlock import Plant, Problem, Requirements, Response, Signal, Timing
from cavlock.search import Search
from support.noisy_plants import random_bench
from support.plants import TWO_PI, lag, mode, random_plant, response_of

TIMING = Timing(sample_rate_hz=20e3, delay_s=50e-6)
HZ = np.geomspace(5, 9e3, 300)
RESONANT = lag(3000) * mode(800, 0.03)


def posed(system, hz=HZ, **required):
    measured = () if hz is None else (Response(hz, response_of(system, hz)),)
    return Problem(Plant(system), TIMING, measurements=measured, requirements=Requirements(**required))


def solved(problem, effort=0.01, **settings):
    outcome = cavlock.create("synthesizer", "fastest", effort=effort, **settings).synthesize(problem)
    return Search(problem).verify(outcome.value), outcome


def peak_by_python_control(system, controller):
    """The loop has one whole sample of delay, so python-control can close it exactly."""
    held = control.c2d(system, TIMING.dt)
    count = system.ninputs
    delay = control.ss(np.zeros((count, count)), np.eye(count), np.eye(count), 0, TIMING.dt)
    identity = control.ss([], [], [], np.eye(system.noutputs), TIMING.dt)
    sensitivity = control.feedback(identity, held * delay * controller.system)
    assert np.abs(sensitivity.poles()).max() < 1
    rows = [i for i, sensor in enumerate(controller.sensors) if sensor.name in controller.integrated]
    values = response_of(sensitivity, np.geomspace(0.1, 1e4, 2000))[:, rows][:, :, rows]
    return np.linalg.norm(values, 2, axis=(1, 2)).max()


def test_a_resonance_is_dealt_with_and_the_search_reports_on_itself():
    shares = []
    problem = posed(RESONANT, max_order=4)
    watched = Problem(**vars(problem) | {"progress": lambda share, text: shares.append(share)})
    best, outcome = solved(watched, 0.03)
    # An integrator alone has |L| = f_b / (2 zeta f) at the resonance, where it may reach 1 - 1 / 1.5.
    assert best.value > 10 * (2 * 0.03 * 800 / 3)
    assert (best.shortfall, outcome.warnings) == (0, ())
    assert 1.45 < peak_by_python_control(RESONANT, best.controller) <= 1.501
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)
    assert {"peak_sensitivity", "lock_bandwidth_hz"} <= {
        row["limit"] for row in outcome.diagnostics["binding"]
    }
    assert outcome.diagnostics["orders"][-1]["estimated_bandwidth_hz"] == pytest.approx(best.value, rel=0.2)


def test_the_result_repeats_and_depends_on_neither_sign_nor_units():
    first, again, tiny = (solved(posed(RESONANT * gain, max_order=3), 0.03)[0] for gain in (1, 1, -1e-9))
    assert np.array_equal(first.controller.response(HZ), again.controller.response(HZ))
    assert tiny.value == pytest.approx(first.value, rel=0.02)


def test_margins_hold_under_drift():
    problem = posed(RESONANT, max_order=3, gain_margin_db=12, phase_margin_deg=65, drift=0.05)
    best, _ = solved(problem)
    assert problem.failures(best.figures) == []
    assert best.value > 50


STRANGERS = {
    "integrator": (control.ss(0, 1, 1000, 0) * lag(2000), HZ, 100),
    "free mass": (control.ss([[0, 1e3], [0, 0]], [[0], [1e3]], [[1, 0]], 0), None, 30),
    "unstable": (control.ss(TWO_PI * 30, TWO_PI * 30, 1, 0) * lag(4000), None, 50),
    "slow lag": (lag(0.05) * lag(3000), None, 100),
    "extra sensor": (random_plant(1, 2, 1, modes=1), HZ, 200),
    "extra actuator": (random_plant(2, 1, 2, modes=1), HZ, 200),
    "two by two": (random_plant(3, 2, 2, modes=1), HZ, 200),
    "coarse": (lag(300) * lag(2000), np.geomspace(5, 9e3, 25), 200),
    "ends early": (lag(100) * lag(300), np.geomspace(1, 1e3, 100), 50),
    "ends late": (lag(300) * lag(2000), np.geomspace(5, 4e5, 300), 200),
}


@pytest.mark.parametrize(("system", "hz", "least_hz"), STRANGERS.values(), ids=STRANGERS)
def test_strangers_are_locked(system, hz, least_hz):
    best, _ = solved(posed(system, hz, max_order=3), 0.002)
    assert best.shortfall == 0
    assert best.value > least_hz
    # The true plant goes on past the data, and there the search allows 3% more.
    assert peak_by_python_control(system, best.controller) < 1.56


def test_a_bench_whose_actuators_all_move_one_detuning_gets_one_integrator():
    best, _ = solved(Problem(random_bench(1).plant, TIMING, requirements=Requirements(max_order=1)), 0.002)
    assert (len(best.controller.integrated), best.shortfall) == (1, 0)
    assert best.value > 100


def test_order_one_is_a_pi():
    best, _ = solved(posed(lag(300) * lag(3000), max_order=1))
    assert (best.controller.order, best.shortfall) == (1, 0)
    assert best.value > 300


def test_the_gain_is_bounded_where_the_plant_has_rolled_off():
    system = lag(100) * lag(200) * lag(400)
    best, _ = solved(posed(system, max_order=4), max_gain=3)
    needed = 1 / abs(response_of(system, [best.value]).item())
    assert 2 < np.abs(best.controller.response(HZ[best.value < HZ])).max() / needed < 3.6


def test_margins_survive_a_second_noisy_measurement():
    def measured(seed):
        noise = np.random.default_rng(seed).normal(size=(len(HZ), 1, 1, 2)) @ [0.03, 0.03j]
        return Response(HZ, response_of(RESONANT, HZ) * (1 + noise))

    best, _ = solved(Problem(Plant(RESONANT), TIMING, measurements=(measured(1),)), 0.03)
    assert best.shortfall == 0
    assert cavlock.verify(best.controller, measurements=[measured(2)])["peak_sensitivity"] < 1.6


def test_signals_of_different_units_are_weighed_by_their_ranges():
    def locked(unit):
        sensors = [Signal("length", "m", unit), Signal("power", "W", 1.0)]
        model = Plant(
            control.ss([], [], [], np.diag([unit, 1])) * random_plant(3, 2, 2, modes=1), sensors=sensors
        )
        return solved(Problem(model, TIMING, requirements=Requirements(max_order=2)))[0]

    plain, small = locked(1.0), locked(1e-9)
    assert small.shortfall == 0
    assert small.value == pytest.approx(plain.value, rel=0.02)


@pytest.mark.parametrize(
    ("system", "required"),
    [
        (RESONANT, {"peak_sensitivity": 1.0}),
        (control.ss(0, 1, 1000, 0) * lag(2000), {"phase_margin_deg": 120, "max_order": 1}),
        (random_plant(3, 2, 2, modes=1), {"max_order": 1}),
    ],
    ids=["peak", "phase", "order"],
)
def test_the_impossible_gives_the_nearest_stable_design(system, required):
    best, outcome = solved(posed(system, **required))
    assert 0 < best.shortfall < np.inf
    assert best.value > 0
    assert "nearest" in outcome.warnings[0]


def test_ctrl_c_keeps_the_best_design_so_far_and_says_so():
    pressed = []

    def progress(share, text):
        if 0 < share < 0.9 and not pressed:
            pressed.append(share)
            raise KeyboardInterrupt

    best, outcome = solved(Problem(**vars(posed(RESONANT, max_order=6)) | {"progress": progress}), 100)
    assert best.shortfall == 0
    assert best.controller.order > 1
    assert any("cut short" in each for each in outcome.warnings)
