"""One cavity on resonance, read by homodynes, against Finesse."""

import numpy as np
import pytest

from support import oracle

HZ = np.geomspace(1, 100e3, 11)
LINKS = {"laser_frequency": "Hz", "laser_power": "1", "mirror_position": "m"}
CAUSES = ["source.frq.i", "source.pwr.i", "c_far.mech.z"]


def both(finesse, cavity, hz=HZ, phases_deg=(60, 150)):
    script = (
        f"laser source P={cavity['power_w']}"
        + oracle.cavity("c", cavity, "source.p1")
        + oracle.homodyne("back", "c_turn.p4", phases_deg[0])
        + oracle.homodyne("through", "c_far.p2", phases_deg[1])
    )
    tables = {
        "cavity": cavity,
        "back": oracle.homodyne_table("reflected", phases_deg[0]),
        "through": oracle.homodyne_table("transmitted", phases_deg[1]),
    }
    sensors = ["back", "through"]
    return oracle.on_bench(tables, hz, LINKS, sensors), oracle.simulate(finesse, script, hz, CAUSES, sensors)


@pytest.mark.parametrize(("entry", "far"), [(1.2e-3, 3e-4), (3e-4, 1.2e-3)], ids=["over", "under"])
def test_both_beams_of_a_cavity(finesse, agree, entry, far):
    cavity = {"length_m": 0.2, "power_w": 1e-3, "round_trip_loss": 1e-4}
    agree(*both(finesse, cavity | {"input_transmission": entry, "output_transmission": far}))
