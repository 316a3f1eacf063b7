import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from cavlock.numerics import bilinear, dc_rank, split_integrators, state_space


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.lists(st.integers(1, 3), max_size=2), st.sampled_from([0, 1e-4]))
def test_chains_of_integrators_are_found_in_any_basis(seed, chains, dt):
    rng, count = np.random.default_rng(seed), sum(chains)
    f = block_diag(*(0.1 * np.eye(length, k=1) for length in chains), [[-0.1, 0.3], [-0.3, -0.1]], 0.2)
    turn = np.linalg.qr(rng.normal(size=f.shape))[0]
    b, c, d = rng.normal(size=(len(f), 2)), rng.normal(size=(3, len(f))), rng.normal(size=(3, 2))
    origin = bool(dt) * np.eye(len(f))
    system = state_space(turn.T @ (f + origin) @ turn, turn.T @ b, c @ turn, d, dt)
    rest, integrators = split_integrators(system)
    assert np.array_equal(np.tril(integrators.A), origin[:count, :count])
    for point in (0.05j, 0.3 + 1j):
        states = np.linalg.solve(point * np.eye(len(f)) - f, b)
        assert_allclose(rest(point + bool(dt)), c[:, count:] @ states[count:] + d, atol=1e-8)
        assert_allclose(integrators(point + bool(dt)), c[:, :count] @ states[:count], atol=1e-8)
    rest, kept = split_integrators(system, also=lambda pole: pole.real > bool(dt))
    assert (rest.nstates, kept.nstates) == (2, count + 1)
    assert_allclose(rest(2j) + kept(2j), system(2j), atol=1e-9)


@pytest.mark.parametrize("integrators", [0, 1])
def test_slow_lags_in_series_are_not_integrators(integrators):
    poles = [0.5, *[1 - 1e-6] * 3]
    a = block_diag(np.diag(poles) + np.eye(4, k=1), np.eye(integrators))
    rest, found = split_integrators(state_space(a, np.ones(len(a)), np.ones(len(a)), 0, 1e-6))
    assert found.nstates == integrators
    assert_allclose(np.sort(np.diag(rest.A)), poles, rtol=1e-12)


@pytest.mark.parametrize("dt", [0, 1e-4])
def test_a_gain_and_a_lone_integrator(dt):
    for system, orders in (([], [], [], 2), [0, 0]), ((bool(dt), 1, 1, 2), [0, 1]):
        assert [part.nstates for part in split_integrators(state_space(*system, dt))] == orders


@pytest.mark.parametrize("dt", [0, 1e-3])
def test_a_high_pass_has_no_rank_at_dc_in_either_time_base(dt):
    # The first output is s / (s + 1), and the second is 1 / (s + 1).
    system = state_space(-1, 1, [-1, 1], [[1], [0]])
    system = bilinear(system, dt) if dt else system
    assert [dc_rank(system, outputs) for outputs in ((0,), (1,), (0, 1))] == [0, 1, 1]
