import hashlib

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import cavlock
from cavlock import Bench, CavlockError
from support.plants import response_of

HZ = np.geomspace(1, 1e6, 61)
FILTER = {"input": "laser_power", "output": "laser_frequency"}
CAVITY = {"length_m": 0.2, "power_w": 1e-3, "input_rate_hz": 2e5, "errors": ["detuning", "power"]}
READOUT = {"cavity": CAVITY, "homodyne": {"gain_v_per_rthz": 1e-7}}
ACTUATOR = {"component": "generic-actuator", "output": "laser_frequency"}


def built(**table):
    return cavlock.create("component", "generic-filter", **FILTER | table).build("part")


def response(outcome, hz=HZ):
    return response_of(outcome.value.system, hz).ravel()


def to_errors(plant):
    return response_of(plant.system, HZ)[:, len(plant.sensors) :, 0].T


def write(path, hz, values):
    rows = np.c_[hz, values.real, values.imag]
    np.savetxt(path, rows, delimiter=",", header="frequency_hz,real,imag", comments="")
    return path


def aom(hz):
    return 2e6 * np.exp(-2j * np.pi * hz * 4e-7) / (1 + 1j * hz / 1e5)


# A section whose gain rises by 10^n loses n digits at DC, so the corners span four decades.
frequencies = st.floats(1, 5).map(lambda decades: 10**decades)
corners = st.lists(st.one_of(frequencies, frequencies.map(lambda hz: -hz), st.just(0.0)), max_size=4)
dampings = st.sampled_from([-0.3, 0.001, 0.7, 3])
pairs = st.lists(st.fixed_dictionaries({"frequency_hz": frequencies, "damping": dampings}), max_size=2)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(corners, corners, pairs, pairs)
def test_poles_and_zeros_give_the_stated_product(poles, zeros, pole_pairs, zero_pairs):
    order = len(poles) + 2 * len(pole_pairs)
    assume(len(zeros) + 2 * len(zero_pairs) <= order)

    def product(real, paired):
        value = np.ones(len(HZ), complex)
        for hz in real:
            value *= 1 + 1j * HZ / hz if hz else 1j * HZ
        for pair in paired:
            x = 1j * HZ / pair["frequency_hz"]
            value *= 1 + 2 * pair["damping"] * x + x**2
        return value

    outcome = built(gain=-3, poles_hz=poles, zeros_hz=zeros, pole_pairs=pole_pairs, zero_pairs=zero_pairs)
    expected = -3 * product(zeros, zero_pairs) / product(poles, pole_pairs)
    assert_allclose(response(outcome), expected, rtol=1e-5, atol=1e-12 * np.abs(expected).max())
    assert outcome.value.system.nstates == order
    assert bool(outcome.warnings) == (min([0, *poles, *(pair["damping"] for pair in pole_pairs)]) < 0)


def test_an_aom_needs_no_plugin():
    bench = Bench(
        READOUT | {"aom": ACTUATOR | {"gain": 2e6, "poles_hz": [1e5], "delay_s": 4e-7, "range_v": 1}}
    )
    assert_allclose(to_errors(bench.plant)[0], -aom(HZ), rtol=1e-3)
    assert bench.plant.actuators[0].range == 1


@pytest.mark.parametrize("order", [1, 4, 16])
def test_a_delay_says_how_far_it_holds(order):
    outcome = built(gain=1, delay_s=1e-5, delay_order=order)
    hz = outcome.diagnostics["delay_holds_to_hz"] * np.array([1, 1.05])
    inside, outside = np.abs(np.angle(response(outcome, hz) * np.exp(2j * np.pi * hz * 1e-5), deg=True))
    assert inside <= 1 < outside


def test_a_diodes_current_moves_both_frequency_and_power():
    from_current = {"component": "generic-filter", "input": "current", "input_unit": "A"}
    tables = {
        "driver": ACTUATOR | {"output": "current", "output_unit": "A", "gain": 1e-3, "bandwidth_hz": 5e5},
        "heating": from_current | {"output": "laser_frequency", "gain": -3e12, "poles_hz": [1e4]},
        "carriers": from_current | {"output": "laser_frequency", "gain": 2e11},
        "light": from_current | {"output": "laser_power", "gain": 20},
    }
    detuning, power = to_errors(Bench(READOUT | tables).plant)
    current = 1e-3 / (1 + 1j * HZ / 5e5)
    assert_allclose(detuning, -(2e11 - 3e12 / (1 + 1j * HZ / 1e4)) * current, rtol=1e-9)
    assert_allclose(power, 20 * current, rtol=1e-9)


