import re
import shlex
from pathlib import Path

import pytest

import cavlock
from cavlock.study.file import study_tables

STUDIES = Path(__file__).parents[2] / "studies"
NAMES = sorted(file.parent.name for file in STUDIES.glob("*/study.toml"))


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", NAMES)
def test_a_copy_is_the_same_study_and_points_nowhere_else(name):
    folder = cavlock.example(name)
    originals = [path for path in (STUDIES / name).iterdir() if path.is_file()]
    assert {path.name for path in originals} <= {path.name for path in folder.iterdir()}
    for path in originals:
        if path.suffix == ".toml":
            copy, original = cavlock.Study.load(folder / path.name), cavlock.Study.load(path)
            assert study_tables(copy, folder) == study_tables(original, path.parent)
        if path.suffix in (".toml", ".md", ".py"):
            assert not re.search(
                r"\.\./|studies/|\.parents\b|\.parent\.parent", (folder / path.name).read_text()
            )
    targets = re.findall(
        r"^(?:cavlock run|cavlock tune|python) (\S+)", (folder / "README.md").read_text(), re.MULTILINE
    )
    assert targets
    assert all((folder / target).exists() for target in targets)


def test_with_no_name_every_example_is_listed_with_its_title(command):
    lines = command("example").out.splitlines()[1:]
    assert [line.split()[0] for line in lines] == NAMES
    assert lines[0].endswith("The paper's single-loop design")
    assert command("example", "--out", "here").status == 2


@pytest.mark.usefixtures("no_report")
def test_the_command_that_it_suggests_runs(command):
    done = command("example", "baseline", "--out", "my work/first try")
    assert command(*shlex.split(done.out)[2:]).status == 0
    assert Path("out/first try/export/controller.c").is_file()


def test_an_example_with_a_device_is_for_tune(command):
    assert command("example", "self_tuning").out.endswith("Next: cavlock tune self_tuning\n")


def test_an_unchanged_copy_is_used_again_and_an_edited_one_is_not():
    folder = cavlock.example("baseline")
    (folder / "notes.txt").write_text("mine")
    assert cavlock.example("baseline") == folder
    (folder / "study.toml").write_text("my work")
    with pytest.raises(cavlock.CavlockError, match="not an empty folder"):
        cavlock.example("baseline")
    assert (folder / "study.toml").read_text() == "my work"


def test_an_empty_folder_is_filled_where_it_stands(tmp_path):
    inode = tmp_path.stat().st_ino
    cavlock.example("baseline", ".")
    assert (tmp_path / "study.toml").is_file()
    assert tmp_path.stat().st_ino == inode


@pytest.mark.parametrize("out", ["mine", "mine/study.toml", "mine/study.toml/below"])
def test_a_users_files_are_never_touched(command, out):
    Path("mine").mkdir()
    Path("mine/study.toml").write_text("my work")
    done = command("example", "baseline", "--out", out)
    assert (done.status, "mine" in done.err) == (2, True)
    assert sorted(map(Path.as_posix, Path().rglob("*"))) == ["mine", "mine/study.toml"]
    assert Path("mine/study.toml").read_text() == "my work"


@pytest.mark.parametrize("out", ["new", "."])
def test_a_copy_that_fails_half_way_leaves_nothing(monkeypatch, out):
    write = Path.write_bytes

    def full_disk(path, content):
        if "study.toml" in path.name:
            raise OSError(28, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(cavlock.CavlockError, match="No space left"):
        cavlock.example("baseline", out)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["basline", "benchmarks", "../studies/baseline", ""])
def test_an_unknown_name_gives_the_known_ones(name):
    with pytest.raises(cavlock.CavlockError, match=r"Unknown example.*Known: baseline"):
        cavlock.example(name, "new")
    assert not list(Path().iterdir())
