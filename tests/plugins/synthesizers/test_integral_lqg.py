import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_continuous_are, solve_continuous_lyapunov

from cavlock import CavlockError, Plant, Problem, Timing, create
from cavlock_plugins.synthesizers.integral_lqg.synthesizer import IntegralLqg
from support.plants import TWO_PI, lag, mode, random_plant, reference_plant, response_of, sharp_plant
from support.riccati import exact_riccati

PAPER = {
    "process_noise": 5e-2,
    "sensor_noise": 500,
    "integral_noise": 3e-4,
    "control_weight": 1e3,
    "integral_weight": 1e6,
}
HZ = np.geomspace(1, 1e4, 25)


def design(system, delay_s=0.0, **settings):
    problem = Problem(Plant(system, delay_s=delay_s), Timing(sample_rate_hz=50e3, delay_s=2e-5))
    return IntegralLqg(**{**PAPER, **settings}).synthesize(problem)


def response(system, **settings):
    return design(system, **settings).value.response(HZ)


def is_stable(system, controller):
    return control.feedback(system, controller.system).poles().real.max() < 0


def paper_response(system, solve, rows=(0,), error_weight=1, **settings):
    """The paper's equations, line by line."""
    w = {key: np.asarray(value, float) for key, value in {**PAPER, **settings}.items()}
    n, p, m, count = system.nstates, system.noutputs, system.ninputs, len(rows)
    pick = np.eye(p)[list(rows)]
    a = np.block([[system.A, np.zeros((n, count))], [pick @ system.C, np.zeros((count, count))]])
    b, c = np.vstack([system.B, np.zeros((count, m))]), block_diag(system.C, np.eye(count))
    r = w["control_weight"] * np.eye(m)
    q = c.T @ block_diag(error_weight * np.eye(p), w["integral_weight"] * np.eye(count)) @ c
    v1 = b @ (w["process_noise"] ** 2 * np.eye(m)) @ b.T
    v2 = block_diag(w["sensor_noise"] ** 2 * np.eye(p), w["integral_noise"] ** 2 * np.eye(count))
    f = -np.linalg.solve(r, b.T @ solve(a, b, q, r))
    k = solve(a.T, c.T, v1, v2) @ c.T @ np.linalg.inv(v2)
    both = response_of(control.ss(a + b @ f - k @ c, k, f, 0), HZ)
    return -(both[..., :p] + both[..., p:] @ pick / (1j * TWO_PI * HZ[:, None, None]))


def scipy_in_milliseconds(a, b, q, r):
    root = np.sqrt(np.diag(r))
    return solve_continuous_are(a / 1e3, b / root / 1e3, q, np.eye(len(r))) / 1e3


def test_one_loop_matches_the_papers_equations_in_high_precision():
    system = 17 * lag(1e5) * control.parallel(mode(520, 0.03, 0.3), mode(2100, 0.03, 0.7))
    assert_allclose(response(system), paper_response(system, exact_riccati), rtol=1e-9)


def test_the_reference_plant_through_the_registry():
    problem = Problem(Plant(reference_plant()), Timing(sample_rate_hz=50e3))
    outcome = create("synthesizer", "integral-lqg", **PAPER).synthesize(problem)
    expected = paper_response(reference_plant(), scipy_in_milliseconds)
    assert_allclose(outcome.value.response(HZ), expected, rtol=1e-6)
    assert max(outcome.diagnostics["regulator_residual"], outcome.diagnostics["filter_residual"]) < 1e-11
    assert not outcome.warnings


def test_per_channel_values_on_a_non_square_plant():
    system = random_plant(0, 3, 2, modes=1)
    lists = {
        "process_noise": [0.05, 0.2],
        "sensor_noise": [1, 30, 500],
        "integral_noise": [3e-4, 1e-3],
        "control_weight": [1e3, 10],
        "integral_weight": [1e6, 1e7],
        "error_weight": [1, 0, 5],
    }
    expected = paper_response(system, exact_riccati, rows=(2, 0), **lists)
    assert_allclose(response(system, integrate=["y3", "y1"], **lists), expected, rtol=1e-8)
    tables = {"control_weight": {"u2": 10, "u1": 1e3}, "integral_weight": {"y1": 1e7, "y3": 1e6}}
    assert_allclose(response(system, integrate=["y3", "y1"], **{**lists, **tables}), expected, rtol=1e-8)


