"""The least residual from spectra, judged by a quadrature that shares no code with the search."""

from dataclasses import replace

import control
import numpy as np
import pytest

from cavlock import (
    CavlockError,
    MeasuredNoise,
    NoiseSource,
    Plant,
    Problem,
    Requirements,
    Signal,
    Spectrum,
    Timing,
    create,
)
from cavlock.search import ResidualRms, Search
from support.plants import lag

TIMING = Timing(sample_rate_hz=20e3, delay_s=50e-6)
PLANT = lag(800)
HZ = np.geomspace(1, 9e3, 200)
HUMP = 1e-2 / np.abs(1 - (HZ / 300) ** 2 + 0.05j * HZ / 300) / np.hypot(1, HZ / 30)
DETECTOR = 1e-6
SOURCES = {
    "acoustic": NoiseSource(Spectrum(HZ, HUMP), {"y1": 1, "length": 1}),
    "detector": NoiseSource(DETECTOR, {"y1": 1}),
}


def problem_with(sources=SOURCES, plant=None, **required):
    return Problem(
        plant or Plant(PLANT),
        TIMING,
        noise=MeasuredNoise(sources, {"length": "y1"}),
        requirements=Requirements(max_order=4, **required),
    )


def quietest(problem, **settings):
    return create("synthesizer", "quietest", effort=0.01, **settings).synthesize(problem)


def true_rms(controller, band=(0, 1e4)):
    """Return the RMS of the length and of the drive, by python-control's sampling on an even grid."""
    hz = np.linspace(*band, 100_001)[1:]
    z = np.exp(2j * np.pi * hz * TIMING.dt)
    g, k = control.tf(control.c2d(PLANT, TIMING.dt))(z) / z, controller.response(hz)[:, 0, 0]
    acoustic = np.exp(np.interp(np.log(hz), np.log(HZ), np.log(HUMP), right=-np.inf))
    drive = (acoustic**2 + DETECTOR**2) * np.abs(k / (1 + g * k)) ** 2
    # The length moves between the samples too: the held drive has an image about each multiple of the rate.
    images = hz + np.c_[[0, -1, 1, -2, 2]] / TIMING.dt
    held = np.sinc(images * TIMING.dt) * np.exp(-3j * np.pi * images * TIMING.dt) / (1 + 1j * images / 800)
    moved = held[0] * k / (1 + g * k)
    length = np.abs(acoustic * (1 - moved)) ** 2 + np.abs(DETECTOR * moved) ** 2
    length += drive * (np.abs(held[1:]) ** 2).sum(axis=0)
    return np.sqrt(np.trapezoid([length, drive], hz))


@pytest.fixture(scope="module")
def free():
    return quietest(problem_with())


def test_it_is_quieter_than_the_fastest_lock_and_reports_the_true_residual(free):
    problem = problem_with()
    found = Search(problem, ResidualRms()).verify(free.value)
    assert not found.shortfall
    assert found.value == pytest.approx(true_rms(free.value)[0], rel=5e-3)
    assert found.value < 0.8 * true_rms(Search(problem).grow(effort=0.01).controller)[0]
    assert "peak_sensitivity" in {row["limit"] for row in free.diagnostics["binding"]}


def test_a_limit_on_the_drive_holds_and_binds(free):
    band = (200, 400)
    most = 0.7 * true_rms(free.value, band)[1]
    found = quietest(problem_with(rms=[{"signal": "u1", "band_hz": band, "at_most": most}]))
    assert 0.97 * most < true_rms(found.value, band)[1] <= 1.002 * most
    assert any("RMS of u1" in row["limit"] for row in found.diagnostics["binding"])


def test_a_band_is_made_quiet_at_the_cost_of_the_rest(free):
    band = (250, 350)
    found = quietest(problem_with(), band_hz=band).value
    assert true_rms(found, band)[0] < true_rms(free.value, band)[0]
    assert true_rms(found)[0] > true_rms(free.value)[0]


def test_no_integrator_and_no_pole_far_below_the_spectra():
    found = quietest(problem_with(), integrate=()).value
    assert np.abs(np.linalg.eigvals(found.system.A) - 1).min() > 2 * np.pi * TIMING.dt * HZ[0] / 30


def test_it_is_never_worse_than_the_existing_controller(free):
    problem = replace(problem_with(), existing=free.value)
    found = create("synthesizer", "quietest", effort=1e-4).synthesize(problem).value
    assert true_rms(found)[0] <= 1.001 * true_rms(free.value)[0]


def test_an_actuator_with_no_bound_is_named_with_its_drive(free):
    far, warning = free.warnings
    assert "far from the best at its margins" in far
    assert {"limit": "max_order", "on": "the controller", "frequency_hz": None} in free.diagnostics["binding"]
    assert f"'u1' by {true_rms(free.value)[1]:.2g}"[:-1] in warning
    ranged = replace(Plant(PLANT), actuators=(Signal("u1", "V", 10),))
    assert not any("restrains" in each for each in quietest(problem_with(plant=ranged)).warnings)


def test_a_noiseless_sensor_is_named():
    warnings = quietest(problem_with({"acoustic": SOURCES["acoustic"]})).warnings
    assert any("no noise of their own" in each for each in warnings)


def test_leaning_on_the_end_of_a_spectrum_is_named():
    short = NoiseSource(Spectrum([1, 10], [1e-3, 1e-3]), {"y1": 1})
    warnings = quietest(problem_with(SOURCES | {"detector": short})).warnings
    assert any("spectrum of detector ends at 10 Hz" in each for each in warnings)


def test_noise_that_is_left_below_the_spectra_is_named():
    steep = NoiseSource(Spectrum([100, 9e3], [1e-2, 1e-9]), {"y1": 1, "length": 1})
    slow = problem_with(SOURCES | {"acoustic": steep}).controller(control.ss(1, 1, 1e-3, 0, TIMING.dt))
    search = Search(problem_with(SOURCES | {"acoustic": steep}), ResidualRms())
    warnings = search.tune(lambda numbers: slow, [[0.0]], step=0).warnings
    assert any("lies below 100 Hz" in each for each in warnings)


def test_a_band_that_makes_the_whole_louder_is_named():
    flat = SOURCES | {"acoustic": NoiseSource(1e-3, {"y1": 1, "length": 1})}
    warnings = quietest(problem_with(flat, peak_sensitivity=3), band_hz=(10, 100)).warnings
    assert any("over all frequencies" in each for each in warnings)


@pytest.mark.parametrize(
    ("problem", "settings", "said"),
    [
        (Problem(Plant(PLANT), TIMING), {}, "needs noises"),
        (problem_with(), {"minimize": "lenght"}, "length"),
        (problem_with(), {"band_hz": (2e4, 3e4)}, "above Nyquist"),
    ],
)
def test_a_problem_that_cannot_be_posed_is_refused(problem, settings, said):
    with pytest.raises(CavlockError, match=said):
        quietest(problem, **settings)
