import importlib.util
import os
import shutil
import sys
import textwrap
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

# With this set, even to a folder that is not there, no study ever downloads its data.
if not os.environ.get("CAVLOCK_DATA"):
    os.environ["CAVLOCK_DATA"] = str(Path(__file__).parent / "no-public-data")

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """Tests run in parallel processes, where threads on small matrices only compete."""
    import scipy.linalg  # noqa: F401  (a BLAS must be loaded before it can be limited)

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="module")
def _no_plugin_outlives_its_tests():
    """A sweep sends every registered plugin to its workers, which cannot import a test's module."""
    from cavlock.plugin_host.registry import registered

    yield
    registered.clear()


@pytest.fixture(scope="session")
def public_data():
    """The folder of public measurements."""
    folder = Path(os.environ["CAVLOCK_DATA"])
    if not folder.is_dir():
        pytest.skip("the public measurements are absent: set CAVLOCK_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def require():
    """Skip a test whose tools are absent, or fail it if CAVLOCK_REQUIRE_TOOLS=1."""

    def check(*tools):
        if absent := [tool for tool in tools if not shutil.which(tool)]:
            _do_without(" and ".join(absent))

    return check


@pytest.fixture(scope="session")
def finesse(tmp_path_factory):
    """The interferometer simulator, with its settings file in a temporary folder and not the user's."""
    if not importlib.util.find_spec("finesse"):
        _do_without('Finesse 3: pip install -e ".[finesse]"')
    with pytest.MonkeyPatch.context() as patch:
        for variable in ("XDG_CONFIG_HOME", "APPDATA"):
            patch.setenv(variable, str(tmp_path_factory.mktemp("config")))
        for stream in ("stdout", "stderr"):  # it wraps them, which must not outlast its start
            patch.setattr(sys, stream, getattr(sys, stream))
        module = importlib.import_module("finesse")
        module.config.config_instance()
    return module


@pytest.fixture(scope="session")
def foton_python():
    """The Python that has LIGO's foton. That comes from conda-forge, so it is not the tests' own."""
    python = os.environ.get("CAVLOCK_FOTON_PYTHON", "")
    if not shutil.which(python):
        _do_without(
            "LIGO's foton: set CAVLOCK_FOTON_PYTHON to a Python that has conda-forge's python-foton",
            excused=os.environ.get("CAVLOCK_WITHOUT_FOTON") == "1",
        )
    return python


@pytest.fixture(scope="session")
def pyrpl_python():
    """The Python that has PyRPL, which brings Qt and so has an environment of its own."""
    return shutil.which(os.environ.get("CAVLOCK_PYRPL_PYTHON", "")) or _do_without(
        "PyRPL: set CAVLOCK_PYRPL_PYTHON to a Python that has pyrpl 0.9.9.1 and PyQt5"
    )


def _do_without(tool, excused=False):
    stop = pytest.fail if os.environ.get("CAVLOCK_REQUIRE_TOOLS") == "1" and not excused else pytest.skip
    stop(f"This test needs {tool}")


@pytest.fixture
def command(capsys, monkeypatch):
    """Run `cavlock` with these arguments; gives its status, output and errors."""
    from support.studies import run_command

    return lambda *arguments: run_command(capsys, monkeypatch, *arguments)


@pytest.fixture
def short_search(monkeypatch):
    """Cut the budget of the search for bandwidth, where a test is about something else."""
    from cavlock.search.goals.objectives import PeakObjective

    return lambda work: monkeypatch.setattr(
        PeakObjective, "strategy", PeakObjective.strategy._replace(work=(work, work))
    )


@pytest.fixture
def no_report(monkeypatch):
    """Leave the plots out, where a test is about something else: they take most of a run's time."""
    monkeypatch.setattr("cavlock.report.render", lambda result: {"report.html": "<html></html>"})


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Install a provider from source text, with an entry point, as pip would."""
    site = tmp_path / "site"
    site.mkdir()
    monkeypatch.syspath_prepend(site)
    installed = []

    def provider(name, source):
        (site / f"{name}.py").write_text(textwrap.dedent(source))
        info = site / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[cavlock]\n{name} = {name}\n")
        importlib.invalidate_caches()
        os.utime(site, (0, len(installed)))
        installed.append(name)

    yield provider
    for name in installed:
        sys.modules.pop(name, None)
