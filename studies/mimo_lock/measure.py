"""Simulate an experimenter's measurements of the bench: a sweep of each actuator, and a record of noise."""

from pathlib import Path

import numpy as np

import cavlock
from cavlock.numerics import frequency_response

SENSORS = ["homodyne", "accelerometer", "interferometer"]
RATE_HZ, SAMPLES = 50e3, 2**20  # 21 s


def recorded_signals(plant):
    """Return the system to the sensors and the detuning, which stands for the unfiltered homodyne."""
    plant = plant.select(sensors=SENSORS)
    rows = [*range(len(SENSORS)), len(SENSORS) + [error.name for error in plant.errors].index("detuning")]
    return plant.system[rows, :]


def sweep(plant, rng):
    """Sweep each actuator, with 1% of noise over a floor 80 dB below each signal's peak, or below 1 V/V."""
    hz, actuators = np.geomspace(1, 100e3, 800), [each.name for each in plant.actuators]
    exact = frequency_response(recorded_signals(plant)[:, : len(actuators)], hz)
    exact *= np.exp(-2j * np.pi * hz * plant.delay_s)[:, None, None]
    std = np.hypot(0.01 * np.abs(exact), 1e-4 * np.abs(exact).max(axis=(0, 2), keepdims=True).clip(1))
    error = rng.normal(size=(*std.shape, 2)) @ [1, 1j] / np.sqrt(2)
    return cavlock.Response(hz, exact + std * error, inputs=actuators, outputs=[*SENSORS, "detuning"])


def record(plant, rng, samples):
    """Record all signals at once with no lock, as samples x signals, behind an ideal low-pass filter."""
    system, hz = recorded_signals(plant), np.fft.rfftfreq(samples, 1 / RATE_HZ)
    knots = np.r_[0, np.geomspace(hz[1], hz[-1], 5000)]
    paths = frequency_response(system[:, len(plant.actuators) :], knots)
    lines = np.zeros((system.noutputs, len(hz)), complex)
    for source in paths.transpose(2, 1, 0):
        white = np.fft.rfft(rng.normal(size=samples)) * np.sqrt(RATE_HZ)  # a two-sided density of 1
        lines += [white * np.interp(hz, knots, path) for path in source]
    return np.fft.irfft(lines).T


def measure(folder, seed=0, samples=SAMPLES):
    """Write the files that identified.toml reads."""
    plant = cavlock.Bench(cavlock.Study.load(Path(__file__).parent).bench).plant
    rng, actuators = np.random.default_rng(seed), range(len(plant.actuators))
    folder.mkdir(parents=True, exist_ok=True)
    swept = sweep(plant, rng)
    swept.part(range(len(SENSORS)), actuators).save(folder / "plant.npz")
    swept.part([len(SENSORS)], actuators).save(folder / "detuning.npz")
    np.save(folder / "record.npy", record(plant, rng, samples))
