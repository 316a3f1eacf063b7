import csv
import json
import time

import numpy as np
import pytest
from typer.testing import CliRunner

import cavlock
from cavlock.cli.app import app
from cavlock.study.file import study_text
from cavlock.tuning.installation import Installation
from cavlock.tuning.measurement import instrument
from support.linear_lab import RATE, Lab, lag, mode, piezo, room, series

QUICK = {"synthesize": {"effort": 0.05}, "require": {"max_order": 4}}
# A PI is found at once, which is enough wherever the design is not what is tested.
BY_PI = {"synthesize": {"method": "pi"}, "integral": 5}


def simple_lab(**events):
    return Lab(
        [[series(lag(2000), lag(5000))]], events={key.replace("_", " "): events[key] for key in events}
    )


def stored(folder):
    return json.loads((folder / "result.json").read_text())


def scaled(export, factor):
    return cavlock.Export({}, export.realized.with_system(export.realized.system * factor))


def gain_becomes(gain):
    return lambda lab: setattr(lab, "entries", [[series(lag(2000, gain), lag(5000))]])


def raising(error):
    def event(lab):
        raise error

    return event


@pytest.fixture(autouse=True)
def _without_the_report(monkeypatch):
    monkeypatch.setattr("cavlock.report.render", lambda result: {})


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    lab, folder = Lab([[piezo()]]), tmp_path_factory.mktemp("tuned")
    return lab, cavlock.tune(lab.study(**QUICK), folder), folder


def test_the_new_lock_is_quieter_on_the_true_plant_as_reported(tuned):
    lab, result, _ = tuned
    assert (result.passed, result.tuning["outcome"]) == (True, "kept")
    assert lab.export is lab.confirmed is not lab.first
    (before, _), (after, peak) = (lab.true_figures(each.realized) for each in (lab.first, lab.export))
    assert after < before / 5
    assert peak < 1.55
    assert result.figures["residual_rms"] == pytest.approx(after, rel=0.1)
    assert result.tuning["before"]["sensor_rms"]["error"] == pytest.approx(before, rel=0.2)
    assert max(result.tuning["after"]["sensitivity"]) == pytest.approx(peak, abs=0.08)
    assert lab.peak < lab.linear_range
    assert lab.calls[-2:] == ["confirm", "close"]


def test_the_folder_has_the_records_and_a_study_that_needs_no_device(tuned):
    lab, result, folder = tuned
    captures = [np.load(path) for path in folder.glob("records/*/captures.npz")]
    count = sum(key.endswith("_signals") for each in captures for key in each)
    assert count == lab.calls.count("respond") + lab.calls.count("record") > 20
    assert (folder / "export" / "controller.c").exists()
    assert "Before and after" in (folder / "report.html").read_text()
    assert stored(folder)["tuning"]["outcome"] == "kept"
    calls = len(lab.calls)
    again = cavlock.run(folder)
    assert again.figures["residual_rms"] == pytest.approx(result.figures["residual_rms"], rel=1e-6)
    assert len(lab.calls) == calls


@pytest.mark.slow
def test_a_lock_that_is_already_the_best_is_left_alone(tmp_path):
    lab = simple_lab()
    assert cavlock.tune(lab.study(**BY_PI), tmp_path).passed
    best, loads = lab.export, lab.calls.count("load")
    again = cavlock.tune(lab.study(**BY_PI), tmp_path)
    assert (again.tuning["outcome"], again.export) == ("not loaded", None)
    assert "no gain on the earlier one's" in again.failures[0]
    assert lab.export is best
    assert lab.calls.count("load") == loads


@pytest.mark.slow
def test_a_faster_lock_that_misses_its_limits_gives_way_to_a_slower_one(tmp_path):
    lab = simple_lab()
    result = cavlock.tune(lab.study(**BY_PI | {"integral": 5500}), tmp_path)
    assert lab.true_figures(lab.first.realized)[1] > 2
    assert result.passed
    assert result.figures["lock_bandwidth_hz"] < 5500 / (2 * np.pi)


@pytest.mark.slow
def test_a_dry_run_loads_nothing_and_the_command_tells_how_it_ended(tmp_path, monkeypatch):
    monkeypatch.undo()

    lab = simple_lab(record_on_trial=gain_becomes(0.6))
    (tmp_path / "study.toml").write_text(study_text(lab.study(**BY_PI), tmp_path))
    command = ["tune", str(tmp_path), "--out", str(tmp_path / "out")]
    dry = CliRunner().invoke(app, [*command, "--dry-run"])
    assert (dry.exit_code, "load" in lab.calls) == (0, False)
    assert "Nothing was loaded" in dry.stdout
    assert (tmp_path / "out" / "export").exists()

    real = CliRunner().invoke(app, command)
    assert real.exit_code == 3
    assert "from the predicted one" in real.stdout
    assert lab.export is lab.confirmed is lab.first
    assert not stored(tmp_path / "out")["passed"]
    assert not (tmp_path / "out" / "export").exists()
    assert "Not kept" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.parametrize("is_nearly_the_best", [False, True])
