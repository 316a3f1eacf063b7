"""Two simulated piezo locks, which `steadiness.py` and `mu_synthesis.py` share."""

import os
from pathlib import Path

import numpy as np
from worst_case import DT, TruePlant

import cavlock

SWEEP_NOISE = 0.01


def cpu_seconds() -> float:
    """Return the CPU time so far, with that of the processes that a search forks."""
    return sum(os.times()[:4])


def piezo(modes: list[tuple[float, float, float]], amplifier_hz: float) -> TruePlant:
    """Return modes of (Hz, damping, share of the DC gain) in parallel, behind an amplifier's pole."""
    (hz, damping, shares), omega = np.transpose(modes), 2 * np.pi * amplifier_hz
    amplifier = omega, np.array([-omega], complex)
    return TruePlant(np.zeros((1, 1)), hz, damping, shares[None], np.ones((len(hz), 1)), [amplifier])


PIEZOS = {
    "soft": piezo([(2600, 0.03, 0.55), (6800, 0.025, 0.45)], 6e3),
    "sharp": piezo([(2900, 0.005, 0.35), (7900, 0.004, 0.4), (14200, 0.004, 0.25)], 18e3),
}


def study(name: str, folder: Path, method: str = "fastest") -> cavlock.Study:
    """Write a piezo's noisy sweep, and return a study with the requirements that `design` has by default."""
    hz, file = np.geomspace(10, 0.5 / DT, 600), folder / f"{name}.npz"
    error = np.random.default_rng(0).normal(size=(len(hz), 2)) @ [1, 1j] / np.sqrt(2)
    np.savez(
        file, frequency_hz=hz, response=PIEZOS[name].model()(2j * np.pi * hz) * (1 + SWEEP_NOISE * error)
    )
    tables = {
        "format": 1,
        "plant": {"file": file},
        "identify": {"method": "maximum-likelihood"},
        "synthesize": {"method": method},
        "discretize": {"sample_rate_hz": 1 / DT, "delay_s": DT},
        "require": {"peak_sensitivity": 1.5, "max_order": 16, "edge_gain": 0.5},
    }
    if method == "quietest":
        density = 1e-2 / hz + 1e-4 / np.hypot(1, 10 * (hz / 400 - 400 / hz))
        file = folder / "room.csv"
        np.savetxt(file, np.c_[hz, density], delimiter=",", header="frequency_hz,density", comments="")
        tables["errors"] = {"length": {"like": "y1"}}
        tables["noises"] = {
            "room": {"file": file, "to": {"y1": 1, "length": 1}},
            "detector": {"density": 1e-6, "to": {"y1": 1}},
        }
    return cavlock.Study.model_validate(tables)
