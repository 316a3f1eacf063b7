"""`cavlock new-plugin`, as an author meets it."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import tomli_w

import cavlock
from cavlock import CavlockError, files
from cavlock.interfaces import PROTOCOLS
from cavlock.tuning.installation import Installation
from support.studies import write_study

# A digit first, a keyword, upper case, a module's name, a word of TOML, an underscore, and the longest.
NAMES = dict(
    zip(PROTOCOLS, ["2fast", "class", "MyWay", "test", "true", "my_own", "a" * 40, "x", "board"], strict=True)
)


def python(*arguments, **options):
    return subprocess.run([sys.executable, "-m", *arguments], capture_output=True, text=True, **options)


@pytest.fixture(scope="module")
def packages(tmp_path_factory):
    root = tmp_path_factory.mktemp("packages")
    return {kind: cavlock.new_plugin(name, kind, root / kind) for kind, name in NAMES.items()}


@pytest.fixture
def forget_packages():
    before = set(sys.modules)
    yield
    for name in set(sys.modules) - before:
        if name.startswith("cavlock_") and not name.startswith("cavlock_plugins"):
            del sys.modules[name]


@pytest.fixture
def installed(packages, tmp_path, monkeypatch, forget_packages):
    """Every kind, with the metadata that their pyproject.toml declares. pip would take seconds for each."""
    for folder in packages.values():
        project = tomllib.loads((folder / "pyproject.toml").read_text())["project"]
        (info := tmp_path / "site" / f"{project['name'].replace('-', '_')}-1.dist-info").mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 1\n")
        lines = [f"{name} = {module}" for name, module in project["entry-points"]["cavlock"].items()]
        (info / "entry_points.txt").write_text("\n".join(["[cavlock]", *lines]))
        monkeypatch.syspath_prepend(folder / "src")
    monkeypatch.syspath_prepend(tmp_path / "site")


@pytest.mark.slow
def test_each_package_passes_its_own_tests(packages):
    sources = os.pathsep.join(str(folder / "src") for folder in packages.values())
    environment = os.environ | {"PYTHONPATH": sources, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    done = python("pytest", "-v", cwd=packages["reader"].parent, env=environment)
    assert done.returncode == 0, done.stdout
    for kind in PROTOCOLS:
        assert f"test_{kind}.py::test_conformance[one loop] PASSED" in done.stdout


@pytest.mark.parametrize("check", [["check"], ["format", "--check"]])
def test_each_package_is_tidy(packages, check):
    pytest.importorskip("ruff")
    done = python("ruff", *check, "--no-cache", *packages.values())
    assert done.returncode == 0, done.stdout


@pytest.mark.slow
def test_pip_installs_a_package(command, tmp_path, monkeypatch, forget_packages):
    assert command("new-plugin", "My_1", "--kind", "discretizer", "--out", tmp_path / "own").status == 0
    options = ["--no-deps", "--no-compile", "--retries=1", "--disable-pip-version-check"]
    done = python("pip", "install", *options, "--target", tmp_path / "site", tmp_path / "own")
    if "No matching distribution" in done.stderr and not os.environ.get("CAVLOCK_REQUIRE_TOOLS"):
        pytest.skip("pip cannot fetch setuptools, which builds the package")
    assert done.returncode == 0, done.stderr
    monkeypatch.syspath_prepend(tmp_path / "site")
    assert re.search(r"^discretizer +My_1 +cavlock.my.1.discretizer ", command("plugins").out, re.M)
    assert "weight: number" in command("plugins", "My_1").out


def test_every_kind_is_listed_under_its_name(installed, command):
    listed = command("plugins")
    assert (listed.status, listed.err) == (0, "")
    for kind, name in NAMES.items():
        assert re.search(rf"^{kind} +{name} +cavlock-", listed.out, re.M)


def readme_tables(package):
    return tomllib.loads(re.search(r"```toml\n(.*?)```", (package / "README.md").read_text(), re.S)[1])


@pytest.mark.parametrize("kind", [kind for kind in PROTOCOLS if kind != "device"])
def test_the_readme_s_table_works_in_a_study(installed, packages, kind, tmp_path):
    tables = readme_tables(packages[kind])
    if kind == "component":
        path = Path(cavlock.example("mimo_lock", tmp_path / "study"), "lqg_single_loop.toml")
    else:
        path = write_study(tmp_path / "study")
        shutil.copy(packages["reader"] / "example.txt", path.parent)
    path.write_text(tomli_w.dumps(tomllib.loads(path.read_text()) | tables))
    result = cavlock.run(path)
    assert result.passed
    if kind == "component":
        assert "hum.hum" in [noise.name for noise in result.model.noises]
    elif kind == "goal":
        assert result.figures["goals"]["passed_on"] > 0
    else:
        assert NAMES[kind] in [stage.method for stage in result.stages]


def test_the_device_s_table_leads_to_its_pretend_board(installed, packages, tmp_path):
    path = cavlock.example("self_tuning", tmp_path / "study") / "study.toml"
    path.write_text(tomli_w.dumps(tomllib.loads(path.read_text()) | readme_tables(packages["device"])))
    found = Installation.of(cavlock.Study.load(path))
    y, u = found.device.plugin.connect(found.existing).record(256, 64)[128:].mean(axis=0)
    assert (y, u) == pytest.approx((0, -0.01), abs=1e-4)


@pytest.mark.parametrize("name", ["", "a b", "../up", "a.b", "a-", "a--b", 'a"', "a\n", "é", "a" * 41])
def test_a_bad_name_is_refused(command, name, tmp_path):
    done = command("new-plugin", name, "--kind", "reader", "--out", tmp_path / "out")
    assert done.status == 2
    assert "name must be" in done.err
    assert not list(tmp_path.iterdir())


def test_an_unknown_kind_is_refused(tmp_path):
    with pytest.raises(CavlockError, match="nearest is 'synthesizer'"):
        cavlock.new_plugin("mine", "synthesiser", tmp_path / "out")
    assert not list(tmp_path.iterdir())


def test_a_name_may_not_clash_with_what_is_installed(installed, tmp_path):
    # pip takes MyWay and myway for one package.
    for name, kind in [("tustin", "discretizer"), ("myway", "synthesizer")]:
        with pytest.raises(CavlockError, match="would clash"):
            cavlock.new_plugin(name, kind, tmp_path / "out")
    for name, kind in [("tustin", "reducer"), ("MyWay", "synthesizer")]:
        assert (cavlock.new_plugin(name, kind, tmp_path / kind) / "pyproject.toml").is_file()


def test_the_folder_is_the_name_or_any_empty_one(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cavlock.new_plugin("mine", "reducer", ".")
    entries = sorted(path.name for path in tmp_path.iterdir())
    assert entries == [".gitignore", "README.md", "pyproject.toml", "src", "tests"]
    assert cavlock.new_plugin("mine", "reducer") == Path("mine")
    assert Path("mine/src/cavlock_mine_reducer/method.py").is_file()


@pytest.mark.parametrize("out", [".", "README.md", "README.md/below"])
def test_an_occupied_folder_is_left_alone(command, tmp_path, out):
    (tmp_path / "README.md").write_text("mine")
    done = command("new-plugin", "mine", "--kind", "reader", "--out", tmp_path / out)
    assert done.status == 2
    assert re.search("not an empty folder|Cannot write", done.err)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(("step", "out"), [("write", "new"), ("write", "."), ("move", "new"), ("move", ".")])
def test_a_failure_leaves_nothing(tmp_path, monkeypatch, step, out):
    owner, key = (files, "write_atomically") if step == "write" else (Path, "rename")
    real = getattr(owner, key)

    def fails_at_the_last(path, other):
        if path.name in ("pyproject.toml", "staged"):
            raise OSError(28, "No space left on device")
        return real(path, other)

    monkeypatch.setattr(owner, key, fails_at_the_last)
    with pytest.raises(CavlockError, match="No space left"):
        cavlock.new_plugin("mine", "reader", tmp_path / out)
    assert not list(tmp_path.iterdir())
