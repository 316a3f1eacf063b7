"""The pyrpl device, on a simulated board. Nothing here reaches a real one."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path

import control
import numpy as np
import pytest

from cavlock import CavlockError, Export, LockDisturbedError, create
from cavlock.numerics import state_space
from support import pyrpl_lab as lab
from support.pyrpl_lab import LINEAR_V, PLANT, RATE, WORKING_V, design, existing
from support.red_pitaya import ASG, DSP, HOSTNAME, IIR, IN1, OUT1, RedPitaya, in_place_of_pyrpl

FAST, SLOWER, UNSTABLE = design(1.5e3), design(250, notch=False), design(3e3, notch=False)
PID0, PID1, PID2 = (DSP + 0x10000 * k for k in range(3))


@pytest.fixture
def board():
    board = lab.open_lab().lock(lab.P, lab.UNITY_HZ)
    with in_place_of_pyrpl(board):
        yield board


def connect(controller=None, **settings):
    return create("device", "pyrpl", hostname=HOSTNAME, **settings).connect(controller or existing())


def multisine(rms_v, lines, length=4096):
    spectrum = np.zeros(length // 2 + 1, complex)
    spectrum[lines] = np.exp(2j * np.pi * np.random.default_rng(0).random(len(lines)))
    wave = np.fft.irfft(spectrum)
    return rms_v * wave / wave.std()


def holder(board):
    """What feeds back: the error is far smaller under a design."""
    s = board.state
    by_pid, by_iir = bool(s.sync & 1 or not s.mode[0] & 1), bool(s.on and s.input[IIR] == IN1 and s.p[1])
    assert by_pid != by_iir
    return "pid" if by_pid else "iir"


class Killed(BaseException):
    pass


def stop_after(board, packets, error):
    """End the host's program at that packet. If it is killed, not even its handlers reach the board."""
    sent, writes = count(1), board.writes

    def dying(address, words):
        number = next(sent)
        if number <= packets or error is not Killed:
            writes(address, words)
        if number == packets or (number > packets and error is Killed):
            raise error
        return True

    board.writes = dying


def test_connecting_writes_nothing_and_tells_of_the_pid_that_really_runs(board):
    connection = connect(lab.controller(1e3))
    hz = np.array([1.0, 100.0, 5e3])
    found = connection.running().realized.response(hz)[:, 0, 0]
    assert found == pytest.approx(-lab.P - lab.UNITY_HZ / (1j * hz), rel=0.02)
    connection.close()
    assert not board.packets


@pytest.mark.parametrize("export", [None, FAST], ids=["pid", "design"])
def test_captures_give_the_plant_with_no_hold_or_delay(board, export):
    connection = connect()
    connection.load(export or connection.running())
    lines = np.array([16, 36, 80, 200, 260, 360])  # up to 21 kHz, where half a sample is 0.28 radians
    hz, wave = lines * RATE / 4096, multisine(3e-3, lines)
    y, u = np.fft.rfft(connection.respond(0, wave, 1, 16), axis=0)[lines].T
    assert not connection.sampled
    assert y / u == pytest.approx(PLANT(2j * np.pi * hz), rel=0.02)
    lag = np.exp(-1j * np.pi * hz / RATE) if export else 1
    loop = PLANT(2j * np.pi * hz) * connection.running().realized.response(hz)[:, 0, 0] * lag
    assert u / np.fft.rfft(wave)[lines] == pytest.approx(1 / (1 + loop), rel=0.04)


@pytest.mark.parametrize("hold", [2, 16, 128])
def test_a_held_wave_comes_back_value_for_value(board, hold):
    board.writes(PID0 + 0x108, [0, -1])  # next to no feedback
    wave = 1e-4 * np.random.default_rng(hold).uniform(-6, 6, 256)
    u = connect().respond(0, wave, hold, 1)[:, 1]
    assert np.polyfit(wave, u, 1)[0] == pytest.approx(1, abs=0.05)


