"""PDH and the photodiode, against closed forms and against one period of the light's waveform."""

import control
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import constants
from scipy.special import jv

import cavlock
from cavlock import Bench, CavlockError, Controller
from support.plants import response_of

POWER_W, GAIN, WIDTH_HZ, MODULATION_HZ = 1e-3, 2e3, 2e4, 2e7
PHOTON_J = constants.h * constants.c / 1064e-9
FREE_RANGE_HZ = constants.c / 0.4
QUIET = {"gain_v_per_w": GAIN, "converter_noise_v_per_rthz": 1e-20}
MATCHED = {"length_m": 0.2, "power_w": POWER_W, "input_rate_hz": 1e4, "output_rate_hz": 1e4}
OVERCOUPLED = {"input_rate_hz": 1.6e4, "output_rate_hz": 4e3}
OPEN = Controller(control.ss([], [], [], 0.0, 1e-4), sensors=["pdh"], actuators=["laser-piezo"])


def bench_of(cavity=None, tables=None, **pdh):
    parts = {
        "cavity": MATCHED | (cavity or {}),
        "pdh": {"modulation_hz": MODULATION_HZ, **QUIET, **pdh},
        "laser-piezo": {"gain_hz_per_v": -1.0, "bandwidth_hz": 1e5},
        "photodiode": QUIET,
    }
    return Bench(parts | (tables or {}))


def responses(bench, output, hz, start=""):
    plant = bench.plant
    row = [signal.name for signal in plant.sensors + plant.errors].index(output)
    chosen = [signal.name.startswith(start) for signal in plant.actuators + plant.noises]
    return response_of(plant.system, np.atleast_1d(hz))[:, row, chosen]


def slope(bench, hz=1e-6, output="pdh"):
    return (responses(bench, output, hz, "laser-piezo") / responses(bench, "detuning", hz, "laser-piezo"))[
        :, 0
    ]


def density(bench, output="pdh", hz=1.0):
    return np.sqrt(2 * np.sum(np.abs(responses(bench, output, hz)[:, 1:]) ** 2, axis=1))


def waveform(detuning_hz, depth, modulation_hz, phase_deg=0, ram=0, ram_deg=0):
    """One period of the light, filtered by the overcoupled cavity: error, its shot noise, both powers."""
    angle = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    power = POWER_W * (1 - ram * np.sin(angle + np.radians(ram_deg)))
    spectrum = np.fft.fft(np.sqrt(power) * np.exp(-1j * depth * np.sin(angle)))
    # The fields go as exp(-i omega t), so a positive bin lies below the carrier.
    stored = 1 / (WIDTH_HZ / 2 + 1j * (np.c_[detuning_hz] + modulation_hz * np.fft.fftfreq(64, 1 / 64)))
    reflected, transmitted = (abs(np.fft.ifft(spectrum * x)) ** 2 for x in (1 - 1.6e4 * stored, 8e3 * stored))
    mixer = -2 * np.sin(angle + np.radians(phase_deg))
    shot = np.sqrt(2 * PHOTON_J * np.mean(reflected * mixer**2, axis=1))
    return GAIN * np.array([np.mean(reflected * mixer, axis=1), shot, reflected.mean(1), transmitted.mean(1)])


@pytest.mark.parametrize("depth", [0.1, 1.08, 2.0])
def test_the_slope_is_the_textbook_one_with_the_cavity_pole(depth):
    bench, hz = bench_of(modulation_depth_rad=depth), np.geomspace(1, 1e5, 11)
    textbook = GAIN * 8 * jv(0, depth) * jv(1, depth) * POWER_W / WIDTH_HZ
    assert_allclose(slope(bench, hz), textbook / (1 + 2j * hz / WIDTH_HZ), rtol=1e-4)
    assert bench.diagnostics["pdh_slope_v_per_hz"] == pytest.approx(textbook, rel=1e-5)


@pytest.mark.parametrize("efficiency", [1, 0.6])
def test_the_shot_noise_limit_has_its_cyclostationary_factor(efficiency):
    bench = bench_of(modulation_depth_rad=0.02, efficiency=efficiency)
    # An ideal homodyne's limit, which stationary noise of the sidebands' power would also give.
    stationary = WIDTH_HZ / 4 * np.sqrt(2 * PHOTON_J / POWER_W / efficiency)
    assert density(bench) / abs(slope(bench)) == pytest.approx(np.sqrt(3 / 2) * stationary, rel=1e-3)
    assert bench.diagnostics["pdh_shot_noise_hz_per_rthz"] == pytest.approx(
        density(bench)[0] / abs(slope(bench)[0])
    )


