import csv
import json
from pathlib import Path

import numpy as np
import pytest

import cavlock
from cavlock.comparing.designs import Designer
from cavlock.comparing.subsets import carried, subset
from cavlock.pipeline import study_problem
from cavlock.search import Search

HZ, RATE = np.geomspace(1, 14e3, 130), 10e3
BENCH = Path(__file__).parents[3] / "studies/mimo_lock/single_loop.toml"
STUDY = """
format = 1
plant.file = {files}
errors.length.like = "y"
noises.ground = {{ file = "ground.csv", to = {{ y = 1, length = 1, "=w<b>" = 1 }} }}
noises.driver = {{ density = 2e-3, to = {{ b = 1 }} }}
noises.readout = {{ density = 3e-2, to = {{ y = 1 }} }}
noises.own = {{ density = 1e-3, to = {{ "=w<b>" = 1 }} }}
identify = {{ method = "maximum-likelihood", order = 4 }}
synthesize = {{ method = "quietest", effort = 0.002, integrate = {integrate} }}
discretize = {{ sample_rate_hz = 10e3, delay_s = 0 }}
require = {{ max_order = 2, rms = [{{ signal = "b", at_most = 100 }}] }}
"""
WITNESS = "=w<b>"


def plant(hz, gain=1.0):
    a, b = 1 / (1 + 1j * hz / 300) ** 2, gain / (1 + 1j * hz / 600) ** 2
    return np.stack([np.stack([a, b], axis=1), np.zeros((len(hz), 2))], axis=1)


def ground(hz):
    return 1 / np.hypot(1, hz / 10)


def write_study(folder, gains=(1.0,), integrate='["y"]'):
    for gain in gains:
        response = cavlock.Response(HZ, plant(HZ, gain), inputs=["a", "b"], outputs=["y", WITNESS])
        response.save(folder / f"{gain}.npz")
    np.savetxt(
        folder / "ground.csv",
        np.c_[HZ, ground(HZ)][HZ < RATE / 2],
        "%g",
        ",",
        header="frequency_hz,density",
        comments="",
    )
    (folder / "study.toml").write_text(STUDY.format(files=[f"{g}.npz" for g in gains], integrate=integrate))
    return folder / "study.toml"


@pytest.fixture(scope="module")
def left_out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("left_out")
    return cavlock.compare_signals(write_study(folder), folder / "out", leave_out=["y", WITNESS, "b"]), folder


def test_the_full_set_is_best_and_the_witness_is_what_it_needs(left_out):
    full, no_y, no_witness, *others = left_out[0].rows
    assert (no_y["status"], no_y["residual_rms"]) == ("cannot lock", None)
    assert "holds y at zero" in no_y["message"]
    for row in (full, no_witness, *others):
        assert row["status"] == "passed"
        assert full["floor_rms"] <= row["floor_rms"] < row["residual_rms"] >= full["residual_rms"]
        assert row["disk_margin"] >= 0.3
        assert row["peak_sensitivity"] <= row["worst_peak_sensitivity"] <= 2
    assert no_witness["change"] == pytest.approx(no_witness["residual_rms"] / full["residual_rms"] - 1)
    assert no_witness["change"] > 0.2


def test_a_rows_residual_is_that_of_its_controller_with_every_noise(left_out):
    """By hand, without aliases. The driver's noise enters at b even where the controller has no b."""
    hz = np.geomspace(1e-4, RATE / 2, 4000)
    whole = plant(hz)
    held = whole * (np.sinc(hz / RATE) * np.exp(-1j * np.pi * hz / RATE))[:, None, None]
    one, moved = np.ones(len(hz)), 2e-3 * whole[:, 0, 1]
    in_sensors = np.array(
        [[ground(hz), moved, 3e-2 * one, 0 * one], [ground(hz), 0 * one, 0 * one, 1e-3 * one]]
    )
    in_length = np.array([ground(hz), moved, 0 * one, 0 * one]).T
    for row, controller in zip(left_out[0].rows, left_out[0].controllers, strict=True):
        if controller:
            rows = [["y", WITNESS].index(each.name) for each in controller.sensors]
            columns = ["ab".index(each.name) for each in controller.actuators]
            k, g = controller.response(hz), held[:, rows][:, :, columns]
            drives = -k @ np.linalg.solve(np.eye(len(rows)) + g @ k, in_sensors[rows].transpose(2, 0, 1))
            power = (np.abs(in_length + (held[:, :1, columns] @ drives)[:, 0]) ** 2).sum(axis=1)
            assert row["residual_rms"] == pytest.approx(np.trapezoid(power, hz) ** 0.5, rel=0.03)


