"""Radiation pressure on a suspended mirror, against Finesse: the optical spring, and back-action noise."""

import numpy as np
import pytest

from support import oracle

HZ = np.geomspace(3, 30e3, 46)
CAVITY = {"length_m": 0.1, "power_w": 0.03, "input_transmission": 8e-4}
CAVITY |= {"output_transmission": 1e-4, "round_trip_loss": 2e-5}
MIRROR = {"component": "suspended-mirror", "mass_kg": 1e-3, "frequency_hz": 12, "damping": 0.01}
LINKS = {"laser_frequency": "Hz", "laser_power": "1", "mirror_force": "N"}
CAUSES = ["source.frq.i", "source.pwr.i", "c_far.mech.F_z"]
SENSORS = ["back", "through"]


def both(finesse, detuning_hz, hz):
    cavity = CAVITY | {"detuning_hz": detuning_hz}
    tables = {
        "cavity": cavity,
        "mirror": MIRROR,
        "back": oracle.homodyne_table("reflected", 80),
        "through": oracle.homodyne_table("transmitted", 100),
    }
    script = (
        f"laser source P={cavity['power_w']}"
        + oracle.cavity("c", cavity, "source.p1")
        + oracle.suspension("c_far", MIRROR)
        + oracle.homodyne("back", "c_turn.p4", 80)
        # The bench has no time of flight, so the oscillator's path must equal the beam's. That shows here,
        # where the mirror follows the laser's frequency and cancels nearly all of the response.
        + oracle.homodyne("through", "c_far.p2", 100, path_m=cavity["length_m"])
    )
    return oracle.on_bench(tables, hz, LINKS, SENSORS), oracle.simulate(finesse, script, hz, CAUSES, SENSORS)


@pytest.mark.parametrize("detuning_hz", [0, -60e3, 60e3], ids=["resonant", "spring", "antispring"])
def test_responses_and_back_action(finesse, agree, detuning_hz):
    bench, true = both(finesse, detuning_hz, HZ)
    assert abs(true.noise - 1).max() > 0.5  # the mirror's recoil shows in the noise
    agree(bench, true)


def slowest_pole_hz(hz, response):
    """Far below the linewidth, the inverse of the response to a force is nearly a quadratic in s."""
    return max(sorted(np.roots(np.polyfit(1j * hz, 1 / response, 3)), key=abs)[:2], key=np.imag)


@pytest.mark.parametrize(("detuning_hz", "grows"), [(-60e3, True), (-30, False)], ids=["unstable", "stable"])
def test_the_springs_pole(finesse, detuning_hz, grows):
    """On a sharp peak a small shift is a large error in the response, so the poles are compared instead."""
    hz = np.geomspace(3, 1e3, 400)
    spectra = both(finesse, detuning_hz, hz)
    bench, true = (slowest_pole_hz(hz, each.response[:, 0, 2]) for each in spectra)
    print(
        f" poles {bench:.6g} and {true:.6g} Hz, peak {oracle.worst(*(s.response for s in spectra)):.1%}",
        end=" ",
    )
    assert (true.real > 0) == grows
    assert abs(true.imag / MIRROR["frequency_hz"] - 1) > 0.1  # the light has moved it
    assert bench.imag == pytest.approx(true.imag, rel=1e-3)
    assert bench.real == pytest.approx(true.real, rel=1e-2)


def test_a_spring_read_by_pdh(finesse, agree):
    cavity, readout = CAVITY | {"detuning_hz": -60e3}, oracle.pdh_table("reflected", 25e6, 1.0)
    script = (
        f"laser source P={cavity['power_w']}"
        + oracle.cavity("c", cavity, "read_eom.p2")
        + oracle.suspension("c_far", MIRROR)
        + oracle.pdh("read", readout, "source.p1", "c_turn.p4")
    )
    agree(
        oracle.on_bench({"cavity": cavity, "mirror": MIRROR, "read": readout}, HZ, LINKS, ["read"]),
        oracle.simulate(finesse, script, HZ, CAUSES, ["read"]),
    )
