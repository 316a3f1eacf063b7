"""A simulated accelerometer beside a lock, against the paths and spectra that made its records."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cavlock import CavlockError, Controller, RmsBand, Signal, Study, Timing
from cavlock.analysis.noise.noisy_plant import NoisyPlant
from cavlock.analysis.noise.rms import rms_figures
from cavlock.measurements.spectra.densities import total_rms
from cavlock.measurements.spectra.sources import cautious_factor
from cavlock.numerics import state_space
from cavlock.plugin_host.registry import Registry
from cavlock.study.loading import Loader
from cavlock.study.noise_loading import measured_noise
from cavlock.systems.response import Response, straight_lines
from support.studies import write_csv

RATE, DT = 2000.0, 1e-4
PLANT_HZ = np.geomspace(0.05, 5000, 1500)
BAND = np.linspace(5, 400, 4000)
WITNESS_FLOOR, OWN_FLOOR = 0.02, 0.01


def piezo(hz):
    return 1 / (1 + 1j * hz / 120 / 5 - (hz / 120) ** 2)


def held(hz):
    return np.sinc(hz * DT) * np.exp(-1j * np.pi * hz * DT)


def ground(hz):
    return 1 / np.hypot(1, hz / 60)


def path(hz):
    """A feedforward gain of 0.8 cancels the ground exactly."""
    return 0.8 * piezo(hz) * held(hz)


def loop(hz):
    return piezo(hz) * (0.05 + 60 / (2j * np.pi * hz))


def records(samples, locked=False, seed=0):
    """Return the accelerometer and the lock's sensor."""
    hz = np.fft.rfftfreq(samples, 1 / RATE)[1:]
    white = np.fft.rfft(np.random.default_rng(seed).normal(size=(3, samples)))[:, 1:] * (RATE / 2) ** 0.5
    shaking = ground(hz) * white[0]
    sensor = (path(hz) * shaking + OWN_FLOOR * white[2]) / (1 + locked * loop(hz))
    return np.fft.irfft(np.c_[[0, 0], [shaking + WITNESS_FLOOR * white[1], sensor]]).T


PLANT = Response(
    PLANT_HZ, np.c_[piezo(PLANT_HZ), 0 * PLANT_HZ][..., None], inputs=["piezo"], outputs=["pdh", "acc"]
)
LOCK = {"pi": {"proportional": 0.05, "integral": 60}, "sensors": ["pdh"]}


def loaded(table, **plant):
    study = Study.model_validate(
        {
            "format": 1,
            "plant": {"file": "unused.csv", **plant},
            "errors": {"length": {"like": "pdh"}},
            "noises": {"floor": table},
            "identify": {"method": "subspace"},
            "synthesize": {"method": "quietest"},
            "discretize": {"method": "tustin", "sample_rate_hz": 1 / DT},
        }
    )
    loader = Loader(Registry.discover())
    return measured_noise(study, loader, [PLANT], PLANT), loader.warnings


def from_records(folder, samples, locked=False, **keys):
    np.save(folder / "records.npy", records(samples, locked))
    table = {
        "file": folder / "records.npy",
        "sample_rate_hz": RATE,
        "records": {"acc": 1, "pdh": 2, "length": 2},
    }
    return loaded(table | ({"in_lock": LOCK} if locked else {}) | keys)[0]


def predicted(noise, gain):
    system = state_space([[0.0]], [[0.0, 0.0]], [[0.0]], [[0.0, gain]], DT)
    controller = Controller(system, sensors=["pdh", "acc"], actuators=["piezo"])
    plant, band = (
        NoisyPlant(PLANT, noise, Timing(sample_rate_hz=1 / DT)),
        RmsBand(signal="length", band_hz=(5, 400)),
    )
    return rms_figures(controller, [plant], [Signal("length")], band, (), np.zeros(1))["residual_rms"]


