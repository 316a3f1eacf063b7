"""Measuring and loading through the link, and what it says when it cannot."""

import socket
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import cavlock
from cavlock import CavlockError, LockDisturbedError, Signal
from cavlock_plugins.devices.link.wire import Wire
from support.tunable_lab import Port

WAVE = 1e-3 * np.random.default_rng(0).normal(size=1024)


def excitation_in(capture, controller):
    """Return the transform of u + K y, which is the excitation's, less its mean."""
    y, u = np.fft.rfft(capture, axis=0)[1:].T
    return u + controller.response(np.fft.rfftfreq(len(capture), controller.dt)[1:])[:, 0, 0] * y


def test_a_capture_is_the_mean_of_the_very_samples(lab, link):
    """Under 16 bits for the whole range, the actuator's mean of 5 would leave steps of 1e-4."""
    for offset in np.linspace(0, 5, 250):
        lab.offset = offset
        lab.run(0.04)
    lab.run(0.5)
    lab.history = []
    capture = link.respond(0, WAVE, 4, 3)
    outputs, size = np.concatenate(lab.history)[:, 0], 3 * 4 * len(WAVE)
    lab.history = None
    held = np.convolve(outputs, np.full(4, 0.25), "valid")
    firsts = held[: -size + 4] + held[size // 3 : -2 * size // 3 + 4] + held[2 * size // 3 : -size // 3 + 4]
    start = np.argmin(sum(np.abs(np.roll(firsts, -4 * k) / 3 - capture[k, 1]) for k in range(8)))
    assert capture[:, 1].mean() == pytest.approx(-5, abs=0.05)
    assert_allclose(
        capture[:, 1], outputs[start : start + size].reshape(3, -1, 4).mean(axis=(0, 2)), atol=2e-7, rtol=0
    )


def test_the_excitation_fades_in_and_out(lab, link):
    lab.history = []
    link.respond(0, 0.01 * (-1) ** np.arange(256), 1, 4)
    lab.run(0.1)
    size = np.abs(np.diff(np.concatenate(lab.history)[:, 0])) / 2
    lab.history = None
    assert size.max() == pytest.approx(0.01, rel=1e-2)
    assert max(size[0], size[-1], np.abs(np.diff(size)).max()) < 5e-5


def test_an_unchanged_wave_is_not_sent_again(lab, link):
    sent = []
    lab.damage = lambda content: sent.append(len(content)) or content
    totals = []
    for factor in (1, 2):
        sent.clear()
        link.respond(0, factor * WAVE, 1, 1)
        totals.append(sum(sent[::2]))
    assert totals[1] < 2 * len(WAVE) < totals[0]


def test_a_damaged_line_gives_the_same_answers(lab, link, existing, strong):
    rng, hits = np.random.default_rng(1), []

    def damage(content):
        values = np.frombuffer(content, np.uint8)
        flipped, dropped = rng.random((2, len(values))) < 5e-4
        hits.append(flipped.sum() + dropped.sum())
        return (values ^ flipped * np.uint8(16))[~dropped].tobytes() * rng.choice([1, 1, 1, 2])

    lab.damage = damage
    found = excitation_in(link.respond(0, 3 * WAVE, 1, 16), existing)
    assert np.median(np.abs(found / np.fft.rfft(3 * WAVE)[1:] - 1)) < 0.01
    link.load(strong)
    link.confirm()
    assert_allclose(link.running().realized.system.A, strong.limiters[0].system.A, rtol=0, atol=1e-15)
    assert sum(hits) >= 5


def test_a_table_that_arrives_wrong_is_refused(link, strong, monkeypatch):
    write = link._write
    monkeypatch.setattr(
        link, "_write", lambda code, head, table, width: write(code, head, table[:-64], width)
    )
    with pytest.raises(CavlockError, match="refused to load: the checksum is wrong"):
        link.load(strong)
    assert link.running().realized.order == 1


def test_wider_limits_and_larger_waves_are_refused(link, existing, exported):
    with pytest.raises(CavlockError, match="refused to load: that would pass the output limits"):
        link.load(exported(existing.system, output_limits=11))
    with pytest.raises(CavlockError, match="refused to measure: that would pass the output limits"):
        link.respond(0, np.full(256, 11), 1, 1)
    for wave, hold, periods in [
        (WAVE[:300], 1, 1),
        (WAVE, 3, 1),
        (WAVE, 1, 0),
        (WAVE * np.nan, 1, 1),
        (np.zeros(2**14), 1, 1),
    ]:
        with pytest.raises(CavlockError, match="found"):
            link.respond(0, wave, hold, periods)


@pytest.mark.parametrize("calls", [1, 2, 3, 4, 6, 9, 12, 15])
def test_ctrl_c_at_any_moment_leaves_the_old_lock(calls, lab, connect, strong, monkeypatch):
    exchange, count = Wire._exchange, iter(range(1000))

    def interrupted(wire, frames):
        replies = exchange(wire, frames)
        if frames and next(count) == calls:
            raise KeyboardInterrupt
        return replies

    def work():
        with closing(connect()) as link:
            monkeypatch.setattr(Wire, "_exchange", interrupted)
            link.load(strong)
            link.respond(0, 0.002 * (-1) ** np.arange(256), 1, 1000)

    with pytest.raises(KeyboardInterrupt):
        work()
    assert np.abs(np.diff(lab.run(0.05)[1][:, 0])).max() < 2e-5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"sensors": [Signal("pdh")], "integrated": ()},
            r"has the sensors \['error'\], and the study \['pdh'\]",
        ),
        ({"actuators": [Signal("piezo", range=5)]}, "gives 'piezo' the range 10.0, and the study 5"),
        (
            {"system": cavlock.numerics.state_space(1, 1, 1, 0, 1e-5)},
            "runs at 50000 Hz, and the study at 100000 Hz",
        ),
    ],
)
def test_another_studys_firmware_is_refused(change, message, lab, existing):
    with pytest.raises(CavlockError, match=message):
        cavlock.create("device", "link", address=lab.address).connect(replace(existing, **change))


