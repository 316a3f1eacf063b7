import numpy as np
import pytest
from hypothesis import given, settings
from scipy import signal

from cavlock import CavlockError, Controller, create
from cavlock.numerics import frequency_response, state_space
from cavlock_plugins.backends.filters.biquads import biquads, cascade
from cavlock_plugins.backends.filters.roots import parallel_integrators, poles_of, roots_of
from support.filter_targets import SEEDS, assert_responds, band, from_matrices, lock_controller


@settings(max_examples=60, deadline=None, derandomize=True)
@given(SEEDS)
def test_sections_equal_any_system_in_any_units(seed):
    rng = np.random.default_rng(seed)
    order, unit = rng.integers(1, 12), 10.0 ** rng.integers(-12, 12)
    a, b, c = rng.normal(size=(order, order)) / order**0.5, rng.normal(size=order), rng.normal(size=order)
    delays = rng.integers(min(order, 2) + 1)
    if delays == 2:
        c -= b * (c @ b) / (b @ b)
    system = state_space(a, b * unit, c, 0 if delays else unit, 1)
    rows, frequency = biquads(roots_of(system)), np.linspace(0.01, 0.49, 30)
    wanted = system(np.exp(2j * np.pi * frequency))
    assert len(rows) == (order + 1) // 2
    assert_responds(signal.sosfreqz(np.insert(rows, 3, 1, axis=1), frequency, fs=1)[1], wanted, 1e-7)
    assert_responds(frequency_response(cascade(rows, 1), frequency), wanted, 1e-7)


def test_the_integrator_comes_last_and_earlier_sections_peak_near_one():
    controller = lock_controller(1, 1e5, pairs=3, gain=1e6)
    rows = np.insert(biquads(roots_of(controller.system)), 3, 1, axis=1)
    assert rows[-1, 3:].sum() == 0
    for count in range(1, len(rows)):
        assert 0.5 < np.abs(signal.sosfreqz(rows[:count], band(controller), fs=1e5)[1]).max() < 2


@pytest.mark.parametrize("seed", range(5))
def test_a_rotated_double_integrator_is_found(seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    a = turn.T @ [[1, 0.1, 0], [0, 1, 0], [0, 0, 0.5]] @ turn
    system = state_space(a, turn.T @ [0, 1, 1], [1, 0, 1] @ turn, 0, 1)
    assert np.count_nonzero(poles_of(system) == 1) == 2
    with pytest.raises(CavlockError, match="integrators in series"):
        parallel_integrators(system, "cmsis")


def test_uncoupled_loops_get_no_filters_between_them():
    one = [[0.5, 0.1, 0.2], [0, 1, 0.3], [0, 0, 0.9]], np.ones((3, 1)), np.ones((1, 3)), 0
    system = state_space(*(np.kron(np.diag([1, 1]), matrix) for matrix in one), 1e-4)
    assert create("backend", "cmsis").export(Controller(system)).diagnostics["sections"] == 2


def test_integrators_in_series_are_not_set_apart():
    system = from_matrices([[1, 0.1], [0, 1]], [[0], [1]], [[1, 0]], 0, 1).system
    with pytest.raises(CavlockError, match="integrators in series"):
        parallel_integrators(system, "cmsis")


@pytest.mark.parametrize("name", ["cmsis", "moku", "pyrpl", "foton"])
def test_a_continuous_controller_is_refused(name):
    with pytest.raises(CavlockError, match="Discretize"):
        create("backend", name).export(Controller(state_space(0, 1, 1, 0)))


@pytest.mark.parametrize("name", ["cmsis", "moku", "pyrpl", "foton"])
@pytest.mark.parametrize("system", [([], [], [], 0.5), (1, 1e-3, 1, 0.25), (1, 1e-3, 1, 0)])
def test_gains_and_pi_controllers_pass(name, system):
    controller = Controller(state_space(*system, 64 / 125e6))
    realized = create("backend", name).export(controller).value.realized
    assert realized.order == controller.order
    assert_responds(realized.response(band(controller)), controller.response(band(controller)), 0.03)


@pytest.mark.parametrize("name", ["cmsis", "foton"])
def test_a_matrix_of_filters_repeats_no_integrator(name, random_controller):
    controller = random_controller(2, 3)
    realized = create("backend", name).export(controller).value.realized
    assert np.count_nonzero(np.abs(np.linalg.eigvals(realized.system.A)) > 1 - 1e-6) == 1
    assert_responds(realized.response(band(controller)), controller.response(band(controller)), 1e-4)
    with pytest.raises(CavlockError, match="unstable poles"):
        create("backend", name).export(from_matrices(1.1, [[1, 1]], 1, [[0, 0]], 1e4))


@pytest.mark.parametrize("name", ["moku", "pyrpl"])
def test_several_loops_are_refused_where_the_target_has_one(name, random_controller):
    with pytest.raises(CavlockError, match="runs one loop"):
        create("backend", name).export(random_controller(1, 2))
