import os
import select
import signal
import subprocess
import sys
import time
from pathlib import Path

import control
import numpy as np
import pytest

from cavlock import Plant, Problem, Requirements, Timing
from cavlock.search import Search, second_core
from cavlock.search.second_core import on_second_core
from support.plants import lag, mode

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux uses a second core")


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(second_core, "_has_second_core", lambda: True)


def test_a_task_runs_in_another_process_which_is_gone_afterwards():
    with on_second_core(lambda: (os.getpid(), control.ss(-1, 1, 2, 0))) as answer:
        child, system = answer()
    assert (child != os.getpid(), system.dcgain()) == (True, 2)
    with pytest.raises(ProcessLookupError):
        os.kill(child, 0)


@pytest.mark.parametrize(
    "failure",
    [lambda: 1 / 0, lambda: os.kill(os.getpid(), signal.SIGKILL), lambda: time.sleep(600)],
    ids=["raises", "is killed", "hangs"],
)
def test_the_caller_takes_over_from_a_copy_that_fails(failure, monkeypatch, capfd):
    monkeypatch.setattr(second_core, "_GRACE_S", 0.1)
    caller = os.getpid()
    with on_second_core(lambda: "done" if os.getpid() == caller else failure()) as answer:
        assert answer() == "done"
    assert capfd.readouterr() == ("", "")


def test_a_task_still_runs_if_no_process_can_be_started(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    with on_second_core(os.getpid) as answer:
        assert answer() == os.getpid()


def test_a_killed_caller_leaves_no_copy_that_holds_its_files():
    program = f"""
import sys, time
sys.path.insert(0, {str(Path(second_core.__file__).parent)!r})  # alone, it loads at once
import second_core
second_core._has_second_core = lambda: True
with second_core.on_second_core(lambda: (print("started", flush=True), time.sleep(60))) as answer:
    answer()
"""
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as caller:
        assert caller.stdout.readline() == b"started\n"
        caller.kill()
        # The pipe ends only when the copy has gone too.
        assert select.select([caller.stdout], [], [], 20)[0]
        assert caller.stdout.read() == b""


def test_a_design_does_not_depend_on_the_cores(monkeypatch):
    plant = Plant(lag(3000) * mode(900, 0.02) * mode(2300, 0.03))
    problem = Problem(plant, Timing(sample_rate_hz=2e4), requirements=Requirements(max_order=5))
    forks, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: forks.append(1) or fork())
    with_two = Search(problem).grow(effort=0.4).controller.system
    monkeypatch.setattr(second_core, "_has_second_core", lambda: False)
    with_one = Search(problem).grow(effort=0.4).controller.system
    assert forks
    for name in "ABCD":
        np.testing.assert_array_equal(getattr(with_two, name), getattr(with_one, name))
