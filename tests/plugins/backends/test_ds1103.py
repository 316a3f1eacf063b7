import configparser
import re

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cavlock import CavlockError, Controller, Signal, create
from support.ds1103 import Board

OPEN, RUNNING, RAILED, OVERRUN = range(4)
SUPERVISOR = {"monitor_far": 0.5, "monitor_resonant": 4, "sweep_s": 2e-3, "confirm_s": 2e-4}


def export(controller, **settings):
    return create("backend", "ds1103", **settings).export(controller)


def integrator(feedthrough=0.0):
    return Controller(control.ss(1, 0.01, 1, feedthrough, 2e-5), delay_s=5e-6)


def adc_volts(size):
    return np.random.default_rng(0).uniform(-size, size, (300, 20))


@pytest.mark.parametrize("size", [(1, 1, 6), (3, 3, 12), (2, 5, 4), (8, 8, 0)])
def test_default_program_equals_python(size, random_controller, build_c, simulate):
    controller, volts = random_controller(*size), adc_volts(0.01)
    outcome = export(controller)
    board = Board(outcome, build_c).closed()
    expected = np.zeros((len(volts), 8))
    expected[:, : size[0]] = simulate(controller, volts[:, [16, 17, 18, 19, 0, 4, 8, 12][: size[1]]])
    assert_allclose(board.run(volts), expected, rtol=0, atol=1e-12)
    assert board["mock_period_s"] == 2e-5
    assert board.whole("mock_strobes") == 1
    assert not outcome.warnings


def test_channel_map_scales_and_limits(build_c):
    gain, volts = np.array([[3.0, -1, 2], [1, 2, -4]]), adc_volts(10)
    outcome = export(
        Controller(control.ss([], [], [], gain, 2e-5), delay_s=5e-6),
        adc_channels=[7, 20, 2],
        dac_channels=[8, 3],
        sensor_volts_per_unit={"y1": 0.5, "y3": -4},
        actuator_volts_per_unit={"u1": -0.3, "u2": 0.7},
        output_limits={"u2": [-2, 500]},
    )
    u = -(volts[:, [6, 19, 1]] / [0.5, 1, -4]) @ gain.T
    expected = np.clip(u * [-0.3, 0.7], [-10, -1.4], 10)
    assert_allclose([expected.min(axis=0), expected.max(axis=0)], [[-10, -1.4], [10, 10]])
    assert_allclose(Board(outcome, build_c).closed().run(volts)[:, [7, 2]], expected, rtol=0, atol=1e-10)
    (warning,) = outcome.warnings
    assert "'u2', -2 to 500, were narrowed" in warning


def test_the_loop_starts_open_and_closes_from_the_manual_output(build_c):
    board = Board(export(integrator(feedthrough=2), output_limits=5), build_c).boot()
    assert (board.hold(0.3, 5), board.whole("cavlock_state")) == (0, OPEN)
    for manual in (3.0, -1.0):
        board.type(enable=0, manual1=manual)
        assert board.hold(0.3) == pytest.approx(manual)
        board.type(enable=1)
        assert [board.hold(0.3) for _ in range(3)] == pytest.approx(manual - 0.6 - 0.003 * np.arange(3))
        assert board.whole("cavlock_state") == RUNNING
    assert [board["cavlock_y1"], board["cavlock_u1"]] == pytest.approx([0.3, -1.606])
    assert 0 < board["cavlock_delay_s"] < board["cavlock_busy_s"]
    assert (board.hold(1, 500), board.whole("cavlock_state")) == (-5, RAILED)


def test_the_gain_scales_the_controller_and_keeps_the_integral(build_c):
    board = Board(export(integrator()), build_c).closed()
    assert board.hold(1, 101) == pytest.approx(-1)
    board.type(gain=0.25)
    assert board.hold(1, 101) == pytest.approx(-1.01 - 0.25)


