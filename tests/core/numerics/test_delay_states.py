import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_lyapunov

from cavlock import CavlockError
from cavlock.numerics import pade_delay, sampled_plant
from support.plants import TWO_PI, lag, response_of


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_the_delay_is_pades(order):
    hz = np.geomspace(0.01, 100, 20)
    expected = control.tf(*control.pade(0.3, order))(1j * TWO_PI * hz)
    assert_allclose(response_of(control.ss(*pade_delay(0.3, order)), hz)[:, 0, 0], expected, rtol=1e-11)


def test_a_long_approximant_is_balanced_and_accurate():
    a, b, c, d = pade_delay(1e-6, 20)
    assert_allclose(solve_continuous_lyapunov(a, -b @ b.T), np.eye(20), atol=1e-10)
    assert_allclose(solve_continuous_lyapunov(a.T, -c.T @ c), np.eye(20), atol=1e-10)
    hz = np.linspace(0, 2e6, 20)
    assert_allclose(
        response_of(control.ss(a, b, c, d), hz)[:, 0, 0], np.exp(-1e-6j * TWO_PI * hz), rtol=1e-10
    )


@pytest.mark.parametrize("samples", [0, 0.3, 1, 2.75, 3])
def test_the_sampled_step_response_is_exact(samples):
    dt = 1e-4
    steps = np.arange(12)
    since = (steps - samples) * dt
    expected = np.where(since > 0, 1.5 - np.exp(-TWO_PI * 500 * since), 0)
    found = control.step_response(sampled_plant(lag(500) + 0.5, dt, samples * dt), steps * dt).outputs
    assert found == pytest.approx(expected, abs=1e-12)


def test_impossible_delays_are_refused():
    with pytest.raises(CavlockError, match="positive delay"):
        pade_delay(0, 2)
    with pytest.raises(CavlockError, match="cannot be sampled"):
        sampled_plant(lag(500), 1e-4, -1e-5)
