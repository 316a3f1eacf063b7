import doctest
from dataclasses import replace

import control
import numpy as np
import pytest
from scipy.stats import ortho_group

import cavlock.search.search
from cavlock import CavlockError, Plant, Problem, Requirements, Timing, create
from cavlock.search import Search
from support.plants import lag, mode

TIMING = Timing(sample_rate_hz=20e3, delay_s=50e-6)


def integrator(numbers):
    return control.ss(0, 1, np.exp(numbers[0]), 0)


def test_the_example_runs():
    assert doctest.testmod(cavlock.search.search) == (0, 6)


@pytest.mark.parametrize("drift", [0, 0.2])
def test_one_number_is_tuned_to_its_closed_form_under_every_condition(drift):
    # At the resonance the loop's gain is -k / (2 damping w), and the gain margin is 20 dB where that is -0.1.
    shares, wanted = [], Requirements(gain_margin_db=20, drift=drift)
    problem = Problem(Plant(mode(50, 0.05)), TIMING, requirements=wanted)
    search = Search(replace(problem, progress=lambda share, text: shares.append(share)))
    best = search.tune(integrator, [np.arange(8.0, -3, -1)[:, None]])
    assert np.exp(best.numbers[0]) == pytest.approx(0.1 * 0.1 * 2 * np.pi * 50 * (1 - drift), rel=0.01)
    assert problem.failures(best.figures) == []
    assert shares == sorted(shares)


def test_the_reason_why_no_numbers_serve_is_passed_on():
    def refusing(numbers):
        raise CavlockError("The weights are singular.")

    with pytest.raises(CavlockError, match=r"No controller .* The weights are singular"):
        Search(Problem(Plant(lag(100)), TIMING)).tune(refusing, [[0.0]])


@pytest.mark.parametrize("starts", [[], [[]], [[1.0], [1.0, 2.0]]])
def test_bad_starts_are_refused(starts):
    with pytest.raises(CavlockError, match="at least one start"):
        Search(Problem(Plant(lag(100)), TIMING)).tune(integrator, starts)


@pytest.mark.parametrize(("method", "seed"), [("h-infinity", 0), ("tuned-lqg", 1)])
def test_a_free_mass_in_a_rotated_basis_has_no_unstable_pole(method, seed):
    # Rounding splits its double pole, often to either side of the axis.
    mass = lag(3000) * control.ss([[0, 1e3], [0, 0]], [[0], [1e3]], [[1, 0]], 0)
    turns = (ortho_group.rvs(3, random_state=100 * seed + i) for i in range(100))
    rotated = (control.similarity_transform(mass, turn) for turn in turns)
    plant = next(each for each in rotated if each.poles().real.max() > 1e-9 * 2 * np.pi * 3000)
    problem = Problem(Plant(plant), TIMING, requirements=Requirements(peak_sensitivity=2))
    controller = create("synthesizer", method, effort=0.1).synthesize(problem).value
    assert problem.unstable_poles == 0
    assert problem.failures(problem.verify(controller)) == []