@pytest.mark.parametrize(("sensors", "actuators"), [(1, 1), (3, 3), (1, 3), (2, 3), (3, 1), (4, 2)])
def test_integrators_are_exact_and_hold_their_sensors(sensors, actuators):
    system, count = random_plant(1, sensors, actuators), min(sensors, actuators)
    names = tuple(f"y{number + 1}" for number in range(count))
    controller = design(system, integrate=names).value
    assert (controller.order, controller.integrated) == (system.nstates + 2 * count, names)
    assert not controller.system.A[-count:].any()
    assert is_stable(system, controller)
    sensitivity = np.linalg.inv(np.eye(sensors) + response_of(system, [1e-6]) @ controller.response([1e-6]))
    assert np.abs(sensitivity[0, :count]).max() < 1e-5


def test_feedthrough_gives_the_least_cost():
    base = random_plant(2, 2, 2, modes=1)
    a, b, c, d = base.A, base.B, base.C, np.array([[0.5, -0.2], [0.3, 0.8]])
    weights = {"process_noise": 2, "sensor_noise": 1, "integral_noise": 1e-3, "control_weight": 1}
    outcome = design(control.ss(a, b, c, d), **weights)
    k, zero, one = outcome.value.system, np.zeros((2, 2)), np.eye(2)
    empty = 0 * c
    # The states are the plant's, the integrals and the filter's; the noises are w1, w2 and w3.
    ak, bk, ck = k.A[:-2, :-2], np.hstack([k.B[:-2], k.A[:-2, -2:]]), k.C[:, :-2]

    def cost(bk, ck):
        u = np.hstack([empty, zero, -ck])
        z, integral = np.hstack([c, zero, -d @ ck]), np.hstack([empty, one, 0 * ck])
        observer = bk @ np.vstack([z, integral]) + np.hstack([np.zeros((len(ak), len(ak))), ak])
        closed = np.vstack([np.hstack([a, empty.T, -b @ ck]), z, observer])
        sensed = np.block([[2 * d, one, zero], [zero, zero, 1e-3 * one]])
        noise = np.vstack([np.block([[2 * b, empty.T, empty.T], [2 * d, zero, zero]]), bk @ sensed])
        errors = np.vstack([z, 1e3 * integral, u])
        return np.trace(errors @ solve_continuous_lyapunov(closed, -noise @ noise.T) @ errors.T)

    least = outcome.diagnostics["lqg_cost"]
    assert cost(bk, ck) == pytest.approx(least, rel=1e-8)
    step = 1e-3 * np.random.default_rng(0).normal(size=bk.shape)
    for change in (step, -step):
        assert min(cost(bk * (1 + change), ck), cost(bk, ck * (1 + change[:, :2].T))) > least


def test_companion_form():
    assert_allclose(response(control.ss(control.tf(sharp_plant()))), response(sharp_plant()), rtol=1e-4)


@given(st.integers(0, 10**6), st.booleans())
def test_units_change_nothing(seed, allow_for_delay):
    system, rng = random_plant(seed, 2, 3), np.random.default_rng(seed)
    x, y, u = (10 ** rng.uniform(-9, 9, size) for size in (system.nstates, 2, 3))
    scaled = control.ss(system.A * x[:, None] / x, system.B * x[:, None] / u, system.C * y[:, None] / x, 0)
    found = response(
        scaled,
        allow_for_delay=allow_for_delay,
        process_noise=list(5e-2 * u),
        sensor_noise=list(500 * y),
        integral_noise=list(3e-4 * y),
        control_weight=list(1e3 / u**2),
        integral_weight=list(1e6 / y**2),
        error_weight=list(1 / y**2),
    )
    expected = response(system, allow_for_delay=allow_for_delay)
    peak = np.abs(expected).max(axis=(1, 2), keepdims=True)
    assert_allclose(found * y / u[:, None] / peak, expected / peak, atol=1e-7)


@pytest.mark.parametrize(
    "system",
    [
        control.ss(0, 1e3, 1, 0),
        control.ss([[0, 1e3], [0, 0]], [[0], [1e3]], [[1, 0]], 0),
        control.ss(300, 300, 1, 0),
        mode(500, 0),
        control.ss([], [], [], 2.0),
    ],
    ids=["integrator", "free mass", "unstable", "undamped", "static"],
)
def test_plants_that_do_not_decay_or_have_no_states(system):
    assert is_stable(system, design(system).value)


