"""The compiled controller: its realisation, limits, start, guards, precision and self-test."""

import subprocess
import sys

import control
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import block_diag

from cavlock import CavlockError, Controller, create
from cavlock_plugins.backends.block_form import block_form

DT = 2e-5
SANITIZED = ("gcc", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
PAIR = np.array([[0.9, 0.3], [-0.3, 0.9]])
BLOCKS = {
    "integrator": [[1]],
    "double integrator": [[1, 0.01], [0, 1]],
    "slow": [[0.9999]],
    "unstable": [[1.01]],
    "delay": [[0, 1], [0, 0]],
    "triple": 0.8 * np.eye(3) + np.eye(3, k=1),
    "pair": PAIR,
    "defective pair": np.block([[PAIR, np.eye(2)], [0 * PAIR, PAIR]]),
}


def export(controller, **chosen):
    return create("backend", "c", **chosen).export(controller)


def made(a, b, c, d):
    return Controller(control.ss(a, b, c, d, DT))


def rotated(kinds, actuators, sensors, rng):
    a = block_diag(*(BLOCKS[kind] for kind in kinds))
    turn = np.linalg.qr(rng.normal(size=a.shape))[0]
    b, c, d = (rng.normal(size=s) for s in [(len(a), sensors), (actuators, len(a)), (actuators, sensors)])
    y_units, u_units = 10.0 ** rng.integers(-6, 7, sensors), 10.0 ** rng.integers(-6, 7, (actuators, 1))
    return made(turn @ a @ turn.T, b / y_units, c * u_units, d * u_units / y_units), y_units


@settings(
    max_examples=20,
    deadline=None,
    derandomize=True,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    kinds=st.lists(st.sampled_from(list(BLOCKS)), min_size=1, max_size=6),
    actuators=st.integers(1, 3),
    sensors=st.integers(1, 3),
    seed=st.integers(0, 1000),
)
def test_random_controllers_equal_their_records(kinds, actuators, sensors, seed, run_c, simulate):
    rng = np.random.default_rng(seed)
    controller, y_units = rotated(kinds, actuators, sensors, rng)
    y = rng.normal(size=(150, sensors)) * y_units
    expected = simulate(controller, y)
    peak = np.abs(expected).max(axis=0)
    assert_allclose(run_c(export(controller), y) / peak, expected / peak, rtol=0, atol=1e-9)


def test_integrators_are_exact_and_only_defective_poles_share_a_block():
    kinds = ["triple", "integrator", "pair", "integrator", "unstable"]
    form = block_form(rotated(kinds, 2, 2, np.random.default_rng(0))[0].system)
    assert sorted(map(len, form.blocks)) == [1, 2, 2, 3]
    assert np.sum(~form.f.any(axis=0) & ~form.f.any(axis=1)) == 2


COUPLED = np.array([[1, 0.6], [-0.5, 1]])
LOOPS = {
    "PI": (made(1, 0.02, 1, 0.2), [[1]]),
    "leaky": (made(1 - 1e-6, 0.02, 1, 0), [[1]]),
    "unstable": (made(np.diag([1, 1.02]), [[-0.5], [0.8]], [[1, 1]], 0), [[1]]),
    "coupled": (made(np.eye(2), 0.02 * np.eye(2), np.linalg.inv(COUPLED), np.zeros((2, 2))), COUPLED),
    "two actuators": (made(1, 0.02, [[1], [0.5]], [[0], [0.1]]), [[1, 1]]),
    "two sensors": (made(np.eye(2), 0.01 * np.eye(2), [[1, 1]], [[0, 0]]), [[1], [1]]),
}


@pytest.mark.parametrize("name", LOOPS)
def test_the_loop_recovers_from_a_long_saturation(name, run_c):
    controller, plant = LOOPS[name]
    # Without anti-windup, unwinding would take 20 times as long as the overload lasted.
    disturbance = np.repeat([20, 0.3], [3000, 800])[:, None] * np.ones(len(plant))
    outcome = export(controller, output_limits=1)
    u = run_c(outcome, np.append(plant, disturbance), arguments=["loop"])
    assert np.abs(u[2999]).max() == np.abs(u).max() == 1
    assert_allclose(u[-200:] @ np.transpose(plant), -disturbance[-200:], atol=1e-3)
    assert not outcome.warnings


def test_anti_windup_is_exactly_inactive_within_the_limits(random_controller, run_c):
    controller, y = random_controller(2, 3, 7), np.random.default_rng(0).normal(size=(200, 3))
    free = run_c(export(controller), y)
    assert_array_equal(run_c(export(controller, output_limits=np.abs(free).max()), y), free)


@pytest.mark.parametrize("size", [(1, 1, 6), (3, 2, 5)])
def test_a_start_adds_the_given_output_to_that_of_a_controller_at_rest(size, random_controller, run_c):
    y, u = np.random.default_rng(0).normal(size=(30, size[1])), np.linspace(-2, 3, size[0])
    outcome = export(random_controller(*size))
    started = run_c(outcome, [*y[0], *u, *y.ravel()], arguments=["start"])
    assert_allclose(started[:, :-1], u + run_c(outcome, y), atol=1e-12)


@pytest.mark.parametrize("pole", [1, 0.9])
def test_the_start_is_held_with_or_without_an_integrator(pole, run_c):
    u = run_c(
        export(made(pole, 0.1, 1, 2), output_limits=5), [0, 3] + [0] * 100 + [-1e4], arguments=["start"]
    )
    assert_array_equal(u, [[3, 0]] * 100 + [[5, 1]])


@pytest.mark.parametrize("precision", ["double", "float"])
def test_unusable_samples_are_skipped(precision, random_controller, run_c):
    outcome = export(random_controller(2, 2, 5), output_limits=50, precision=precision)
    y = np.random.default_rng(0).normal(size=(20, 2))
    faults = [[np.nan, 0], [1, np.inf], [-np.inf, np.nan], [1.7e308, -1.7e308]]
    compiler = SANITIZED if sys.platform == "linux" else ("gcc",)
    rows = [faults[2], faults[2], *y[:10], *faults, *y[10:]]
    found = run_c(outcome, rows, compiler=compiler, arguments=["start"])
    assert_array_equal(np.delete(found, range(10, 14), axis=0)[:, :2], run_c(outcome, y))
    assert_array_equal(found[10:14], [[*found[9, :2], 1]] * 4)


@pytest.mark.parametrize("precision", ["double", "float"])
def test_overflow_never_reaches_an_output(precision, run_c):
    u = run_c(export(made(np.diag([4, -3]), [[1], [1]], [[9, 1]], 0), precision=precision), [1e29] * 1200)
    assert np.isfinite(u).all()
    assert len(np.unique(u[-10:])) > 1


def test_a_float_integrator_does_not_stall(run_c):
    outcome = export(made(1, 2 * np.pi * 10 * DT, 1, 0), precision="float")
    u = run_c(outcome, [-5 / (2 * np.pi * 10 * DT)] + [-150e-6] * 50_001)
    assert u[1, 0] == pytest.approx(5)
    assert u[-1, 0] - u[1, 0] == pytest.approx(2 * np.pi * 10 * 150e-6, rel=1e-3)


def test_the_rounded_controller_is_the_realized_one(run_c, simulate):
    # An undamped mode turns a rounded frequency into a phase error that grows.
    cos, sin = np.cos(0.7), np.sin(0.7)
    controller = made([[cos, sin], [-sin, cos]], [[1], [0]], [[1, 0]], 0)
    outcome, y = export(controller, precision="float"), np.eye(20_000, 1)
    u = run_c(outcome, y)
    error = np.abs(u - simulate(outcome.value.realized, y)).max()
    assert error < 0.1 * np.abs(u - simulate(controller, y)).max()


def test_float_keeps_within_the_limits_and_its_range(run_c):
    u = run_c(export(made(1, 1, 1, 1), precision="float", output_limits=0.1), [9, -99])
    assert np.all((np.abs(u) <= 0.1) & (np.abs(u) > 0.0999999))
    with pytest.raises(CavlockError, match="does not fit a float"):
        export(made(1, 1, 1, 1e40), precision="float")


@pytest.mark.parametrize("precision", ["double", "float"])
def test_the_self_test_passes_and_notices_a_fault(precision, random_controller, build_c):
    outcome = export(random_controller(2, 3, 6), output_limits=[-1, 4], precision=precision)
    assert subprocess.run([build_c(outcome, "selftest/selftest.c")], check=False).returncode == 0
    files = outcome.value.files
    files["controller.c"] = files["controller.c"].replace("+= K.L", "-= K.L")
    assert subprocess.run([build_c(outcome, "selftest/selftest.c")], check=False).returncode == 1
