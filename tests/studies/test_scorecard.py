"""The scorecard: its judge against closed forms and time steps, and its verdict on each kind of method."""

import csv
import importlib
import json
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cavlock
from support.sampled_loops import TICKS, gridded_figures, integrator, radius, stepped_plant

FOLDER = Path(__file__).parents[2] / "studies" / "scorecard"
with pytest.MonkeyPatch.context() as patch:
    patch.syspath_prepend(FOLDER)
    judge, plants, scorecard = map(importlib.import_module, ("judge", "plants", "run"))

ONE_SAMPLE = np.zeros((1, 1)), np.ones((1, 1)), np.ones((1, 1))  # y is the last command
FIXED = "pi integral=500"


def matrices(system):
    return system.A, system.B, system.C, system.D


@pytest.fixture
def score(capsys, monkeypatch):
    """Run the script on the cavity pole alone; gives its status, output and errors."""
    monkeypatch.setattr(plants, "STUDY", plants.STUDY.updated(identify={"order": 2}))  # a quick fit

    def run(*arguments):
        status = scorecard.main(["--plants", "cavity-pole", "--against", *map(str, arguments)])
        return status, *capsys.readouterr()

    return run


@pytest.mark.parametrize("gain", [0.01, 0.4, 0.99])
def test_the_figures_of_a_loop_with_a_closed_form(gain):
    # S = (z - 1) / (z - 1 + gain), and the drive from white noise of unit variance is a first-order process.
    def white(hz):
        return np.full((len(hz), 1, 1), 2**0.5), np.full((len(hz), 1), 2**0.5)

    figures = judge.true_figures(ONE_SAMPLE, np.reshape([1, 1, gain, gain], (4, 1, 1)), 1, [0], white)
    assert figures["peak_sensitivity"] == pytest.approx(2 / (2 - gain))
    assert figures["lock_bandwidth_hz"] == pytest.approx(gain / (2 * np.pi), rel=1e-5)
    assert figures["actuator_rms"] == pytest.approx([np.sqrt(gain / (2 - gain))], rel=1e-4)
    assert figures["residual_rms"] == pytest.approx(np.sqrt(2 / (2 - gain)), rel=1e-4)


def test_a_peak_far_narrower_than_the_grid_is_found():
    # With K = gain / (z - 1), S = z (z - 1) / (z^2 - z + gain), whose poles near the circle at 60 degrees.
    figures = judge.true_figures(ONE_SAMPLE, np.reshape([1, 1, 1 - 1e-6, 0], (4, 1, 1)), 1, [0])
    assert figures["peak_sensitivity"] == pytest.approx(1e6 * 2 / np.sqrt(3), rel=1e-3)


def test_no_integrator_has_no_bandwidth_and_an_idle_one_is_not_stable():
    proportional, idle = (np.reshape([pole, 1, 0, 0.5], (4, 1, 1)) for pole in (0.5, 1))
    assert judge.true_figures(ONE_SAMPLE, proportional, 1, [0])["lock_bandwidth_hz"] == 0
    assert judge.true_figures(ONE_SAMPLE, idle, 1, [0]) == {"stable": False}


@pytest.mark.parametrize("gain", [1e-4, 1e-7, 1e-9])
def test_a_weak_integrator_beside_a_proportional_gain_still_has_its_bandwidth(gain):
    figures = judge.true_figures(ONE_SAMPLE, np.reshape([1, 1, gain, 0.5], (4, 1, 1)), 1, [0])
    assert figures["lock_bandwidth_hz"] == pytest.approx(gain / (2 * np.pi), rel=1e-4)


@given(st.integers(0, 3 * TICKS), st.floats(1, 3.5))
def test_the_poles_are_those_of_a_plant_stepped_through_time(ticks, decades):
    plant, dt = plants.CASES["ill-conditioned"].system, 2.0**-16
    gain = integrator(10**decades, dt, np.linalg.inv(plant.dcgain()))
    poles = judge.closed_poles(judge.sampled(*matrices(plant)[:3], ticks * dt / TICKS, dt), matrices(gain))
    assert np.abs(poles).max() == pytest.approx(radius(stepped_plant(plant, dt, ticks), gain), rel=1e-9)


def test_a_case_counts_the_plant_s_delay_and_one_sample():
    case = plants.CASES["ill-conditioned"]
    dt = 1 / case.sample_rate_hz
    gain = integrator(40, dt, np.linalg.inv(case.system.dcgain()))
    stepped = stepped_plant(case.system, dt, TICKS + round(TICKS * case.delay_s / dt))
    wanted, found = gridded_figures(stepped, gain), case.judged(cavlock.Controller(gain))
    for key in ("peak_sensitivity", "lock_bandwidth_hz"):
        assert found[key] == pytest.approx(wanted[key], rel=2e-3)


