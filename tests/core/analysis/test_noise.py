"""The noise budget against closed forms and an integral over all aliases."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cavlock import Bench, Block, CavlockError, Controller, Outcome, Plant, Port, Signal, noise_budget, verify
from cavlock.numerics import state_space

DT = 2e-5
DETUNING = Signal("detuning", "Hz")


def matrices(*parts):
    return [np.array(part, float) for part in parts]


def integrator(gain, **names):
    return Controller(state_space(*matrices([[1]], [[gain]], [[1]], [[0]]), DT), **names)


def proportional(gain, **names):
    return Controller(state_space(*matrices([[0]], [[0]], [[0]], [[gain]]), DT), **names)


def plant_of(a, b, c, d, noises=("air.force",), **more):
    return Plant(state_space(*matrices(a, b, c, d)), noises=noises, errors=[DETUNING], **more)


def stiff_plant(fast_hz=1e7, delay_s=0.0, unit=1.0):
    """A 0.1 Hz drift, a resonance and a fast cavity behind a filter, with a noise that enters twice."""
    slow, mode, fast, corner = 2 * np.pi * np.array([0.1, 3e3, fast_hz, 8e3])
    a = [
        [-slow, 0, 0, 0, 0],
        [0, 0, mode, 0, 0],
        [0, -mode, -0.1 * mode, 0, 0],
        [fast, fast, 0, -fast, 0],
        [0, 0, 0, corner, -corner],
    ]
    b = [[0, 30, 0, 0], [0, 0, 0, 0], [mode, 0, 20, 0], [0, 0, 0, 2e-3 * fast], [0, 0, 0, -1e-3 * corner]]
    c = [[0, 0, 0, 0, unit], [1, 1, 0, 0, 0]]
    noises = ("air.drift", "mirror.force", Signal("cavity.q", "vacuum"))
    return plant_of(a, b, c, np.zeros((2, 4)), noises, delay_s=delay_s)


def aliased_spectra(plant, controller, hz, aliases=150):
    """The error's density from the continuous response alone, summed over aliases."""
    system, f = plant.system, hz[:, None] + np.arange(-aliases, aliases + 1) / DT
    poles, vectors = np.linalg.eig(system.A)
    residues = np.einsum("ik,kj->kij", system.C @ vectors, np.linalg.solve(vectors, system.B))
    g = np.tensordot(1 / (2j * np.pi * f[..., None] - poles), residues, 1)
    hold = np.sinc(f * DT) * np.exp(-2j * np.pi * f * (DT / 2 + plant.delay_s + controller.delay_s))
    to_sensor, to_error = np.moveaxis(g[..., 0] * hold[..., None], 2, 0)
    k = controller.system.B[0, 0] / (np.exp(2j * np.pi * hz * DT) - 1)
    drive = (k / (1 + to_sensor.sum(axis=1) * k))[:, None, None] * g[..., 0, 1:]
    # A noise's correction comes back at its own frequency, and at every other alias too.
    elsewhere = (np.abs(to_error) ** 2).sum(axis=1, keepdims=True) - np.abs(to_error) ** 2
    own = np.abs(g[..., 1, 1:] - to_error[..., None] * drive) ** 2
    return 2 * (own + elsewhere[..., None] * np.abs(drive) ** 2).sum(axis=1)


@pytest.mark.parametrize("pole_hz", [1e-3, 0.1, 1e3, 1e5, 1e7, 1e9])
def test_an_open_loop_keeps_the_variance_of_the_continuous_process(pole_hz):
    rate = 2 * np.pi * pole_hz
    plant = plant_of([[-rate]], [[1, 3]], [[1], [1]], np.zeros((2, 2)))
    assert noise_budget(proportional(0), plant).residual_rms_hz == pytest.approx(3 / np.sqrt(2 * rate), 1e-8)


def test_a_random_walk_under_proportional_control():
    plant, pole = plant_of([[0]], [[1, 2]], [[1], [1]], np.zeros((2, 2))), 0.7
    budget = noise_budget(proportional((1 - pole) / DT), plant)
    rms = np.sqrt(4 * DT / (1 - pole**2))
    assert budget.residual_rms_hz == pytest.approx(rms, 1e-10)
    # Between samples the correction takes hold evenly, and the walk goes on.
    between = np.sqrt(rms**2 * (1 + pole + pole**2) / 3 + 4 * DT / 2)
    assert budget.errors["detuning"].rms == pytest.approx(between, 1e-10)
    assert budget.actuators["u1"].rms == pytest.approx(rms * (1 - pole) / DT, 1e-10)


def test_direct_noise_is_averaged_and_stays_correlated_with_the_state():
    rate, direct = 4e4, -3e-5
    plant = plant_of([[-rate]], [[1, 1]], [[1], [1]], [[0, direct], [0, direct]])
    budget = noise_budget(proportional(0), plant)
    variance = 1 / (2 * rate) + direct**2 / DT + 2 * direct * (1 - np.exp(-rate * DT)) / (rate * DT)
    assert budget.residual_rms_hz == pytest.approx(np.sqrt(variance), 1e-10)
    assert "anti-aliasing" in budget.warnings[0]
    assert "grows with the sample rate" in budget.warnings[1]


