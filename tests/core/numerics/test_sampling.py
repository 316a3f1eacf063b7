import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import signal

from cavlock import CavlockError
from cavlock.numerics import bilinear, hold_equivalent, low_pass, sampled_plant, state_space
from support.plants import mode, random_plant, response_of, sharp_plant

DT = 2e-5
HZ = np.geomspace(1, 2e4, 40)
plants = st.builds(random_plant, st.integers(0, 999), st.integers(1, 3), st.integers(1, 3))


@given(plants, st.none() | st.floats(10, 2.4e4))
def test_bilinear_is_the_response_at_warped_frequencies(plant, prewarp_hz):
    stretch = prewarp_hz / np.tan(np.pi * prewarp_hz * DT) if prewarp_hz else 1 / (np.pi * DT)
    expected = response_of(plant, stretch * np.tan(np.pi * HZ * DT))
    assert_allclose(response_of(bilinear(plant, DT, prewarp_hz), HZ), expected, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("prewarp_hz", [0, -1, 25e3, 30e3, 60e3, np.nan])
def test_prewarp_must_be_below_nyquist(prewarp_hz):
    with pytest.raises(CavlockError, match="Nyquist"):
        bilinear(mode(520, 0.01), DT, prewarp_hz)


def test_poles_with_no_equivalent_are_refused():
    with pytest.raises(CavlockError, match="no Tustin equivalent"):
        bilinear(control.ss(2 / DT, 1, 1, 0), DT)
    with pytest.raises(CavlockError, match="overflows"):
        hold_equivalent(control.ss(1e9, 1, 1, 0), DT)


@given(plants, st.integers(-12, 12))
def test_hold_equivalent_is_the_sum_over_modes_in_any_unit(plant, decades):
    poles, vectors = np.linalg.eig(plant.A)
    modes = np.expm1(poles * DT) / poles / (np.exp(2j * np.pi * HZ * DT)[:, None] - np.exp(poles * DT))
    expected = (plant.C @ vectors * modes[:, None]) @ np.linalg.solve(vectors, plant.B)
    rescaled = control.ss(plant.A, plant.B * 10.0**decades, plant.C, plant.D)
    found = response_of(hold_equivalent(rescaled, DT), HZ) / 10.0**decades
    assert_allclose(found, expected, rtol=1e-8, atol=1e-12)


def test_hold_equivalent_of_a_companion_form():
    plant = sharp_plant()
    denominator = np.poly(plant.A)
    companion = control.ss(*signal.tf2ss(denominator[-1], denominator))
    held = hold_equivalent(companion, DT)
    assert np.abs(held.poles()).max() == pytest.approx(0.999347, abs=5e-7)
    assert held.dcgain() == pytest.approx(1, rel=1e-9)


@pytest.mark.parametrize("sample", [hold_equivalent, bilinear, sampled_plant])
def test_only_a_continuous_system_is_sampled_and_only_with_a_period(sample):
    with pytest.raises(CavlockError, match="already discrete"):
        sample(state_space(0.5, 1, 1, 0, 1e-3), 1e-3)
    with pytest.raises(CavlockError, match="positive number of seconds"):
        sample(state_space(-1, 1, 1, 0), 0)


def test_a_low_pass_is_not_made_from_a_mistyped_kind_or_corner():
    with pytest.raises(CavlockError, match="nearest is 'butterworth'"):
        low_pass(100, 4, "Butterworth")
    with pytest.raises(CavlockError, match="positive corner"):
        low_pass(0)
