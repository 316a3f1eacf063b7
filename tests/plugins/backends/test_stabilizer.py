from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import signal

from cavlock import CavlockError, Controller, Signal, create, design
from cavlock.numerics import state_space
from support.boards import run_stabilizer, stabilizer_biquads, stabilizer_settings
from support.filter_targets import AWKWARD_NAME, SEEDS, from_matrices, integrators, lock_controller

RATE = 781250
FIRMWARES = ["v0.9", "v0.10", "v0.11", "main"]


def export(controller, **options):
    return create("backend", "stabilizer", **options).export(controller)


def pi(proportional, integral_hz, rate_hz=RATE):
    return from_matrices(1, 2 * np.pi * integral_hz / rate_hz, 1, proportional, rate_hz)


def minus_k(controller, y):
    system = controller.system
    return -signal.dlsim((system.A, system.B, system.C, system.D, system.dt), y)[1].ravel()


@pytest.mark.parametrize("firmware", FIRMWARES)
@settings(max_examples=12, deadline=None, derandomize=True)
@given(SEEDS)
def test_each_firmware_runs_minus_k(firmware, seed):
    rng = np.random.default_rng(seed)
    pairs, channel, input_gain = int(rng.integers(2)), int(rng.integers(2)), int(rng.choice([1, 2, 5, 10]))
    gain = rng.choice([-1, 1]) * rng.uniform(0.3, 3)
    controller = lock_controller(seed, RATE, pairs=pairs, gain=gain, slowest=1e-2)
    made = export(controller, biquads=pairs + 1, channel=channel, input_gain=input_gain).value
    text, y = made.files[f"stabilizer_{firmware}.txt"], 0.01 * (1 + rng.normal(size=400))
    for number, source, tolerance in [(np.float32, controller, 1e-3), (np.float64, made.realized, 1e-9)]:
        wanted = minus_k(source, y)
        found = run_stabilizer(text, firmware, y, channel, number)
        np.testing.assert_allclose(found, wanted, atol=tolerance * np.abs(wanted).max())
    taps = stabilizer_biquads(text, firmware, channel)[1][-1][0]
    assert Fraction(float(taps[3])) + Fraction(float(taps[4])) == 1 == integrators(made.realized)


@pytest.mark.parametrize("pole", [-0.9, -0.3, -1e-5, 1e-9, 0.3, 0.9993, 1.0, 1.01])
def test_the_integrator_stays_at_one_beside_any_pole(pole):
    controller = from_matrices([[1, 0], [1, pole]], [[0.01], [0]], [[0, 1]], 0, RATE)
    text = export(controller).value.files["stabilizer_v0.11.txt"]
    taps = stabilizer_biquads(text, "v0.11")[1][0][0]
    assert Fraction(float(taps[3])) + Fraction(float(taps[4])) == 1
    assert -taps[4] == pytest.approx(pole, abs=2e-7)


def test_the_text_of_a_known_pi():
    files = export(from_matrices(1, 0.25, 1, 1, RATE), channel=1, input_gain=2, output_limits=(-1.0, 5.0))
    files = files.value.files
    assert stabilizer_settings(files["stabilizer_v0.9.txt"]) == {
        "/afe/1": "G2",
        "/iir_ch/1/0": {"ba": [-0.5, 0.375, 0, 1, 0], "y_offset": 0, "y_min": -3200, "y_max": 16000},
    }
    assert files["stabilizer_main.txt"].splitlines() == [
        '/ch/1/gain="G2"',
        '/ch/1/biquad/0/typ="Ba"',
        "/ch/1/biquad/0/repr/Ba/min=-1.0",
        "/ch/1/biquad/0/repr/Ba/max=5.0",
        "/ch/1/biquad/0/repr/Ba/u=0.0",
        "/ch/1/biquad/0/repr/Ba/ba=[[-0.5,0.375,0.0],[1.0,-1.0,0.0]]",
    ]


@pytest.mark.parametrize("firmware", FIRMWARES)
@pytest.mark.parametrize(("range_v", "limit_v"), [(None, 32767 / 3200), (2.0, 2), (50.0, 32767 / 3200)])
def test_the_output_stops_at_the_range_or_the_dac(firmware, range_v, limit_v):
    controller = replace(pi(1, 1e4), actuators=(Signal("u", "V", range_v),))
    made = export(controller, firmware=firmware, biquads=2)
    assert set(made.value.files) == {f"stabilizer_{firmware}.txt", "stabilizer_notes.txt"}
    u = run_stabilizer(made.value.files[f"stabilizer_{firmware}.txt"], firmware, np.repeat([5, -5], 99))
    assert (u.min(), u.max()) == pytest.approx((-limit_v, limit_v), rel=1e-7)
    assert any("narrowed" in each for each in made.warnings) == (range_v == 50)


