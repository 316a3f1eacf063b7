"""Lasers, chains of cavities, detuning and radiation pressure, against closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import constants

import cavlock
from cavlock import Bench, Block, CavlockError, Outcome, Port, Settings, WorkingPoint
from cavlock.numerics import low_pass, resonance
from support.plants import TWO_PI, response_of

HZ = np.geomspace(1, 1e6, 19)
S = 1j * TWO_PI * HZ
POWER, LENGTH, WAVELENGTH = 1e-3, 0.2, 1064e-9
HZ_PER_M = constants.c / WAVELENGTH / LENGTH
FLUX = POWER * WAVELENGTH / constants.h / constants.c
DRIVER = 1 / (1 + 1j * HZ / 1e5)
LASER = {"power_w": POWER}
FIRST = {"component": "cavity", "length_m": LENGTH, "input_rate_hz": 6e3, "output_rate_hz": 4e3}
SECOND = {"component": "cavity", "length_m": LENGTH, "input_rate_hz": 1.5e5, "loss_rate_hz": 5e4}
HOMODYNE = {"component": "homodyne", "gain_v_per_rthz": np.sqrt(2), "converter_noise_v_per_rthz": 1e-15}
TUNE = {"component": "laser-piezo", "gain_hz_per_v": 1, "bandwidth_hz": 1e5}
PUMP = {"component": "pump-power", "gain_per_v": 1, "bandwidth_hz": 1e5}
CHAIN = {
    "laser": LASER,
    "cleaner": FIRST | {"prefix": "mc_", "beam": "laser"},
    "cavity": SECOND | {"beam": "mc_transmitted", "errors": ["detuning", "power"]},
    "homodyne": HOMODYNE,
    "tune": TUNE,
    "pump": PUMP,
}


class Mover(Settings):
    """Moves a mirror by as much as detunes its cavity by 1 Hz for each volt."""

    prefix: str = ""

    def build(self, name):
        drive, position = Port(name, "V", role="actuator"), Port(f"{self.prefix}mirror_position", "m")
        return Outcome(Block(low_pass(1e5) / HZ_PER_M, [drive], [position]))


class Pendulum(Settings):
    mass_kg: float = 1e-3
    frequency_hz: float = 1.0

    def build(self, name):
        system = resonance(self.frequency_hz, 1e-6) / (self.mass_kg * (TWO_PI * self.frequency_hz) ** 2)
        return Outcome(Block(system, [Port("mirror_force", "N")], [Port("mirror_position", "m")]))


def path(plant, output, source, hz=HZ):
    row = [signal.name for signal in plant.sensors + plant.errors].index(output)
    column = [signal.name for signal in plant.actuators + plant.noises].index(source)
    return response_of(plant.system, hz)[:, row, column]


def density(plant, output):
    return sum(np.abs(path(plant, output, noise.name)) ** 2 for noise in plant.noises)


def pushed(**changes):
    """A cavity's block, with its force."""
    cavity = cavlock.create(
        "component", "cavity", length_m=LENGTH, power_w=POWER, input_rate_hz=2e5, **changes
    )
    return cavity.build_at("cavity", WorkingPoint(read=frozenset({"mirror_force"}))).value


def mean_force(detuning_hz):
    """Twice the circulating power over c, outwards, for the lossless cavity of `pushed`."""
    buildup = 4 * (constants.c / 2 / LENGTH) / (TWO_PI * 2e5) / (1 + (detuning_hz / 1e5) ** 2)
    return -2 * POWER * buildup / constants.c


def test_a_laser_and_its_beam_are_the_same_as_a_pump():
    rest = {"homodyne": HOMODYNE | {"phase_deg": 50}, "tune": TUNE, "pump": PUMP}
    own = Bench({"cavity": SECOND | LASER, **rest}).plant
    fed = Bench({**rest, "cavity": SECOND | {"beam": "laser"}, "laser": LASER}).plant
    assert_allclose(fed.response(HZ), own.response(HZ), rtol=1e-12)
    assert_allclose(density(fed, "homodyne"), 1)


@pytest.mark.parametrize("order", [1, -1])
def test_the_first_cavity_filters_the_laser_for_the_second(order):
    plant = Bench(dict(list((CHAIN | {"mover": Mover(prefix="mc_")}).items())[::order])).plant
    passed = 1 / (1 + 1j * HZ / 5e3)
    assert_allclose(path(plant, "mc_detuning", "tune"), -DRIVER)
    assert_allclose(path(plant, "detuning", "tune"), -passed * DRIVER)
    assert_allclose(path(plant, "power", "pump"), passed * DRIVER)
    # Above its pole, the light that it stores follows its mirror.
    assert_allclose(path(plant, "detuning", "mover"), -(1 - passed) * DRIVER)
    assert np.linalg.eigvals(plant.system.A).real.max() < -TWO_PI * 4e3
    assert density(plant, "detuning").max() < 1e-30  # the vacuum is no part of the true error


