import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_continuous_lyapunov

from cavlock_plugins.synthesizers.integral_lqg.general_plant import GeneralPlant
from cavlock_plugins.synthesizers.integral_lqg.lqg import design_lqg
from support.plants import TWO_PI, response_of


def dense_plant(seed):
    """Four states, two actuators, five noises, three sensors and four errors, with no zero anywhere."""
    rng = np.random.default_rng(seed)
    shapes = [(4, 4), (4, 2), (4, 5), (3, 4), (3, 2), (3, 5), (4, 4), (4, 2)]
    return GeneralPlant(*(rng.normal(size=shape) for shape in shapes))


def closed_loop_cost(plant, a, b, c):
    closed = np.block([[plant.a, -plant.b @ c], [b @ plant.c, a - b @ plant.d @ c]])
    assert np.linalg.eigvals(closed).real.max() < 0
    noise, error = np.vstack([plant.bw, b @ plant.dyw]), np.hstack([plant.cz, -plant.dzu @ c])
    return np.trace(error @ solve_continuous_lyapunov(closed, -noise @ noise.T) @ error.T)


@pytest.mark.parametrize("seed", range(3))
def test_the_cost_is_the_closed_loops_and_no_nearby_controller_has_less(seed):
    plant, rng = dense_plant(seed), np.random.default_rng(seed)
    design = design_lqg(plant)
    best = (design.a, design.b, design.c)
    assert closed_loop_cost(plant, *best) == pytest.approx(design.cost, rel=1e-9)
    for _ in range(5):
        steps = [1e-4 * rng.normal(size=matrix.shape) for matrix in best]
        for sign in (1, -1):
            nearby = [matrix + sign * step for matrix, step in zip(best, steps, strict=True)]
            assert closed_loop_cost(plant, *nearby) > design.cost


def test_only_the_actuators_are_delayed():
    def whole(p):
        feedthrough = np.block([[p.d, p.dyw], [p.dzu, np.zeros((4, 5))]])
        return response_of(
            control.ss(p.a, np.hstack([p.b, p.bw]), np.vstack([p.c, p.cz]), feedthrough), [1.0]
        )

    expected = whole(dense_plant(0))
    expected[..., :2] *= np.exp(-0.1j * TWO_PI)
    assert_allclose(whole(dense_plant(0).delayed(0.1, 5)), expected, rtol=1e-9)