@settings(max_examples=15, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.floats(-3e4, 3e4), st.floats(0.05, 2.3), st.floats(6e4, 2e7), st.floats(0, 360), st.floats(0, 360))
def test_any_working_point_agrees_with_the_waveform(detuning_hz, depth, modulation_hz, phase_deg, ram_deg):
    tables = {
        "intensity-noise": {"density_per_rthz": 1e-20, "corner_hz": 1e3},
        "ram-noise": {"density_per_rthz": 1e-20, "corner_hz": 1e3},
    }
    pdh = {"modulation_depth_rad": depth, "modulation_hz": modulation_hz, "demodulation_phase_deg": phase_deg}
    bench = bench_of(OVERCOUPLED | {"detuning_hz": detuning_hz}, tables, ram_phase_deg=ram_deg, **pdh)
    error, shot, _, power = waveform(detuning_hz + np.array([-1, 0, 1]), depth, modulation_hz, phase_deg)
    volts = 1e-4 * GAIN * POWER_W * depth
    assert_allclose(slope(bench), (error[2] - error[0]) / 2, atol=volts / WIDTH_HZ)
    assert_allclose(slope(bench, output="photodiode"), (power[2] - power[0]) / 2, atol=volts / WIDTH_HZ)
    assert_allclose(density(bench), shot[1], rtol=1e-3)
    assert_allclose(density(bench, "photodiode"), np.sqrt(2 * PHOTON_J * GAIN * power[1]), rtol=1e-3)
    per_noise = {key: np.sqrt(2) * 1e20 * responses(bench, "pdh", 1e-6, key) for key in tables}
    assert_allclose(per_noise["intensity-noise"], error[1], atol=volts)
    with_ram = waveform([detuning_hz], depth, modulation_hz, phase_deg, 1e-6, ram_deg)[0]
    assert_allclose(per_noise["ram-noise"][0], (with_ram - error[1]) / 1e-6, atol=1e-3 * GAIN * POWER_W)


def test_a_second_cavity_reads_its_own_detuning_and_not_the_phase_of_its_light():
    second = {"component": "cavity", "prefix": "b_", "beam": "transmitted", "length_m": 0.2}
    tables = {
        "second": second | {"input_rate_hz": 3e3, "output_rate_hz": 1e3},
        "b_pdh": {"component": "pdh", "beam": "b_reflected", "modulation_hz": 3e7, **QUIET},
        "photodiode": QUIET | {"beam": "b_transmitted"},
    }
    bench, hz = bench_of(tables=tables), np.geomspace(1, 1e5, 11)
    textbook = GAIN * 8 * jv(0, 1.08) ** 3 * jv(1, 1.08) * POWER_W * 1.5 / 4e3
    assert_allclose(
        slope(bench, hz, "b_pdh"), textbook / (1 + 1j * hz / 2e3) / (1 + 1j * hz / 1e4), rtol=1e-4
    )


def test_two_readouts_share_one_modulator_and_each_has_its_part_of_the_light():
    other = {"component": "pdh", "beam": "tap_reflected", "modulation_hz": MODULATION_HZ, **QUIET}
    tables = {"tap": {"component": "beam-splitter", "transmission": 0.7}, "other": other}
    whole, bench = bench_of(OVERCOUPLED), bench_of(OVERCOUPLED, tables, beam="tap_transmitted")
    for name, share in {"pdh": 0.7, "other": 0.3}.items():
        assert_allclose(slope(bench, output=name), share * slope(whole))
        assert_allclose(density(bench, name), np.sqrt(share) * density(whole))
    with pytest.raises(CavlockError, match="one modulator"):
        bench_of(tables=tables, beam="tap_transmitted", modulation_hz=3e7)


@pytest.mark.parametrize(
    ("depth", "phase_deg", "detuning_hz", "ram"), [(1.08, 0, 0, 0), (1.8, 0, 0, 0.01), (0.5, 60, 7e3, 0)]
)
def test_a_slow_sweep_shows_the_sidebands(depth, phase_deg, detuning_hz, ram):
    tables = {"photodiode": QUIET | {"subtract_mean": False}, "offset": {"detuning_hz": 0}}
    pdh = {"modulation_depth_rad": depth, "modulation_hz": 2e5, "demodulation_phase_deg": phase_deg}
    bench = bench_of(OVERCOUPLED | {"detuning_hz": detuning_hz}, tables, ram=ram, **pdh)
    run = cavlock.simulate(OPEN, bench, 2.0, noise=0, inject={"extra_detuning": lambda t: 5e5 * (t - 1)})
    swept_hz, error, power = (run.traces[name][50:] for name in ("detuning", "pdh", "photodiode"))
    expected = waveform(detuning_hz + swept_hz, depth, 2e5, phase_deg, ram)
    set_point = waveform([detuning_hz], depth, 2e5, phase_deg)[0]
    assert_allclose(error, expected[0] - set_point, atol=2e-3 * GAIN * POWER_W)
    assert_allclose(power, expected[3], atol=2e-3 * GAIN * POWER_W)
    assert not run.warnings
    if depth == 1.08:
        assert_allclose(np.sign(np.interp([-2e5, 0, 2e5], swept_hz, np.gradient(error))), [-1, 1, -1])
        levels = np.interp([-2e5, 0, 2e5], swept_hz, power) / bench.diagnostics["photodiode_resonant_v"]
        assert_allclose(levels, [0.41, 1, 0.41], atol=0.01)