def test_a_record_has_the_noise_that_the_iir_would_read():
    with in_place_of_pyrpl(RedPitaya(control.ss(PLANT), noise=1e-3).lock(0, lab.UNITY_HZ)):
        assert [connect().record(4096, hold)[:, 0].std() for hold in (1, 4)] == pytest.approx(
            [1e-3, 5e-4], 0.1
        )


def test_the_lock_would_survive_the_death_of_the_host_after_any_write(board):
    """After each packet but the ramp's, the loop runs for several of its slowest time constants."""
    connection, holders = connect(), []
    old = connection.running()

    def pause():
        if board.packets[-3:-2] != board.packets[-1:] or board.packets[-1] not in (
            PID1 + 0x100,
            PID0 + 0x124,
        ):
            board.run(0.02)
        holders.append(holder(board))

    board.after_packet = pause
    for export in (FAST, SLOWER, FAST, old, FAST, old):
        connection.load(export)
        assert holder(board) == ("pid" if export is old else "iir")
        assert connection.running() is export
        board.state.drift = 0.5 * (-1) ** len(holders)  # each controller is left with many linear ranges
        board.run(0.5)
        board.state.drift = 0
    assert board.watch()[0] < LINEAR_V / 2
    assert len(holders) > 500
    assert (board.state.route[1], board.state.on, board.state.mode[0], board.state.sync) == (0, 0, 7, 0xFF)


def test_the_output_has_no_glitch_between_the_words_of_a_packet():
    board = RedPitaya(control.ss(PLANT), offset=1.5).lock(0, lab.UNITY_HZ)
    with in_place_of_pyrpl(board):
        connection = connect()
        for export in (FAST, SLOWER, connection.running()):
            board.state.drift = 2
            board.run(0.25 * (export is not FAST))  # the design gains 0.1 V, which the next must take over
            board.state.drift = 0
            board.run(0.1)
            board.watch()
            connection.load(export)
            assert np.ptp(board.watch()[1:]) < 5e-3


def test_after_ctrl_c_at_any_packet_of_a_load_closing_restores_the_confirmed_design(board):
    first = connect()
    first.load(FAST)
    first.confirm()
    first.close()
    rows, writes, is_loaded = board.state.rows.copy(), board.writes, False
    board.latency_s = 2e-3  # so that waiting takes few packets
    for packets in count(1):
        connection = connect(lab.controller(1.5e3))
        stop_after(board, packets, KeyboardInterrupt)
        with suppress(KeyboardInterrupt):
            connection.load(SLOWER)
            is_loaded = True
        board.writes = writes
        connection.close()
        assert holder(board) == "iir"
        assert (board.state.rows == rows).all()
        assert (board.state.low[0], board.state.high[0]) == (-(2**13), 2**13 - 1)
        if is_loaded:
            break
    assert packets > 15
    assert board.watch()[0] < LINEAR_V / 2


def test_an_excitation_ends_by_itself_if_the_host_is_killed(board):
    stop_after(board, 35, Killed)
    with pytest.raises(Killed):
        connect().respond(0, 1e-3 * np.repeat([1, -1], 128), 8, 2)
    del board.writes
    board.run(1)
    assert max(board.run(1e-3) or board.state.signal[9] for _ in range(20)) > 6
    board.run(2)
    assert not any(board.run(1e-3) or board.state.signal[9] for _ in range(20))
    connect().close()
    assert not board.state.route[9]
    assert board.watch()[0] < LINEAR_V


def test_an_excitation_that_ended_early_is_not_taken_for_a_measurement(board):
    connection, board.latency_s = connect(), 0.06
    with pytest.raises(CavlockError, match="ended by itself"):
        connection.respond(0, multisine(1e-3, [3]), 1, 5)


