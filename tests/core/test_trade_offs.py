"""Goals in reports, sweeps and comparisons; the curves as CSV; and the export of a row."""

import csv
import json
import shutil

import numpy as np
import pytest

import cavlock
from cavlock.report.blocks import Plot
from cavlock.report.panels import Curve, Panel
from cavlock.report.plot_data import curves_csv
from support.reports import Page

HZ, NAME = np.geomspace(1, 14e3, 130), "=a.<b>_factor"
STUDY = f"""
format = 1
plant.file = "plant.npz"
noises.ground = {{ file = "ground.csv", to = {{ y = 1 }} }}
noises.readout = {{ density = 1e-3, to = {{ y = 1 }} }}
identify = {{ method = "subspace", order = 2 }}
synthesize = {{ method = "quietest", effort = 0.002 }}
discretize.sample_rate_hz = 10e3
require.max_order = 1
goals."{NAME}" = {{ method = "response", of = "T", band_hz = [2e3, 4e3], at_most = 0.9 }}
goals.slow = {{ method = "rms", signal = "y", band_hz = [10, 1e3] }}
"""


def columns(path):
    head, *lines = csv.reader(path.read_text("utf-8-sig").splitlines())
    return {name: [line[i] for line in lines if line[i]] for i, name in reversed(list(enumerate(head)))}


def numbers(path, name):
    return [float(cell) for cell in columns(path)[name]]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    values = np.stack([1 / (1 + 1j * HZ / 100), 0.1 / (1 + 1j * HZ / 900)], axis=1)[:, None]
    cavlock.Response(HZ, values, inputs=["slow", "fast"], outputs=["y"]).save(folder / "plant.npz")
    ground = np.c_[HZ, 1 / np.hypot(1, HZ / 10)][HZ < 5e3]
    np.savetxt(folder / "ground.csv", ground, "%g", ",", header="frequency_hz,density", comments="")
    (folder / "study.toml").write_text(STUDY)
    return cavlock.Study.load(folder)


@pytest.fixture(scope="module")
def swept(study, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    vary = {"require.peak_sensitivity": [1.2, 1.6]}
    return cavlock.sweep(study, folder, vary=vary, samples=1, gain_spread=0.01, workers=1).rows, folder


@pytest.fixture
def no_search(monkeypatch):
    monkeypatch.setattr("cavlock.search.search.Search.__init__", lambda *_, **__: pytest.fail("searched"))


def test_a_sweep_plots_its_objective_and_floor_and_its_samples_have_the_goals(swept):
    rows, folder = swept
    plot = folder / "sweep-figures/objective-1.csv"
    assert numbers(plot, "x: Require: Peak sensitivity") == [1.2, 1.6]
    for label, key in (("Design", "residual_rms"), ("Floor", "floor_rms")):
        assert numbers(plot, f"Residual y (RMS) | {label}") == pytest.approx([row[key] for row in rows[::2]])
    assert numbers(folder / "sweep.csv", f"goal_{NAME}") == [row["goals"][NAME] for row in rows]
    assert 0 < abs(rows[1]["goals"]["slow"] / rows[0]["goals"]["slow"] - 1) < 0.02


def test_a_point_is_exported_with_its_goals_drawn(swept, tmp_path, command, no_search):
    rows, folder = swept
    done = command("export", folder, 2, "--out", tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    goals = record["figures"]["goals"]
    assert (done.status, (tmp_path / "export/controller.c").exists()) == (0, True)
    assert goals == pytest.approx(rows[2]["goals"])
    assert record["study"]["require"]["peak_sensitivity"] == 1.6
    assert f"Goal {NAME}" in done.out
    assert f"{NAME} " in Page((tmp_path / "report.html").read_text("utf-8")).text
    peak, rms = (tmp_path / f"figures/goal-{number}.csv" for number in (1, 2))
    assert numbers(peak, "Gain of T | Limit") == [0.9, 0.9]
    hz, gain = np.array([numbers(peak, name) for name in ("x: Frequency (Hz)", "Gain of T | This design")])
    assert gain[(hz >= 2e3) & (hz <= 4e3)].max() == pytest.approx(goals[NAME], rel=1e-2)
    assert numbers(rms, "Cumulative RMS | This design")[0] == pytest.approx(goals["slow"], rel=1e-5)


def test_a_row_that_is_not_there_is_refused(swept, tmp_path):
    folder = shutil.copytree(swept[1], tmp_path / "sweep")
    with pytest.raises(cavlock.CavlockError, match="points 1 to 2"):
        cavlock.export(folder, 3)
    shutil.rmtree(folder / "cases")
    with pytest.raises(cavlock.CavlockError, match="gone from cases"):
        cavlock.export(folder, 1)
    for text, words in (('{"format": 1, "rows": [{}]}', "kept no designs"), ("[", "damaged")):
        (folder / "sweep.json").write_text(text)
        with pytest.raises(cavlock.CavlockError, match=words):
            cavlock.export(folder, 1)


def test_a_comparison_ranks_by_the_goal_and_its_row_is_exported(study, tmp_path, request):
    stale = tmp_path / "signals-figures/signals.csv"
    aimed = study.updated(synthesize={"minimize": "slow"})
    found = cavlock.compare_signals(aimed, tmp_path, leave_out=["fast"])
    assert [row["value"] for row in found.rows] == [row["goals"]["slow"] for row in found.rows]
    assert numbers(stale, "x: Goal slow") == pytest.approx([row["value"] for row in found.rows])
    request.getfixturevalue("no_search")
    result = cavlock.export(tmp_path, "without fast", tmp_path / "row")
    assert result.export
    assert result.figures["goals"] == pytest.approx(found.rows[1]["goals"])
    assert list(cavlock.Study.load(tmp_path / "row").plant.actuators) == ["slow"]
    text = Page((tmp_path / "row/report.html").read_text("utf-8")).text
    assert text.index("Goal slow") < text.index("Residual y")
    with pytest.raises(cavlock.CavlockError):
        cavlock.compare_signals(aimed, tmp_path, leave_out=["nothing"])
    assert not stale.exists()


def test_a_long_curve_keeps_its_peak_and_a_label_stays_text():
    x, y = np.geomspace(1, 1e4, 50_000), np.random.default_rng(0).uniform(-1, 0, 50_000)
    y[12_345] = 7
    text = curves_csv(Plot("p", "", "", [[Panel([Curve(x, y, "=1+1", "")], "", "f")]]))
    head, *lines = csv.reader(text.removeprefix("\ufeff").splitlines())
    assert head == ["x: f", "'=1+1"]
    assert len(lines) <= 2002
    assert np.array(lines, float)[np.array(lines, float)[:, 1].argmax()] == pytest.approx([x[12_345], 7])