def true_residual(gain):
    drive = gain * piezo(BAND) * held(BAND)
    parts = (path(BAND) - drive) * ground(BAND), drive * WITNESS_FLOOR, OWN_FLOOR
    return np.trapezoid(sum(np.abs(part) ** 2 for part in parts), BAND) ** 0.5


@pytest.mark.parametrize("locked", [False, True])
def test_an_accelerometer_gives_its_path_and_the_residual(tmp_path, locked):
    noise = from_records(tmp_path, 2**18, locked)
    witness, rest = noise.sources["floor.acc"], noise.sources["floor.pdh"]
    seen = ground(BAND) ** 2 + WITNESS_FLOOR**2
    wiener = path(BAND) * ground(BAND) ** 2 / seen
    incoherent = OWN_FLOOR**2 + np.abs(path(BAND) * ground(BAND) * WITNESS_FLOOR) ** 2 / seen
    assert np.mean(witness.spectrum(BAND) ** 2 / seen) == pytest.approx(1, abs=0.03)
    assert np.abs(straight_lines(witness.to["length"], BAND)[:, 0, 0] / wiener - 1).mean() < 0.03
    assert 0.97 < np.median(rest.spectrum(BAND) ** 2 / incoherent) < 1.1
    assert rest.to == {"pdh": 1, "length": 1}
    assert true_residual(0.8) < true_residual(0) / 20
    for gain, most in ((0, 1.03), (0.6, 1.03), (0.8, 1.06)):
        assert 0.97 < predicted(noise, gain) / true_residual(gain) < most


def test_a_copied_channel_and_a_line_in_the_witness_alone(tmp_path):
    acc, pdh = records(2**17).T
    hum = 20 * np.sin(2 * np.pi * 300.1 * np.arange(2**17) / RATE)
    np.save(tmp_path / "a.npy", np.c_[1e-9 * (acc + hum), pdh, pdh])
    table = {"file": tmp_path / "a.npy", "sample_rate_hz": RATE}
    noise = loaded(table | {"records": {"acc": 1, "pdh": 2, "length": 3}})[0]
    assert total_rms(noise.sources["floor.length"].spectrum) < 1e-4 * pdh.std()
    assert predicted(noise, 0) == pytest.approx(true_residual(0), rel=0.03)
    written_in = 0.8 * abs(piezo(300.1) * held(300.1)) * hum.std()
    assert predicted(noise, 0.8e9) == pytest.approx(np.hypot(true_residual(0.8), written_in), rel=0.03)


@pytest.mark.parametrize(("segment", "is_coarse"), [(512, True), (8192, False)])
def test_a_segment_too_short_for_the_path_is_told(tmp_path, segment, is_coarse):
    np.save(tmp_path / "a.npy", records(2**17))
    table = {"file": tmp_path / "a.npy", "sample_rate_hz": RATE, "segment_samples": segment}
    noise, warnings = loaded(table | {"records": {"acc": 1, "pdh": 2, "length": 2}})
    assert any("too fast" in warning for warning in warnings) == is_coarse
    assert (predicted(noise, 0.8) > 1.2 * true_residual(0.8)) == is_coarse


def test_few_averages_promise_no_cancellation_of_unrelated_noise(tmp_path):
    np.save(tmp_path / "a.npy", np.random.default_rng(2).normal(size=(2**14, 2)))
    table = {"file": tmp_path / "a.npy", "sample_rate_hz": RATE, "segment_samples": 2**12}
    noise, warnings = loaded(table | {"records": {"acc": 1, "pdh": 2}})
    witness, rest, hz = noise.sources["floor.acc"], noise.sources["floor.pdh"], np.linspace(1, 100, 9000)
    removable = np.sum(np.abs(straight_lines(witness.to["pdh"], hz)[:, 0, 0] * witness.spectrum(hz)) ** 2)
    assert removable / np.sum(rest.spectrum(hz) ** 2) < 0.05  # The plain coherence of 7 segments is 0.15.
    assert "Only 7 segments" in warnings[0]


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(2, 4), st.integers(8, 30), st.integers(0, 2**30))
def test_the_factor_keeps_each_power_and_never_understates_the_remainder(signals, averages, seed):
    random = np.random.default_rng(seed)
    mixing = (np.eye(signals) + np.tril(random.normal(size=(signals, signals)), -1)) * 1e4 ** random.normal(
        size=(signals, 1)
    )
    z = mixing @ (random.normal(size=(1500, signals, averages, 2)) @ [1, 1j]) / 2**0.5
    power = z @ z.conj().mT / averages
    factor = cautious_factor(power, np.full(1500, averages))
    np.testing.assert_allclose((np.abs(factor) ** 2).sum(axis=2), np.einsum("fii->fi", power).real, 1e-9)
    assert np.mean(np.abs(factor[:, -1, -1] / mixing[-1, -1]) ** 2) > 0.9


