"""The firmware keeps the lock by itself, with no host."""

from contextlib import closing

import numpy as np
import pytest

from cavlock import LockDisturbedError
from cavlock_plugins.devices.link.connection import LinkConnection
from support.tunable_lab import WIDTH, piezo

TONE = np.sin(2 * np.pi * np.arange(256) / 256)


@pytest.fixture
def tuned(lab, link, strong):
    link.load(strong)
    link.confirm()
    lab.run(0.1)
    return link


def abandon(link, wave, monkeypatch):
    """Start an excitation that would last for hours, and stop asking about it."""

    def die(_, status):
        if status.left:
            raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr(LinkConnection, "_report", die)
        with pytest.raises(SystemExit):
            link.respond(0, wave, 1, 10**6)


def integral_gain(link):
    system = link.running().realized.system
    return round((system.B * system.C).item() / system.dt)


def test_a_controller_takes_over_with_no_kick(lab, link, strong):
    for offset in np.linspace(0, 1, 100):
        lab.offset = offset
        lab.run(0.02)
    lab.history = []
    link.load(strong)  # while the error still lags the drift
    lab.run(0.05)
    outputs = np.concatenate(lab.history)[:, 0]
    lab.history = None
    assert np.abs(np.diff(outputs)).max() < 5e-3  # that much is the detector's noise
    assert outputs[-1] == pytest.approx(-1, abs=0.03)
    assert lab.true_rms(0.2) < 5e-4


@pytest.mark.parametrize("shift", [0.8, 0.92, 1.08, 1.2])
def test_moved_resonances_lead_to_the_built_in_controller_in_lock(shift, lab, tuned):
    lab.change(piezo(shift=shift))
    lab.run(1)
    assert lab.peak < WIDTH / 2
    with pytest.raises(LockDisturbedError, match=r"'error' began to oscillate.*built-in"):
        tuned.record(256, 1)
    assert integral_gain(tuned) == 30


def test_resonances_that_move_during_an_excitation_are_caught_early(lab, tuned):
    def move(content):
        if lab.samples > moment:
            lab.change(piezo(shift=1.08))
        return content

    lab.damage, moment = move, lab.samples + lab.rate_hz
    with pytest.raises(LockDisturbedError, match="began to oscillate"):
        tuned.respond(0, 2e-3 * np.random.default_rng(0).normal(size=1024), 1, 200)
    assert lab.samples > moment
    assert lab.peak < WIDTH / 2


def test_knocks_and_slow_motion_leave_a_good_controller_alone(lab, tuned):
    time_s = np.arange(10000)[:, None] / lab.rate_hz
    for _ in range(5):
        lab.run(0.2, push=0.03 * (time_s > 0.1))
    lab.run(0.2, push=0.5 * np.sin(2 * np.pi * 50 * time_s) * np.sin(np.pi * time_s / 0.2))
    tuned.confirm()
    assert tuned.running().realized.order == 4


def test_a_tone_that_the_built_in_controller_sees_too_is_no_instability(lab, tuned):
    time_s = np.arange(100000)[:, None] / lab.rate_hz
    lab.run(2, push=0.015 * np.sin(2 * np.pi * 9e3 * time_s) * np.minimum(1, time_s / 0.005))
    assert tuned.running().realized.order == 4


def test_an_error_beyond_the_linear_range_ends_a_good_controller(lab, tuned):
    lab.run(1 / lab.rate_hz, push=0.1)
    lab.run(1)
    with pytest.raises(LockDisturbedError, match=r"'error' left its linear range.*built-in"):
        tuned.confirm()
    assert integral_gain(tuned) == 30


def test_a_rail_ends_a_trial_before_it_reaches_the_actuator(lab, link, existing, exported):
    link.load(exported(3 * existing.system))
    link.confirm()
    lab.history = []
    link.load(exported(existing.system + 1e7))
    lab.run(0.01)
    assert np.abs(np.concatenate(lab.history)).max() < 0.1
    lab.history = None
    with pytest.raises(LockDisturbedError, match=r"'piezo' reached a limit.*last good"):
        link.confirm()
    assert integral_gain(link) == 90


@pytest.mark.parametrize("factor", [-30, 300])
def test_an_unstable_trial_leads_to_the_last_good_controller(factor, lab, tuned, existing, exported):
    tuned.load(exported(factor * existing.system))
    lab.run(1)
    assert lab.peak < WIDTH
    assert lab.true_rms(0.2) < 5e-4
    with pytest.raises(LockDisturbedError, match="last good"):
        tuned.confirm()


def test_too_large_an_excitation_is_stopped_and_the_good_controller_kept(lab, tuned):
    with pytest.raises(LockDisturbedError, match="'error' left its linear range"):
        tuned.respond(0, 2 * TONE, 1, 100)
    assert tuned.running().realized.order == 4
    assert lab.peak < WIDTH
    assert lab.true_rms(0.2) < 5e-4


@pytest.mark.parametrize("ending", ["closed", "silent", "too large"])
def test_ending_an_excitation_releases_no_hidden_motion(ending, lab, link, monkeypatch):
    """At the dip between the resonances, each of them moves ten times as far as the sensor."""
    dip = np.sin(2 * np.pi * 18 * np.arange(256) / 256)
    size = 0.03 / abs(lab.sampled(np.exp(2j * np.pi * 18 / 256)))
    abandon(link, (3 if ending == "too large" else 1) * size * dip, monkeypatch)
    lab.run(11 if ending == "silent" else 0.5)
    link.close()
    assert lab.true_rms(0.2) < 0.01
    assert 0.03 < lab.peak < WIDTH / 2


@pytest.mark.parametrize("hold", [1, 16, 32, 256])
def test_an_excitation_far_too_large_leaves_the_lock(hold, lab, link):
    with pytest.raises(LockDisturbedError, match=r"'error' left its linear range.*built-in"):
        link.respond(0, np.random.default_rng(0).uniform(-1, 1, 1024), hold, 4)
    assert integral_gain(link) == 30
    assert link.record(256, 64)[:, 0].std() < 0.01
    assert lab.peak < WIDTH


def test_the_built_in_controller_is_left_to_recover_by_itself(lab, link):
    lab.run(0.01, push=0.1)
    link.confirm()
    assert np.isfinite(link.record(256, 1)).all()


def test_a_trial_lasts_while_the_host_speaks_and_no_longer(lab, link, strong):
    link.load(strong)
    for _ in range(2):
        lab.run(9)
        link.record(256, 1)
    lab.run(10.1)
    assert lab.true_rms(1) > 2e-3
    with pytest.raises(LockDisturbedError, match="host was silent"):
        link.confirm()
    assert lab.peak < WIDTH / 3


def test_a_dead_hosts_excitation_ends(lab, tuned, monkeypatch):
    abandon(tuned, 0.1 * TONE, monkeypatch)
    assert lab.true_rms(1) > 5e-3
    lab.run(9.1)
    assert lab.true_rms(0.2) < 5e-4


def test_a_later_host_finds_the_confirmed_controller_and_not_a_dead_hosts_trial(
    lab, connect, existing, exported
):
    dead = connect()
    for factor in (2, 3, 4, 5):  # more than there are banks
        dead.confirm()
        dead.load(exported(factor * existing.system))
    lab.cut()
    with closing(connect()) as link:
        assert integral_gain(link) == 120
    dead.close()
