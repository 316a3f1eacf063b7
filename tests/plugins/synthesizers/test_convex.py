import control
import numpy as np
import pytest

from cavlock import CavlockError, Plant, Problem, Requirements, Response, Timing, create
from cavlock.numerics import Sections
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.solvers.convex_step import Factors
from support.plants import lag, mode, random_plant, reference_plant, response_of

TIMING = Timing(sample_rate_hz=20e3, delay_s=50e-6)


def designed(problem, **settings):
    return create("synthesizer", "convex", **{"polish": False} | settings).synthesize(problem)


@pytest.mark.parametrize(("sensors", "actuators", "held"), [(1, 1, [0]), (3, 2, [0, 2]), (2, 3, [0, 1])])
def test_a_step_gives_the_quotient_of_its_factors(sensors, actuators, held):
    rng = np.random.default_rng(0)
    a = rng.normal(size=(5, 5)) - 3 * np.eye(5)
    rest = control.ss(a, *map(rng.standard_normal, [(5, sensors), (actuators, 5), (actuators, sensors)]))
    form = ModalForm(Sections.of(rest), rng.normal(size=(actuators, len(held))), held)
    factors, w = Factors(form), np.full(sensors, 0.7j)
    step = 0.2 * rng.normal(size=sum(factors.sizes))
    rows = np.tile(np.eye(actuators + sensors), (sensors, 1, 1))
    change = (factors.slopes(w, rows[..., :actuators], rows[..., actuators:], np.eye(sensors)) @ step).T
    x, y = form(w)[0] + change[:actuators], np.eye(sensors) + change[actuators:]
    np.testing.assert_allclose(factors.moved(step)(w)[0], x @ np.linalg.inv(y), rtol=1e-9)


def test_the_reference_plant_meets_its_margins_under_drift():
    hz, plant = np.geomspace(10, 10e3, 600), reference_plant()
    problem = Problem(
        Plant(plant),
        Timing(sample_rate_hz=50e3),
        measurements=(Response(hz, response_of(plant, hz)),),
        requirements=Requirements(
            gain_margin_db=16.2, phase_margin_deg=63, peak_sensitivity=1.3, max_order=6, drift=0.02
        ),
    )
    figures = problem.verify(designed(problem, iterations=10).value)
    assert not problem.failures(figures)
    assert not figures["unstable_controller_poles"]
    assert figures["lock_bandwidth_hz"] > 2.5 * 53.4  # what the paper's weights reach


@pytest.mark.parametrize(
    "plant",
    [random_plant(1, 2, 2, 1), random_plant(1, 2, 1, 1), random_plant(1, 1, 2, 1), control.ss(60, 600, 1, 0)],
)
def test_it_improves_on_its_start_within_the_requirements(plant):
    problem = Problem(Plant(plant), TIMING, requirements=Requirements(peak_sensitivity=1.5, max_order=5))
    outcome = designed(problem, iterations=6)
    figures = problem.verify(outcome.value)
    assert not problem.failures(figures)
    assert figures["lock_bandwidth_hz"] > 1.05 * outcome.diagnostics["start_bandwidth_hz"]
    poles = np.linalg.eigvals(outcome.value.system.A)
    assert (poles == 1).sum() == min(plant.D.shape)


def test_units_and_sign_do_not_matter():
    plant, wanted = lag(2000) * mode(500, 0.05), Requirements(max_order=3)
    problems = [Problem(Plant(unit * plant), TIMING, requirements=wanted) for unit in (1, -3e-9)]
    first, second = (designed(problem, iterations=4).value.response([10, 300, 3000]) for problem in problems)
    np.testing.assert_allclose(-3e-9 * second, first, rtol=0.02)


def test_an_impossible_peak_gives_the_nearest_stable_design():
    problem = Problem(Plant(lag(300)), TIMING, requirements=Requirements(peak_sensitivity=0.9, max_order=2))
    outcome = designed(problem, iterations=3, polish=True, start="pi")
    assert problem.verify(outcome.value)["stable"]
    assert "nearest" in outcome.warnings[0]


@pytest.mark.parametrize(("start", "words"), [("convex", "itself"), ("tuned-lgq", "tuned-lqg")])
def test_a_bad_start_is_refused(start, words):
    with pytest.raises(CavlockError, match=words):
        designed(Problem(Plant(lag(300)), TIMING), start=start)