def test_bad_typed_values_leave_the_last_good_ones(build_c):
    board = Board(export(integrator(), output_limits=[-2, 5]), build_c).boot()
    board.type(manual1=1.0, gain=0.5)
    board.hold(0)
    for bad in (np.nan, np.inf, -np.inf, 1e308, -2.001, 10.001):
        board.type(enable=0, manual1=bad, gain=0.5)
        assert (board.hold(1), board.whole("cavlock_rejected")) == (1, 1)
        board.type(enable=1, manual1=1.0, gain=bad)
        assert (board.hold(1, 3), board.whole("cavlock_rejected")) == (pytest.approx(0.99), 1)
        assert board["cavlock_gain_in_use"] == 0.5
    board.type(enable=7, gain=1.0)
    assert (board.hold(1), board.whole("cavlock_state"), board.whole("cavlock_rejected")) == (1, OPEN, 1)
    board.type(enable=0)
    assert (board.hold(1), board.whole("cavlock_rejected")) == (1, 0)


@pytest.mark.parametrize("place", ["read", "strobe", "host", "end"])
def test_an_overrun_anywhere_leaves_the_safe_output(place, build_c):
    board = Board(export(integrator(), output_limits=[1, 8]), build_c)

    def session():
        assert board.dac_volts[1] == 1
        board.type(enable=1)
        assert board.hold(-1, 301) == pytest.approx(4)
        yield
        assert board.dac_volts[1] == pytest.approx(4)
        board.overrun_at(place)
        # After the handler's own check, only the background loop can still act.
        assert board.hold(-1) == pytest.approx(4.01 if place == "end" else 1)
        yield
        assert (board.dac_volts[1], board.whole("cavlock_state")) == (1, OVERRUN)
        assert not board.whole("mock_timer_on")
        board.restart_timer()
        assert (board.hold(-1, 3), board.whole("cavlock_state")) == (1, OVERRUN)

    board.boot(session())


def test_the_supervisor_reads_its_monitor_and_relocks(build_c):
    outcome = export(integrator(), supervisor=SUPERVISOR, output_limits=5, monitor_channel=6)
    board = Board(outcome, build_c).boot()
    assert (board.hold(0, 3), board.whole("cavlock_phase")) == (0, -1)
    board.type(enable=1)
    for resonance in (2.0, -3.0):
        phases = []
        for _ in range(1500):
            detuning = (board.dac_volts[1] - resonance) / 0.3
            board.adc_volts[6] = 0.5 + 3.5 / (1 + detuning**2)
            board.hold(5 * detuning / (1 + detuning**2))
            phases.append(board.whole("cavlock_phase"))
        assert (set(phases), phases[-1]) == ({0, 1, 2}, 2)
        assert [board.dac_volts[1], board["cavlock_monitor"]] == pytest.approx([resonance, 4])
    board.adc_volts[6] = 0.5
    board.overrun_at("read")
    assert (board.hold(0), board.whole("cavlock_phase")) == (0, -1)


def test_the_monitor_takes_a_free_converter(random_controller):
    outcome = export(random_controller(1, 5), supervisor=SUPERVISOR, adc_channels=[3, 17, 18, 19, 20])
    assert outcome.diagnostics["monitor_channel"] == 5
    with pytest.raises(CavlockError, match="the monitor needs one"):
        export(random_controller(1, 8), supervisor=SUPERVISOR)


