import json
import subprocess

import control
import numpy as np
import pytest
from hypothesis import given
from scipy import linalg, signal

from cavlock import CavlockError, Controller, Timing, create
from support import foton
from support.filter_targets import (
    AWKWARD_NAME,
    SEEDS,
    assert_responds,
    band,
    from_matrices,
    integrators,
    lock_controller,
)
from support.foton import foton_filters, scipy_sections

RATE = 16384
METHODS = ["tustin", "zoh", "matched"]
S = control.tf("s")


def export(controller):
    return create("backend", "foton").export(controller)


def filters(controller):
    return foton_filters(export(controller).value.files["foton.txt"])


def sampled(system, method, rate_hz=RATE):
    rule = create("discretizer", method)
    return rule.discretize(Controller(control.ss(system)), Timing(sample_rate_hz=rate_hz)).value


def random_lock(seed, method, actuators=1, sensors=1):
    """Integrators, lags and modes from 1e-4 of the rate up to Nyquist; every other one has no feedthrough."""
    rng = np.random.default_rng([seed, actuators, sensors])
    rate_hz = 2 ** int(rng.integers(11, 17))
    rates = 2 * np.pi * rate_hz * 10 ** rng.uniform(-4, -0.35, 8)
    modes = [w * np.array([[0, 1], [-1, -rng.uniform(0.02, 1)]]) for w in rates[: rng.integers(5)]]
    a = linalg.block_diag(np.zeros((min(actuators, sensors),) * 2), *-rates[5 : rng.integers(5, 9)], *modes)
    b = rng.normal(size=(len(a), sensors)) * np.maximum(np.abs(a).max(axis=1, keepdims=True), rates.min())
    c, d = rng.normal(size=(actuators, len(a))), seed % 2 * rng.normal(size=(actuators, sensors))
    gain = 10 ** rng.uniform(-9, 9)
    return sampled(control.ss(a, b, gain * c, gain * d), method, rate_hz)


def discrete(above, below):
    return Controller(control.ss(control.tf(above, below, 1 / RATE)))


def notch():
    w = 2 * np.pi * 2000 / RATE
    return discrete(np.poly(0.9999 * np.exp([1j * w, -1j * w])), np.poly(0.8 * np.exp([1j * w, -1j * w])))


def long_cascade(sections):
    rng = np.random.default_rng(sections)
    poles = 0.95 * np.exp(1j * np.linspace(0.05, 3, sections))
    a = linalg.block_diag(*([[pole.real, pole.imag], [-pole.imag, pole.real]] for pole in poles))
    return from_matrices(a, rng.normal(size=(len(a), 1)), 0.02 * rng.normal(size=(1, len(a))), 1, RATE)


CASES = {
    "notch": notch,
    "zoh with a lag": lambda: sampled(600 / (S * (1 + S / 6000)), "zoh"),
    "pole above Nyquist": lambda: sampled(600 / (S * (1 + S / 2e5)), "tustin"),
    "undamped pole": lambda: discrete([1, 0.3, 0.1], [1, -2 * np.cos(0.7), 1]),
    "double integrator": lambda: from_matrices([[1, 0.01], [0, 1]], [[0], [1]], [[0.003, 0.02]], 1, RATE),
    "three samples of delay": lambda: discrete([0.01], [1, -1, 0, 0]),
    "gain": lambda: from_matrices([], [], [], 2.5, RATE),
    **{f"{count} sections": lambda count=count: long_cascade(count) for count in (10, 11, 21)},
    **{
        f"{method} {seed}": lambda seed=seed, method=method: random_lock(seed, method)
        for method in METHODS
        for seed in range(10)
    },
    **{
        f"{method} {size}": lambda size=size, method=method: random_lock(size[0], method, *size)
        for method in METHODS[:2]
        for size in [(2, 2), (1, 2), (3, 2)]
    },
}


