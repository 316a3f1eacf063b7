import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cavlock import Plant, Problem, Requirements, Response, Timing
from cavlock.numerics import Sections
from cavlock.search import Search
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.solvers.optimiser import Iterate, Optimiser
from support.plants import TWO_PI, lag, mode, response_of

DT = 1e-4
HZ = np.geomspace(1, 4900, 200)
W = 1j * np.tan(np.pi * HZ * DT)
seeded = settings(max_examples=10, deadline=None, derandomize=True)


def random_shape(seed):
    """Two actuators, three sensors of which two are held, and one unstable section."""
    rng = np.random.default_rng(seed)
    rates, dampings = np.array([0.02, 0.3, -1.1]) * rng.uniform(0.5, 2, 3), np.array([0.1, 1, 0.5])
    matrices = (rng.normal(size=size) for size in ((5, 3), (2, 5), (2, 3)))
    return ModalForm(
        Sections(np.array([2, 1, 2]), rates, dampings, *matrices), rng.normal(size=(2, 2)), [0, 2]
    )


@seeded
@given(st.integers(0, 1000))
def test_a_shape_keeps_its_response_to_discrete_and_back(seed):
    form = random_shape(seed)
    system = form.discrete(DT)
    np.testing.assert_allclose(response_of(system, HZ), form(W), rtol=1e-7)
    mixed = control.similarity_transform(
        system, np.eye(7) + 0.1 * np.random.default_rng(seed).normal(size=(7, 7))
    )
    np.testing.assert_allclose(ModalForm.of(mixed, form.integrated)(W), form(W), rtol=1e-5)


@seeded
@given(st.integers(0, 1000))
def test_derivatives_match_differences(seed):
    form, rng = random_shape(seed), np.random.default_rng(seed)
    left, right, vector = rng.normal(size=(len(W), 2)), rng.normal(size=(len(W), 3)), form.parameters()
    step = 1e-6 * rng.normal(size=len(vector))
    step[4] = 0  # a first-order section has no damping
    change = form.with_parameters(vector + step)(W) - form.with_parameters(vector - step)(W)
    expected = np.einsum("ki,kij,kj->k", left, change, right) / 2
    np.testing.assert_allclose(form.derivatives(W, left, right) @ step, expected, rtol=1e-4)


def posed(**required):
    plant = lag(300) * mode(2000, 0.3)
    measured = (Response(HZ, response_of(plant, HZ)),)
    timing = Timing(sample_rate_hz=1 / DT, delay_s=DT)
    return Problem(Plant(plant), timing, measurements=measured, requirements=Requirements(**required))


def integrator(hz):
    return control.ss(0, 1, TWO_PI * hz, 0)


def test_polishing_speeds_a_slow_loop_up_to_its_limit():
    problem = posed(gain_margin_db=14)
    best = Search(problem).polish(integrator(5) * lag(2000))
    assert (best.shortfall, best.controller.order) == (0, 2)
    assert best.value > 200
    assert best.figures["gain_margin_db"] == pytest.approx(14, abs=0.2)


@pytest.mark.parametrize("system", [integrator(-5), lag(10)], ids=["unstable loop", "no integrator"])
def test_polishing_leaves_alone_what_it_cannot_improve(system):
    problem = posed()
    best = Search(problem).polish(system)
    np.testing.assert_allclose(best.controller.response([1]), response_of(system, [1]), rtol=1e-5)


def test_the_optimiser_sees_the_loop_as_the_core_does():
    problem = posed(drift=0.1)
    search, controller = Search(problem), problem.controller(integrator(80))
    state = Optimiser(search._posing).everywhere(search._task.form(controller))
    assert np.exp(-state.log_cost) == pytest.approx(search.verify(controller).value, rel=1e-3)


def test_a_descent_that_stalls_just_outside_a_limit_is_finished_by_lowering_the_gain(monkeypatch):
    problem = posed(gain_margin_db=14, peak_sensitivity=10)
    search = Search(problem)
    at_the_limit = 10 * 10 ** ((search.verify(integrator(10)).figures["gain_margin_db"] - 14) / 20)
    optimiser = Optimiser(search._posing)
    monkeypatch.setattr(optimiser, "improved", lambda state, *_: state)
    state = optimiser.everywhere(search._task.form(problem.controller(integrator(1.02 * at_the_limit))))
    found = optimiser.finished(Iterate.of(state), 10)
    assert found.shortfall == 0
    assert 14 < found.figures["gain_margin_db"] < 14.25
