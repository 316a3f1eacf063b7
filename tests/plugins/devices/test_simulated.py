"""The simulated device on the example's cavity. The conformance suite holds it to the protocol."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import cavlock
from cavlock import CavlockError, Export, LockDisturbedError
from cavlock.study.file import DeviceTable
from cavlock.tuning.installation import Installation

STUDY = Path(__file__).parents[3] / "studies" / "self_tuning"
TONE = np.sin(2 * np.pi * 9 * np.arange(256) / 256)  # 1,758 Hz, beside the first resonance


def connected(**device):
    found = Installation.of(cavlock.Study.load(STUDY).updated(device=device))
    return found.device.plugin.connect(found.existing)


def times(gain, line):
    controller = line.running().realized
    return Export({}, controller.with_system(gain * controller.system))


def peak(line):
    return np.abs(line.record(8192, 1)[:, 0]).max()


@pytest.fixture
def line():
    return connected()


def test_it_is_the_default_device():
    assert DeviceTable(sensors=["y"], actuators=["u"]).method == "simulated"


def test_the_example_s_weak_lock_stays_well_inside_its_linear_range(line):
    assert 0.02 < max(peak(line) for _ in range(10)) < 0.2 / 3


def test_the_seed_decides_the_noise():
    first, again, other = (connected(seed=seed).record(256, 1) for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("delay", [0, 1, 2.5])
def test_it_measures_the_bench_with_the_hold_and_the_true_delay(delay):
    y, u = np.fft.rfft(connected(delay_samples=delay).respond(0, 0.003 * TONE, 1, 64), axis=0)[9]
    plant = cavlock.Bench(cavlock.Study.load(STUDY).device.bench).plant
    lag = np.exp(-2j * np.pi * 9 / 256 * (delay + 0.5))
    assert y / u == pytest.approx(plant.response(50e3 * 9 / 256).item() * lag, rel=0.02)


def test_the_error_signal_is_the_nonlinear_one(line):
    def gain(size):
        y, u = np.fft.rfft(line.respond(0, size * TONE, 1, 256), axis=0)[9]
        return abs(y / u)

    assert 0.97 < gain(0.014) / gain(0.003) < 0.997


def test_an_unstable_controller_gives_way_to_the_last_confirmed_one(line):
    line.load(times(1.5, line))
    line.confirm()
    good = line.running()
    line.load(times(30, line))
    with pytest.raises(LockDisturbedError, match=r"'pdh' left its linear range.*the last good controller"):
        line.record(8192, 8)
    assert line.running() is good
    assert peak(line) < 0.1


def test_a_loud_excitation_is_not_blamed_on_the_confirmed_controller(line):
    line.load(times(1.5, line))
    line.confirm()
    good = line.running()
    with pytest.raises(LockDisturbedError, match="the last good controller"):
        line.respond(0, TONE, 1, 1)
    assert line.running() is good
    assert peak(line) < 0.1


def test_a_confirmed_controller_that_fails_gives_way_to_the_first(line):
    first = line.running()
    line.load(times(30, line))
    line.confirm()
    with pytest.raises(LockDisturbedError, match="its first controller"):
        line.record(8192, 8)
    assert line.running() is first
    assert peak(line) < 0.1


def test_an_actuator_at_an_export_s_limit_is_a_fault(line):
    controller = line.running().realized
    narrow = replace(controller, actuators=(replace(controller.actuators[0], range=1e-3),))
    line.load(replace(cavlock.create("backend", "c").export(narrow).value, realized=narrow))
    with pytest.raises(LockDisturbedError, match="'piezo' reached a limit"):
        line.record(8192, 1)


@pytest.mark.parametrize(
    ("method", "arguments", "message"),
    [
        ("record", (1000, 1), "powers of two"),
        ("record", (256, 0), "powers of two"),
        ("record", (2**14, 1), "at most 8192"),
        ("respond", (-1, TONE, 1, 1), "actuator from 0 to 0"),
        ("respond", (0, TONE, 1, 0), "at least one period"),
        ("respond", (0, TONE * np.nan, 1, 1), "must be finite"),
        ("load", (Export({}),), "`realized` controller"),
    ],
)
def test_a_bad_request_is_refused(line, method, arguments, message):
    with pytest.raises(CavlockError, match=message):
        getattr(line, method)(*arguments)


@pytest.mark.parametrize(
    ("bench", "message"),
    [({"pdh": None}, "'pdh'|sensor"), ({"cavity": {"lenght_m": 1}}, "nearest is 'length_m'")],
)
def test_a_bad_bench_is_refused(bench, message):
    with pytest.raises(CavlockError, match=message):
        connected(bench=bench)