@pytest.mark.slow
def test_a_load_that_did_nothing_is_found_out(tmp_path, is_nearly_the_best):
    lab = simple_lab()
    if is_nearly_the_best:  # the measured sensitivity cannot tell the two controllers apart
        cavlock.tune(lab.study(**BY_PI), tmp_path)
        lab.export = lab.confirmed = scaled(lab.export, 0.96)
    lab.load = lambda export: None
    result = cavlock.tune(lab.study(**BY_PI), tmp_path)
    assert (result.passed, result.tuning["outcome"]) == (False, "restored")


@pytest.mark.parametrize(("factor", "gain"), [(1.01, 0.6), (0.5, 1.0)])
def test_a_rejected_controller_is_taken_out_though_the_device_has_altered_it(tmp_path, factor, gain):
    lab = simple_lab(record_on_trial=gain_becomes(gain))
    load = lab.load
    lab.load = lambda export: load(export if export is lab.first else scaled(export, factor))
    assert not cavlock.tune(lab.study(**BY_PI), tmp_path).passed
    assert lab.export is lab.confirmed is lab.first


def test_a_controller_that_the_device_gave_up_during_the_design_is_not_put_back(tmp_path):
    lab = simple_lab(record_on_trial=gain_becomes(0.6))

    def falls_back(stage):
        if stage.name == "synthesize":
            lab.export = lab.confirmed = lab.safe = scaled(lab.first, 0.5)

    result = cavlock.tune(lab.study(**BY_PI), tmp_path, on_stage=falls_back)
    assert lab.export is lab.confirmed is lab.safe
    assert "neither the new controller nor the earlier one" in result.tuning["summary"]


@pytest.mark.parametrize(("falls_back", "words"), [(True, "no longer holds"), (False, "margins have worn")])
@pytest.mark.slow
def test_a_watch_that_cannot_mend_the_lock_does_not_pass(tmp_path, falls_back, words):
    lab = simple_lab()

    def spoil(share, text):
        if text.startswith("waiting"):
            lab.load = lambda export: None
            gain_becomes(1.6)(lab)
            if falls_back:
                lab.export = lab.confirmed = lab.first

    result = cavlock.tune(lab.study(**BY_PI), tmp_path, watch=True, interval_s=0, checks=1, progress=spoil)
    assert not result.passed
    assert words in result.tuning["summary"]


def test_a_loop_that_passes_its_peak_is_not_kept(tmp_path):
    lab = simple_lab(record_on_trial=gain_becomes(1.4))
    result = cavlock.tune(lab.study(**BY_PI), tmp_path)
    assert "must be at most 1.5" in result.failures[0]
    assert lab.export is lab.first


@pytest.mark.slow
def test_a_quieter_design_that_reads_louder_is_not_kept(tmp_path):
    lab = Lab([[piezo()]], events={"record on trial": lambda lab: setattr(lab, "pushes", (20,))})
    result = cavlock.tune(lab.study(**QUICK), tmp_path)
    assert "reads rose from" in result.failures[-1]
    assert lab.export is lab.first


def test_a_device_that_falls_back_by_itself_keeps_its_choice(tmp_path):
    def falls_back(lab):
        lab.export = lab.first
        raise cavlock.LockDisturbedError("An actuator railed.")

    lab = simple_lab(respond_on_trial=falls_back)
    result = cavlock.tune(lab.study(**BY_PI), tmp_path)
    assert result.failures == ("The trial was ended by the device. An actuator railed.",)
    assert (lab.calls.count("load"), lab.calls.count("confirm")) == (1, 0)


@pytest.mark.parametrize("moment", ["respond", "record_on_trial", "respond_on_trial", "confirm"])
@pytest.mark.parametrize("error", [KeyboardInterrupt, OSError])
def test_ctrl_c_or_a_broken_link_leaves_the_earlier_controller(tmp_path, moment, error):
    lab = simple_lab(**{moment: raising(error("gone"))})
    with pytest.raises(error if error is KeyboardInterrupt else cavlock.CavlockError, match="gone"):
        cavlock.tune(lab.study(**BY_PI), tmp_path)
    assert lab.export is lab.confirmed is lab.first
    assert lab.calls[-1] == "close"
    assert list(tmp_path.glob("records/*/captures.npz"))
    assert not (tmp_path / "export").exists()


def test_a_long_computation_does_not_leave_a_trial_unattended(monkeypatch):
    monkeypatch.setattr(instrument, "_PATIENCE_S", 0.001)
    lab = simple_lab()
    with instrument.connected(Installation.of(lab.study())) as device, device.attended():
        while lab.calls.count("record") < 3:
            time.sleep(0.001)
    assert set(lab.calls) == {"record", "close"}