@pytest.mark.parametrize("name", plants.CASES)
def test_a_method_sees_a_seeded_sweep_with_errors_of_one_percent(name, tmp_path):
    case = plants.CASES[name]
    first, again, other = (cavlock.read(*case.study(seed, tmp_path).plant.files).values for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    s = 2j * np.pi * case.sweep_hz
    true = (case.system(s, squeeze=False) * np.exp(-s * case.delay_s)).transpose(2, 0, 1)
    assert np.std(first[:, 0] / true[:, 0]) == pytest.approx(0.01, rel=0.15)


def test_the_judge_and_the_study_have_the_same_noises(tmp_path):
    class Feedforward(cavlock.Settings):
        """An integrator, and some of the witness."""

        def synthesize(self, problem):
            system = control.ss(0, [[1, 0]], 600, [[0, 0.3]])
            return cavlock.Outcome(problem.controller(system, ["y1"]))

    cavlock.register("synthesizer", "feedforward", Feedforward)
    (row,) = scorecard.scores([scorecard.method_of("feedforward")], ["witness"], [1])
    assert row["verdict"] == "passed"
    assert row["residual_rms"] == pytest.approx(row["reported_residual_rms"], rel=0.03)
    assert row["lock_bandwidth_hz"] == pytest.approx(600 / (2 * np.pi), rel=0.01)
    assert 0.01 < row["rms_over_range"] < 0.05


def test_each_failure_gets_a_row_and_the_run_goes_on(score):
    class Broken(cavlock.Settings):
        """Prints, and divides by zero."""

        def synthesize(self, problem):
            print("hello")
            return 1 / 0

    cavlock.register("synthesizer", "broken", Broken)
    methods = "broken", "pi proportional=1", "pi integral=-500", "pi integral=9000", FIXED, "quietest"
    status, out, _ = score(*methods, "--format", "json")
    rows = json.loads(out)
    assert status == 0
    assert [row["verdict"] for row in rows] == ["crashed", "refused", "unstable", "rejected", "passed"]
    assert "ZeroDivisionError" in rows[0]["note"]
    assert rows[2]["lock_bandwidth_hz"] is None
    assert rows[3]["peak_sensitivity"] > 1.5
    assert rows[4]["lock_bandwidth_hz"] == pytest.approx(4 * 500 / (2 * np.pi), rel=0.06)


@pytest.mark.parametrize(
    ("factor", "verdict", "status"), [(-1, "PASSED BUT UNSTABLE", 1), (20, "over the", 0)]
)
def test_a_pass_that_the_true_plant_denies_is_flagged(score, monkeypatch, factor, verdict, status):
    judged = plants.Case.judged
    monkeypatch.setattr(
        plants.Case, "judged", lambda case, k: judged(replace(case, system=case.system * factor), k)
    )
    done = score(FIXED)
    assert verdict in done[1].splitlines()[1]
    assert (done[0], "WARNING" in done[2]) == (status, bool(status))


def test_ctrl_c_in_a_search_ends_the_run_with_the_finished_rows(score):
    class Interrupted(cavlock.Settings):
        """Answers as a search does after Ctrl-C."""

        def synthesize(self, problem):
            return cavlock.Outcome(problem.controller(control.ss(0, 1, 1, 0)), {"cut_short": True})

    cavlock.register("synthesizer", "interrupted", Interrupted)
    status, out, _ = score(FIXED, "interrupted", "pi", "--format", "csv")
    assert status == 130
    assert [row["method"] for row in csv.DictReader(out.splitlines())] == [FIXED]


@pytest.mark.usefixtures("no_report")
def test_what_is_kept_for_each_seed_repeats_its_design(score, tmp_path):
    out = score(FIXED, "--seeds", 3, 4, "--keep", tmp_path)[1]
    heading, _, last = map(str.split, out.splitlines())
    assert (heading[1], last[1]) == ("Seed", "4")
    again = cavlock.run(tmp_path / "cavity-pole-seed4" / "1-pi")
    assert f"{again.figures['lock_bandwidth_hz']:.5g}" == last[-3]


@pytest.mark.parametrize(
    ("method", "message"),
    [
        ("fastes", "Unknown synthesizer 'fastes'. The nearest is 'fastest'"),
        ("", "Unknown synthesizer ''"),
        ("pi notchs=2", "unknown key 'notchs'"),
        ("pi notches=many", "notches"),
        ("pi 2", "as key=value"),
        ("quietest", "nothing to score"),
    ],
)
def test_bad_input_is_refused_before_any_design(score, method, message):
    status, out, err = score(method)
    assert (status, out, len(err.splitlines()) < 5) == (2, "", True)
    assert message in err
    assert "seed 1" not in err


def test_settings_are_written_as_in_a_study():
    method = scorecard.method_of('pi  notches=[{ frequency_hz = 2.6e3, depth = 0.1 }] integrate=["y1"]')
    assert method.table == {
        "method": "pi",
        "notches": [{"frequency_hz": 2600, "depth": 0.1}],
        "integrate": ["y1"],
    }
    assert scorecard.method_of("quietest minimize=length").table["minimize"] == "length"


def test_every_built_in_method_can_be_named_with_no_settings():
    assert {"pi", "convex", "h-infinity"} <= {
        scorecard.method_of(name).label for name in scorecard.built_in()
    }
