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


@pytest.mark.parametrize("detuning_hz", [0, -60e3, 60e3], ids=["resonant", "spring", "antispring"])
def test_responses_and_back_action(finesse, agree, detuning_hz):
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
    true = oracle.simulate(finesse, script, HZ, CAUSES, SENSORS)
    assert abs(true.noise - 1).max() > 0.5  # the mirror's recoil shows in the noise
    agree(oracle.on_bench(tables, HZ, LINKS, SENSORS), true)