def test_an_oscillator_from_the_incident_beam_reads_the_second_cavity_alone():
    homodyne = HOMODYNE | {"local_oscillator": "mc_transmitted"}
    plant = Bench(CHAIN | {"homodyne": homodyne, "mover": Mover(prefix="mc_"), "other": Mover()}).plant
    arriving = FLUX * 4 * 6e3 * 4e3 / 1e4**2
    slope = 8 * 1.5e5 * np.sqrt(arriving) / 2e5**2 / (1 + 1j * HZ / 1e5)
    for source in ("tune", "mover", "other"):
        found = path(plant, "homodyne", source) / path(plant, "detuning", source)
        assert_allclose(found, slope, rtol=1e-6)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(
    detunings=st.tuples(st.floats(-3e4, 3e4), st.floats(-3e5, 3e5)),
    beam=st.sampled_from(["reflected", "transmitted"]),
    phase=st.floats(0, 360),
)
def test_a_detuned_chain_acts_on_each_sideband(detunings, beam, phase):
    tables = {
        "cleaner": CHAIN["cleaner"] | {"detuning_hz": detunings[0]},
        "cavity": CHAIN["cavity"] | {"detuning_hz": detunings[1], "beam": f"mc_{beam}"},
        "homodyne": HOMODYNE | {"phase_deg": phase},
    }
    plant = Bench(CHAIN | tables).plant

    def first(hz):
        inside = 1 / (5e3 + 1j * (detunings[0] + hz))
        return 1 - 6e3 * inside if beam == "reflected" else -np.sqrt(6e3 * 4e3) * inside

    def both(hz):
        return first(hz) * (1 - 1.5e5 / (1e5 + 1j * (detunings[1] + hz))) * np.exp(-1j * np.radians(phase))

    upper, lower = first(HZ) / first(0), np.conj(first(-HZ) / first(0))
    assert_allclose(path(plant, "power", "pump"), (upper + lower) / 2 * DRIVER, atol=1e-9)
    assert_allclose(path(plant, "detuning", "tune"), -(upper + lower) / 2 * DRIVER, atol=1e-9)
    assert_allclose(path(plant, "detuning", "pump"), (upper - lower) / 4 * HZ * DRIVER, atol=1e-6)
    expected = np.sqrt(FLUX) * (both(HZ) + np.conj(both(-HZ))) / 2 * DRIVER
    assert_allclose(path(plant, "homodyne", "pump"), expected, atol=1e-9 * np.sqrt(FLUX))
    assert_allclose(density(plant, "homodyne"), 1)


def test_a_second_laser_has_its_own_links():
    tables = {
        "green": {"component": "laser", "prefix": "green_", "power_w": POWER, "wavelength_m": WAVELENGTH / 2},
        "cavity": SECOND | {"beam": "green"},
        "other": FIRST | LASER | {"prefix": "other_"},
        "green_tune": TUNE | {"prefix": "green_"},
    }
    plant = Bench(tables | {"tune": TUNE, "mover": Mover(), "homodyne": HOMODYNE}).plant
    assert_allclose(path(plant, "detuning", "green_tune"), -DRIVER)
    assert_allclose(path(plant, "detuning", "mover"), 2 * DRIVER)
    assert not path(plant, "detuning", "tune").any()
    assert not path(plant, "other_detuning", "green_tune").any()


def test_a_prefix_moves_every_link_together():
    tables = {
        "cavity": SECOND | LASER,
        "piezo": {
            "component": "mirror-piezo",
            "gain_m_per_v": 1e-9,
            "modes": [{"frequency_hz": 5e2, "damping": 0.1}],
        },
        "phase-modulator": {"gain_rad_per_v": 1e-3, "bandwidth_hz": 1e5},
        "mechanical-noise": {"density_m_per_rthz": 1e-12, "corner_hz": 30},
        "air-turbulence": {"density_m_per_rthz": 1e-12, "corner_hz": 3},
        "offset": {"detuning_hz": 5},
        "accelerometer": {"gain_v_s2_per_m": 3, "noise_m_per_s2_rthz": 0},
        "capacitive-sensor": {"gain_v_per_m": 1e6, "noise_m_per_rthz": 0},
        "interferometer": {"gain_v_per_m": 1e6, "noise_m_per_rthz": 0, "correlation": 0.5},
    }
    plain, moved = (
        Bench({k: v | {"prefix": prefix} for k, v in tables.items()}).plant for prefix in ("", "a_")
    )
    assert [error.name for error in moved.errors] == ["a_detuning"]
    assert_allclose(response_of(moved.system, HZ), response_of(plain.system, HZ))


