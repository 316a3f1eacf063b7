"""At every instant an output folder holds one whole run, or says that it holds none."""

import errno
import itertools
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

import cavlock
from cavlock import CavlockError, Export
from cavlock.files import sha256, write_together
from cavlock.results import writing
from cavlock.results.folder import NO_RUN, PAGE_MARK, output_folder
from support.plants import lag
from support.reports import result_of


@pytest.fixture(scope="module")
def design():
    return result_of(lag(900), 20)


def run(design, folder, name, *, exports=True):
    def render(result):
        return {"report.html": f"{PAGE_MARK} {name} passed={result.passed}", f"figures/{name}.svg": name}

    export = Export({"controller.c": name, "test/main.c": name}) if exports else None
    study = design.study.updated(report={"title": name})
    with output_folder(folder):
        writing.write(replace(design, study=study, export=export), render, folder)


def before_each_change(patch, action):
    """Call `action` before anything is written, moved or removed, except by `action` itself."""
    busy = []

    def watched(original):
        def change(*arguments, **options):
            if not busy:
                busy.append(True)
                try:
                    action()
                finally:
                    busy.clear()
            return original(*arguments, **options)

        return change

    for name in ("write_bytes", "replace", "rename", "unlink"):
        patch.setattr(Path, name, watched(getattr(Path, name)))


def holds(folder):
    """Return the name of the whole run in a folder, or None if it says that it has none."""
    record = json.loads((folder / "result.json").read_text())
    report = folder / "report.html"
    if report.exists() and "old passed=True" in report.read_text():
        assert (folder / "figures/old.svg").exists()
    if record["failures"] == [NO_RUN]:
        assert record["passed"] is False
        return None
    files = [*folder.glob("figures/[!.]*"), *folder.glob("export/**/*.c"), report, folder / "study.toml"]
    assert {path.relative_to(folder).as_posix(): sha256(path) for path in files} == record["output_sha256"]
    return record["study"]["report"]["title"]


@pytest.mark.filterwarnings("error:Changed or added")
@pytest.mark.parametrize("exports", [True, False])
def test_a_rerun_may_be_killed_at_any_instant(tmp_path, design, exports):
    out, copies = tmp_path / "out", []
    run(design, out, "old", exports=exports)
    with pytest.MonkeyPatch.context() as patch:
        before_each_change(patch, lambda: copies.append(shutil.copytree(out, tmp_path / str(len(copies)))))
        run(design, out, "new", exports=exports)
    assert [name for name, _ in itertools.groupby(map(holds, copies))] == ["old", None, "new"]
    for left in copies:
        if (report := left / "report.html").exists():
            assert (left / "export").exists() == exports, report.read_text()
        run(design, left, "third")
        assert holds(left) == "third"


@pytest.mark.filterwarnings("ignore:Cannot lock")
@pytest.mark.parametrize("failures", [1, 1000], ids=["once", "from then on"])
def test_each_write_of_a_rerun_may_fail(tmp_path, design, failures):
    run(design, tmp_path / "old", "old")
    seen = set()
    for first in itertools.count():
        out, count = shutil.copytree(tmp_path / "old", tmp_path / str(first)), itertools.count(-first)

        def fail(count=count):
            if 0 <= next(count) < failures:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        with pytest.MonkeyPatch.context() as patch:
            before_each_change(patch, fail)
            try:
                run(design, out, "new")
                refused = False
            except CavlockError:
                refused = True
        seen.add(found := holds(out))
        assert refused or found == "new"
        if next(count) <= 0:
            break
    assert seen == {"old", None, "new"}


def test_bad_input_takes_the_verdict_back_and_loses_nothing(tmp_path, design):
    run(design, tmp_path, "old")
    with pytest.raises(CavlockError):
        cavlock.run(tmp_path / "missing.toml", tmp_path)
    assert holds(tmp_path) is None
    assert cavlock.StoredResult(tmp_path / "result.json").discrete.order == design.discrete.order
    assert "old passed" in (tmp_path / "earlier-report.html").read_text()


def test_a_set_of_files_is_never_mixed_and_its_last_stands_only_beside_the_rest(tmp_path):
    names, seen = ["sweep.csv", "sweep.html", "sweep.json"], []
    write_together(tmp_path, dict.fromkeys(names, "old"))

    def look():
        seen.append({path.name: path.read_text() for path in tmp_path.glob("sweep.*")})

    with pytest.MonkeyPatch.context() as patch:
        before_each_change(patch, look)
        write_together(tmp_path, dict.fromkeys(names, "new"))
    look()
    assert (seen[0], seen[-1]) == (dict.fromkeys(names, "old"), dict.fromkeys(names, "new"))
    for files in seen:
        assert len(set(files.values())) <= 1
        assert ("sweep.json" in files) == (len(files) == 3)
