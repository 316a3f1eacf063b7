import subprocess
import sys
import threading
import types

import pytest

import cavlock
from cavlock.plugin_host.registry import registered
from cavlock.sweeping.tasks import versions
from support.studies import write_study

CELL = '''
import cavlock, control

SCALE = 1

class Integrator(cavlock.Settings):
    """A discrete integrator."""

    gain: float = 5
    """Per second."""

    def synthesize(self, problem):
        dt = problem.timing.dt
        return cavlock.Outcome(problem.controller(control.ss(1, dt, SCALE * self.gain, 0, dt)))

cavlock.register("synthesizer", "slow", Integrator)
'''


@pytest.fixture
def notebook(monkeypatch):
    """Run a cell as a notebook does: in a `__main__` that has no file. Gives its variables."""
    main = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", main)

    def run(cell):
        exec(cell, vars(main))
        return vars(main)

    yield run
    registered.clear()


@pytest.fixture
def study(tmp_path):
    return cavlock.Study.load(write_study(tmp_path, reduce=None)).updated(synthesize={"method": "slow"})


def test_running_a_cell_again_replaces_its_plugin(notebook, study):
    notebook(CELL)
    first = cavlock.run(study).figures["lock_bandwidth_hz"]
    notebook(CELL.replace("= 5", "= 2.5"))
    assert cavlock.run(study).figures["lock_bandwidth_hz"] == pytest.approx(first / 2, rel=0.02)
    assert [one.provider for one in cavlock.plugins() if one.name == "slow"] == ["session"]


def test_a_class_can_be_typed_at_the_prompt():
    typed = (
        "import cavlock\nclass Mine(cavlock.Settings):\n    gain: float = 5\n    'Per second.'\n"
        "    def build(self, name): ...\n\ncavlock.register('component', 'mine', Mine)\n"
        "cavlock.create('component', 'mine', gain=2)\n"
    )
    done = subprocess.run([sys.executable, "-i"], input=typed, capture_output=True, text=True)
    assert done.stdout.strip() == "Mine(gain=2.0)", done.stderr


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"slow"', '"pi"', r"offered by cavlock.*session.*__main__\.Integrator"),
        ('"slow"', '"my method"', "one word"),
        ('"synthesizer"', '"reducer"', "lacks the method 'reduce'"),
        ("gain: float", "gain: control.StateSpace", "settings class of the synthesizer 'slow'"),
    ],
)
def test_a_refused_registration_changes_nothing(notebook, old, new, words):
    notebook(CELL)
    before = cavlock.plugins()
    with pytest.raises(cavlock.CavlockError, match=words):
        notebook(CELL.replace(old, new))
    assert cavlock.plugins() == before


def test_a_validator_that_breaks_is_named(notebook):
    notebook(
        CELL.replace("    def synthesize", "    def model_post_init(self, _): 1 / 0\n    def synthesize")
    )
    with pytest.raises(cavlock.CavlockError, match="'slow' failed with ZeroDivisionError"):
        cavlock.create("synthesizer", "slow")


def test_a_sweep_runs_a_registered_plugin_in_its_workers(notebook, study, tmp_path):
    notebook(CELL)
    arguments = {"out": tmp_path / "out", "vary": {"synthesize.gain": [1, 5]}, "workers": 1}
    rows = cavlock.sweep(study, **arguments).rows
    assert [row["status"] for row in rows] == ["passed"] * 2, rows
    assert rows[1]["lock_bandwidth_hz"] == pytest.approx(cavlock.run(study).figures["lock_bandwidth_hz"])
    assert cavlock.sweep(study, **arguments).reused == 2


@pytest.mark.parametrize("change", [CELL, "SCALE = 2"])
def test_stored_cases_are_not_reused_once_the_plugin_may_have_changed(notebook, change):
    notebook(CELL)
    before = versions()
    notebook(change)
    assert versions() != before


def test_a_sweep_refuses_a_plugin_that_cannot_be_sent(notebook, study, tmp_path):
    notebook(CELL)["SCALE"] = threading.Lock()
    with pytest.raises(cavlock.CavlockError, match=r"other processes.*'slow'"):
        cavlock.sweep(study, tmp_path / "out", vary={"synthesize.gain": [1, 5]})
    assert not (tmp_path / "out").exists()
