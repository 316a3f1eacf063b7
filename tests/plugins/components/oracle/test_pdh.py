"""Pound-Drever-Hall readouts against Finesse, with four orders of sidebands."""

import numpy as np
import pytest

import cavlock
from cavlock.bench.settling import settled
from support import oracle

HZ = np.geomspace(1, 100e3, 6)
COUPLINGS = {"over": (1.2e-3, 3e-4), "under": (3e-4, 1.2e-3), "matched": (8e-4, 7e-4)}


def both(finesse, coupling, depth_rad, phase_deg, detuning_hz, links, causes):
    entry, far = COUPLINGS[coupling]
    cavity = {"length_m": 0.2, "power_w": 1e-3, "round_trip_loss": 1e-4, "detuning_hz": detuning_hz}
    cavity |= {"input_transmission": entry, "output_transmission": far}
    readout = oracle.pdh_table("reflected", 25e6, depth_rad, phase_deg)
    script = (
        "laser source P=1e-3"
        + oracle.cavity("c", cavity, "read_eom.p2")
        + oracle.pdh("read", readout, "source.p1", "c_turn.p4")
    )
    return (
        oracle.on_bench({"cavity": cavity, "read": readout}, HZ, links, ["read"]),
        oracle.simulate(finesse, script, HZ, causes, ["read"]),
    )


@pytest.mark.parametrize(
    ("coupling", "depth_rad", "phase_deg"),
    [
        ("over", 0.1, 0),
        ("over", 1.08, 60),
        ("over", 1.08, 90),
        ("under", 0.1, 0),
        ("under", 1.8, -140),
        ("matched", 1.08, 0),
    ],
)
def test_on_resonance(finesse, agree, coupling, depth_rad, phase_deg):
    links = {"laser_frequency": "Hz", "mirror_position": "m"}
    agree(*both(finesse, coupling, depth_rad, phase_deg, 0, links, ["source.frq.i", "c_far.mech.z"]))


@pytest.mark.parametrize("phase_deg", [0, 70])
def test_off_resonance_it_reads_the_power_too(finesse, agree, phase_deg):
    links = {"laser_frequency": "Hz", "laser_power": "1", "mirror_position": "m"}
    causes = ["source.frq.i", "source.pwr.i", "c_far.mech.z"]
    agree(*both(finesse, "over", 0.8, phase_deg, 30e3, links, causes))


def test_a_photodiode_on_the_modulated_reflection(finesse, agree):
    cavity = {"length_m": 0.2, "power_w": 1e-3, "input_transmission": 1e-3, "round_trip_loss": 5e-4}
    cavity |= {"detuning_hz": 30e3}
    readout = oracle.pdh_table("split_reflected", 25e6, 1.08)
    monitor = {"component": "photodiode", "beam": "split_transmitted", "gain_v_per_w": 1}
    tables = {
        "cavity": cavity,
        "split": {"component": "beam-splitter", "transmission": 0.3},
        "read": readout,
        "monitor": monitor | oracle.NO_CONVERTER,
    }
    script = (
        "laser source P=1e-3\nbeamsplitter split T=0.3 L=0"
        + oracle.cavity("c", cavity, "read_eom.p2")
        + oracle.pdh("read", readout, "source.p1", "split.p2")
        + "link(c_turn.p4, split.p1)\n"
        + "readout_dc monitor optical_node=split.p3.o\nqnoised monitor_noise split.p3.o"
    )
    sensors = ["read", "monitor"]
    agree(
        oracle.on_bench(tables, HZ, {"laser_frequency": "Hz", "laser_power": "1"}, sensors),
        oracle.simulate(finesse, script, HZ, ["source.frq.i", "source.pwr.i"], sensors),
    )


@pytest.mark.parametrize(
    ("length_m", "modulation_hz", "detuning_hz", "top_hz"),
    [(3.7, 40e6, 0, 500e3), (3.7, 40e6, 2e3, 700e3), (4e3, 9.1e6, 0, 10e3), (4e3, 9.1e6, 0, 37e3)],
)
def test_it_knows_its_error_where_the_signal_nears_another_resonance(
    finesse, length_m, modulation_hz, detuning_hz, top_hz
):
    cavity = {"length_m": length_m, "power_w": 1e-3, "input_transmission": 1.2e-3, "round_trip_loss": 3e-4}
    cavity |= {"detuning_hz": detuning_hz}
    tables = {"cavity": cavity, "read": oracle.pdh_table("reflected", modulation_hz, 1.08)}
    script = (
        "laser source P=1e-3"
        + oracle.cavity("c", cavity, "read_eom.p2")
        + oracle.pdh("read", tables["read"], "source.p1", "c_turn.p4")
    )
    bench = cavlock.Bench(tables | {"laser-piezo": {"gain_hz_per_v": 1, "bandwidth_hz": 1}})
    known_hz, errors = settled(bench.components)["read"].value.published["read.model_error"]
    hz = np.geomspace(bench.diagnostics["read_valid_below_hz"], top_hz, 5)
    found = oracle.on_bench(tables, hz, {"laser_frequency": "Hz", "mirror_position": "m"}, ["read"])
    true = oracle.simulate(finesse, script, hz, ["source.frq.i", "c_far.mech.z"], ["read"])
    wrong = np.abs(true.response / found.response - 1).max(axis=(1, 2))
    assert 0.01 < wrong[0] < 0.021
    np.testing.assert_allclose(np.interp(hz, known_hz, errors), wrong, rtol=0.1, atol=2e-3)
