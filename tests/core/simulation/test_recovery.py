"""The trial of an export at its limits."""

import json
import re
from dataclasses import replace

import control
import numpy as np
import pytest

import cavlock
from cavlock import CavlockError, Controller, Export, Limiter, Outcome, Plant, Settings, Signal, create
from cavlock.simulation.recovery import choose_limiter
from support import limited_loops as loops
from support.plants import lag, response_of


def offered(controller, limits=1.0):
    return create("backend", "c", output_limits=limits).export(controller).value.limiters


def test_a_limit_cycle_is_found_and_a_law_without_one_is_taken():
    model, controller = loops.fast_and_slow()
    cascade, *_, clipping = offered(controller)
    alone = choose_limiter([clipping], controller, model)
    assert alone.diagnostics["recovers"] is False
    assert "DOES NOT RECOVER from: small step" in alone.diagnostics["failures"][0]
    assert {row["trial"]: row["recovers"] for row in alone.diagnostics["trials"]}["drift"]
    both = choose_limiter([clipping, cascade], controller, model)
    assert (both.value, both.diagnostics["recovers"], both.warnings) == (1, True, ())


def test_a_law_that_is_worse_than_clipping_is_replaced_or_named():
    model, controller = loops.pendulum()
    first, *_, clipping = offered(controller)
    hasty = replace(first, gain=100 * first.gain)
    assert choose_limiter([hasty, clipping], controller, model).value == 1
    assert "worse than plain clipping" in choose_limiter([hasty], controller, model).warnings[-1]


@pytest.mark.parametrize("limits", [1.0, (0.0, 2.0), (3.0, 5.0)])
def test_a_plant_a_billion_samples_slow_leaves_its_limit_when_it_should(limits):
    # The PI cancels the lag. At its limit the plant moves as 1 - exp(-t / tau), so it covers half of its
    # range in tau ln 2, and the gain is so high that the actuator stays railed almost until then.
    tau, dt = 1e3, 1e-6
    controller = Controller(control.ss(1, dt / tau, 1e4, 1e4, dt))
    found = choose_limiter(
        offered(controller, limits), controller, Plant(control.ss(-1 / tau, 1 / tau, 1, 0))
    )
    assert found.diagnostics["recovers"]
    (step,) = (row for row in found.diagnostics["trials"] if row["trial"] == "step")
    assert step["railed_until_s"] == pytest.approx(tau * np.log(2), rel=0.03)


def test_a_loop_too_large_to_simulate_is_not_said_to_recover():
    model, controller = loops.slow_lag()
    found = choose_limiter(offered(controller), controller, replace(model, delay_s=0.1))
    assert found.diagnostics["recovers"] is None
    assert "not simulated" in found.warnings[0]


def run(out=None, signals=None, **export):
    class Fixed(Settings):
        def synthesize(self, problem):
            return Outcome(problem.controller(control.ss(0, 1, 600, 3)))

    cavlock.register("synthesizer", "fixed", Fixed)
    hz = np.geomspace(1, 5e3, 40)
    study = {
        "format": 1,
        "identify": {"method": "subspace", "order": 1},
        "synthesize": {"method": "fixed"},
        "discretize": {"method": "tustin", "sample_rate_hz": 1e4},
        "export": export,
        "signals": signals or {},
    }
    return cavlock.run(cavlock.Study(**study), out, plant=cavlock.Response(hz, response_of(lag(30), hz)))


def register(change):
    class Offering(Settings):
        def export(self, controller):
            good = replace(offered(controller)[0], files=lambda: {"law.txt": "good"})
            files = {"law.txt": "bad", "other.txt": "kept"}
            return Outcome(Export(files, limiters=[change(good), good]))

    cavlock.register("backend", "offering", Offering)


@pytest.mark.usefixtures("no_report")
def test_the_files_of_the_chosen_law_are_written(tmp_path):
    register(lambda good: replace(good, name="backwards", gain=-good.gain))
    result = run(tmp_path, backend="offering")
    assert [path.read_text() for path in sorted((tmp_path / "export").iterdir())] == ["good", "kept"]
    assert [limiter.name for limiter in result.export.limiters] == ["tracking"]
    stored = json.loads((tmp_path / "result.json").read_text())["stages"][-1]["diagnostics"]["limits"]
    assert stored == result.limits
    assert (stored["recovers"], stored["anti_windup"]) == (True, "tracking")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda good: "clip", "must each be a Limiter"),
        (lambda good: replace(good, low=good.high), "low limit below"),
        (lambda good: replace(good, gain=np.zeros((7, 1))), "gain must be"),
        (lambda good: Limiter("k", control.ss(1, 1, 1, 0, 1), [-1], [1], [[0]]), "the study samples at"),
    ],
)
def test_a_wrong_limiter_is_refused(change, message):
    register(change)
    with pytest.raises(CavlockError, match=message):
        run(backend="offering")


