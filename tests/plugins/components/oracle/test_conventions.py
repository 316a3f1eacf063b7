"""Finesse's conventions against closed forms, so that no factor in the comparisons is a fitted one."""

import numpy as np
import pytest

from support import oracle

HZ = np.geomspace(1, 1e5, 6)
POWER_W = 0.25


def test_a_homodyne_reads_relative_power_in_units_of_one_sided_shot_noise(finesse):
    script = f"laser source P={POWER_W}" + oracle.homodyne("read", "source.p1", 60)
    found = oracle.simulate(finesse, script, HZ, ["source.pwr.i"], ["read"])
    relative_shot_noise = np.sqrt(2 * oracle.PHOTON_J / POWER_W)
    assert found.noise == pytest.approx(1, rel=1e-3)
    assert found.response == pytest.approx(np.cos(np.radians(60)) / relative_shot_noise, rel=1e-3)


def test_a_delay_is_a_negative_phase(finesse):
    script = f"laser source P={POWER_W}\nnothing end\nlink(source.p1, 300, end.p1)"
    found = oracle.simulate(
        finesse, script + oracle.homodyne("read", "end.p2", 0), HZ, ["source.pwr.i"], ["read"]
    )
    assert np.angle(found.response[:, 0, 0]) == pytest.approx(-2 * np.pi * HZ * 300 / oracle.LIGHT_SPEED)


def test_a_longer_path_is_a_positive_phase_quadrature(finesse):
    """With exp(-i w t), a mirror that comes nearer by z turns the field by -2 k z."""
    script = f"""
        laser source P={POWER_W}
        beamsplitter fold T=0 L=0
        link(source.p1, fold.p1)
    """
    found = oracle.simulate(
        finesse, script + oracle.homodyne("read", "fold.p2", 90), HZ, ["fold.mech.z"], ["read"]
    )
    shot_noise_rad = np.sqrt(oracle.PHOTON_J / (2 * POWER_W))
    assert found.response == pytest.approx(-4 * np.pi / oracle.WAVELENGTH_M / shot_noise_rad, rel=1e-3)


def test_the_mixer_halves_a_beat_and_the_power_of_shot_noise(finesse):
    script = f"""
        laser source P={POWER_W}
        modulator shaker f=20M midx=0.1 mod_type=am
        link(source.p1, shaker.p1)
        readout_rf read optical_node=shaker.p2.o f=20M phase=0
        qnoised1 read_noise shaker.p2.o 20M 0
    """
    found = oracle.simulate(finesse, script, HZ, ["source.pwr.i"], ["read"])
    carrier, sideband = 1 - 0.1 / 2, 0.1 / 4
    beat_w, mean_w = 4 * carrier * sideband * POWER_W, (carrier**2 + 2 * sideband**2) * POWER_W
    assert found.response == pytest.approx(beat_w / 2)
    assert found.noise / np.sqrt(2 * oracle.PHOTON_J * mean_w / 2) == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("angle_deg", [30, 75, 120])
def test_a_squeezers_quiet_axis_and_level(finesse, angle_deg):
    table = {"squeezing_db": 10, "angle_deg": angle_deg, "loss": 0.2}
    script = (
        "laser source\nnothing end"
        + oracle.squeezer("quiet", table, "end.p1")
        + oracle.homodyne("read", "end.p2", 30)
    )
    found = oracle.simulate(finesse, script, HZ, ["source.pwr.i"], ["read"])
    away = np.radians(angle_deg - 30)
    variance = 0.8 * (np.cos(away) ** 2 / 10 + np.sin(away) ** 2 * 10) + 0.2
    assert found.noise**2 == pytest.approx(variance, rel=1e-3)


def test_the_mixers_phase_is_a_lead(finesse):
    """Light that comes a twelfth of a period late is in step with cos(W t - 30 degrees)."""
    script = f"""
        laser source P={POWER_W}
        modulator shaker f=20M midx=0.1 mod_type=am
        nothing end
        link(source.p1, shaker, {oracle.LIGHT_SPEED / 20e6 / 12}, end.p1)
        readout_rf read optical_node=end.p2.o f=20M phase=-30
        qnoised1 read_noise end.p2.o 20M -30
    """
    found = oracle.simulate(finesse, script, HZ, ["source.pwr.i"], ["read"])
    assert abs(found.response) == pytest.approx(2 * (1 - 0.1 / 2) * 0.1 / 4 * POWER_W)
