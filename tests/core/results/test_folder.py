"""Nothing in an output folder is lost, and nothing old passes for new."""

import zipfile

import pytest

import cavlock
from support.studies import write_study

pytestmark = pytest.mark.usefixtures("no_report")


def test_bad_input_leaves_no_earlier_export(tmp_path, command):
    command("run", write_study(tmp_path / "good"), "--out", tmp_path / "out")
    assert command("run", tmp_path / "missing.toml", "--out", tmp_path / "out").status == 2
    assert not (tmp_path / "out/export").exists()


def test_a_users_own_study_and_export_are_never_overwritten(tmp_path, command):
    study = write_study(tmp_path / "study")
    text = study.read_text()
    assert "would be lost" in command("run", study, "--out", study.parent).err
    assert study.read_text() == text
    (tmp_path / "export").mkdir()
    assert "would be lost" in command("run", study, "--out", tmp_path).err


def test_an_earlier_runs_plots_go_and_a_users_own_stay(tmp_path, command, monkeypatch):
    study, out = write_study(tmp_path / "study"), tmp_path / "out"
    for plot in ("figures/first.svg", "figures/second.svg"):
        monkeypatch.setattr("cavlock.report.render", lambda result, plot=plot: {plot: "<svg/>"})
        command("run", study, "--out", out)
        (out / "figures/mine.svg").touch()
    assert sorted(path.name for path in (out / "figures").iterdir()) == ["mine.svg", "second.svg"]


@pytest.mark.parametrize("name", ["result.json", "report.html", "sweep.csv", "sweep.json", "sweep.html"])
def test_a_namesake_of_an_output_is_never_replaced(tmp_path, command, name):
    study = write_study(tmp_path / "study")
    (tmp_path / name).write_text('{"format": 1}')
    arguments = ("sweep", study, "--vary", "reduce.order=4") if "sweep" in name else ("run", study)
    done = command(*arguments, "--out", tmp_path)
    assert (done.status, f"{name} is not from cavlock" in done.err) == (2, True)
    assert (tmp_path / name).read_text() == '{"format": 1}'


def test_a_users_edits_outlive_any_number_of_runs(tmp_path, command):
    study, out = write_study(tmp_path / "study"), tmp_path / "out"
    for _ in range(2):
        assert "kept in" not in command("run", study, "--out", out).err
    edits = {"export/main.c": "mine", "export/controller.c": "tuned"}
    edits["study.toml"] = (out / "study.toml").read_text() + "# my notes"
    for name, text in edits.items():
        (out / name).write_text(text)
    assert "export/controller.c, export/main.c" in command("run", study, "--out", out).err
    assert cavlock.run(study, out).passed
    kept = {}
    for path in out.glob("edited-*.zip"):
        with zipfile.ZipFile(path) as archive:
            kept |= {name: archive.read(name).decode() for name in archive.namelist()}
    assert kept == edits
    assert not (out / "export/main.c").exists()