def test_an_unstable_design_is_withdrawn_at_once_and_within_the_labs_limits(board):
    board.writes(PID0 + 0x124, [round(-0.31 * 2**13), round(-0.29 * 2**13)])
    connection = connect()
    old = connection.running()
    connection.load(UNSTABLE)
    assert holder(board) == "pid"
    _, lowest, highest = board.watch()
    assert -0.315 < lowest < highest < -0.285  # the two paths are limited apart, a packet late
    with pytest.raises(LockDisturbedError, match=r"now runs its own PID\.$"):
        connection.confirm()
    assert connection.running() is old
    assert connection.record(256, 8).mean(axis=0) == pytest.approx([0, WORKING_V], abs=5e-3)


def test_a_loud_wave_is_stopped_as_it_fades_in_and_the_confirmed_design_stays(board):
    connection = connect()
    connection.load(FAST)
    connection.confirm()
    with pytest.raises(LockDisturbedError, match=r"in1 left its linear range.*last good design\.$"):
        connection.respond(0, multisine(0.05, [36]), 1, 1)
    assert board.watch()[0] < 2 * LINEAR_V  # the full wave would give 7 times
    assert connection.running() is FAST


def test_a_railed_actuator_is_told_after_the_return_to_the_pid(board):
    board.writes(PID0 + 0x124, [round(-0.32 * 2**13)])
    connection = connect()
    connection.load(FAST)
    connection.confirm()
    board.state.drift = 0.1
    with pytest.raises(
        LockDisturbedError, match=r"out1 reached its limit of -0\.32 V.*own PID.*check the lock"
    ):
        connection.record(4096, 128)
    assert board.watch()[1] == round(-0.32 * 2**13) / 2**13 == board.state.low[0] / 2**13
    assert holder(board) == "pid"


@pytest.mark.parametrize("hold", [1, 32])
def test_a_design_found_running_is_believed_only_if_it_measures_so(board, hold):
    first = connect()
    first.load(FAST)
    first.confirm()
    first.close()
    lines = np.arange(1, 2000, 5)
    for wrong in (existing(), lab.controller(750)):
        with pytest.raises(CavlockError, match=r"not with the study's \[existing\]"):
            connect(wrong).respond(0, multisine(1e-3, lines[:16]), hold, 2)
    connection = connect(lab.controller(1.5e3))
    for rms_v in (3e-5, 3e-4, 1e-3):
        connection.respond(0, multisine(rms_v, lines), hold, 2)
    rows, old = board.state.rows.copy(), connection.running()
    connection.load(SLOWER)
    connection.load(replace(old))
    assert (board.state.rows == rows).all()
    assert holder(board) == "iir"


@pytest.mark.parametrize(
    ("writes", "message"),
    [
        ({PID0 + 4: 0}, "Found nothing on that output"),
        ({PID2 + 4: 1}, "Found pid0 and pid2"),
        ({PID0: IIR}, "straight from the error signal"),
        ({PID0 + 4: 3}, "both outputs"),
        ({DSP + 0x50004: 1}, "iq0 also drives out1"),
        ({DSP + 0x40004: 2}, "IIR drives an output"),
        ({PID2: 0}, "another module reads it"),
        ({PID0 + 0xC: 0xFE}, "paused"),
        ({PID0 + 0x10C: 0}, "its i is 0"),
        ({PID0 + 0x120: 0xC100}, "high-pass"),
        ({PID0 + 0x104: 5}, "has a setpoint"),
        ({PID1 + 4: 2, PID2 + 4: 2}, "not both free"),
        ({DSP + 0x80004: 1}, "none may drive out1"),
        ({DSP + 0x80004: 2, PID2: 9}, "needs a free generator"),
        ({DSP + 0x40204: 28}, r"0\.9\.7 or later"),
    ],
)
def test_a_lock_that_could_not_be_kept_is_refused_untouched(board, writes, message):
    for address, word in writes.items():
        board.writes(address, [word])
    with pytest.raises(CavlockError, match=message):
        connect()
    assert len(board.packets) == len(writes)


