"""Measure how the time and memory of `fastest` and `quietest` grow with the points and with the signals.

The plants are simulated. Exits with 1 if ten times the points cost more than ten times either.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

import cavlock
from cavlock.search import kernels

POINTS, SIZES = (400, 4_000, 40_000), (2, 3, 4, 6)
SAMPLE_RATE_HZ, NOISE = 100e3, 0.01


def response(size: int, hz: np.ndarray) -> np.ndarray:
    """Return a plant with a slow path for each signal, and one more resonance than signals that all share."""
    rng, s = np.random.default_rng(size), 1j * hz[:, None, None]
    values = (np.eye(size) + 0.2 * rng.normal(size=(size, size))) / (1 + s / 3e3)
    for mode_hz in np.geomspace(2500, 9000, size + 1):
        drive, sense = rng.normal(size=(2, size))
        shape = np.outer(sense, drive) / np.linalg.norm(sense) / np.linalg.norm(drive)
        values = values + 0.2 * shape / (1 + 0.04 * s / mode_hz + (s / mode_hz) ** 2)
    return values / (1 + s / 10e3)


def study(method: str, size: int, points: int, folder: Path) -> cavlock.Study:
    """Write a sweep and a spectrum of so many points, and return the study of them."""
    hz, rng = np.geomspace(10, SAMPLE_RATE_HZ / 2, points), np.random.default_rng(0)
    error = rng.normal(size=(points, size, size, 2)) @ [1, 1j] / np.sqrt(2)
    np.savez(folder / "plant.npz", frequency_hz=hz, response=response(size, hz) * (1 + NOISE * error))
    tables = {
        "format": 1,
        "plant": {"file": folder / "plant.npz"},
        "identify": {"method": "maximum-likelihood"},
        "synthesize": {"method": method},
        "discretize": {"method": "tustin", "sample_rate_hz": SAMPLE_RATE_HZ, "delay_s": 1 / SAMPLE_RATE_HZ},
        "export": {"backend": "c"},
    }
    if method == "quietest":
        density = (1e-2 / hz + 1e-4 / np.hypot(1, 5 * (hz / 600 - 600 / hz))) * rng.lognormal(0, 0.05, points)
        file = folder / "spectrum.csv"
        np.savetxt(file, np.c_[hz, density], delimiter=",", header="frequency_hz,density", comments="")
        sensors = [f"y{number + 1}" for number in range(size)]
        tables["errors"] = {"length": {"like": "y1"}}
        tables["noises"] = {f"in_{name}": {"density": 1e-6, "to": {name: 1}} for name in sensors}
        tables["noises"]["sound"] = {"file": file, "to": dict.fromkeys([*sensors, "length"], 1)}
    return cavlock.Study.model_validate(tables)


def measured(method: str, size: int, points: int) -> tuple[float, float, str]:
    """Run one study. Return its wall time, this process's peak memory in MB, and the result."""
    with tempfile.TemporaryDirectory() as folder:
        posed, ends = study(method, size, points, Path(folder)), {}
        start = time.perf_counter()
        result = cavlock.run(
            posed, Path(folder, "out"), on_stage=lambda stage: ends.update({stage.name: time.perf_counter()})
        )
        seconds = time.perf_counter() - start
    figure = "residual_rms" if method == "quietest" else "lock_bandwidth_hz"
    told = f"search {ends['synthesize'] - ends['identify']:5.1f} s, order {result.discrete.order:2}, "
    told += f"{figure} {result.figures[figure]:.4g}" if result.passed else "FAILED"
    kilobytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return seconds, kilobytes / 1024, told


def in_a_new_process(method: str, size: int, points: int) -> np.ndarray:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        seconds, megabytes, told = pool.submit(measured, method, size, points).result()
    print(
        f"{method:8} {size}x{size} {points:6} points: {seconds:5.1f} s, {megabytes:4.0f} MB; {told}",
        flush=True,
    )
    return np.array([seconds, megabytes])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", nargs="+", default=["fastest", "quietest"])
    ratios = []
    assert kernels.response  # so that the first run does not pay for compiling
    for method in parser.parse_args().methods:
        costs = np.array([in_a_new_process(method, 1, points) for points in POINTS])
        ratios += list(costs[1:] / costs[:-1])
        slower, larger = np.max(costs[1:] / costs[:-1], axis=0)
        print(
            f"Ten times the points took at most {slower:.1f} times as long, in {larger:.1f} times the memory"
        )
        for size in SIZES:
            in_a_new_process(method, size, POINTS[0])
    return int(np.max(ratios) > 10)


if __name__ == "__main__":
    sys.exit(main())