def test_allowing_for_delay_saves_a_fast_loop():
    fast = {"control_weight": 1e-3, "sensor_noise": 1e-3, "integral_noise": 1e-6, "delay_s": 2e-4}
    delayed = lag(300) * control.ss(control.tf(*control.pade(2.3e-4, 4)))
    assert not is_stable(delayed, design(lag(300), **fast).value)
    outcome = design(lag(300), allow_for_delay=True, delay_order=4, **fast)
    assert is_stable(delayed, outcome.value)
    assert outcome.value.order == 1 + 2 + 4
    assert outcome.diagnostics["design_delay_s"] == pytest.approx(2.3e-4)


def test_an_unstable_controller_is_flagged():
    # A real unstable pole to the right of a real zero: no stable controller can stabilise it.
    system = control.ss(control.tf([1e3, -1e5], [1, 700, -3e5]))
    assert "itself unstable" in design(system).warnings[0]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_too_many_integrators(unit):
    dependent = np.array([[1, 3], [0.7 * unit, 2.1 * unit]])
    rank_one = control.ss(np.diag([-100.0, -2e3]), np.diag([100, 2e3]), dependent, 0)
    for system in (rank_one, unit * random_plant(0, 2, 1)):
        with pytest.raises(CavlockError, match=r"more integrators \(2, on y1, y2\).*rank 1"):
            design(system)
    with pytest.raises(CavlockError, match="rank 0"):
        design(unit * (1 - lag(30)) * mode(500, 0.1))


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize(
    ("hidden", "name"),
    [([[50]], "s = 50 rad/s"), ([[0]], "s = 0 rad/s"), (mode(100, 0).A, r"s = 0 \+/- 628.3j rad/s \(100 Hz")],
)
def test_a_hidden_pole_is_named(hidden, name, rotated):
    a = block_diag([[-1e3]], hidden)
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=a.shape))[0] if rotated else np.eye(len(a))
    a, first, every = basis @ a @ basis.T, basis[:, :1], basis.sum(axis=1, keepdims=True)
    with pytest.raises(CavlockError, match=f"cannot be stabilised.*{name}"):
        design(control.ss(a, first, every.T, 0))
    with pytest.raises(CavlockError, match=f"cannot be detected.*{name}"):
        design(control.ss(a, every, first.T, 0))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"control_weight": [1, 2, 3]}, r"control_weight is a list of 3, but needs 2.*actuator \(u1, u2\)"),
        ({"integrate": ["y1"], "integral_noise": [1, 2]}, "integral_noise is a list of 2, but needs 1"),
        ({"sensor_noise": {"y1": 1, "u2": 1}}, "sensor_noise names an unknown sensor, 'u2'. Known: y1, y2"),
        ({"sensor_noise": {"y1": 1}}, "sensor_noise has no value for y2"),
        ({"integrate": ["pdh"]}, "integrate names an unknown sensor, 'pdh'"),
        ({"integrate": []}, "at least one sensor"),
        ({"integrate": ["y1", "y1"]}, "only once"),
        ({"control_weight": [1, 0]}, "control_weight.*greater than 0"),
        ({"error_weight": {"y1": -1}}, "error_weight.*0 or more"),
        ({"process_noise": float("nan")}, "process_noise.*finite"),
        ({"process_noise": 1e100, "sensor_noise": 1e-100}, "Kalman filter cannot be designed"),
        ({"process_noise": 1e308}, "process_noise.*at most"),
    ],
)
def test_bad_settings(settings, message):
    problem = Problem(Plant(random_plant(0, 2, 2)), Timing(sample_rate_hz=50e3))
    with pytest.raises(CavlockError, match=message):
        create("synthesizer", "integral-lqg", **{**PAPER, **settings}).synthesize(problem)


def test_a_huge_gain_overflows_cleanly():
    with pytest.raises(CavlockError, match="overflows"):
        design(1e250 * lag(300), error_weight=1e100, integral_weight=1e100)


def test_an_absurdly_fast_pole_is_named():
    with pytest.raises(CavlockError, match=r"fastest pole \(1e\+16 Hz"):
        design(lag(1e16) * sharp_plant())