def in_lock_table(folder, gain, **lock):
    hz = np.geomspace(0.01, 4000, 300)
    np.savetxt(
        folder / "a.csv",
        np.c_[hz, ground(hz) / np.abs(1 + gain(hz))],
        delimiter=",",
        header="frequency_hz,density",
        comments="",
    )
    return {"file": folder / "a.csv", "to": {"pdh": 1, "length": 1}, "in_lock": lock}


def assert_is_ground(noise):
    found = noise.sources["floor"].spectrum
    np.testing.assert_allclose(found.density, ground(found.frequency_hz), 2e-3)


def test_a_spectrum_under_a_pi_is_corrected(tmp_path):
    noise, warnings = loaded(in_lock_table(tmp_path, loop, **LOCK))
    assert_is_ground(noise)
    assert "below 0.05 Hz" in warnings[-1]


def test_a_measured_controller_of_the_other_sign(tmp_path):
    file = write_csv(tmp_path / "k.csv", PLANT_HZ, -loop(PLANT_HZ) / piezo(PLANT_HZ))
    table = in_lock_table(tmp_path, loop, controller={"file": file}, controller_gain=-1, sensors=["pdh"])
    assert_is_ground(loaded(table)[0])


def test_a_digital_controller_counts_its_hold_and_delay(tmp_path):
    record = {"A": [[1]], "B": [[0.01]], "C": [[1]], "D": [[0]], "dt": DT, "delay_s": 5e-4}
    content = {"format": 1, "discrete": record | {"inputs": ["pdh"], "outputs": ["piezo"]}}
    (tmp_path / "result.json").write_text(json.dumps(content))

    def gain(hz):
        return piezo(hz) * held(hz) * np.exp(-2j * np.pi * hz * 5e-4) * 0.01 / np.expm1(2j * np.pi * hz * DT)

    assert_is_ground(loaded(in_lock_table(tmp_path, gain, result_file=tmp_path / "result.json"))[0])


def test_a_filter_is_asked_about(tmp_path):
    low_pass = {"kind": "butterworth", "order": 1, "corner_hz": 50}
    with pytest.raises(CavlockError, match=r"in_lock\.filter"):
        loaded(in_lock_table(tmp_path, loop, **LOCK), filter=low_pass)
    assert_is_ground(loaded(in_lock_table(tmp_path, loop, **LOCK, filter="absent"), filter=low_pass)[0])
    table = in_lock_table(tmp_path, lambda hz: loop(hz) / (1 + 1j * hz / 50), **LOCK, filter="inside")
    assert_is_ground(loaded(table, filter=low_pass)[0])


@pytest.mark.parametrize(
    ("lock", "message"),
    [
        ({"pi": LOCK["pi"]}, r"in_lock\.sensors"),
        ({"pi": LOCK["pi"], "sensors": ["acc"]}, "The lock read acc"),
        ({"pi": {"integral": [[1, 1]]}}, "The lock read acc"),
    ],
)
def test_one_spectrum_cannot_undo_a_lock_on_other_sensors(tmp_path, lock, message):
    with pytest.raises(CavlockError, match=message):
        loaded(in_lock_table(tmp_path, loop, **lock))
