"""Squeezed vacuum at an open port, against Finesse."""

import numpy as np
import pytest

import cavlock
from support import oracle

HZ = np.geomspace(1, 300e3, 12)
CAVITY = {"length_m": 0.2, "power_w": 1e-3, "round_trip_loss": 5e-5}
CAVITY |= {"input_transmission": 6e-4, "output_transmission": 7e-4}
LINKS, CAUSES = {"mirror_position": "m"}, ["c_far.mech.z"]
SQUEEZERS = pytest.mark.parametrize(("level_db", "angle_deg", "loss"), [(10, 65, 0.15), (4, 170, 0.4)])


@SQUEEZERS
@pytest.mark.parametrize("detuning_hz", [0, 50e3])
def test_at_a_cavitys_far_mirror(finesse, agree, level_db, angle_deg, loss, detuning_hz):
    squeezer = {"squeezing_db": level_db, "angle_deg": angle_deg, "loss": loss}
    cavity = CAVITY | {"detuning_hz": detuning_hz}
    tables = {
        "squeezer": squeezer,
        "cavity": cavity | {"open_port": "squeezer"},
        "back": oracle.homodyne_table("reflected", 80),
        "through": oracle.homodyne_table("transmitted", 100),
    }
    script = (
        "laser source P=1e-3\ndbs turn"
        + oracle.cavity("c", cavity, "source.p1")
        + "link(turn.p3, c_far.p2)"
        + oracle.squeezer("quiet", squeezer, "turn.p1")
        + oracle.homodyne("back", "c_turn.p4", 80)
        + oracle.homodyne("through", "turn.p4", 100)
    )
    sensors = ["back", "through"]
    agree(oracle.on_bench(tables, HZ, LINKS, sensors), oracle.simulate(finesse, script, HZ, CAUSES, sensors))


@SQUEEZERS
def test_at_a_splitter(finesse, agree, level_db, angle_deg, loss):
    """Finesse's beams are r a + i t b and i t a + r b, where the bench's are r a + t b and t a - r b.

    In its own sense of phase, b is 90 degrees behind the bench's and the transmitted beam 90 degrees ahead.
    In the bench's sense, both signs are the opposite.
    """
    squeezer = {"squeezing_db": level_db, "angle_deg": angle_deg, "loss": loss}
    tables = {
        "squeezer": squeezer,
        "cavity": CAVITY,
        "split": {"component": "beam-splitter", "transmission": 0.7, "second_beam": "squeezer"},
        "back": oracle.homodyne_table("split_reflected", 80),
        "through": oracle.homodyne_table("split_transmitted", 100),
    }
    script = (
        "laser source P=1e-3\nbeamsplitter split T=0.7 L=0"
        + oracle.cavity("c", CAVITY, "source.p1")
        + "link(c_turn.p4, split.p1)"
        + oracle.squeezer("quiet", squeezer | {"angle_deg": angle_deg + 90}, "split.p4")
        + oracle.homodyne("back", "split.p2", 80)
        + oracle.homodyne("through", "split.p3", 100 - 90)
    )
    sensors = ["back", "through"]
    agree(oracle.on_bench(tables, HZ, LINKS, sensors), oracle.simulate(finesse, script, HZ, CAUSES, sensors))


@pytest.mark.parametrize("angle_deg", [90, 20])
def test_with_the_pump_of_a_cavity_on_pdh(finesse, agree, angle_deg):
    """It joins after the modulator, at a splitter that passes a millionth of the laser and turns it by i."""
    squeezer = {"squeezing_db": 10, "angle_deg": angle_deg, "loss": 0.1}
    cavity, readout = CAVITY | {"output_transmission": 0}, oracle.pdh_table("reflected", 25e6, 1.0)
    tables = {"squeezer": squeezer, "cavity": cavity | {"pump_vacuum": "squeezer"}, "read": readout}
    script = (
        "laser source P=1e3 phase=-90\nbeamsplitter join T=1e-6 L=0"
        + oracle.cavity("c", cavity, "join.p2")
        + oracle.pdh("read", readout, "source.p1", "c_turn.p4")
        + "link(read_eom.p2, join.p4)"
        + oracle.squeezer("quiet", squeezer, "join.p1")
    )
    agree(
        oracle.on_bench(tables, HZ, LINKS, ["read"]), oracle.simulate(finesse, script, HZ, CAUSES, ["read"])
    )


@pytest.mark.parametrize(
    ("transmission", "readout", "warns"), [(0.5, "pdh", True), (1, "pdh", False), (0.5, "homodyne", False)]
)
@pytest.mark.parametrize("beam", ["join_transmitted", "mc_transmitted"])
def test_squeezing_that_passes_a_modulator_brings_a_warning(beam, transmission, readout, warns):
    optics = {key: value for key, value in CAVITY.items() if key != "power_w"}
    readouts = {"pdh": oracle.pdh_table("reflected", 25e6, 0.5), "homodyne": {"gain_v_per_rthz": 1}}
    tables = {
        "laser": {"power_w": 1e-3},
        "squeezer": {"squeezing_db": 10},
        "join": {
            "component": "beam-splitter",
            "beam": "laser",
            "second_beam": "squeezer",
            "transmission": transmission,
        },
        "cavity": optics | {"beam": beam},
        readout: readouts[readout],
        "laser-piezo": {"gain_hz_per_v": 1e6, "bandwidth_hz": 1e4},
    }
    if beam == "mc_transmitted":
        tables["cleaner"] = optics | {"component": "cavity", "prefix": "mc_", "beam": "join_transmitted"}
    assert any("quantum noise is wrong" in text for text in cavlock.Bench(tables).warnings) == warns
