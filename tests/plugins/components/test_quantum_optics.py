"""The suspended mirror, the squeezer and the splitter, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.constants import Boltzmann, c, hbar
from scipy.linalg import solve_continuous_lyapunov

import cavlock
from cavlock import Bench, CavlockError
from support.plants import TWO_PI, response_of

MASS, LENGTH, POWER, HALF_WIDTH_HZ, LIGHT = 1e-3, 0.1, 0.01, 1e5, TWO_PI * c / 1064e-9
GAMMA = TWO_PI * HALF_WIDTH_HZ
UNLIT = {"length_m": LENGTH, "input_rate_hz": 2 * HALF_WIDTH_HZ}
CAVITY = UNLIT | {"power_w": POWER}
MIRROR = {"component": "suspended-mirror", "mass_kg": MASS, "frequency_hz": 1, "damping": 1e-4}
COIL = MIRROR | {"gain_n_per_v": 1}
# Its reading is the quadrature itself.
HOMODYNE = {"component": "homodyne", "gain_v_per_rthz": np.sqrt(2), "converter_noise_v_per_rthz": 1e-12}
TUNING = {"component": "generic-actuator", "output": "laser_frequency", "gain": 1}
POSITION = {"component": "generic-sensor", "input": "mirror_position", "gain": 1}
SPLITTER = {"component": "beam-splitter"}
# The power of an optomechanical cavity: 4 P / T circulates, where gamma = T c / 4 L.
CIRCULATING = POWER * c / (LENGTH * GAMMA)


def noise(plant, hz):
    """The first sensor's two-sided density."""
    return (np.abs(response_of(plant.system, np.array(hz))[:, 0, len(plant.actuators) :]) ** 2).sum(axis=1)


@pytest.mark.parametrize(("above", "pendulum_hz"), [(0.5, 1), (3, 1), (-0.5, 1), (-0.5, 1000), (0.5, 1000)])
def test_the_spring_has_its_frequency_and_damping_on_both_sides(above, pendulum_hz):
    cavity, mirror = CAVITY | {"detuning_hz": -above * HALF_WIDTH_HZ}, COIL | {"frequency_hz": pendulum_hz}
    plant = Bench({"cavity": cavity, "mirror": mirror, "homodyne": HOMODYNE}).plant
    force = 2 * CIRCULATING / (1 + above**2) / c
    stiffness = force * LIGHT / (LENGTH * GAMMA) * 2 * above / (1 + above**2)
    own = TWO_PI * pendulum_hz
    poles = sorted(np.linalg.eigvals(plant.system.A), key=abs)[:2]
    assert np.prod(poles).real == pytest.approx(own**2 + stiffness / MASS, rel=1e-3)
    added = -np.sum(poles).real - 2e-4 * own
    assert added == pytest.approx(-2 * stiffness / (MASS * GAMMA * (1 + above**2)), rel=1e-3)


@pytest.mark.parametrize(("squeezing_db", "angle_deg"), [(0, 90), (6, 90), (6, 0)])
def test_shot_noise_and_back_action_touch_the_standard_quantum_limit(squeezing_db, angle_deg):
    tables = {"cavity": CAVITY | {"pump_vacuum": "squeezer"}, "homodyne": HOMODYNE}
    tables |= {"mirror": COIL | {"frequency_hz": 1e-3}}
    plant = Bench(tables | {"squeezer": {"squeezing_db": squeezing_db, "angle_deg": angle_deg}}).plant
    hz = np.geomspace(10, 1e4, 601)
    w = TWO_PI * hz
    one_sided = 2 * noise(plant, hz) / np.abs(plant.response(hz).ravel() * MASS * w**2) ** 2
    coupling = 8 * LIGHT * POWER / (MASS * LENGTH**2 * w**2 * (GAMMA**2 + w**2))
    coupling *= 10 ** (squeezing_db / 10 * (1 if angle_deg else -1))
    over_limit = one_sided / (2 * hbar / (MASS * w**2))
    assert_allclose(over_limit, (coupling + 1 / coupling) / 2, rtol=1e-5)
    assert over_limit.min() == pytest.approx(1, rel=1e-3)


def test_thermal_noise_gives_the_pendulum_half_kt():
    table = {key: value for key, value in MIRROR.items() if key != "component"}
    system = (
        cavlock.create("component", "suspended-mirror", **table, temperature_k=300).build("m").value.system
    )
    drive = system.B[:, -1:]
    variance = system.C @ solve_continuous_lyapunov(system.A, -drive @ drive.T) @ system.C.T
    assert MASS * TWO_PI**2 * variance.item() / (Boltzmann * 300) == pytest.approx(1)