def frequencies(controller):
    return np.r_[np.geomspace(1e-4, 0.499, 120), 2000 / RATE] / controller.dt


@pytest.fixture(scope="module")
def in_foton(foton_python, tmp_path_factory):
    """Each case's controller and export, and its path from y to u in foton: as designed, and from a file."""
    made, banks = {}, []
    for name, make in CASES.items():
        controller = make()
        value = export(controller).value
        made[name] = controller, value, foton_filters(value.files["foton.txt"])
        common = {"rate_hz": round(1 / controller.dt), "frequency_hz": frequencies(controller).tolist()}
        banks += [{**common, "designs": designs} for _, designs, _ in made[name][2]]
    folder = tmp_path_factory.mktemp("foton")
    command = [foton_python, "-I", foton.__file__]
    done = subprocess.run(command, input=json.dumps(banks), cwd=folder, capture_output=True, text=True)
    # foton only prints its objections, and goes on with another filter.
    assert (done.returncode, set((done.stdout + done.stderr).splitlines())) == (0, {"write filters.txt"})
    parts = np.array(json.loads((folder / "responses.json").read_text()))
    responses = iter(parts[:, 0] + 1j * parts[:, 1])
    return {
        name: (controller, value, sum(np.multiply.outer(next(responses), np.outer(o, i)) for i, _, o in each))
        for name, (controller, value, each) in made.items()
    }


@pytest.mark.parametrize("name", CASES)
def test_foton_runs_minus_k(name, in_foton):
    controller, made, paths = in_foton[name]
    for path in paths:
        assert_responds(-path, controller.response(frequencies(controller)), 1e-6)
        assert_responds(-path, made.realized.response(frequencies(controller)), 1e-6)


@given(SEEDS)
def test_the_sections_are_minus_k(seed):
    gain = 10.0 ** (seed % 19 - 9)
    controller = lock_controller(seed, RATE, pairs=seed % 10, gain=gain, sensors=[AWKWARD_NAME])
    made, frequency = export(controller), band(controller)
    ((_, designs, _),) = foton_filters(made.value.files["foton.txt"])
    response = signal.sosfreqz(scipy_sections(designs), frequency, fs=RATE)[1]
    assert_responds(-response, controller.response(frequency), 1e-6)
    assert_responds(-response, made.value.realized.response(frequency), 1e-6)
    assert integrators(made.value.realized) == 1
    assert not made.warnings


def test_a_tustin_integrator_is_one_section():
    ((_, designs, _),) = filters(from_matrices(1, 0.5, 1, 0.25, RATE))
    np.testing.assert_allclose(scipy_sections(designs), [[-0.25, 0, 0, 1, 0, 0], [1, 1, 0, 1, -1, 0]])


@pytest.mark.parametrize(("sections", "sizes"), [(10, [10]), (11, [10, 1])])
def test_a_module_holds_ten_sections(sections, sizes):
    made = export(long_cascade(sections))
    ((_, designs, _),) = foton_filters(made.value.files["foton.txt"])
    assert [len(scipy_sections([design])) - 1 for design in designs] == sizes
    assert ["2 modules" in warning for warning in made.warnings] == [True] * (len(sizes) - 1)


def test_a_rate_that_is_no_power_of_two_is_doubted():
    (warning,) = export(lock_controller(0, 16000)).warnings
    assert "only at 16000 Hz" in warning


def test_refusals_are_as_declared():
    target = create("backend", "foton").target_at(RATE)
    with pytest.raises(CavlockError, match=f"202 poles.* {target.max_order} at most"):
        export(long_cascade(101))
    with pytest.raises(CavlockError, match="z = -1"):
        export(discrete([1, 0.5], [1, 1]))
    assert target.stable_only
    for below in ([1, -1.0001], [1, 1.01], [1, -1.9, 1.01]):
        with pytest.raises(CavlockError, match="unstable pole"):
            export(discrete([1], below))