@pytest.mark.parametrize("settings", [{}, {"supervisor": SUPERVISOR}])
def test_controldesk_files_describe_the_program_whatever_the_names(settings, random_controller, build_c):
    names = ['a" */ b', "a' /* b", "d\n#error e\nendgroup", "f -- }\\", "g??/", "µ\0\u202e", "/" * 5000]
    signals = [Signal(name, name) for name in names]
    outcome = export(random_controller(7, 7, sensors=signals, actuators=signals), **settings)
    files, board = outcome.value.files, Board(outcome, build_c).closed()
    plain = Board(export(random_controller(7, 7), **settings), build_c).closed()
    assert_array_equal(board.run(adc_volts(0.01)), plain.run(adc_volts(0.01)))
    for text in files.values():
        assert isinstance(text, bytes) or (text.isascii() and max(map(len, text.splitlines())) <= 509)

    entry = (
        r'(\w+)\n\{\n  type: (flt\(64,IEEE\)|int\(32\))\n  alias: "(\w+)"\n  desc: "[^"\n]+"\n'
        r'(?:  unit: "[^"\n]+"\n)?  flags: (PARAM|READONLY)\n\}\n'
    )
    trc = re.sub("--.*", "", files["cavlock_ds1103.trc"])
    header = r"\s*_floating_point_type\(64,IEEE\)\n_integer_type\(32\)\nsampling_period\[0\] = (\S+)\n"
    assert float(re.fullmatch(rf'{header}(\ngroup "\w+"\n({entry})+endgroup\n)+', trc)[1]) == 2e-5
    entries = re.findall(entry, trc)
    declared = re.findall(r"^volatile (\w+) (\w+) =", files["cavlock_ds1103.c"], re.MULTILINE)
    types = {"flt(64,IEEE)": "Float64", "int(32)": "Int32"}
    assert [(types[kind], name) for name, kind, _, _ in entries] == declared
    assert all(hasattr(board.library, name) for name, *_ in entries)
    assert len({alias for _, _, alias, _ in entries}) == len(entries)
    writable = {name.removeprefix("cavlock_") for name, *_, flag in entries if flag == "PARAM"}
    assert writable == {"enable", "gain", *(f"manual{number}" for number in range(1, 8))}

    sdf = configparser.ConfigParser()
    sdf.read_string(files["cavlock_ds1103.sdf"])
    processor = sdf[sdf["System"]["RTP"]]
    assert (processor["Type"], processor["ServiceID"]) == ("DS1103", "1")
    assert {processor["File"].replace(".ppc", suffix) for suffix in (".c", ".trc")} <= set(files)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"adc_channels": [1, 4]}, "share a converter"),
        ({"adc_channels": [16, 13]}, "share a converter"),
        ({"adc_channels": [17, 17]}, "of its own"),
        ({"adc_channels": [1, 21]}, "from 1 to 20"),
        ({"adc_channels": [17]}, "one channel for each"),
        ({"adc_channels": 17}, "list of channel numbers"),
        ({"dac_channels": []}, "one channel for each"),
        ({"dac_channels": [0, 1]}, "from 1 to 8"),
        ({"dac_channels": [1, 9]}, "from 1 to 8"),
        ({"dac_channels": [2, 2]}, "of its own"),
        ({"sensor_volts_per_unit": 0}, "is 0 for 'y1'"),
        ({"actuator_volts_per_unit": {"y1": 2}}, "unknown signal 'y1'"),
        ({"output_limits": [20, 30]}, "beyond the DAC"),
        ({"monitor_channel": 19}, "is for the supervisor"),
        ({"supervisor": SUPERVISOR, "monitor_channel": 18}, "share a converter"),
        ({"supervisor": SUPERVISOR, "monitor_channel": 2, "adc_channels": [17, 4]}, "share a converter"),
        ({"supervisor": SUPERVISOR, "monitor_channel": 0}, "from 1 to 20"),
        ({"supervisor": SUPERVISOR | {"monitor_resonant": 12}}, "clips at 10 V"),
        ({"precision": "float"}, "computes with doubles"),
    ],
)
def test_impossible_settings_are_refused(settings, cause, random_controller):
    with pytest.raises(CavlockError, match=cause):
        export(random_controller(2, 2), **settings)


@pytest.mark.parametrize("size", [(9, 1), (1, 9)])
def test_too_many_signals_are_refused(size, random_controller):
    with pytest.raises(CavlockError, match="at most 8"):
        export(random_controller(*size))


@pytest.mark.parametrize(
    ("change", "doubt"),
    [
        ({"sensors": [Signal("tilt", "urad")]}, "1 V per unit was assumed"),
        ({"sensors": [Signal("error", "V", 12)]}, "clips at 10"),
        ({"actuators": [Signal("piezo", "V", 150)]}, "narrowed"),
        ({"delay_s": 0}, "cavlock_delay_s"),
        ({"delay_s": 1e-4}, "cavlock_delay_s"),
    ],
)
def test_doubts_are_reported(change, doubt, random_controller):
    (warning,) = export(random_controller(1, 1, **change)).warnings
    assert doubt in warning
