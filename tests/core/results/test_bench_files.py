"""A bench that is written as files has the noise of the bench itself, whose budget needs no grid."""

import control
import numpy as np
import pytest

import cavlock
from cavlock import CavlockError, Controller, Plant, Problem, Signal, Study, Timing, noise_budget, write_bench
from cavlock.plugin_host.registry import Registry
from cavlock.study.loading import Loader
from cavlock.study.noise_loading import measured_noise
from support.noisy_plants import small_plant


def from_files(file, plant):
    """The problem that the files pose. The true path from actuators to sensors stands in for a fit."""
    study, loader = Study.load(file), Loader(Registry.discover())
    measurements = loader.plant(study.plant)
    model = Plant(plant.control_path, actuators=plant.actuators, sensors=plant.sensors)
    noise = measured_noise(study, loader, measurements, measurements[0])
    timing = Timing(sample_rate_hz=study.discretize.sample_rate_hz, delay_s=study.discretize.delay_s)
    return Problem(model, timing, measurements=measurements, noise=noise)


def assert_same_noise(controller, plant, file):
    exact, found = noise_budget(controller, plant), noise_budget(controller, from_files(file, plant))
    for name, true in {**exact.errors, **exact.actuators}.items():
        ours = {**found.errors, **found.actuators}[name]
        assert (ours.signal.unit, ours.rms) == (true.signal.unit, pytest.approx(true.rms, rel=0.02))
        if name in exact.errors:
            assert ours.open_loop_rms == pytest.approx(true.open_loop_rms, rel=0.02)
        for source, rms in true.rms_by_source.items():
            if not source.endswith("(quantum)"):
                rms = np.hypot(rms, true.rms_by_source.get(f"{source} (quantum)", 0))
                ports = [each for port, each in ours.rms_by_source.items() if port.split(".")[0] == source]
                assert np.linalg.norm(ports) == pytest.approx(rms, rel=0.02, abs=1e-4 * true.rms)


@pytest.mark.parametrize("name", ["lqg_single_loop.toml", "lqg.toml"])
@pytest.mark.slow
def test_the_files_of_a_bench_have_its_budget(name, tmp_path):
    result = cavlock.run(
        Study.load(cavlock.example("mimo_lock", tmp_path / "example") / name).updated(export=None)
    )
    file = write_bench(result.bench, result.problem.timing, tmp_path / "files")
    assert_same_noise(result.discrete, result.bench.plant, file)


def test_feedthrough_delay_and_noise_that_arrives_both_ways(tmp_path):
    plant, timing = small_plant(1), Timing(sample_rate_hz=20, delay_s=0.02)
    gain = control.ss([], [], [], 0.1 * np.eye(2), timing.dt)
    controller = Controller(gain, sensors=plant.sensors, actuators=plant.actuators, delay_s=timing.delay_s)
    assert_same_noise(controller, plant, write_bench(plant, timing, tmp_path))


def test_a_name_cannot_lead_out_of_the_folder(tmp_path):
    system = control.ss(-1, [[1, 1]], [[1], [1]], 0)
    plant = Plant(system, noises=["../noise"], errors=[Signal("../../error", "m")])
    file = write_bench(plant, Timing(sample_rate_hz=100), tmp_path / "a" / "b")
    assert {path.parent for path in tmp_path.rglob("*") if path.is_file()} == {file.parent}
    assert list(Study.load(file).errors) == ["../../error"]


def test_refusals(tmp_path):
    with pytest.raises(CavlockError, match="noises and errors"):
        write_bench(Plant(control.ss(-1, 1, 1, 0)), Timing(sample_rate_hz=100), tmp_path)
    (tmp_path / "mine.txt").write_text("kept")
    with pytest.raises(CavlockError, match="not an empty folder"):
        write_bench(small_plant(0), Timing(sample_rate_hz=20), tmp_path)
