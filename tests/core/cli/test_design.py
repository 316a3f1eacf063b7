import json

import control
import numpy as np
import pytest

import cavlock
from cavlock.search import Search
from support.plants import lag, mode, response_of
from support.studies import write_csv

HZ = np.geomspace(5, 2e4, 250)
QUICK = "--sample-rate", 2e4, "--max-order", 3, "--model-order", 3


def plant_file(path, gain=-3.0):
    return write_csv(path, HZ, response_of(gain * lag(900) * mode(1500, 0.05), HZ))


@pytest.mark.slow
def test_a_design_meets_its_specification_on_every_file_and_its_study_repeats_it(
    tmp_path, command, short_search, monkeypatch
):
    short_search(3e3)  # it runs twice
    files = plant_file(tmp_path / "cold.csv"), plant_file(tmp_path / "warm.csv", -4.0)
    done = command("design", *files, *QUICK, "--phase-margin", 65, "--out", tmp_path / "out")
    assert done.status == 0
    for words in ("--delay of one sample", "--peak-sensitivity 1.5", "best plain PI", "The worst case"):
        assert words in done.out
    record = json.loads((tmp_path / "out/result.json").read_text())
    assert record["figures"]["drift_survived"] > 0
    assert (record["discrete"]["delay_s"], len(record["discrete"]["A"])) == (5e-5, 3)
    for file in files:
        figures = cavlock.check(record, file)
        assert figures["peak_sensitivity"] <= 1.5
        assert figures["phase_margin_deg"] >= 65
        assert figures["lock_bandwidth_hz"] > 1.5 * record["best_pi"]["figures"]["lock_bandwidth_hz"]
    assert "Best plain PI" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    pi = cavlock.check({"format": 1, "discrete": record["best_pi"]["controller"]}, files[1])
    assert pi["peak_sensitivity"] == pytest.approx(record["best_pi"]["figures"]["peak_sensitivity"], rel=0.02)
    assert 0 < record["best_pi"]["sensor_noise_rms"]["u1"]["y1"] < record["sensor_noise_rms"]["u1"]["y1"]
    assert (tmp_path / "out/export/controller.c").exists()
    assert cavlock.run(tmp_path / "out").discrete.system.A.tolist() == record["discrete"]["A"]


@pytest.mark.usefixtures("no_report")
def test_a_specification_out_of_reach_exits_3_and_names_the_nearest(tmp_path, command):
    options = "--method", "pi", "--lock-bandwidth", 5e3
    done = command("design", plant_file(tmp_path / "p.csv"), *QUICK, *options, "--out", tmp_path / "out")
    reached = json.loads((tmp_path / "out/result.json").read_text())["figures"]["lock_bandwidth_hz"]
    assert done.status == 3
    assert "must be at least 5000 Hz" in done.out
    assert float(done.out.split("ask for --lock-bandwidth ")[1].rstrip(".\n")) == pytest.approx(
        reached, abs=0.01
    )
    assert not (tmp_path / "out/export").exists()


@pytest.mark.usefixtures("no_report")
def test_a_range_and_a_disk_margin_reach_the_study_and_the_export(tmp_path, command):
    options = "--method", "pi", "--range", "u1=7.25", "--disk-margin", 0.1
    done = command("design", plant_file(tmp_path / "p.csv"), *QUICK, *options, "--out", tmp_path / "out")
    assert done.status == 0
    study = cavlock.Study.load(tmp_path / "out")
    assert (study.signals["u1"].range, study.require.disk_margin) == (7.25, 0.1)
    assert "-7.25" in (tmp_path / "out/export/controller.c").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--sample-rate", 0), "sample rate"),
        (("--sample-rate", 1e4, "--drift", 2), "drift = 2"),
        ((*QUICK, "--backend", "cc"), "'c'"),
        ((*QUICK, "--disk-margin", -1), "disk_margin = -1"),
        ((*QUICK, "--range", "y1=2"), "not an actuator. The nearest is 'u1'"),
        ((*QUICK, "--range", "u1=0"), "must be a positive, finite number"),
        ((*QUICK, "--range", "u1=nan"), "must be a positive, finite number"),
        ((*QUICK, "--range", "u1=2 V"), "name and a number"),
        ((*QUICK, "--range", "2"), "name and a number"),
        ((*QUICK, "--range", "u1=2", "--range", "u1=3"), "twice"),
        ((*QUICK, "--method", "pi", "--delay", 5), "delay is in seconds"),
    ],
)
def test_a_bad_specification_exits_2(tmp_path, command, options, words):
    done = command("design", plant_file(tmp_path / "p.csv"), *options, "--out", tmp_path / "out")
    assert done.status == 2
    assert words in done.err


@pytest.mark.parametrize(
    "unstable", [control.ss(200, 200, 1, 0), mode(500, -0.02, 0.3) + mode(2000, 0.02, 0.7)]
)
def test_an_unstable_plant_is_never_taken_for_a_stable_one(tmp_path, command, unstable):
    noise = 1 + 0.005 * np.random.default_rng(0).normal(size=(len(HZ), 1, 1))
    file = write_csv(tmp_path / "p.csv", HZ, response_of(unstable * lag(3000), HZ) * noise)
    done = command("design", file, "--sample-rate", 1e5, "--out", tmp_path / "out")
    assert done.status == 2
    assert "--unstable-plant" in done.err


@pytest.mark.usefixtures("no_report")
def test_the_summary_says_which_sensors_the_figures_are_about(tmp_path, command):
    values = np.hstack([response_of(lag(900), HZ), response_of(0.5 * lag(300), HZ)])
    np.savez(tmp_path / "p.npz", frequency_hz=HZ, response=values, outputs=["error", "monitor"])
    options = "--sample-rate", 2e4, "--model-order", 2, "--method", "pi", "--out", tmp_path / "out"
    assert "Held at zero: error." in command("design", tmp_path / "p.npz", *options).out


def test_the_pi_that_the_search_must_beat_is_tuned_once_for_it_and_the_report(
    tmp_path, short_search, monkeypatch
):
    short_search(100)
    tunings, tune = [], Search.tune
    monkeypatch.setattr(Search, "tune", lambda *given, **named: tunings.append(1) or tune(*given, **named))
    result = cavlock.design(
        plant_file(tmp_path / "plant.csv"), sample_rate_hz=2e4, max_order=3, model_order=3
    )
    assert (result.best_pi["figures"]["stable"], len(tunings)) == (True, 1)