def test_the_sidebands_pass_the_filter_and_a_step_over_one_warns():
    tables = {"offset": {"detuning_hz": MODULATION_HZ + WIDTH_HZ / 2}}
    bench = bench_of(OVERCOUPLED, tables, bandwidth_hz=100)
    run = cavlock.simulate(OPEN, bench, 0.01, noise=0)
    final = waveform([MODULATION_HZ + WIDTH_HZ / 2], 1.08, MODULATION_HZ)[0]
    assert_allclose(run.traces["pdh"], final * -np.expm1(-2 * np.pi * 100 * run.time_s), atol=2e-3)
    fast = cavlock.simulate(
        OPEN, bench, 0.01, noise=0, inject={"extra_detuning": lambda t: 4e8 * (t - 0.005)}
    )
    assert "substeps" in fast.warnings[0]


def test_ram_moves_the_lock_as_the_diagnostic_says():
    bench = bench_of(OVERCOUPLED, ram=1e-3)
    gain = 0.1 / bench.diagnostics["pdh_slope_v_per_hz"]
    lock = Controller(control.ss(1, gain, 1, 0, 1e-4), sensors=["pdh"], actuators=["laser-piezo"])
    run = cavlock.simulate(lock, bench, 0.1, noise=0, bits=None, settle_s=0.05)
    assert abs(run.mean["detuning"]) > 1
    assert run.mean["detuning"] == pytest.approx(bench.diagnostics["pdh_ram_offset_hz"], rel=1e-4)
    assert waveform([run.mean["detuning"]], 1.08, MODULATION_HZ, ram=1e-3)[0] == pytest.approx(0, abs=1e-6)


def test_simulated_shot_noise_is_the_linear_plant_s():
    bench = bench_of(OVERCOUPLED, bandwidth_hz=1e3)
    run = cavlock.simulate(OPEN, bench, 2.0, settle_s=0.01)
    assert run.rms["pdh"] == pytest.approx(density(bench)[0] * np.sqrt(np.pi / 2 * 1e3), rel=0.03)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"modulation_hz": 3 * WIDTH_HZ}, "first sideband is 3 linewidths"),
        ({"modulation_hz": FREE_RANGE_HZ - 2 * WIDTH_HZ}, "first sideband is 2 linewidths"),
        ({"modulation_hz": FREE_RANGE_HZ / 2}, "second sideband"),
        ({"modulation_depth_rad": 1.2}, "pdh_linewidth"),
        ({"modulation_depth_rad": 2.3, "modulation_hz": 10 * WIDTH_HZ}, "false lock there"),
        ({"demodulation_phase_deg": 90}, "blind"),
    ],
)
def test_it_warns(changes, text):
    assert not bench_of().warnings
    assert text in "".join(bench_of(**changes).warnings)


@pytest.mark.parametrize(
    ("changes", "text"),
    [
        ({"modulation_hz": WIDTH_HZ / 2}, "not modelled"),
        ({"modulation_hz": FREE_RANGE_HZ}, "not modelled"),
        ({"modulation_depth_rad": 2.405}, "modulation_depth_rad"),
        ({"beam": "transmitted"}, "a cavity has reflected"),
        ({"beam": "reflect"}, "reflected"),
    ],
)
def test_it_refuses(changes, text):
    with pytest.raises(CavlockError, match=text):
        bench_of(**changes)


@pytest.mark.parametrize(
    ("length_m", "unity_hz", "warns"), [(3.7, 3e5, True), (3.7, 10, False), (0.2, 3e5, False)]
)
def test_a_loop_that_reaches_a_sidebands_resonance_is_warned_of(length_m, unity_hz, warns):
    """At 3.7 m, sidebands at 40 MHz lie 512 kHz from the next resonances."""
    parts = {
        "cavity": MATCHED | {"length_m": length_m},
        "pdh": {"modulation_hz": 40e6, **QUIET},
        "laser-piezo": {"gain_hz_per_v": -1.0, "bandwidth_hz": 2e6},
    }
    integral = 2 * np.pi * unity_hz / Bench(parts).plant.response(1e-3).real.item()
    study = cavlock.Study(
        format=1,
        bench=parts,
        synthesize={"method": "pi", "integral": integral, "proportional": integral / (np.pi * WIDTH_HZ)},
        discretize={"sample_rate_hz": 5e6},
        report={"best_pi": False},
    )
    result = cavlock.run(study)
    assert result.figures["stable"]
    assert any("has gain at 5." in each and "'pdh'" in each for each in result.warnings) == warns
    assert any("does not hold" in each for each in result.warnings) == warns
