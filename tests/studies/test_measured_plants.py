import json
import re

import numpy as np
import pytest

import cavlock
from cavlock.plugin_host.registry import Registry
from cavlock.study.file import with_local_data
from cavlock.study.loading import Loader

pytestmark = pytest.mark.usefixtures("no_report")

# The study, the response that it is designed on, the one that it is scored on, and the least lock bandwidth.
CAVITY = ("measured_cavity", "cavity/plant.csv", "cavity/plant.csv", 1000)
MIRROR = ("steering_mirror", "mirror/response_100mV_train.npz", "mirror/response_100mV_test.npz", 50)
TIMING = {"measured_cavity": (1e-6, 1e-6), "steering_mirror": (20e-6, 20e-6)}


def plant_of(study):
    return Loader(Registry.discover()).plant(with_local_data(cavlock.Study.load(study)).plant)[0]


def test_the_cavitys_plant_is_recovered_from_the_measurement_in_lock(studies, public_data):
    found = plant_of(studies / "measured_cavity")
    hz, real, imaginary = np.loadtxt(public_data / "cavity/plant.csv", delimiter=",", skiprows=2).T
    np.testing.assert_allclose(found.frequency_hz, hz, rtol=1e-7)
    # plant.csv averages repeats after the division and not before, and interpolates the background linearly.
    error = np.abs(found.values.ravel() / (real + 1j * imaginary) - 1)
    assert error[hz < 1e5].max() < 5e-3
    assert np.median(error) < 1e-4
    assert np.abs(found.values.ravel() - (real + 1j * imaginary))[hz >= 1e5].max() < 1e-3


def test_the_mirrors_response_is_estimated_from_its_records(studies, public_data):
    found, expected = plant_of(studies / "steering_mirror"), np.load(public_data / MIRROR[1])
    np.testing.assert_allclose(found.frequency_hz, expected["frequency_hz"])
    np.testing.assert_allclose(found.values, expected["response"], rtol=1e-9)


@pytest.mark.parametrize("swapped", [False, True], ids=["originals", "plant-option"])
@pytest.mark.parametrize(("study", "design", "score", "least_hz"), [CAVITY, MIRROR], ids=["cavity", "mirror"])
@pytest.mark.slow
def test_the_targets_are_met(
    command, studies, public_data, tmp_path, study, design, score, least_hz, swapped
):
    option = ("--plant", public_data / design) if swapped else ()
    assert command("run", studies / study, *option, "--out", tmp_path).status == 0
    written, own = cavlock.Study.load(tmp_path), cavlock.Study.load(studies / study)
    assert written.report.description == own.report.description != ""
    assert (written == own) != swapped
    assert (tmp_path / "export" / "controller.c").is_file()
    discrete = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))["discrete"]
    assert (discrete["dt"], discrete["delay_s"]) == pytest.approx(TIMING[study])

    figures = cavlock.check(tmp_path / "result.json", public_data / score)
    assert figures["stable"]
    assert figures["peak_sensitivity"] <= 2
    assert figures["lock_bandwidth_hz"] >= least_hz
    assert figures["edge_gain"] < 0.5


@pytest.mark.slow
def test_the_cavity_meets_its_targets_when_its_gain_and_frequencies_change(script, public_data, tmp_path):
    _, lines = script("measured_cavity", "--out", tmp_path)
    assert len(lines) == 5
    for line in lines:
        peak, lock_hz = map(float, re.search(r"peak (\S+), lock (\S+) Hz", line).groups())
        assert peak <= 2
        assert lock_hz >= 1000


@pytest.mark.slow
def test_the_default_design_for_the_cavity_is_fast_under_the_variation(command, public_data, tmp_path):
    done = command("design", public_data / "cavity/plant.csv", "--sample-rate", "1e6", "--out", tmp_path)
    assert done.status == 0
    figures = json.loads((tmp_path / "result.json").read_text(encoding="utf-8"))["figures"]
    assert figures["lock_bandwidth_hz"] >= 7000
    assert figures["variation"]["peak_sensitivity"] <= 2


@pytest.mark.slow
def test_the_mirror_meets_its_targets_at_three_times_the_drive(script, public_data, tmp_path):
    louder = public_data / "mirror" / "response_300mV_train.npz"
    variables, lines = script("steering_mirror", louder, "--out", tmp_path)
    assert [": peak" in line for line in lines] == [True] * 3
    figures = cavlock.check(variables["result"], louder)
    assert figures["peak_sensitivity"] <= 2
    assert figures["lock_bandwidth_hz"] >= 50


@pytest.mark.parametrize(
    ("study", "address"),
    [
        ("measured_cavity", "github.com/pyrpl-fpga/pyrpl"),
        ("steering_mirror", "github.com/merijnfloren/fsm-benchmark-data"),
    ],
)
def test_without_its_data_a_study_says_where_it_is(command, studies, tmp_path, monkeypatch, study, address):
    monkeypatch.setenv("CAVLOCK_DATA", str(tmp_path))
    finished = command("run", studies / study, "--out", tmp_path)
    assert finished.status == 2
    assert "--plant" in finished.err
    assert address in finished.err