def test_with_no_limits_the_summary_says_so():
    limits = run(backend="c").limits
    assert [(row["trial"], row["recovers"]) for row in limits["trials"]] == [("switch-on", True)]
    assert "no output limits" in limits["summary"]


def with_sensor(model, **ranges):
    return replace(model, sensors=[Signal("y1", **ranges)])


def shares(found):
    return {row["trial"]: row["share_of_range"] for row in found.diagnostics["trials"]}


@pytest.mark.parametrize("ranges", [{"range": 0.03}, {"range": 5, "linear_range": 0.03}])
def test_the_trials_stay_within_the_linear_range(ranges):
    model, controller = loops.notched_piezo()  # its DC gain is 1, and its error never exceeds a step
    found = choose_limiter(offered(controller), controller, with_sensor(model, **ranges))
    assert found.diagnostics["recovers"]
    for trial in ("switch-on", "step", "overload"):
        assert shares(found)[trial] == pytest.approx(0.03 / 1.5, rel=0.02)
    (overload,) = (row for row in found.diagnostics["trials"] if row["trial"] == "overload")
    assert overload["error_area_with_clipping_s"] > 2 * overload["error_area_s"]  # it did reach the limit


def test_a_limit_cycle_that_the_sensor_cannot_reach_fails_nothing():
    model, controller = loops.fast_and_slow()
    clipping = offered(controller)[-1:]
    assert choose_limiter(clipping, controller, with_sensor(model, range=50)).diagnostics["failures"]
    assert not choose_limiter(clipping, controller, with_sensor(model, range=0.5)).diagnostics["failures"]


def unstable_plant(**ranges):
    """No actuator can bring it back from further than its range, so a long overload is fatal."""
    model, controller = loops.loop(1 / (loops.S / 20 - 1), 8 + 30 / loops.S)
    return choose_limiter(offered(controller), controller, with_sensor(model, **ranges))


def test_an_overload_is_only_a_warning():
    found = unstable_plant(range=0.1)
    assert (found.diagnostics["recovers"], found.diagnostics["failures"]) == (False, [])
    assert "DOES NOT RECOVER from: overload" in found.warnings[0]


def test_an_error_that_grows_after_switching_on_fails_the_trial():
    # A zero in the right half plane moves the sensor the wrong way first.
    s = loops.S
    model, controller = loops.loop((1 - s / 10) / (1 + s / 10) / (1 + s / 300), 0.6 + 2 / s)
    closed = control.feedback(1, control.ss(model.system).sample(loops.DT) * controller.system)
    growth = control.step_response(closed, 0.1).outputs.max()
    (reason,) = choose_limiter([], controller, model).diagnostics["failures"]
    assert growth > 1.5
    assert float(re.search(r"error grows (\S+) times", reason)[1]) == pytest.approx(growth, rel=0.02)


@pytest.mark.usefixtures("no_report")
def test_a_loop_that_does_not_recover_is_not_exported(tmp_path):
    class Backwards(Settings):
        def export(self, controller):
            good = offered(controller)[0]
            return Outcome(Export({"law.txt": "bad"}, limiters=[replace(good, gain=-100 * good.gain)]))

    cavlock.register("backend", "backwards", Backwards)
    result = run(tmp_path, backend="backwards", signals={"y1": {"range": 10, "linear_range": 2}})
    assert (result.passed, result.export, result.limits["recovers"]) == (False, None, False)
    assert "DOES NOT RECOVER" in result.failures[0]
    assert not (tmp_path / "export").exists()
    assert cavlock.StoredResult(tmp_path).model.sensors[0].linear_range == 2


def test_a_linear_range_lies_within_the_range():
    with pytest.raises(CavlockError, match="at most its range"):
        Signal("pdh", range=1, linear_range=2)


def test_a_start_that_would_rail_an_actuator_fades_the_error_in():
    # A high pass answers a step with two lobes of equal area. The limits cut more from the first.
    s = loops.S
    model, controller = loops.loop(lag(30) * lag(30) * lag(30), 4 / s + 400 * (s / (s + 300)) ** 4)
    limiters, model = offered(controller)[-1:], with_sensor(model, range=0.02)
    sudden = choose_limiter([replace(each, faded=None) for each in limiters], controller, model)
    faded = choose_limiter(limiters, controller, model)
    assert "switch-on" in sudden.diagnostics["failures"][0]
    assert faded.diagnostics["fade_samples"] > 0
    assert faded.diagnostics["trials"][0]["peak_error"] <= 1.5