def test_the_files_hold_the_rows_and_a_name_stays_text(left_out):
    found, folder = left_out[0], left_out[1] / "out"
    record = json.loads((folder / "signals.json").read_text())
    assert [row["residual_rms"] for row in record["rows"]] == [row["residual_rms"] for row in found.rows]
    assert record["rows"][0]["discrete"]["A"] == found.controllers[0].system.A.tolist()
    table = list(csv.DictReader((folder / "signals.csv").read_text("utf-8-sig").splitlines()))
    assert [line["status"] for line in table] == [row["status"] for row in found.rows]
    for page in ((folder / "signals.html").read_text(), found._repr_html_()):
        assert "without =w&lt;b&gt;" in page
        assert WITNESS not in page


def test_a_subset_keeps_each_conditions_own_paths_under_drift(tmp_path):
    """The error is like a sensor that is gone, and a noise enters at an actuator that is gone."""
    study = cavlock.Study.load(write_study(tmp_path, (1.0, 300.0), "[]")).updated(require={"drift": 0.2})
    whole = study_problem(study)
    part = subset(whole, {WITNESS, "a"})
    feedforward = part.controller(cavlock.numerics.state_space([], [], [], [[0.5]], 1 / RATE))
    ours, theirs = part.verify(feedforward), whole.verify(whole.controller(carried(feedforward, whole)))
    assert ours["residual_rms"] == pytest.approx(theirs["residual_rms"], rel=1e-3)
    assert ours["drift"]["residual_rms"] == pytest.approx(theirs["drift"]["residual_rms"], rel=1e-3)
    assert ours["residual_rms"] > 0.99 * 0.6 * np.sqrt(600 * np.pi / 4)  # the second condition's driver


def test_in_loop_errors_outlive_their_sensor(tmp_path):
    study = cavlock.Study.load(write_study(tmp_path, integrate="[]")).updated(
        errors=None, noises={"ground": {"to": {"length": None}}}, synthesize={"minimize": "y"}
    )
    full, blind = cavlock.compare_signals(study.updated(plant={"actuators": ["b"]}), leave_out="y").rows
    assert full["residual_rms"] <= blind["residual_rms"]
    assert blind["residual_rms"] > 3e-2 * np.sqrt(RATE / 2)  # the reading keeps its own noise


def test_a_failed_search_keeps_the_design_before_it(tmp_path, monkeypatch, command):
    grow = Search.grow

    def failing(search, *arguments, **options):
        if search.dc_inverse.shape[1] > 1:
            raise cavlock.CavlockError("No start.")
        return grow(search, *arguments, **options)

    monkeypatch.setattr(Search, "grow", failing)
    study = write_study(tmp_path)
    study.write_text(study.read_text().replace("errors.", 'plant.actuators = ["b"]\nerrors.'))
    done = command("compare-signals", study, "--add", WITNESS, "--out", tmp_path / "out")
    base, added = json.loads((tmp_path / "out/signals.json").read_text())["rows"]
    assert done.status == 0
    assert (added["residual_rms"], added["change"]) == (base["residual_rms"], 0)
    assert f"with {WITNESS}: Nothing better was found with {WITNESS}." in done.out


def test_a_bench_without_the_sensor_that_sees_the_error_cannot_lock():
    probe = {"component": "capacitive-sensor", "gain_v_per_m": 1e7, "noise_m_per_rthz": 1e-12}
    study = cavlock.Study.load(BENCH).updated(bench={"probe": probe | {"bandwidth_hz": 10e3}})
    designer = Designer(study_problem(study), None, 1, (), print)
    with pytest.raises(cavlock.CavlockError, match="follows the error"):
        designer._search(subset(designer.whole, {"probe", "mirror_piezo"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--add", "homodine"], "homodyne"),
        (["--add", "homodyne", "--leave-out", "mirror_piezo"], "not both"),
        (["--add", "homodyne", "--add", "homodyne"], "twice"),
        (["--effort", "0"], "effort"),
    ],
)
def test_bad_options_are_named(options, message, command, tmp_path):
    done = command("compare-signals", BENCH, "--out", tmp_path, *options)
    assert done.status == 2
    assert message in done.err


def test_a_study_needs_noises_and_no_foreign_file_is_replaced(tmp_path):
    study = cavlock.Study.load(write_study(tmp_path))
    with pytest.raises(cavlock.CavlockError, match="needs noises"):
        cavlock.compare_signals(study.updated(noises=None, errors=None, require=None))
    (tmp_path / "signals.csv").write_text("mine")
    with pytest.raises(cavlock.CavlockError, match="not from cavlock"):
        cavlock.compare_signals(study, tmp_path)
