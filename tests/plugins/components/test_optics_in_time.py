"""Chained and detuned cavities in the nonlinear simulation."""

import control
import numpy as np
import pytest
from scipy import constants
from scipy.integrate import solve_ivp

import cavlock
from cavlock import Bench, Controller
from support.plants import TWO_PI

DT, LENGTH, WAVELENGTH = 1e-5, 0.2, 1064e-9
TUNE = {"component": "laser-piezo", "gain_hz_per_v": 1e3, "bandwidth_hz": 3e4}
HOMODYNE = {"component": "homodyne", "gain_v_per_rthz": 1e-8, "bandwidth_hz": 2e4}


def integrator(gain):
    return Controller(control.ss(1, DT, gain, 0, DT), sensors=["homodyne"], actuators=["tune"])


def test_a_chain_in_lock_has_the_noise_of_its_budget():
    cleaner = {"input_rate_hz": 6e3, "output_rate_hz": 4e3, "prefix": "mc_", "beam": "laser"}
    tables = {
        "laser": {"power_w": 1e-3},
        "cleaner": {"component": "cavity", "length_m": LENGTH, **cleaner},
        "cavity": {"length_m": LENGTH, "input_rate_hz": 2e5, "beam": "mc_transmitted"},
        "homodyne": HOMODYNE | {"local_oscillator": "mc_transmitted"},
        "frequency-noise": {"density_hz_per_rthz": 0.1, "corner_hz": 2e4},
        "tune": TUNE,
    }
    bench = Bench(tables)
    controller = integrator(3e3 / bench.plant.response([0]).real.item())
    budget = cavlock.noise_budget(controller, bench)
    run = cavlock.simulate(controller, bench, 0.5, bits=None)
    for name in ("mc_detuning", "detuning"):
        assert run.rms[name] == pytest.approx(budget.errors[name].rms, rel=0.03)
    assert run.rms["detuning"] == pytest.approx(budget.residual_rms_hz, rel=0.03)
    assert budget.residual_rms_hz < 0.7 * budget.errors["mc_detuning"].rms


def test_a_mirror_that_swings_through_resonance_feels_the_whole_force():
    mass, pendulum, damping, power, start_hz, step_hz = 1e-3, TWO_PI * 10, 0.1, 1e-3, -5e4, 1.5e5
    tables = {
        "cavity": {"length_m": LENGTH, "power_w": power, "input_rate_hz": 2e5, "detuning_hz": start_hz},
        "suspended-mirror": {"mass_kg": mass, "frequency_hz": 10, "damping": damping},
        "homodyne": HOMODYNE,
        "tune": TUNE,
    }
    run = cavlock.simulate(integrator(0), Bench(tables), 0.02, noise=0, inject={"extra_detuning": step_hz})

    kappa, hz_per_m = TWO_PI * 2e5, constants.c / WAVELENGTH / LENGTH
    drive = np.sqrt(kappa * power * WAVELENGTH / constants.h / constants.c)
    first = -drive / (kappa / 2 + 1j * TWO_PI * start_hz)

    def change(_, state):
        real, imaginary, moved_hz, speed = state
        field = real + 1j * imaginary
        turning = -(kappa / 2 + 1j * TWO_PI * (start_hz + step_hz + moved_hz)) * field - drive
        force = -constants.h * hz_per_m * (abs(field) ** 2 - abs(first) ** 2)
        pull = force / mass * hz_per_m - pendulum**2 * moved_hz - 2 * damping * pendulum * speed
        return turning.real, turning.imag, speed, pull

    start = first.real, first.imag, 0, 0
    exact = solve_ivp(change, (0, 0.02), start, "LSODA", run.time_s, rtol=1e-8, atol=1e-4).y[2]
    assert np.ptp(exact) > 2e5
    assert run.traces["mirror_position"] * hz_per_m == pytest.approx(exact, abs=1e-3 * np.ptp(exact))