class Modulator(Settings):
    factor: float = 0.8

    def build(self, name):
        drive = Port(name, "V", role="actuator")
        published = {f"cavity.carrier.{name}": self.factor}
        return Outcome(Block(low_pass(1), [drive], [Port("rf", optional=True)], published=published))


@pytest.mark.parametrize(
    "light", [{"cavity": SECOND | LASER}, {"cavity": SECOND | {"beam": "laser"}, "laser": LASER}]
)
def test_a_modulator_takes_from_the_carrier_and_not_from_the_vacuum(light):
    tables = light | {"homodyne": HOMODYNE | {"phase_deg": 50}, "tune": TUNE, "pump": PUMP}
    whole, less = Bench(tables).plant, Bench(tables | {"eom": Modulator()}).plant
    assert_allclose(less.response(HZ)[:, :, :2], 0.8 * whole.response(HZ))
    assert_allclose(density(less, "homodyne"), 1)


class Squeezed(Settings):
    def build(self, name):
        noises = [Port(each, "vacuum", role="noise") for each in "qp"]
        beam = [Port(f"{name}_{each}", "1/sqrt(s)", role="beam") for each in "qp"]
        return Outcome(Block(cavlock.numerics.state_space([], [], [], np.diag([2, 0.5])), noises, beam))


@pytest.mark.parametrize("port", ["open_port", "pump_vacuum"])
def test_squeezing_reaches_the_reflection_as_far_as_light_would(port):
    tables = {"cavity": FIRST | LASER | {port: "opo"}, "opo": Squeezed(), "homodyne": HOMODYNE, "tune": TUNE}
    through = 6e3 * 4e3 / (5e3**2 + HZ**2)
    share = through if port == "open_port" else 1 - through
    assert_allclose(density(Bench(tables).plant, "homodyne"), 1 - 0.75 * share)


@pytest.mark.parametrize("detuning_hz", [-2e5, -3e4, 0, 5e4])
def test_the_optical_spring_and_the_back_action_noise(detuning_hz):
    block = pushed(detuning_hz=detuning_hz)
    found = response_of(block.system, HZ)[:, [port.name for port in block.outputs].index("mirror_force")]
    x, pole = detuning_hz / 1e5, 1 + 1j * HZ / 1e5
    # Corbitt and others' rigidity. It restores where the laser is above the resonance.
    assert_allclose(
        -found[:, 0], 2 * mean_force(detuning_hz) * HZ_PER_M / 1e5 * x / (pole**2 + x**2), atol=1e-12
    )
    per_photon = constants.h * HZ_PER_M
    photons = -mean_force(detuning_hz) / per_photon
    sidebands = sum(2e5 / TWO_PI / (1e5**2 + (detuning_hz + sign * HZ) ** 2) for sign in (1, -1)) / 2
    vacuum = [port.role == "noise" for port in block.inputs]
    assert_allclose((np.abs(found[:, vacuum]) ** 2).sum(axis=1), per_photon**2 * photons * sidebands)
    assert block.published["cavity.force_n"] == pytest.approx(mean_force(detuning_hz))


def test_shot_noise_and_back_action_meet_heisenberg():
    block = pushed()
    force = response_of(block.system, HZ)[:, -1, [port.role == "noise" for port in block.inputs]]
    imprecision = block.quantum_limits["detuning"](HZ) / HZ_PER_M**2
    assert_allclose(imprecision * (np.abs(force) ** 2).sum(axis=1) / (constants.hbar / 2) ** 2, 1)