def test_a_sensors_noise_passes_its_filter_but_not_its_response():
    sensor = {"input": "laser_frequency", "gain": 5, "poles_hz": [10], "noise_v_per_rthz": 2e-6}
    sensor |= {"component": "generic-sensor", "filter": {"order": 1, "corner_hz": 1e3}, "range_v": 2}
    error = {"input": "laser_frequency", "output": "drift", "output_unit": "Hz", "gain": 1, "error": True}
    plant = Bench({"drive": ACTUATOR | {"gain": 1}, "meter": sensor, "generic-filter": error}).plant
    signal, own, converter = response_of(plant.system, HZ)[:, 0].T
    assert_allclose(signal, 5 / (1 + 1j * HZ / 10) / (1 + 1j * HZ / 1e3), rtol=1e-9)
    assert_allclose(own, 2e-6 / np.sqrt(2) / (1 + 1j * HZ / 1e3), rtol=1e-9)
    assert_allclose(converter, 1e-6 / np.sqrt(2))
    assert (plant.sensors[0].range, plant.errors[0].name) == (2, "drift")


def test_a_fit_keeps_the_files_gain_and_delay_and_says_how_good_it_is(tmp_path):
    file = write(tmp_path / "aom.csv", HZ, aom(HZ))
    good = built(file=file, order=1, gain=-2)
    assert_allclose(response(good), -2 * aom(HZ), rtol=1e-3)
    assert good.diagnostics["delay_s"] == pytest.approx(4e-7, rel=1e-4)
    assert not good.warnings

    poor = built(file=file, order=1, delay_order=1)
    worst = np.abs(response(poor) / aom(HZ) - 1).max()
    assert poor.diagnostics["worst_relative_error"] == pytest.approx(worst)
    assert "raise delay_order" in poor.warnings[-1]
    assert not built(file=file, order=1, delay_order=1, band_hz=(0, 1e5)).warnings


def test_a_file_with_two_channels_needs_a_choice(tmp_path):
    lag = 1 / (1 + 1j * HZ / 1e3)
    np.savez(tmp_path / "two.npz", frequency_hz=HZ, response=np.c_[lag, 3 * lag][:, :, None])
    with pytest.raises(CavlockError, match="choose them in `options`"):
        built(file=tmp_path / "two.npz", order=1)
    chosen = built(file=tmp_path / "two.npz", order=1, options={"channels": [2]})
    assert_allclose(response(chosen), 3 * lag, rtol=1e-5)


def test_a_studys_file_is_relative_to_it_and_hashed(tmp_path):
    file = write(tmp_path / "aom.csv", HZ, aom(HZ))
    (tmp_path / "study.toml").write_text(
        """format = 1
        bench.aom = { component = "generic-actuator", output = "laser_frequency", file = "aom.csv" }
        bench.meter = { component = "generic-sensor", input = "laser_frequency", gain = 1e-6 }
        synthesize.method = "pi"
        discretize = { method = "tustin", sample_rate_hz = 1e5 }
        """
    )
    assert cavlock.run(tmp_path, tmp_path / "out").passed
    assert hashlib.sha256(file.read_bytes()).hexdigest() in (tmp_path / "out" / "result.json").read_text()


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({}, "give gain"),
        ({"gain": 1, "zeros_hz": [1]}, "add the poles"),
        ({"file": "a.csv", "poles_hz": [1]}, "either poles and zeros, or file"),
        ({"gain": 1, "order": 2}, "need a file"),
        ({"gain": 1, "output": "current"}, "give output_unit"),
        ({"gain": 1, "output": "laser_power"}, "feedback loop"),
        ({"gain": 1, "input": "reflected_q", "input_unit": "1/sqrt(s)"}, "must not be a beam"),
        ({"file": "absent.csv"}, "absent.csv"),
    ],
)
def test_bad_tables_say_what_to_do(table, message):
    with pytest.raises(CavlockError, match=message):
        built(**table)