@pytest.mark.parametrize(
    "answer", [lambda _: b"", bytes, lambda _: b"login:\0 "], ids=["silence", "echo", "stranger"]
)
def test_nothing_answers(answer, existing):
    with Port(answer) as port, pytest.raises(CavlockError, match=f"Nothing has answered at {port.address}"):
        cavlock.create("device", "link", address=port.address, timeout_s=0.1).connect(existing)


def test_nothing_is_there(existing, tmp_path):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        for address in (f"socket://127.0.0.1:{unheard.getsockname()[1]}", str(tmp_path / "absent")):
            with pytest.raises(CavlockError, match="Cannot open the link to"):
                cavlock.create("device", "link", address=address).connect(existing)


@pytest.mark.parametrize("address", ["hwgrep://.*", "spy://port?file=log", "socket://host", "loop://"])
def test_only_a_port_or_a_socket_is_an_address(address):
    with pytest.raises(CavlockError, match="should be a serial port"):
        cavlock.create("device", "link", address=address)


def test_the_link_breaks(lab, link):
    lab.cut()
    with pytest.raises(CavlockError, match="Lost the link to"):
        link.record(256, 1)


def test_the_board_takes_no_samples(lab, connect, monkeypatch):
    monkeypatch.setattr(lab, "tick_s", 0)
    with pytest.raises(CavlockError, match="takes no samples"):
        connect(timeout_s=0.5)


def test_a_reset_is_noticed(lab, link, strong):
    link.respond(0, WAVE, 1, 1)
    link.load(strong)
    lab.restart()
    with pytest.raises(LockDisturbedError, match="was reset"):
        link.respond(0, WAVE, 1, 1)
    with pytest.raises(LockDisturbedError, match="was reset"):
        link.confirm()
    assert link.running().realized.order == 1
    assert link.respond(0, WAVE, 1, 1).shape == (1024, 2)
