"""The floor, against exact LQG and closed forms."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from cavlock import MeasuredNoise, NoiseSource, Plant, Problem, Spectrum, Timing
from cavlock.analysis.noise.instants import AT_SAMPLES, Instants
from cavlock.search import ResidualRms, Search
from support.lqg import lqg_rms, noisy_model, shaken_mirror

DT = 1e-4


def floor(model, delay=0, band_hz=None, **more):
    problem = Problem(model, Timing(sample_rate_hz=1 / DT, delay_s=delay * DT), **more)
    return Search(problem, ResidualRms(band_hz=band_hz), integrate=[]).floor()


@pytest.mark.parametrize("witness", [False, True])
@pytest.mark.parametrize(("delay", "zero"), [(0, np.inf), (7, np.inf), (1, 500.0)])
def test_it_is_what_lqg_reaches(witness, delay, zero):
    model = shaken_mirror(witness, zero)
    assert 0.998 < floor(model, delay) / lqg_rms(model, DT, delay)[0] < 1


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 3), st.integers(1, 2), st.integers(0, 3))
def test_it_is_what_lqg_reaches_on_random_plants(seed, sensors, actuators, delay):
    rng = np.random.default_rng(seed)
    modes = zip(10 ** rng.uniform(0.5, 4.3, 3), 10 ** rng.uniform(-2, 0, 3), strict=True)
    a = block_diag(*([[0, w], [-w, -2 * damping * w]] for w, damping in modes))
    b, pushes = (np.abs(a).max(axis=1)[:, None] * rng.normal(size=(6, count)) for count in (actuators, 2))
    c = rng.normal(size=(sensors + 1, 6))
    model = noisy_model(a, b, pushes, c[1:], c[0], 10 ** rng.uniform(-3, 0, sensors))
    exact = lqg_rms(model, DT, delay, effort=1e-12)[0]
    # Several actuators are taken to move the error at each instant on its own.
    assert (0.99 if actuators == 1 else 0.5) * exact < floor(model, delay) < exact


def test_resonances_too_sharp_for_the_grid_do_not_raise_it(monkeypatch):
    monkeypatch.setattr("cavlock.search.bounds.floor._MOST_ENTRIES", 2**16)
    rng = np.random.default_rng(3)
    for _ in range(3):
        a = block_diag(*([[0, w], [-w, -2e-4 * w]] for w in 10 ** rng.uniform(2, 4, 3)))
        b, c = np.abs(a).max(axis=1)[:, None] * rng.normal(size=(6, 3)), rng.normal(size=(4, 6))
        model = noisy_model(a, b[:, :1], b[:, 1:], c[1:], c[0], [1e-3, 1e-2, 1e-1])
        assert floor(model, 1) < lqg_rms(model, DT, 1)[0]


@pytest.mark.parametrize(("pole", "tight"), [(0.0, True), (300.0, False)])
def test_it_is_still_a_floor_on_a_plant_that_is_not_stable(pole, tight):
    model = noisy_model(pole, 1e3, 30, 1, 1, [1e-2])
    exact = lqg_rms(model, DT, 2)[0]
    assert (0.997 if tight else 0.5) * exact < floor(model, 2) < exact


def measured(disturbance, detector):
    sources = {
        "sound": NoiseSource(disturbance, {"y1": 1.0, "length": 1.0}),
        "detector": NoiseSource(detector, {"y1": 1.0}),
    }
    return {"model": Plant(control.ss(-1e4, 1e4, 1, 0)), "noise": MeasuredNoise(sources, {"length": "y1"})}


@pytest.fixture
def at_samples(monkeypatch):
    """The closed forms are for the error at the sample instants."""
    monkeypatch.setattr(Instants, "of", lambda *_: AT_SAMPLES)


@pytest.mark.usefixtures("at_samples")
def test_on_a_ragged_spectrum_it_is_the_error_of_prediction():
    """With a perfect sensor and one sample of delay, that is the spectrum's geometric mean (Szego)."""
    hz = np.geomspace(1, 0.5 / DT, 400)
    spectrum = Spectrum(hz, np.exp(np.random.default_rng(0).normal(size=400) / 2) / (1 + hz**2))
    mean = np.exp(np.log(spectrum(np.arange(0.005, 0.5 / DT, 0.01))).mean())
    assert floor(**measured(spectrum, 0.0)) == pytest.approx(mean * np.sqrt(0.5 / DT), rel=5e-3)


@pytest.mark.usefixtures("at_samples")
def test_in_a_band_only_the_sensor_noise_is_left():
    """A white noise cannot be predicted, but in a band it can, at the cost of the other frequencies."""
    assert floor(**measured(3.0, 4.0)) == pytest.approx(3 * np.sqrt(0.5 / DT), rel=2e-3)
    assert floor(**measured(3.0, 4.0), band_hz=(100, 200)) == pytest.approx(3 * 4 / 5 * 10, rel=2e-3)


def test_a_perfect_sensor_leaves_the_ripple_of_the_hold():
    """The hold's images of a slow motion, each through the lag."""
    hz, images = np.linspace(0, 100, 1001), np.r_[-50:0, 1:51][:, None] / DT
    ripple = (
        np.abs(hz / (hz + images) * (1e4 + 2j * np.pi * hz) / (1e4 + 2j * np.pi * (hz + images))) ** 2
    ).sum(0)
    expected = np.sqrt(np.trapezoid(ripple, hz))
    assert floor(**measured(Spectrum([1, 100], [1, 1]), 0.0)) == pytest.approx(expected, rel=5e-3)


@pytest.mark.usefixtures("at_samples")
def test_there_is_none_for_a_spectrum_that_ends_and_a_perfect_sensor():
    assert floor(**measured(Spectrum([1, 100], [1, 1]), 0.0)) is None


def test_there_is_none_for_the_bandwidth():
    assert Search(Problem(shaken_mirror(False), Timing(sample_rate_hz=1 / DT))).floor() is None
