"""Squeezed vacuum at an open port, against Finesse."""

import numpy as np
import pytest

from support import oracle

HZ = np.geomspace(1, 300e3, 12)
CAVITY = {"length_m": 0.2, "power_w": 1e-3, "round_trip_loss": 5e-5}
CAVITY |= {"input_transmission": 6e-4, "output_transmission": 7e-4}
LINKS, CAUSES = {"mirror_position": "m"}, ["c_far.mech.z"]
SQUEEZERS = pytest.mark.parametrize(
    ("level_db", "angle_deg", "loss"), [(10, 90, 0), (10, 65, 0.15), (4, 170, 0.4)]
)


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
