import numpy as np
import pytest

import cavlock
from cavlock.analysis.verdict.warnings import _measure_around, _measure_lower
from cavlock.numerics import bilinear, state_space
from cavlock.tuning.installation import Installation
from cavlock.tuning.measurement.instrument import connected
from cavlock.tuning.measurement.measured import advised, measure_with_care
from support.linear_lab import RATE, Lab, lag, mode, piezo, room, series

NOTHING = lag(100, 1e-12)


def quiet(text):
    pass


def measured(lab, integral=20, system=None, **tables):
    with connected(Installation.of(lab.study(integral, **tables))) as instrument:
        if system:
            lab.export = lab.confirmed = cavlock.Export({}, lab.first.realized.with_system(system))
        return measure_with_care(instrument, quiet)


def errors_in_std(lab, plant):
    return np.abs(plant.values - lab.plant(plant.frequency_hz))[:-1] / plant.std[:-1]


LABS = {
    "a piezo": ([[piezo()]], 20),
    "a gain of 300": ([[piezo(gain=300)]], 0.07),
    "a negative gain": ([[piezo(gain=-0.1)]], -200),
    "a sharp mode": ([[series(mode(1503, 0.004), lag(3000))]], 5),
    "two actuators": ([[piezo(), lag(6000, 0.1)]], 20),
    "two loops": ([[piezo(), piezo(2000, 0.3)], [piezo(gain=-0.2), piezo(2000)]], 20),
}


@pytest.mark.parametrize("name", LABS)
def test_the_plant_is_found_within_its_stated_error_and_the_sensor_stays_linear(name):
    entries, integral = LABS[name]
    lab = Lab(entries, pushes=(1, 0.5)[: len(entries)])
    plant = measured(lab, integral).plant
    errors = errors_in_std(lab, plant)
    assert 0.6 < np.sqrt(np.mean(errors**2)) < 1.4
    assert errors.max() < 5
    assert np.median(plant.std / np.abs(plant.values)) < 0.05
    assert 0.2 * lab.linear_range < lab.peak < lab.linear_range


def test_a_sensor_with_no_linear_range_is_moved_by_little_more_than_its_noise():
    lab = Lab([[piezo()]])
    found = measured(lab, signals={"error": {"linear_range": None}})
    assert lab.peak < 12 * found.noise.rms[0]


def test_a_plant_that_is_not_flat_at_the_first_line_is_measured_further_down():
    lab = Lab([[series(piezo(), lag(15))]])
    plant = measured(lab).plant
    assert plant.frequency_hz[0] < RATE / lab.samples
    assert errors_in_std(lab, plant).max() < 5


def test_a_held_measurement_takes_out_the_images_of_its_sines():
    # The images of these lines lie on the resonance, and would double the response.
    lab = Lab([[series(mode(2300, 0.01), lag(3000))]], detector=1e-8)
    first = measured(lab, 5)
    plant = first.refined([(150, 300)], quiet).plant.band(150, 300)
    assert len(plant.frequency_hz) > 4 * len(first.plant.band(150, 300).frequency_hz)
    assert np.sqrt(np.mean(errors_in_std(lab, plant) ** 2)) < 1.5


@pytest.mark.parametrize("is_busy", [False, True])
def test_the_noise_with_no_lock_and_the_detector_are_recovered(is_busy):
    lab = Lab([[lag(30)]], detector=3e-6)
    # A lead drives the actuator hard at high frequencies, whose aliases fall into the held records.
    busy = bilinear(state_space(0, 1, 6000, 30), 1 / RATE) if is_busy else None
    sources = measured(lab, system=busy).sources({"true": "error"})
    assert sources["detector_error"].spectrum == pytest.approx(3e-6, rel=0.12)
    for band in ((3, 30), (30, 200), (200, 700)):
        hz = np.geomspace(*band, 500)
        found = sources["disturbance_error"].spectrum(hz)
        assert np.mean((found / room(hz)) ** 2) ** 0.5 == pytest.approx(1, abs=0.15)


def test_a_witness_has_no_response_and_shares_the_disturbance():
    found = measured(Lab([[piezo()], [NOTHING]], pushes=(1, 0.5)))
    assert not found.plant.values[:, 1].any()
    path = found.sources({})["disturbance_error"].to["witness"].band(5, 100)
    assert np.median(path.values.real) == pytest.approx(0.5, rel=0.05)


def test_an_actuator_that_does_nothing_is_named():
    with pytest.raises(cavlock.CavlockError, match="hardly answer to 'fast'"):
        measured(Lab([[piezo(), NOTHING]]))


def test_a_lock_that_an_excitation_upsets_is_measured_more_faintly():
    def upset(lab):
        raise cavlock.LockDisturbedError("It left its linear range.")

    lab = Lab([[piezo()]], events={"respond": upset})
    assert measured(lab).strength < 1
    assert lab.peak < 0.3 * lab.linear_range


@pytest.mark.parametrize("capture", [np.zeros((2048, 3)), np.full((2048, 2), np.nan)])
def test_a_capture_of_the_wrong_shape_or_with_nan_is_refused(capture):
    lab = Lab([[piezo()]])
    lab.record = lambda samples, hold: capture
    with pytest.raises(cavlock.CavlockError, match="'mocked' must capture 2048 x 2 finite numbers"):
        measured(lab)
    assert lab.calls[-1] == "close"


def test_the_advice_of_the_verdict_is_understood_as_far_as_nyquist():
    hz = np.arange(1.0, 40) * 1e3
    warnings = [_measure_lower(50), _measure_around(hz, 9e3, 9e3), _measure_around(hz, 3e4, 3e4), "Other."]
    assert advised(warnings, 1e4) == [(0.5, 50), (7e3, 1e4)]