@pytest.mark.parametrize(("detuning_hz", "grows"), [(-5e4, "ringing"), (5e4, "steadily")])
def test_a_suspended_mirror_is_unstable_on_either_side(detuning_hz, grows):
    cavity = {"length_m": LENGTH, "power_w": POWER, "input_rate_hz": 2e5, "detuning_hz": detuning_hz}
    plant = Bench({"cavity": cavity, "mirror": Pendulum(), "homodyne": HOMODYNE, "tune": TUNE}).plant
    stiffness = (mean_force(detuning_hz - 1) - mean_force(detuning_hz + 1)) / 2 * HZ_PER_M
    fastest = max(np.linalg.eigvals(plant.system.A), key=lambda pole: pole.real)
    squared = stiffness / 1e-3 + TWO_PI**2
    if grows == "ringing":
        lag = 2 / (TWO_PI * 1e5) / 1.25
        assert (fastest.real, abs(fastest.imag)) == pytest.approx(
            (squared * lag / 2, np.sqrt(squared)), rel=1e-2
        )
    else:
        assert fastest == pytest.approx(np.sqrt(-squared), rel=1e-2)


@pytest.mark.parametrize("moved_hz", [-3e5, 1e3, 4e4, 2e6])
def test_the_nonlinear_field_and_force_follow_the_lorentzian_from_a_detuned_point(moved_hz):
    block = pushed(detuning_hz=-4e4)
    system = block.system
    inputs = moved_hz * np.array([port.name == "extra_detuning" for port in block.inputs])
    state = np.linalg.solve(system.A + moved_hz * block.bilinear["detuning"], -system.B @ inputs)
    q, p, *_, force = system.C @ state + system.D @ inputs
    reflected = np.sqrt(FLUX) * (1 - 2e5 / (1e5 + 1j * (moved_hz - 4e4)))
    assert block.published["reflected"].amplitude + (q + 1j * p) / 2 == pytest.approx(reflected)
    assert force + mean_force(-4e4) == pytest.approx(mean_force(moved_hz - 4e4), rel=1e-9, abs=0)


def test_the_detuned_limit_is_that_of_the_best_homodyne():
    block = pushed(detuning_hz=7e4)
    column = [port.name for port in block.inputs].index("extra_detuning")
    q, p = response_of(block.system, HZ)[:, :2, column].T
    angles = np.linspace(0, np.pi, 2000)[:, None]
    best = (np.abs(np.cos(angles) * q + np.sin(angles) * p) ** 2).max(axis=0)
    assert_allclose(block.quantum_limits["detuning"](HZ), 1 / best, rtol=1e-5)


def warnings_of(**table):
    return cavlock.create("component", "cavity", length_m=LENGTH, **LASER, **table).build("cavity").warnings


def test_it_warns_where_one_mode_is_not_enough():
    (warning,) = warnings_of(input_transmission=0.1, output_transmission=0.01, round_trip_loss=0.01)
    # The Airy pole is -ln(0.99 sqrt(0.9)) = 0.06273 for 0.06, and the gain 0.9392 / 0.0608^2 for 1 / 0.06^2.
    assert "finesse is 52.4" in warning
    assert "pole is 4.4% low" in warning
    assert "transmitted gain is 9.3% high" in warning
    assert not warnings_of(input_transmission=0.01, output_transmission=0.005)
    assert "of a free spectral range" in warnings_of(input_transmission=1e-3, detuning_hz=1e8)[0]
    assert "does not enter" in warnings_of(input_transmission=1e-3, open_port="opo")[0]
    assert "altogether" in warnings_of(input_rate_hz=1e12)[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cleaner": FIRST | {"prefix": "mc_", "beam": "lazer"}}, "mean field of the beam 'lazer'.*'laser'"),
        ({"cleaner": FIRST | {"prefix": "mc_", "beam": "transmitted"}}, "mean field of the beam"),
        ({"cleaner": CHAIN["cleaner"] | {"output_rate_hz": 0}}, "'mc_transmitted' is dark"),
        ({"cleaner": CHAIN["cleaner"] | {"wavelength_m": 1550e-9}}, "Leave wavelength_m out"),
        ({"cleaner": CHAIN["cleaner"] | {"prefix": "m c"}}, "prefix"),
        ({"cleaner": CHAIN["cleaner"] | LASER}, "or else beam"),
        ({"cleaner": CHAIN["cleaner"] | {"pump_vacuum": "opo"}}, "pump of its own"),
        ({"cavity": SECOND | LASER | {"open_port": "mc_transmitted"}}, "is bright"),
        ({"cavity": SECOND | LASER | {"prefix": "mc_"}}, "both make.*prefix"),
        ({"cavity": SECOND | {"beam": "laser"}}, "cannot be copied"),
        ({"eom": Modulator(factor=0)}, "scale the carrier by 0"),
    ],
)
def test_a_wrong_layout_is_named(changes, message):
    with pytest.raises(CavlockError, match=message):
        Bench(dict(reversed((CHAIN | changes).items())))