def test_plain_sensor_noise_gives_no_warning():
    plant = plant_of([[-1e6]], [[1e6, 0]], [[1], [1]], [[0, 1e-3], [0, 0]])
    assert noise_budget(integrator(0.1), plant).warnings == ()


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.floats(5, 7), st.floats(0, 2.5), st.floats(0, 1))
def test_a_stiff_delayed_loop_agrees_with_the_sum_over_aliases(log_hz, loop_delay, plant_delay):
    plant, controller = stiff_plant(10**log_hz, plant_delay * DT), integrator(0.01, delay_s=loop_delay * DT)
    budget = noise_budget(controller, plant)
    error, hz = budget.errors["detuning"], budget.frequency_hz
    expected = aliased_spectra(plant, controller, hz[1:])
    for source, density in zip(["air", "mirror", "cavity (quantum)"], expected.T, strict=True):
        np.testing.assert_allclose(error.spectrum_by_source[source][1:], density, rtol=0.01)
        assert error.rms_by_source[source] ** 2 == pytest.approx(np.trapezoid(density, hz[1:]), 0.005)
    for each in (error, budget.actuators["u1"]):
        assert np.trapezoid(each.spectrum, hz) == pytest.approx(each.rms**2, 0.005)
    assert budget.warnings == ()


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_sensor_unit_does_not_matter(unit):
    usual = noise_budget(integrator(0.01), stiff_plant()).errors["detuning"]
    other = noise_budget(integrator(0.01 / unit), stiff_plant(unit=unit)).errors["detuning"]
    assert other.rms_by_source == pytest.approx(usual.rms_by_source, 1e-7)


def test_a_residual_far_below_the_disturbance_keeps_its_digits():
    # The loop is deadbeat, so the error is the drift's change over the last sample.
    rate = 1e-6
    plant = plant_of([[-rate]], [[0, 1]], [[1], [1]], [[1, 0], [1, 0]])
    deadbeat = Controller(state_space(*matrices([[1]], [[1]], [[1]], [[1]]), DT))
    assert noise_budget(deadbeat, plant).residual_rms_hz == pytest.approx(np.sqrt(DT), 1e-6)


def test_verify_gives_the_residual_only_with_a_noise_model():
    plant, controller = stiff_plant(), integrator(0.01)
    figures = verify(controller, model=plant)
    expected = noise_budget(controller, plant).residual_rms_hz
    assert figures["residual_rms_hz"] == figures["model"]["residual_rms_hz"] == pytest.approx(expected)
    assert "residual_rms_hz" not in verify(controller, model=Plant(plant.control_path))


class Rig:
    """Two actuators and two sensors on a detuning with an offset of 30 Hz."""

    def build(self, name):
        rate = 1e4
        system = state_space(*matrices([[-rate]], [[rate, 5 * rate, 100]], [[1], [2], [1]], np.zeros((3, 3))))
        inputs = [Port("spare", "V", 1, role="actuator"), Port("piezo", "V", 7, role="actuator")]
        outputs = [
            Port("other", "V", role="sensor"),
            Port("signal", "V", role="sensor", offset=60),
            Port("detuning", "Hz", role="error", offset=34),
        ]
        limits = {"detuning": lambda hz: 1e-6 * (1 + (hz / 1e3) ** 2)}
        return Outcome(
            Block(system, [*inputs, Port("shot", "vacuum", role="noise")], outputs, quantum_limits=limits)
        )


def test_a_bench_gives_offsets_the_limit_and_a_warning_of_saturation():
    controller = integrator(0.005, sensors=["signal"], actuators=["piezo"])
    budget = noise_budget(controller, Bench({"rig": Rig()}), limit_band_hz=(100, 2000))
    error, piezo = budget.errors["detuning"], budget.actuators["piezo"]
    assert (piezo.offset, error.offset) == pytest.approx((-6, 4))
    assert error.limit_rms**2 == pytest.approx(2e-6 * (1900 + (2000**3 - 100**3) / 3e6))
    assert error.limit_spectrum[0] == pytest.approx(2e-6)
    assert list(error.rms_by_source) == ["rig (quantum)", "piezo (rounding)"]
    assert piezo.range_used < 1
    assert budget.warnings == ()
    narrow = integrator(0.005, sensors=["signal"], actuators=[Signal("piezo", "V", 6.1)])
    assert "'piezo' will saturate" in noise_budget(narrow, Bench({"rig": Rig()})).warnings[0]


@pytest.mark.parametrize(
    ("controller", "plant", "band", "message"),
    [
        (integrator(-0.01), stiff_plant(), None, "unstable"),
        (integrator(0.01), Plant(stiff_plant().control_path), None, "has none"),
        (integrator(0.01), stiff_plant(), (5, 1), "must rise"),
        (Controller(stiff_plant().control_path), stiff_plant(), None, "discrete"),
    ],
)
def test_bad_requests_are_refused(controller, plant, band, message):
    with pytest.raises(CavlockError, match=message):
        noise_budget(controller, plant, limit_band_hz=band)


def test_vacuum_is_set_apart_from_electronic_noise():
    detector = {"gain_v_per_rthz": 1e-8, "efficiency": 0.9, "beam": "beam-splitter_reflected"}
    tables = {
        "cavity": {"length_m": 0.3, "power_w": 1e-3, "input_transmission": 0.01},
        "beam-splitter": {},
        "homodyne": detector,
        "laser-piezo": {"gain_hz_per_v": 1e5, "bandwidth_hz": 1e4},
    }
    bench = Bench(tables)
    budget = noise_budget(integrator(0.1 / bench.plant.response(1).real.item()), bench)
    rms = budget.errors["detuning"].rms_by_source
    assert {name for name in rms if "rounding" not in name} == {
        "cavity (quantum)",
        "beam-splitter (quantum)",
        "homodyne (quantum)",
        "homodyne",
    }
    assert (rms["homodyne (quantum)"] / rms["beam-splitter (quantum)"]) ** 2 == pytest.approx(0.1 / 0.45)
    assert "anti-aliasing" in budget.warnings[0]