def test_a_setpoint_in_a_pid_before_the_lock_is_kept_and_busy_modules_are_left_alone(board):
    board.writes(PID1 + 0x104, [80, 2**12])
    board.writes(PID0, [1])
    board.writes(DSP + 0x90004, [2])
    board.writes(ASG, [0x11 << 16])
    connection = connect()
    connection.load(FAST)
    connection.respond(0, multisine(1e-3, [3]), 1, 1)
    assert np.mean([board.run(1e-3) or board.state.signal[IN1] for _ in range(100)]) == pytest.approx(
        80, abs=3
    )
    assert (board.state.input[2], board.state.route[9], board.memory[ASG] >> 16) == (IIR, 2, 0x11)
    assert board.state.input[9] == OUT1


def test_bad_requests_are_refused(board):
    connection = connect()
    for call, message in [
        (lambda: connect(existing().with_system(state_space(1, 1, 1, 0, 4e-6))), "244140.625, |, 244140.625"),
        (lambda: connect(output="out2"), "must drive out2"),
        (lambda: connection.record(4096, 1024), "holds 8.59 s"),
        (lambda: connection.record(1000, 1), "powers of two"),
        (lambda: connection.respond(0, np.full(256, np.nan), 1, 1), "peak below 1 V"),
        (lambda: connection.load(Export({"controller.c": ""}, existing())), "export of the pyrpl backend"),
        (lambda: create("device", "pyrpl"), "hostname"),
        (lambda: create("device", "pyrpl", hostname=""), "hostname"),
    ]:
        with pytest.raises(CavlockError, match=message):
            call()
    assert not board.packets


def test_a_broken_link_and_a_missing_pyrpl_are_told(board):
    connection, board.reads = connect(), lambda address, count: None  # as PyRPL's client gives up
    with pytest.raises(CavlockError, match="does not answer"):
        connection.record(256, 1)
    sys.modules["pyrpl"] = None
    with pytest.raises(CavlockError, match=r"cavlock\[pyrpl\]"):
        connect()


def through_pyrpl(python, folder, work):
    """Run `pyrpl_lab` with PyRPL's packages after our own, in a process that Qt may have to itself."""
    asked = [python, "-I", "-c", "import sysconfig; print(sysconfig.get_path('purelib'))"]
    packages = subprocess.check_output(asked, text=True).strip()
    own = {"QT_QPA_PLATFORM": "offscreen", "PYRPL_USER_DIR": str(folder)}
    done = subprocess.run(
        [sys.executable, "-m", "support.pyrpl_lab", folder, packages, work],
        env=os.environ | own,
        cwd=Path(lab.__file__).parents[1],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    found = json.loads(done.stdout.splitlines()[-1])
    assert found["peak_v"] < LINEAR_V
    assert found["seen"] == {
        "outputs": ["out1", "out1", "off", "off"],
        "inputs": ["iir", "in1", "in1", "out1"],
        "iir": [True, 512],
        "lab": [True, "pid"],
        "lowest_v": -0.5,
    }
    assert any("monitor_server" in each for each in found["commands"])
    assert not any(
        word in each for each in found["commands"] for word in ("overlay", "xdevcfg", "led_control")
    )
    return found


@pytest.mark.slow
def test_pyrpls_own_client_and_modules_agree(pyrpl_python, tmp_path):
    found = through_pyrpl(pyrpl_python, tmp_path, "load")
    assert found["written"] == []
    assert found["pid"] == pytest.approx(abs(lab.P / (1 + 2e4j / found["filter_hz"])), rel=0.03)
    assert found["plant_error"] < 0.02


@pytest.mark.slow
def test_a_whole_tune_improves_the_lock(pyrpl_python, tmp_path):
    found = through_pyrpl(pyrpl_python, tmp_path, "tune")
    assert not found["failures"]
    assert found["after"] < found["before"] / 3