@pytest.mark.slow
def test_a_noise_that_the_better_lock_shows_to_be_otherwise_gets_a_second_round(tmp_path):
    lab = Lab(
        [[piezo()]], events={"record on trial": lambda lab: setattr(lab, "detector", 3e-5)}, pushes=(2,)
    )
    result = cavlock.tune(lab.study(5, **QUICK), tmp_path)
    assert (result.passed, result.tuning["rounds"]) == (True, 2)
    assert result.figures["residual_rms"] == pytest.approx(lab.true_figures(lab.export.realized)[0], rel=0.2)


@pytest.mark.slow
def test_ctrl_c_in_a_second_round_leaves_the_design_that_holds_the_lock_in_the_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("cavlock.tuning.rounds._WORTH_A_ROUND", 0.5)  # so that there always is one
    lab = simple_lab()

    def interrupt(stage):
        if stage.name == "synthesize" and "confirm" in lab.calls:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cavlock.tune(lab.study(**BY_PI), tmp_path, on_stage=interrupt)
    assert lab.export is lab.confirmed is not lab.first
    assert stored(tmp_path)["tuning"]["outcome"] == "kept"


def test_a_loop_with_no_delay_is_not_designed_for_one(tmp_path):
    lab = Lab([[series(lag(2000), lag(5000))]], delay_samples=0)
    result = cavlock.tune(lab.study(**BY_PI), tmp_path, dry_run=True)
    assert result.study.discretize.delay_s < 0.3 / RATE
    assert result.figures["peak_sensitivity"] == pytest.approx(lab.true_figures(result.discrete)[1], abs=0.03)


@pytest.mark.slow
def test_watching_logs_how_the_plant_moves_and_tunes_again_when_the_margins_have_worn(tmp_path):
    lab, gains = simple_lab(), iter([1.0, 1.6, 1.6])

    def move(share, text):
        if text.startswith("waiting"):
            gain_becomes(next(gains))(lab)

    result = cavlock.tune(lab.study(**BY_PI), tmp_path, watch=True, interval_s=0, checks=3, progress=move)
    rows = list(csv.DictReader((tmp_path / "watch.csv").read_text("utf-8-sig").splitlines()))
    assert [bool(row["worn"]) for row in rows] == [False, True, False]
    assert [float(row["gain_moved"]) for row in rows] == pytest.approx([0, 0.6, 0], abs=0.02)
    assert lab.calls.count("load") == 2
    assert lab.true_figures(lab.export.realized)[1] < 1.55
    assert stored(tmp_path)["figures"]["lock_bandwidth_hz"] == result.figures["lock_bandwidth_hz"]


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"device": None}, r"no \[device\] table"),
        ({"existing": None}, r"needs an \[existing\] table"),
        ({"signals": {"piezo": None}}, "give a range for piezo"),
        ({"signals": {"pizeo": {"range": 1}}}, "unknown signal 'pizeo'"),
        ({"synthesize": {"efort": 1}}, "efort"),
    ],
)
def test_a_slip_in_the_study_is_found_before_the_device_is_touched(tmp_path, tables, words):
    lab = simple_lab()
    with pytest.raises(cavlock.CavlockError, match=words):
        cavlock.tune(lab.study(**tables), tmp_path)
    assert not lab.calls


def test_run_says_what_to_do_with_a_devices_study():
    with pytest.raises(cavlock.CavlockError, match="Give it to `cavlock tune`"):
        cavlock.run(simple_lab().study())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("entries", "integral"),
    [
        ([[piezo()]], 20),
        ([[series(piezo(), lag(8))]], 20),
        ([[series(mode(25, 0.1), lag(4000))]], 8),
        ([[piezo(), series(lag(6000, 0.1), lag(8000))]], 20),
    ],
)
def test_the_lock_is_about_as_quiet_as_one_designed_from_clean_files(tmp_path, entries, integral):
    lab = Lab(entries)
    result = cavlock.tune(lab.study(integral), tmp_path)
    assert result.passed
    hz = np.geomspace(0.5, RATE / 2, 1200)
    exact = cavlock.Response(hz, lab.plant(hz), inputs=result.measurements[0].inputs, outputs=["error"])
    spectrum = cavlock.Spectrum(hz, np.hypot(room(hz), lab.detector))
    clean = cavlock.design(
        exact,
        sample_rate_hz=RATE,
        sampled=True,
        max_order=lab.max_order,
        noise=spectrum,
        sensor_noise=lab.detector,
        ranges=dict.fromkeys(exact.inputs, 2),
    )
    assert lab.true_figures(lab.export.realized)[0] < 1.2 * lab.true_figures(clean.discrete)[0]
    assert lab.peak < lab.linear_range
