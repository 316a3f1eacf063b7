import control
import numpy as np
import pytest

import cavlock
from cavlock import Plant, Problem, Requirements, Timing
from cavlock.search import Search
from cavlock.search.interruption import Interruption
from cavlock.search.solvers.simplex import SimplexSearch
from cavlock.sweeping import worker
from support.plants import lag, mode
from support.studies import write_study


def pressed(after, times=1):
    """Return a problem whose progress report takes Ctrl-C, once it has passed a share."""
    left = [None] * times

    def progress(share, text):
        if share > after and left:
            left.pop()
            raise KeyboardInterrupt

    plant, wanted = Plant(lag(3000) * mode(900, 0.05)), Requirements(max_order=5)
    return Problem(plant, Timing(sample_rate_hz=2e4), requirements=wanted, progress=progress)


@pytest.mark.parametrize(
    ("method", "settings"), [("pi", {"notches": 2}), ("tuned-lqg", {}), ("h-infinity", {}), ("convex", {})]
)
def test_every_search_keeps_a_verified_design_and_says_that_it_was_cut_short(method, settings):
    problem = pressed(after=0.02)
    outcome = cavlock.create("synthesizer", method, **settings).synthesize(problem)
    assert not problem.failures(problem.verify(outcome.value))
    assert outcome.diagnostics["cut_short"] is True
    assert any("cut short" in each for each in outcome.warnings)


def integrator(numbers):
    return control.ss(0, 1, np.exp(numbers), 0)


def test_an_earlier_candidate_tells_of_a_later_ctrl_c_and_later_calls_do_nothing():
    search = Search(pressed(after=0.5))
    first = search.tune(integrator, [[3.0]], until=0.5)
    assert not first.outcome().warnings
    search.tune(integrator, [[2.0]])
    assert first.outcome().diagnostics["cut_short"]
    assert search.polish(integrator([3.0])).value == search.verify(integrator([3.0])).value


def test_a_second_ctrl_c_ends_everything():
    with pytest.raises(KeyboardInterrupt):
        Search(pressed(after=0.02, times=2)).grow()


def test_ctrl_c_while_the_best_draft_is_verified_still_gives_it():
    outcome = Search(pressed(after=0.8999)).grow(effort=0.02).outcome()
    assert (outcome.diagnostics["cut_short"], outcome.value.order > 1) == (True, True)


def test_ctrl_c_is_recognised_when_a_kernel_reports_it_as_a_system_error():
    interruption = Interruption()
    with interruption.caught():
        raise SystemError from KeyboardInterrupt()
    assert interruption
    with pytest.raises(SystemError), Interruption().caught():
        raise SystemError


def test_a_sweep_never_keeps_a_design_that_was_cut_short(tmp_path, monkeypatch):
    def descend(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(SimplexSearch, "_descend", descend)
    study = cavlock.Study.load(write_study(tmp_path, export=None))
    study = study.updated(synthesize={"method": "pi"}, reduce=None)
    assert any("cut short" in each for each in cavlock.run(study).warnings)
    with pytest.raises(KeyboardInterrupt):
        worker._designed(study, {"keep_design": False})
