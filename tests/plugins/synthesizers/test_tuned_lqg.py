from dataclasses import replace

import numpy as np
import pytest

from cavlock import CavlockError, Plant, Problem, Requirements, Timing, create, noise_budget
from support.noisy_plants import small_plant
from support.plants import lag, mode, random_plant

TIMING = Timing(sample_rate_hz=50e3, delay_s=20e-6)


def tuned(problem, **settings):
    return create("synthesizer", "tuned-lqg", effort=0.1, **settings).synthesize(problem)


def test_it_beats_pi_and_its_diagnostics_repeat_the_design():
    plant = Plant(-2e-7 * mode(800, 0.02) * lag(5e3))
    problem = Problem(plant, TIMING, requirements=Requirements(max_order=4))
    outcome = tuned(problem)
    figures, pi = problem.verify(outcome.value), create("synthesizer", "pi").synthesize(problem).value
    assert figures["peak_sensitivity"] <= 1.5
    assert figures["order"] <= 4
    assert figures["unstable_controller_poles"] == 0
    assert figures["lock_bandwidth_hz"] > 10 * problem.verify(pi)["lock_bandwidth_hz"]

    weights = dict(outcome.diagnostics)
    reducer = create(
        "reducer", "weighted-balanced", **{key: weights.pop(key) for key in ("order", "residualize")}
    )
    del weights["full_order"]
    full = create("synthesizer", "integral-lqg", **weights).synthesize(problem).value
    again = create("discretizer", "tustin").discretize(reducer.reduce(full, problem).value, TIMING).value
    hz = np.geomspace(1, 2e4, 30)
    np.testing.assert_allclose(again.response(hz), outcome.value.response(hz), rtol=1e-6)


def test_a_plant_with_a_spare_sensor():
    problem = Problem(Plant(random_plant(1, 2, 1, modes=1)), TIMING)
    outcome = tuned(problem)
    assert not outcome.warnings
    assert len(outcome.value.integrated) == 1
    assert problem.verify(outcome.value)["lock_bandwidth_hz"] > 100


def test_each_objective_wins_by_its_own_measure():
    wanted = Requirements(lock_bandwidth_hz=0.002)  # the actuators' ranges allow little more
    problem = Problem(small_plant(0), Timing(sample_rate_hz=100), requirements=wanted)
    fast, quiet = (
        tuned(problem, objective=name, integrate=["y"]).value for name in ("bandwidth", "residual")
    )
    assert (
        noise_budget(quiet, problem.model).errors["z"].rms < noise_budget(fast, problem.model).errors["z"].rms
    )
    assert problem.verify(fast)["lock_bandwidth_hz"] > problem.verify(quiet)["lock_bandwidth_hz"]


def test_the_residual_needs_noises():
    with pytest.raises(CavlockError, match="needs a model with noises"):
        tuned(Problem(Plant(lag(100)), TIMING), objective="residual")


@pytest.mark.parametrize("given", [None, {"z": 7.0}])
def test_an_error_with_no_range_gets_a_weight_or_takes_one(given):
    plant = small_plant(0)
    unranged = replace(plant, sensors=[each.name for each in plant.sensors], errors=["z"])
    problem = Problem(unranged, Timing(sample_rate_hz=100))
    outcome = tuned(problem, integrate=["y"], error_weight=given)
    assert problem.verify(outcome.value)["stable"]
    assert outcome.diagnostics["error_weight"]["z"] > 0
    assert given in (None, outcome.diagnostics["error_weight"])
