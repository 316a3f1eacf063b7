import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cavlock
from cavlock.pipeline import study_problem

FOLDER = Path(__file__).parents[2] / "studies" / "mimo_lock"
SENSORS = ["second_homodyne", "accelerometer", "capacitive_sensor", "interferometer"]
ACTUATORS = ["laser_piezo", "phase_modulator"]


@pytest.fixture(scope="module")
def single():
    return cavlock.run(FOLDER / "lqg_single_loop.toml")


@pytest.fixture(scope="module")
def full():
    return cavlock.run(FOLDER / "lqg.toml")


def test_the_reduced_discrete_mimo_design_exports_and_beats_the_single_loop(single, full):
    assert len(full.discrete.sensors) >= 4
    assert len(full.discrete.actuators) >= 3
    for result in (single, full):
        assert result.figures["stable"]
        assert result.figures["peak_sensitivity"] <= 2
        assert result.discrete.order < result.controller.order / 2
        assert "controller.c" in result.export.files
    assert full.figures["residual_rms_hz"] < 0.9 * single.figures["residual_rms_hz"]


def test_the_mirror_takes_the_whole_offset(full):
    actuators = cavlock.noise_budget(full.discrete, full.bench).actuators
    hz_per_v = 8.6e-11 / 0.2 * 299_792_458 / 1064e-9
    assert actuators["mirror_piezo"].offset == pytest.approx(-2e4 / hz_per_v, rel=1e-6)
    assert max(abs(actuators[name].offset) for name in ("laser_piezo", "phase_modulator")) < 1e-8
    assert all(actuator.range_used < 0.2 for actuator in actuators.values())


@pytest.mark.parametrize("name", ["single", "full"])
def test_the_simulated_rms_is_the_predicted_one(name, request):
    result = request.getfixturevalue(name)
    simulation = cavlock.simulate(result.discrete, result.bench, 4.0, settle_s=0.5)
    assert simulation.rms["detuning"] == pytest.approx(result.figures["residual_rms_hz"], rel=0.05)
    assert not any(simulation.saturated.values())


@pytest.mark.parametrize(("name", "lqg"), [("single_loop", "single"), ("study", "full")])
def test_the_quietest_and_lqg_studies_pose_one_problem(name, lqg, request):
    study, other = cavlock.Study.load(FOLDER / f"{name}.toml"), request.getfixturevalue(lqg).study
    assert (study.synthesize.method, study.reduce) == ("quietest", None)
    assert (study.bench, study.require, study.discretize) == (other.bench, other.require, other.discretize)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_no_added_signal_raises_the_optimal_cost_on_benches_like_this_one(full, seed):
    rng = np.random.default_rng(seed)

    def varied(key, value):
        is_free = key.startswith(("gain_", "noise_", "density_", "corner_", "bandwidth_", "power_"))
        return value * 10 ** rng.uniform(-1, 1) if is_free else value

    tables = {name: {k: varied(k, v) for k, v in table.items()} for name, table in full.study.bench.items()}
    plant, timing = cavlock.Bench(tables).plant, cavlock.Timing(sample_rate_hz=50e3)
    lqg = cavlock.create("synthesizer", "integral-lqg", integrate=["homodyne"], error_weight=1e-10)
    added, costs = rng.permutation(SENSORS + ACTUATORS).tolist(), []
    for count in range(len(added) + 1):
        sensors, actuators = ([n for n in added[:count] if n in side] for side in (SENSORS, ACTUATORS))
        part = plant.select(sensors=["homodyne", *sensors], actuators=["mirror_piezo", *actuators])
        costs.append(lqg.synthesize(cavlock.Problem(part, timing)).diagnostics["lqg_cost"])
    assert (np.diff(costs) <= 1e-7 * costs[0]).all()
    assert costs[-1] < costs[0]


def test_the_simulated_measurements_foretell_the_residual_on_the_true_bench(full, tmp_path):
    runpy.run_path(str(FOLDER / "measure.py"))["measure"](tmp_path, samples=2**18)
    problem = study_problem(cavlock.Study.load(shutil.copy(FOLDER / "identified.toml", tmp_path)))
    read = [[each.name for each in full.discrete.sensors].index(each.name) for each in problem.model.sensors]
    controller = problem.controller(full.discrete.system[:, read], ["homodyne"])
    measured, true = problem.verify(controller), cavlock.verify(controller, model=full.model)
    assert measured["residual_rms"] == pytest.approx(true["residual_rms_hz"], rel=0.05)
    assert measured["peak_sensitivity"] == pytest.approx(true["peak_sensitivity"], rel=0.05)
