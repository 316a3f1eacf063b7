"""One cavity, read by homodynes, against Finesse; and the warning where one mode is too few."""

import re

import numpy as np
import pytest

import cavlock
from support import oracle

HZ = np.geomspace(1, 100e3, 11)
LINKS = {"laser_frequency": "Hz", "laser_power": "1", "mirror_position": "m"}
CAUSES = ["source.frq.i", "source.pwr.i", "c_far.mech.z"]
SENSORS = ["back", "through"]


def cavity_table(entry, far, loss, detuning_hz=0):
    couplings = {"input_transmission": entry, "output_transmission": far, "round_trip_loss": loss}
    return {"length_m": 0.2, "power_w": 1e-3, "detuning_hz": detuning_hz, **couplings}


def both(finesse, cavity, hz, back_deg, through_deg):
    script = (
        f"laser source P={cavity['power_w']}"
        + oracle.cavity("c", cavity, "source.p1")
        + oracle.homodyne("back", "c_turn.p4", back_deg)
        + oracle.homodyne("through", "c_far.p2", through_deg)
    )
    tables = {
        "cavity": cavity,
        "back": oracle.homodyne_table("reflected", back_deg),
        "through": oracle.homodyne_table("transmitted", through_deg),
    }
    return oracle.on_bench(tables, hz, LINKS, SENSORS), oracle.simulate(finesse, script, hz, CAUSES, SENSORS)


@pytest.mark.parametrize("detuning_hz", [0, 40e3, -150e3])
@pytest.mark.parametrize(("entry", "far"), [(1.2e-3, 3e-4), (3e-4, 1.2e-3)], ids=["over", "under"])
def test_both_beams_of_a_cavity(finesse, agree, entry, far, detuning_hz):
    agree(*both(finesse, cavity_table(entry, far, 1e-4, detuning_hz), HZ, 60, 160))


def gains_and_pole(spectra, hz):
    """The gains from the mirror at DC, and the pole that the fall of the transmitted one shows."""
    (back, through), (_, fallen) = abs(spectra.response[:, :, 2])
    pole_hz = hz[1] / np.sqrt((through / fallen) ** 2 - 1)
    return {"reflected gain": back, "transmitted gain": through, "pole": pole_hz}


# The totals of each row lie on both sides of where its first error reaches 2%.
@pytest.mark.parametrize(
    ("shares", "total", "warns"),
    [
        ((0.5, 0.5, 0), 0.038, False),
        ((0.5, 0.5, 0), 0.041, True),
        ((0.5, 0.5, 0), 0.12, True),
        ((0.98, 0.01, 0.01), 0.019, False),
        ((0.98, 0.01, 0.01), 0.0205, True),
        ((0.2, 0.3, 0.5), 0.050, False),
        ((0.2, 0.3, 0.5), 0.053, True),
    ],
)
def test_the_warning_comes_where_one_mode_is_over_two_percent_off(finesse, shares, total, warns):
    cavity = cavity_table(*(total * share for share in shares))
    half_width_hz = total * oracle.LIGHT_SPEED / (2 * cavity["length_m"]) / (4 * np.pi)
    hz = np.array([1e-4, 1]) * half_width_hz
    bench, true = (gains_and_pole(spectra, hz) for spectra in both(finesse, cavity, hz, 90, 90))
    errors = {name: bench[name] / true[name] - 1 for name in true}
    over = {name: error for name, error in errors.items() if abs(error) > 0.02}

    warning = " ".join(cavlock.create("component", "cavity", **cavity).build("cavity").warnings)
    stated = {
        name: float(size) / (100 if way == "high" else -100)
        for name, size, way in re.findall(r"its ([a-z ]+) is ([\d.]+)% (high|low)", warning)
        if name in errors
    }
    assert bool(warning) == bool(over) == warns
    assert stated == pytest.approx(over, abs=1e-3)
