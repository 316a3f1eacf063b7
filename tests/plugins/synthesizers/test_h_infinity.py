from dataclasses import replace

import control
import numpy as np
import pytest

from cavlock import CavlockError, Plant, Problem, Requirements, Timing, create
from cavlock_plugins.synthesizers.h_infinity.mixed_sensitivity import Weights, least_gamma, mixed_sensitivity
from support.plants import lag, mode, random_plant, response_of, sharp_plant

WEIGHTS = Weights(bandwidth_hz=100, peak=1.5, control_weight=0.3, roll_off_hz=500, input_disturbance=0.03)
TIMING = Timing(sample_rate_hz=20e3, delay_s=50e-6)


def test_the_least_gamma_has_its_closed_form():
    # Normalised coprime factors of 1 / s: gamma is sqrt(1 + X Z) with X = Z = 1.
    integrator = control.ss(0, [[0, 1, 1]], [[1], [0], [1]], [[0, 0, 0], [0, 0, 1], [1, 0, 0]])
    assert np.sqrt(2) < least_gamma(integrator, 1, 1)[1] < 1.07 * np.sqrt(2)


@pytest.mark.parametrize("plant", [sharp_plant(), random_plant(0, 2, 2)])
def test_the_sensitivity_lies_under_its_weight_and_the_integrators_are_exact(plant):
    controller, gamma = mixed_sensitivity(plant, 1e-4, list(range(plant.noutputs)), WEIGHTS)
    hz = np.geomspace(1e-3, 2e3, 1500)
    loop = response_of(plant, hz) @ response_of(controller, hz) * np.exp(-2e-4j * np.pi * hz)[:, None, None]
    size = np.linalg.norm(np.linalg.inv(np.eye(plant.noutputs) + loop), 2, axis=(1, 2))
    assert 0.7 * gamma < (size * np.abs(1 / 1.5 + 100 / (1j * hz))).max() < 1.001 * gamma
    assert not controller.A[-plant.noutputs :].any()


@pytest.mark.parametrize(
    ("plant", "change", "words"),
    [
        (sharp_plant(), {"control_weight": 0}, "positive control_weight"),
        (control.c2d(lag(100), 1e-4), {}, "discrete"),
        (mode(300, 0), {"input_disturbance": 0}, "imaginary axis"),
        (control.ss(np.diag([-100, 50]), [[100], [0]], [[1, 1]], 0), {}, "every unstable mode"),
    ],
)
def test_a_problem_without_a_solution_is_refused(plant, change, words):
    with pytest.raises(CavlockError, match=words):
        mixed_sensitivity(plant, 0, [0], replace(WEIGHTS, **change))


def test_the_settings_refuse_no_control_weight():
    with pytest.raises(CavlockError, match="control_weight"):
        create("synthesizer", "h-infinity", control_weight=0)


def test_given_weights_are_used_and_units_do_not_matter():
    method = create("synthesizer", "h-infinity", **vars(WEIGHTS))
    first, second = (method.synthesize(Problem(Plant(unit * sharp_plant()), TIMING)) for unit in (1, -3e-9))
    assert vars(WEIGHTS).items() <= first.diagnostics.items()
    hz = np.geomspace(1, 5e3, 30)
    np.testing.assert_allclose(-3e-9 * second.value.response(hz), first.value.response(hz), rtol=1e-4)


@pytest.mark.parametrize(
    "plant",
    [random_plant(1, 2, 1, 1), random_plant(1, 1, 2, 1), control.ss(60, 600, 1, 0), control.ss(0, 600, 1, 0)],
)
def test_the_search_meets_the_requirements(plant):
    problem = Problem(Plant(plant), TIMING, requirements=Requirements(peak_sensitivity=1.5, max_order=5))
    figures = problem.verify(create("synthesizer", "h-infinity", effort=0.1).synthesize(problem).value)
    assert not problem.failures(figures)
    # A plain integrator on a pure delay T reaches about 0.07 / T at this peak.
    assert figures["lock_bandwidth_hz"] > 0.02 / problem.total_delay_s
