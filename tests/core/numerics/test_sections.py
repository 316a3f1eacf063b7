import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cavlock.numerics import Sections
from support.plants import lag, mode, random_plant, response_of

HZ = np.geomspace(1, 1e4, 60)


def assert_same_response(system, tolerance):
    sections, truth = Sections.of(system), response_of(system, HZ)
    assert sections.order == system.nstates
    for found in (sections.at(2j * np.pi * HZ), response_of(sections.system(), HZ)):
        assert np.abs(found - truth).max() < tolerance * np.abs(truth).max()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(1, 3), st.integers(1, 3))
def test_a_random_plant_keeps_its_response(seed, outputs, inputs):
    assert_same_response(random_plant(seed, outputs, inputs), 1e-10)


@pytest.mark.parametrize(
    ("system", "tolerance"),
    [
        (lag(100) * lag(200), 1e-12),
        (lag(100) * lag(-150), 1e-12),
        (mode(300, -0.1), 1e-12),
        (control.append(lag(100), lag(100)), 1e-12),
        (control.append(mode(300, 0.1), mode(300, 0.1)), 1e-12),
        (lag(100) * lag(100), 1e-9),
        (lag(100) * lag(100) * lag(100), 1e-7),
        (mode(300, 0.1) * mode(300, 0.1), 1e-8),
    ],
)
def test_close_repeated_and_unstable_poles_keep_their_response(system, tolerance):
    assert_same_response(system, tolerance)


def test_sections_are_evaluated_on_the_real_axis_too():
    s = np.array([0.0, 1.0])
    assert Sections.of(control.ss(-2, 1, 3, 0)).at(s).ravel() == pytest.approx(3 / (s + 2))