@pytest.mark.parametrize("pairs", [0, 1])
def test_the_limiter_is_the_firmwares_clamp(pairs):
    made = export(lock_controller(3, RATE, pairs, gain=30), biquads=2, output_limits=(-1.0, 2.0)).value
    (law,), y = made.limiters, np.repeat([1.0, -1, 0.3], 300)
    state, found = np.zeros(law.system.nstates), []
    for sample in y[:, None]:
        v = -(law.system.C @ state + law.system.D @ sample)
        found.append(np.clip(v, law.low, law.high))
        state = law.system.A @ state + law.system.B @ sample + law.gain @ (v - found[-1])
    wanted = run_stabilizer(made.files["stabilizer_main.txt"], "main", y, number=np.float64)
    assert (wanted.min(), wanted.max()) == (-1, 2)
    np.testing.assert_allclose(np.ravel(found), wanted, atol=1e-8)


@pytest.mark.parametrize("pole", [0, 0.9])
def test_the_dead_band_is_where_the_recursion_stalls(pole):
    controller = from_matrices([[1, 0], [1, pole]], [[2e-5], [0]], [[1, pole]], 0, RATE)
    made = export(controller, input_gain=2)
    band, text = made.diagnostics["dead_band_v"], made.value.files["stabilizer_v0.11.txt"]
    assert any("stall" in each for each in made.warnings)

    def stalls(share, start):
        u = run_stabilizer(text, "v0.11", np.full(200, share * band), start=start)
        return u[-1] >= u[100]

    starts = np.random.default_rng(0).uniform(6, 10.2, 40)
    assert not any(stalls(1.01, start) for start in starts)
    assert any(stalls(0.2, start) for start in starts)


def test_a_fast_integrator_needs_no_warning():
    assert not export(pi(0.1, 300)).warnings


def test_a_slow_integrator_keeps_its_gain_or_says_so():
    made = export(pi(1.3, 1.0), output_limits=0.1)
    taps = stabilizer_biquads(made.value.files["stabilizer_main.txt"], "main")[1][0][0].astype(float)
    error = abs(-taps[:3].sum() * RATE / (2 * np.pi) - 1)
    assert 1e-3 < error < 1e-2
    assert any(f"up to {error:.2%} off" in each for each in made.warnings)


@pytest.mark.parametrize(
    ("controller", "options", "message"),
    [
        (pi(1, 100, 1e6), {}, "781250"),
        (pi(1, 100, 781.2e3), {}, "exactly 781250"),
        (lock_controller(0, RATE, 1), {}, "order 4.*biquads = 2"),
        (lock_controller(0, RATE, 2), {"biquads": 2}, "runs 4"),
        (pi(1.3, 0.005), {}, "gain at low frequency"),
        (pi(0, 0.01), {}, "may stall"),
        (pi(1e35, 1e39), {}, "range of float32"),
        (pi(1, 100), {"output_limits": 1e-6}, "too close for the DAC"),
        (pi(1, 100), {"output_limits": (11.0, 12.0)}, "beyond the DAC"),
        (pi(1, 100), {"input_gain": 3}, "input_gain"),
        (Controller(state_space(0, 1, 1, 0)), {}, "Discretize"),
    ],
)
def test_refusals(controller, options, message):
    with pytest.raises(CavlockError, match=message):
        export(controller, **options)


def test_another_unit_is_told_of_and_stays_text():
    made = export(replace(pi(1, 300), sensors=(AWKWARD_NAME,), integrated=()))
    assert any("works in volts" in each for each in made.warnings)
    assert "\nimport os" not in made.value.files["stabilizer_notes.txt"]


def test_the_latency_is_a_range_until_it_is_measured():
    for options, delays, said in [
        ({}, (20.48e-6, 30.72e-6), "Any from 2.048e-05 to 3.072e-05 s"),
        ({"latency_s": 0}, (None, 0), "0 s, as measured"),
    ]:
        target = create("backend", "stabilizer", **options).target_at(RATE)
        notes = export(pi(0.1, 300), **options).value.files["stabilizer_notes.txt"]
        assert (target.least_delay_s, target.delay_s) == delays
        assert said in notes
        assert "lost at a reboot" in notes


@pytest.mark.slow
def test_a_design_keeps_its_peak_at_every_latency(short_search, monkeypatch):
    """Designed for 30.72 us alone, this piezo's loop is unstable at 20.48 us."""
    short_search(3e3)
    file = Path(__file__).with_name("stabilizer_piezo.csv")
    result = design(file, backend="stabilizer", sample_rate_hz=RATE, model_order=3)
    hz, real, imag = np.loadtxt(file, delimiter=",", skiprows=1).T
    taps = stabilizer_biquads(result.export.files["stabilizer_v0.11.txt"], "v0.11")[1][0][0].astype(float)
    minus_k = signal.freqz(taps[:3], [1, *-taps[3:]], hz, fs=RATE)[1]
    delays_s = np.linspace(20.48e-6, 30.72e-6, 101)[:, None] + 0.5 / RATE
    distance = 1 - minus_k * (real + 1j * imag) * np.sinc(hz / RATE) * np.exp(-2j * np.pi * hz * delays_s)
    assert 1.4 < (1 / np.abs(distance)).max() <= 1.5
    assert np.abs(np.unwrap(np.angle(distance))[:, -1]).max() < 1  # it never goes round -1
