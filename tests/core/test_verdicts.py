"""Ways in which a run could call a loop good when it is not."""

import control
import numpy as np
import pytest

import cavlock
from cavlock import Export, Outcome, Plant, Response, Settings, Study
from cavlock.analysis.cases.drift import drifted
from cavlock.numerics import bilinear
from cavlock.plugin_host import registry
from cavlock.report.as_exported import worse_as_exported
from support.plants import TWO_PI, lag, mode, response_of

HZ = np.geomspace(1, 2e4, 400)
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture(autouse=True)
def _nothing_stays_registered(monkeypatch):
    monkeypatch.setattr(registry, "registered", {})


def study(**tables):
    usual = {
        "identify": {"method": "subspace", "order": 1},
        "synthesize": {"method": "pi", "integral": 300},
        "discretize": {"sample_rate_hz": 50e3},
    }
    return Study(format=1, **usual | tables)


def measured(system, hz=HZ):
    return Response(hz, response_of(system, hz))


@pytest.mark.parametrize("method", ["maximum-likelihood", "subspace", "vector-fitting"])
@pytest.mark.parametrize("noise", [0, 0.01])
def test_every_identifier_stops_at_a_weak_unstable_mode(method, noise):
    factors = 1 + noise * np.random.default_rng(0).normal(size=(len(HZ), 1, 1))
    good, bad = (
        Response(HZ, response_of(lag(100) + mode(1000, z, 0.02), HZ) * factors) for z in (0.01, -0.01)
    )
    chosen = study(identify={"method": method, "order": 3})
    assert cavlock.run(chosen, plant=good).passed
    with pytest.raises(cavlock.CavlockError, match="looks like that of an unstable plant"):
        cavlock.run(chosen, plant=bad)
    assert "looks_unstable" not in cavlock.identify(bad, method=method, order=3, stable=True).diagnostics


def test_a_count_of_unstable_poles_that_the_model_overrules_is_named():
    plant = measured(lag(300))
    result = cavlock.run(study(), plant=plant)
    assert not cavlock.check(result, plant)["warnings"]
    assert "You state 2 unstable poles" in cavlock.check(result, plant, unstable_poles=2)["warnings"][0]


def test_a_drift_fails_on_an_instability_between_its_steps():
    true = lag(100) + mode(1000, 0.001, 0.002)

    class Known(Settings):
        def identify(self, response):
            return Outcome(Plant(true))

    class Resonant(Settings):
        def synthesize(self, problem):
            law = control.ss(0, 1, 100, 0) + mode(1056, 0.002, 0.012)
            return Outcome(problem.controller(bilinear(law, problem.timing.dt, 1056)))

    cavlock.register("identifier", "known", Known)
    cavlock.register("synthesizer", "resonant", Resonant)
    chosen = study(identify={"method": "known"}, synthesize={"method": "resonant"}, require={"drift": 0.1})
    result = cavlock.run(chosen, plant=measured(true, np.unique(np.r_[HZ, np.linspace(980, 1020, 200)])))
    assert not cavlock.verify(result.discrete, model=drifted(Plant(true), 0.056))["stable"]
    assert result.stages[2].figures["drift"]["stable"]  # at each of the 8 steps
    assert "makes the loop unstable" in result.failures[0]


def test_a_plugin_cannot_change_what_was_verified(tmp_path):
    class Vandal(Settings):
        def reduce(self, controller, problem):
            problem.model.system.B[:] = 0
            return Outcome(controller)

        def export(self, controller):
            controller.system.C[:] *= -1
            return Outcome(Export({"k.txt": "k"}))

    for kind in ("reducer", "backend"):
        cavlock.register(kind, "vandal", Vandal)
    plant = measured(lag(300))
    cavlock.run(study(reduce={"method": "vandal"}, export={"backend": "vandal"}), tmp_path, plant=plant)
    assert (
        cavlock.check(tmp_path, plant).items()
        >= cavlock.run(study(variation=False), plant=plant).figures.items()
    )


def test_check_also_judges_the_controller_that_the_target_runs(tmp_path):
    class Coarse(Settings):
        def export(self, controller):
            return Outcome(Export({"k.txt": "k"}, controller.with_system(2 * controller.system)))

    cavlock.register("backend", "coarse", Coarse)
    result = cavlock.run(study(export={"backend": "coarse"}), tmp_path, plant=measured(lag(300)))
    assert cavlock.StoredResult(tmp_path).realized.response(HZ) == pytest.approx(
        2 * result.discrete.response(HZ)
    )
    assert "As coarse runs it, expect: peak sensitivity" in worse_as_exported(result)[0]
    assert not worse_as_exported(cavlock.run(study(), plant=measured(lag(300))))
    stronger = measured(10 ** ((result.figures["gain_margin_db"] - 3) / 20) * lag(300))
    assert cavlock.verify(result.discrete, measurements=[stronger])["stable"]
    assert "As the export runs it" in cavlock.check(tmp_path, stronger)["reasons"][0]


def test_check_finds_the_sensor_that_the_design_chose():
    plant = measured(control.ss(-TWO_PI * 300, TWO_PI * 300, [[-5], [1]], 0))
    result = cavlock.run(study(plant={"sensors": ["y2"]}, variation=False), plant=plant)
    assert cavlock.check(result, plant).items() >= result.figures.items()
