"""A search that may use only some paths from sensors to actuators."""

from dataclasses import replace

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cavlock import CavlockError, Plant, Problem, Requirements, Timing, create
from cavlock.numerics import Sections
from cavlock.search import Search
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.controller.routing import Routing
from support.plants import lag

TIMING = Timing(sample_rate_hz=20e3, delay_s=50e-6)
HZ = np.geomspace(1, 9e3, 30)
COUPLED = Plant(control.ss([], [], [], [[1, 0.8], [-0.6, 1]]) * control.append(lag(300), lag(700)))
DIAGONAL = {"u1": ["y1"], "u2": ["y2"]}


def problem_with(paths):
    return Problem(COUPLED, TIMING, requirements=Requirements(max_order=5, paths=paths), variation=None)


def used(controller):
    return controller.response(HZ).any(axis=0).astype(int).tolist()


@pytest.mark.parametrize(
    ("paths", "pattern"),
    [
        (DIAGONAL, [[1, 0], [0, 1]]),
        ({"u1": ["y2"], "u2": ["y1"]}, [[0, 1], [1, 0]]),
        ({"u1": ["y1", "y2"], "u2": ["y2"]}, [[1, 1], [0, 1]]),
    ],
)
def test_a_search_uses_exactly_the_paths_allowed(paths, pattern):
    found = Search(problem_with(paths)).grow(effort=0.003)
    assert used(found.controller) == pattern
    assert not found.shortfall
    assert found.value > 50


def test_a_pi_keeps_to_them_too():
    assert used(create("synthesizer", "pi").synthesize(problem_with(DIAGONAL)).value) == [[1, 0], [0, 1]]


def test_verification_names_another_path_in_any_units_and_state_basis():
    problem, turn = problem_with(DIAGONAL), np.array([[0.6, 0.8], [-0.8, 0.6]])
    separate = control.ss(np.eye(2), 1e-3 * turn, turn.T, 0, TIMING.dt)
    assert not problem.failures(problem.verify(problem.controller(separate)))
    unit = np.diag([1, 1e9])
    scaled = replace(problem, model=Plant(control.ss([], [], [], unit) * COUPLED.system))
    crossed = control.ss(np.eye(2), [[1e-3, 1e-4], [0, 1e-3]] @ np.linalg.inv(unit), np.eye(2), 0, TIMING.dt)
    (failure,) = scaled.failures(scaled.verify(scaled.controller(crossed)))
    assert "'u1' from 'y2'" in failure


@pytest.mark.parametrize(
    ("paths", "said"),
    [
        ({"u1": ["y3"]}, "y3"),
        ({"u3": ["y1"]}, "u3"),
        ({}, "at least one"),
        ({"u1": ["y1", "y2"]}, "of its own"),
    ],
)
def test_paths_that_cannot_work_are_refused(paths, said):
    with pytest.raises(CavlockError, match=said):
        Search(problem_with(paths))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(1, 2**9 - 1), st.integers(0, 1000))
def test_no_step_opens_a_path(bits, seed):
    allowed, rng = (bits >> np.arange(9) & 1).reshape(3, 3).astype(bool), np.random.default_rng(seed)
    a = rng.normal(size=(6, 6)) - 5 * np.eye(6)
    system = control.ss(a, *(rng.normal(size=size) for size in ((6, 3), (3, 6), (3, 3))))
    form = ModalForm(Sections.of(system), rng.normal(size=(3, 1)), [1]).within(Routing(allowed))
    step = 0.1 * rng.normal(size=len(form.parameters()))
    step[form.fixed] = 0
    moved = replace(form, paths=None).with_parameters(form.parameters() + step)
    assert np.array_equal(moved(1j * np.array([0.3, 4])).any(axis=0), allowed)
