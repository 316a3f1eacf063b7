"""One run at a time writes in a folder, and what it stores is true of what it exported."""

import errno
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import cavlock
from cavlock import CavlockError, Export
from cavlock.files import claimed, write_folder
from cavlock.report.page import verdict
from cavlock.results import writing
from support.plants import lag
from support.reports import result_of
from support.studies import write_study

HOLD = """
import sys, pathlib
from cavlock.files import claimed
with claimed(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


def names(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def heading_only(result):
    return {"report.html": verdict(result).heading}


@pytest.fixture(scope="module")
def passed():
    return replace(result_of(lag(900), 20), export=Export({"controller.c": "code"}))


@pytest.mark.usefixtures("no_report")
def test_a_second_run_design_or_sweep_is_refused_and_the_first_goes_on(tmp_path):
    study, out, refused = write_study(tmp_path / "study"), tmp_path / "out", []

    def intrude(stage):
        for second in (
            lambda: cavlock.run(study, out),
            lambda: cavlock.design("plant.csv", out, sample_rate_hz=1e4),
            lambda: cavlock.sweep(study, out, vary={"reduce.order": [4]}),
        ):
            with pytest.raises(CavlockError, match="Another run is writing"):
                second()
        refused.append(stage.name)

    assert cavlock.run(study, out, on_stage=intrude).passed
    assert (refused[0], refused[-1]) == ("read", "export")
    assert [path.name for path in out.glob(".*")] == []


def test_a_killed_run_leaves_no_lock(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, tmp_path], **pipes) as first:
        first.stdout.readline()
        with pytest.raises(CavlockError, match="Another run is writing"), claimed(tmp_path):
            pass
        first.kill()
    with claimed(tmp_path):
        pass
    assert names(tmp_path) == []


def test_what_a_killed_run_left_is_cleared_and_a_users_files_stay(tmp_path):
    stale = [".partial-a1b2c3_d/staged/x.c", ".result.json.71.partial", "figures/.step.svg.71.partial"]
    own = ["figures", "figures/mine.svg", "notes.partial"]
    for name in stale + own[1:]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    with claimed(tmp_path, "figures"):
        pass
    assert names(tmp_path) == own


def test_a_folder_with_only_leftovers_counts_as_empty(tmp_path):
    (tmp_path / ".partial-a1b2c3_d").mkdir()
    write_folder(tmp_path, {"a.txt": ""})
    assert names(tmp_path) == ["a.txt"]


@pytest.mark.skipif(sys.platform == "win32", reason="the error is that of a POSIX file system")
def test_without_locks_a_run_goes_on_with_a_warning_and_clears_nothing(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr("fcntl.flock", unsupported)
    (tmp_path / ".result.json.71.partial").touch()
    with pytest.warns(UserWarning, match="Cannot lock"), claimed(tmp_path):
        pass
    assert names(tmp_path) == [".result.json.71.partial"]


@pytest.mark.parametrize(("file", "out"), [("file", "file/out"), ("out/figures", "out")])
def test_a_folder_that_cannot_be_written_is_refused_before_any_stage(tmp_path, file, out):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    with pytest.raises(CavlockError, match="Cannot write in the output folder"):
        cavlock.run(write_study(tmp_path / "study"), tmp_path / out, on_stage=pytest.fail)


def test_bad_input_leaves_no_new_folder(tmp_path):
    with pytest.raises(CavlockError):
        cavlock.run(tmp_path / "missing.toml", tmp_path / "new/out")
    assert names(tmp_path) == []


@pytest.mark.parametrize("fault", ["a file cannot be made", "the place is taken"])
def test_a_result_without_its_export_has_not_passed(tmp_path, passed, fault):
    if fault == "the place is taken":
        (tmp_path / "export/theirs").mkdir(parents=True)
    else:
        passed = replace(passed, export=Export({"controller.c": "code", "long" * 100: ""}))
    with pytest.raises(CavlockError, match=r"Cannot write .* The design is kept"):
        writing.write(passed, heading_only, tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    assert (record["passed"], record["failures"]) == (False, ["The export could not be written."])
    assert (tmp_path / "report.html").read_text().startswith("Failed")
    assert not list(tmp_path.rglob("controller.c"))


def test_an_interrupt_before_the_export_appears_takes_the_verdict_back(tmp_path, passed, monkeypatch):
    def rename(self, target, original=Path.rename):
        if target == tmp_path / "export":
            raise KeyboardInterrupt
        return original(self, target)

    monkeypatch.setattr(Path, "rename", rename)
    with pytest.raises(KeyboardInterrupt):
        writing.write(passed, heading_only, tmp_path)
    assert names(tmp_path) == ["result.json", "study.toml"]
    assert not json.loads((tmp_path / "result.json").read_text())["passed"]
