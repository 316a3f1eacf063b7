"""A mode cleaner that feeds a second cavity, against Finesse."""

import numpy as np
import pytest

from support import oracle

HZ = np.geomspace(1, 100e3, 11)
CLEANER = {"length_m": 0.5, "input_transmission": 1e-3, "output_transmission": 8e-4, "round_trip_loss": 5e-5}
SCIENCE = {"length_m": 0.3, "input_transmission": 4e-4, "output_transmission": 1e-4, "round_trip_loss": 2e-5}
LINKS = {"laser_frequency": "Hz", "laser_power": "1", "mc_mirror_position": "m", "mirror_position": "m"}
CAUSES = ["source.frq.i", "source.pwr.i", "mc_far.mech.z", "c_far.mech.z"]


@pytest.mark.parametrize(("first_hz", "second_hz"), [(0, 0), (15e3, -8e3)], ids=["resonant", "detuned"])
def test_homodynes_on_both(finesse, agree, first_hz, second_hz):
    cleaner, science = CLEANER | {"detuning_hz": first_hz}, SCIENCE | {"detuning_hz": second_hz}
    tables = {
        "laser": {"power_w": 0.01},
        "cleaner": {"component": "cavity", "prefix": "mc_", "beam": "laser", **cleaner},
        "science": {"component": "cavity", "beam": "mc_transmitted", **science},
        "first": oracle.homodyne_table("mc_reflected", 70),
        "second": oracle.homodyne_table("reflected", 60),
        "through": oracle.homodyne_table("transmitted", 140),
    }
    script = (
        "laser source P=0.01"
        + oracle.cavity("mc", cleaner, "source.p1")
        + oracle.cavity("c", science, "mc_far.p2")
        + oracle.homodyne("first", "mc_turn.p4", 70)
        + oracle.homodyne("second", "c_turn.p4", 60)
        + oracle.homodyne("through", "c_far.p2", 140)
    )
    sensors = ["first", "second", "through"]
    agree(oracle.on_bench(tables, HZ, LINKS, sensors), oracle.simulate(finesse, script, HZ, CAUSES, sensors))


@pytest.mark.parametrize("second_hz", [0, 5e3], ids=["resonant", "detuned"])
def test_pdh_on_both(finesse, agree, second_hz):
    """The second reads the laser's power only if it is off resonance."""
    science = SCIENCE | {"detuning_hz": second_hz}
    first, second = oracle.pdh_table("mc_reflected", 29e6, 0.3), oracle.pdh_table("reflected", 17e6, 1.0)
    tables = {
        "laser": {"power_w": 0.01},
        "cleaner": {"component": "cavity", "prefix": "mc_", "beam": "laser", **CLEANER},
        "science": {"component": "cavity", "beam": "mc_transmitted", **science},
        "first": first,
        "second": second,
    }
    script = (
        "laser source P=0.01"
        + oracle.cavity("mc", CLEANER, "first_eom.p2")
        + oracle.cavity("c", science, "second_eom.p2")
        + oracle.pdh("first", first, "source.p1", "mc_turn.p4")
        + oracle.pdh("second", second, "mc_far.p2", "c_turn.p4")
    )
    kept = [index for index, link in enumerate(LINKS) if second_hz or link != "laser_power"]
    links, causes = dict(list(LINKS.items())[index] for index in kept), [CAUSES[index] for index in kept]
    sensors = ["first", "second"]
    agree(oracle.on_bench(tables, HZ, links, sensors), oracle.simulate(finesse, script, HZ, causes, sensors))
