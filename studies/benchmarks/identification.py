"""Compare the identifiers with scikit-rf in accuracy and CPU time, and measure how the default scales.

CAVLOCK_DATA names the folder of public measurements. Exits with 1 if a target is missed.
"""

import argparse
import os
import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

import cavlock

# The tests hold the targets' data and scores.
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tests"))
from support import fit_targets
from support.plants import random_plant, response_of

TIME_SHARE, GROWTH, MEMORY_BYTES = 0.5, 12, 2e9
SCALING_POINTS = (10_000, 100_000)
PARTS, MIRROR_LINES, HARDER_SCORE = ("train", "test"), slice(1, 3840), 0.044


@dataclass(frozen=True)
class Fit:
    name: str
    states: int
    model: Callable[[np.ndarray], np.ndarray]
    seconds: float


def fit_cavlock(target: fit_targets.Target, method: str) -> Fit:
    start = time.process_time()
    plant = cavlock.identify(target.fitted, order=target.order, method=method).value
    return Fit(method, plant.order, plant.response, time.process_time() - start)


def fit_scikit_rf(target: fit_targets.Target, spacing: str) -> Fit:
    """Fit as many poles as cavlock has states, with scikit-rf's own defaults otherwise."""
    response, real = target.fitted, 2 - target.order % 2
    ports, peak = len(response.inputs), np.abs(response.values).max()
    frequency = skrf.Frequency.from_f(response.frequency_hz, unit="Hz")
    network = skrf.Network(frequency=frequency, s=response.values / peak)
    network.is_passive = lambda: False  # Its test of passivity is no part of the fit, so is not timed.
    fitter = skrf.vectorFitting.VectorFitting(network)
    start = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        fitter.vector_fit(real, (target.order - real) // 2, spacing)
    seconds = time.process_time() - start

    def model(hz: np.ndarray) -> np.ndarray:
        entries = [fitter.get_model_response(i, j, hz) for i, j in np.ndindex(ports, ports)]
        return peak * np.transpose(entries).reshape(-1, ports, ports)

    name = f"scikit-rf, {spacing} start, {len(fitter.delta_max_history)} iterations"
    return Fit(name, ports * target.order, model, seconds)


def compare(name: str, target: fit_targets.Target, *, timed: bool) -> bool:
    """Print each method's figures, and say whether the default meets its targets."""
    ours = fit_cavlock(target, "maximum-likelihood")
    peers = [fit_scikit_rf(target, spacing) for spacing in ("lin", "log")]
    print(f"{name}: score at most {target.bound}")
    for fit in (ours, fit_cavlock(target, "subspace"), *peers):
        print(
            f"  {fit.name:38}{fit.states:3} states  score {target.score(fit.model):.4f}  "
            f"absolute error {target.absolute_error(fit.model):.4f}  {fit.seconds:6.2f} s"
        )
    share = ours.seconds / min(peer.seconds for peer in peers)
    print(f"  time over scikit-rf's faster fit: {share:.2f}" + f" (at most {TIME_SHARE})" * timed, flush=True)
    return target.score(ours.model) <= target.bound and (share <= TIME_SHARE or not timed)


def mirror_driven_harder(data: Path) -> bool:
    """Score each weighting at 200 mV, where distortion looks like noise in proportion to the response."""
    if not all((data / "mirror" / f"{side}_200mV_{part}.npy").is_file() for side in "uy" for part in PARTS):
        print("Mirror at 200 mV: not run, since its four records are not in mirror/")
        return True
    records = (np.load(data / "mirror" / f"{side}_200mV_train.npy") for side in "uy")
    drive, moved = (np.fft.rfft(record.mean(axis=-1), axis=0)[MIRROR_LINES] for record in records)
    blocks = [moved[..., block] @ np.linalg.inv(drive[..., block]) for block in (np.s_[:3], np.s_[3:])]
    response = cavlock.Response(np.fft.rfftfreq(8192, 1 / 6400)[MIRROR_LINES], np.mean(blocks, axis=0))
    score, scores = fit_targets.mirror_score(data, "200mV"), {}
    print(f"Mirror at 200 mV: score at most {HARDER_SCORE} at order 28")
    for order, weighting in product((28, 24), ("auto", "relative", "absolute")):
        start = time.process_time()
        model = cavlock.identify(response, order=order, weighting=weighting).value.response
        seconds = time.process_time() - start
        scores[order, weighting] = score(model)
        relative = fit_targets.relative_score(response)(model)
        print(
            f"  {weighting:10}{order} states  score {scores[order, weighting]:.4f}  "
            f"relative error {relative:.3f}  {seconds:6.2f} s",
            flush=True,
        )
    return scores[28, "auto"] <= HARDER_SCORE


def cost(points: int) -> tuple[float, int]:
    """Return the CPU time and the peak of allocated memory for a simulated 3x3 plant with 1% noise."""
    plant, hz = random_plant(0, 3, 3, modes=6), np.geomspace(10, 1e4, points)
    truth = np.concatenate([response_of(plant, part) for part in np.array_split(hz, 100)])
    fit = partial(cavlock.identify, fit_targets.with_noise(hz, truth), order=plant.nstates)
    start = time.process_time()
    fit()
    seconds = time.process_time() - start
    # Tracing slows the fit, so memory has a run of its own.
    tracemalloc.start()
    fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(f"3x3, order {plant.nstates}, {points} points: {seconds:.2f} s, {peak / 1e6:.0f} MB", flush=True)
    return seconds, peak


def scales() -> bool:
    small, large = map(cost, SCALING_POINTS)
    slower, larger = np.divide(large, small)
    print(f"  {slower:.1f} times the time, {larger:.1f} times the memory (each at most {GROWTH})")
    return max(slower, larger) <= GROWTH and large[1] <= MEMORY_BYTES


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.parse_args()
    data = Path(os.environ.get("CAVLOCK_DATA", ""))
    if not all((data / name).is_dir() for name in ("mirror", "cavity")):
        parser.error("set CAVLOCK_DATA to the folder that holds mirror/ and cavity/")
    reference = fit_targets.reference()
    fit_cavlock(reference, "maximum-likelihood")  # Keeps imports out of the times.
    with threadpool_limits(1):
        met = [
            compare("Mirror", fit_targets.mirror(data), timed=True),
            mirror_driven_harder(data),
            compare("Cavity", fit_targets.cavity(data), timed=True),
            compare("Reference plant", reference, timed=False),
            scales(),
        ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