def test_the_ground_a_force_noise_and_the_driver_reach_a_renamed_mirror():
    mirror = COIL | {"force_noise_n_per_rthz": 1e-12, "bandwidth_hz": 30, "range_v": 2, "prefix": "end_"}
    ground = {"component": "ground-motion", "density_m_per_rthz": 1e-9, "corner_hz": 3, "prefix": "end_"}
    meter = POSITION | {
        "input": "end_mirror_position",
        "input_unit": "m",
        "converter_noise_v_per_rthz": 1e-30,
    }
    plant = Bench({"mirror": mirror, "ground": ground, "meter": meter}).plant
    hz, stiffness = np.geomspace(0.1, 100, 13), MASS * TWO_PI**2
    swing = 1 / (1 - hz**2 + 2e-4j * hz)
    assert_allclose(plant.response(hz).ravel(), swing / stiffness / (1 + 1j * hz / 30))
    expected = np.abs(swing) ** 2 * (1e-18 / (1 + (hz / 3) ** 4) + (1e-12 / stiffness) ** 2)
    assert_allclose(2 * noise(plant, hz), expected)
    assert plant.actuators[0].range == 2


@pytest.mark.parametrize("phase_deg", [30, 120, 75, -10])
def test_a_splitters_open_port_lets_the_ellipse_in(phase_deg):
    squeezer = {"squeezing_db": 10, "antisqueezing_db": 13, "angle_deg": 20, "loss": 0.2}
    tables = {"cavity": CAVITY, "tuning": TUNING, "squeezer": squeezer}
    tables["tap"] = SPLITTER | {"transmission": 0.3, "second_beam": "squeezer", "second_phase_deg": 10}
    tables["homodyne"] = HOMODYNE | {"beam": "tap_transmitted", "phase_deg": phase_deg}
    plant = Bench(tables).plant
    off = np.radians(phase_deg - 30)
    ellipse = 0.1 * np.cos(off) ** 2 + 10**1.3 * np.sin(off) ** 2
    assert_allclose(noise(plant, [1, 1e6]), 1 + 0.7 * 0.8 * (ellipse - 1))
    assert {each.unit for each in plant.noises if each.name.startswith("squeezer.")} == {"vacuum"}


def test_a_cavity_passes_squeezing_from_its_far_mirror_within_its_linewidth():
    matched = CAVITY | {"input_rate_hz": 1e5, "output_rate_hz": 1e5, "open_port": "squeezer"}
    plant = Bench(
        {"cavity": matched, "tuning": TUNING, "squeezer": {"squeezing_db": 10}, "h": HOMODYNE}
    ).plant
    assert_allclose(noise(plant, [1, 1e5, 1e9]), [0.1, 0.55, 1], rtol=1e-6)


@pytest.mark.parametrize("phase_deg", [0, 60, 90])
def test_two_splitters_make_a_mach_zehnder(phase_deg):
    second = {"beam": "one_transmitted", "second_beam": "one_reflected", "second_phase_deg": phase_deg}
    tables = {"cavity": UNLIT | {"beam": "two_reflected"}, "two": SPLITTER | second, "tuning": TUNING}
    tables |= {"one": SPLITTER | {"beam": "laser"}, "laser": {"power_w": POWER}, "homodyne": HOMODYNE}
    bench = Bench(tables)
    share = bench.diagnostics["cavity_photon_flux_per_s"] * hbar * LIGHT / POWER
    assert share == pytest.approx(np.cos(np.radians(phase_deg) / 2) ** 2)
    assert_allclose(noise(bench.plant, [1, 1e6]), 1)


def test_a_cavitys_light_mixed_with_the_lasers_carries_part_of_its_phase():
    # Equal fields at a right angle: the first turns by 2 f / half width, so their sum by half of that.
    mix = {"beam": "reflected", "second_beam": "tap_reflected", "second_phase_deg": 90}
    tables = {"laser": {"power_w": POWER}, "tap": SPLITTER | {"beam": "laser"}, "mix": SPLITTER | mix}
    tables |= {"cavity": UNLIT | {"beam": "tap_transmitted"}, "tuning": TUNING}
    tables["phase"] = POSITION | {"input": "mix_reflected_phase", "input_unit": "rad"}
    tables["power"] = POSITION | {"input": "mix_reflected_relative_power", "input_unit": "1"}
    phase, power = Bench(tables).plant.response([0]).ravel()

    def field(offset_hz):
        return 1 - 2 / (1 - 1j * offset_hz / HALF_WIDTH_HZ) + 1j

    change = np.log(field(0.5) / field(-0.5))
    assert_allclose([phase, power], [change.imag, 2 * change.real], rtol=1e-6)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"squeezer": {"squeezing_db": 10, "antisqueezing_db": 9}}, "uncertainty relation"),
        ({"squeezer": {"squeezing_db": 10}}, "makes 'squeezer_q', which no component reads"),
        ({"tap": SPLITTER | {"second_beam": "reflected"}}, "both ports"),
        ({"tap": SPLITTER | {"second_phase_deg": 3}}, "needs a second_beam"),
        (
            {"laser": {"power_w": 1, "prefix": "other_"}, "tap": SPLITTER | {"second_beam": "laser"}},
            "different lasers",
        ),
    ],
)
def test_bad_tables_say_what_to_do(tables, message):
    with pytest.raises(CavlockError, match=message):
        Bench({"cavity": CAVITY, "tuning": TUNING, "meter": POSITION | {"input": "detuning"}} | tables)
