"""Compare `fastest` with dkpy's mu-synthesis on two simulated piezos, under cavlock's default variation.

dkpy is no dependency of cavlock: install it yourself. cavlock gets a noisy sweep, and dkpy the true model.
Both are judged on the true plant. Exits with 1 unless cavlock has twice dkpy's lock bandwidth, or the same
at a third of its order, unreduced, and of its CPU time, tuning included.

The lock bandwidth is judged from 10 Hz up, because dkpy's integrator leaks. Its weights vary the bandwidth
and shrink its cautious model of the variation. Each choice gets two D-K iterations with scales of order 4,
which this script computes, because dkpy's own routine makes a design five times slower.
"""

import argparse
import itertools
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import control
import dkpy
import numpy as np
import piezos
from scipy.signal import cont2discrete
from threadpoolctl import threadpool_limits
from worst_case import DT, TrueLoop, TruePlant

import cavlock

VARIATION = cavlock.Variation()
PEAK, WORST_PEAK = 1.5, 2.0
SLACK = 1.02  # cavlock's sweep has 1% noise, so its true peaks differ a little. dkpy gets the same allowance.
LEAK_HZ = 0.1  # H-infinity synthesis needs a stable weight, so the bandwidth is judged from 10 Hz up.
BANDWIDTHS_HZ, BISECTIONS = (2000, 5000), 5
SHAPES = ((1.3, 1.0, 1.0), (1.3, 0.3, 0.1), (1.4, 0.1, 0.1))  # `Weights`, after the bandwidth
ITERATIONS, FIT_ORDER = 2, 4  # Scales of order 2 fit so badly that they halve dkpy's bandwidth.
REDUCTION_LOSS = 0.02


class Figures(NamedTuple):
    bandwidth_hz: float
    peak: float
    worst_peak: float
    order: int

    @property
    def met(self) -> bool:
        return self.peak <= SLACK * PEAK and self.worst_peak <= SLACK * WORST_PEAK


class Weights(NamedTuple):
    """dkpy's blocks are complex, and so cover more than the variation. The two shares shrink them."""

    bandwidth_hz: float
    peak: float
    modes_share: float
    gain_share: float


class Design(NamedTuple):
    figures: Figures
    seconds: float
    weights: Weights
    controller: control.StateSpace


def around_modes(plant: TruePlant, shares: np.ndarray) -> np.ndarray:
    return np.outer(plant.hz, 1 + shares).ravel()


def judged(plant: TruePlant, gain: control.StateSpace, draws: int = 100) -> Figures:
    """Return the true figures: today's, and the worst at the variation's corners and at draws inside it."""
    count, rng = len(plant.hz), np.random.default_rng(0)
    inside = np.c_[rng.uniform(-1, 1, (draws, count)), rng.choice([-1, 1], (draws, 2))]
    steps = np.vstack([np.zeros(count + 2), *itertools.product((-1, 1), repeat=count + 2), inside])
    shifts, gains = VARIATION.resonances * steps[:, :count], 1 + VARIATION.gain * steps[:, [-2]]
    delays = 1 + VARIATION.delay_samples * steps[:, -1]
    peaks = TrueLoop(plant, gain, 1).peaks(shifts, 0 * shifts, gains, np.ones_like(gains), delays)

    # That looks only near a few poles, and a controller of high order has many.
    hz = np.r_[np.geomspace(10, 0.5 / DT, 600), around_modes(plant, np.linspace(-0.04, 0.04, 120))]
    z, (poles, b, c) = np.exp(2j * np.pi * hz * DT), plant.diagonal(shifts, 0 * shifts)
    whole, part = np.divmod(delays[:, None], 1)
    step, late = np.exp(poles * DT)[..., None], np.exp(poles * DT * (1 - part))[..., None]
    held = (b[..., 0] * c[:, 0] / poles)[..., None] * (late - 1 + (step - late) / z) / (z - step)
    sizes = 1 / np.abs(1 + gains * held.sum(axis=1) * z**-whole * gain(z))
    peaks = np.maximum(peaks, sizes.max(axis=1))
    return Figures(np.min(hz / sizes[0]), peaks[0], peaks.max(), gain.nstates)


def generalised_plant(plant: TruePlant, weights: Weights) -> control.StateSpace:
    """Return the exactly sampled plant with its weights, in the variable s = 2 (z - 1) / (z + 1).

    A continuous design in that variable loses nothing when Tustin's rule takes it back. There is one channel
    for each resonance, one for the gain with the delay, one for performance, and last the controller's.
    """
    count, omega, radius = len(plant.hz), 2 * np.pi * plant.hz * DT, np.sqrt(2 * VARIATION.resonances)
    amplifier = plant.filters[0][0] * DT
    x, v, drive = np.split(np.eye(2 * count + 1), [count, 2 * count])
    forces = drive - x - 2 * plant.damping[:, None] * v
    a = np.vstack([omega[:, None] * v, omega[:, None] * forces, -amplifier * drive])
    b, c = (
        np.hstack([radius * omega * v.T, amplifier * drive.T]),
        np.vstack([weights.modes_share * radius * v, plant.seen @ x]),
    )
    a, b, c, d, _ = cont2discrete((a, b, c, np.zeros((count + 1, count + 1))), 1)
    back = np.linalg.inv(np.eye(len(a)) + a)
    sampled = control.ss(2 * back @ (a - np.eye(len(a))), 2 * back @ b, 2 * c @ back, d - c @ back @ b)

    slope = VARIATION.delay_samples * np.sqrt(1 + VARIATION.gain)
    corner, leak = 2 * np.pi * DT * np.array([weights.bandwidth_hz, LEAK_HZ])
    pushes, speeds = ([f"{name}{mode}" for mode in range(count)] for name in ("push", "speed"))
    parts = [
        control.ss(sampled, inputs=[*pushes, "late"], outputs=[*speeds, "moved"]),
        control.tf([-1, 2], [1, 2], inputs="varied", outputs="late"),  # one sample
        control.tf(
            weights.gain_share * np.array([slope, VARIATION.gain]),
            [1.1 * slope, 1],
            inputs="u",
            outputs="share",
        ),
        control.tf([1 / weights.peak, corner], [1, leak], inputs="y", outputs="error"),
        control.tf(1e-3, 1, inputs="u", outputs="effort", dt=0),
        control.summing_junction(["u", "change"], "varied"),
        control.summing_junction(["moved", "disturbance"], "y"),
    ]
    inputs, outputs = [*pushes, "change", "disturbance", "u"], [*speeds, "share", "error", "effort", "y"]
    return control.ss(control.interconnect(parts, inputs=inputs, outputs=outputs))


class Balancing(dkpy.StructuredSingularValue):
    """D scales that balance a high Schatten norm. dkpy's own inequalities are too slow for tuning weights."""

    def compute_ssv(self, N_omega, block_structure=None):  # noqa: N803
        loop = np.moveaxis(N_omega, -1, 0)
        right = np.ones((len(loop), loop.shape[2]))
        for power in np.repeat([2, 4, 8, 16], 10):
            left = np.c_[right, right[:, -1]]  # the last block has two outputs
            u, sizes, vh = np.linalg.svd(left[..., None] * loop / right[:, None], full_matrices=False)
            shares = (sizes / sizes[:, :1]) ** power
            rows = np.einsum("fik,fk->fi", np.abs(u) ** 2, shares)
            columns = np.einsum("fki,fk->fi", np.abs(vh) ** 2, shares)
            right = right * (columns / np.c_[rows[:, :-2], rows[:, -2:].sum(axis=1)]) ** (0.5 / power)
            right /= right[:, -1:]
        scales = (np.eye(each.shape[1])[..., None] * each.T for each in (np.c_[right, right[:, -1]], right))
        return sizes[:, 0], *scales, {}


def mu_synthesis(
    plant: TruePlant, weights: Weights, scales: dkpy.StructuredSingularValue
) -> control.StateSpace:
    """Return the controller that D-K iteration finds, for negative feedback and in the variable s."""
    hz = np.r_[np.geomspace(100, 0.45 / DT, 40), around_modes(plant, np.linspace(-0.04, 0.04, 5))]
    blocks = [dkpy.ComplexFullBlock(1, 1)] * (len(plant.hz) + 1) + [dkpy.ComplexFullBlock(1, 2)]
    iteration = dkpy.DkIterFixedOrder(
        dkpy.HinfSynSlicot(), scales, dkpy.DScaleFitSlicot(), ITERATIONS, FIT_ORDER
    )
    omega = 2 * np.tan(np.pi * np.sort(hz) * DT)
    return -iteration.synthesize(generalised_plant(plant, weights), 1, 1, omega, blocks)[0]


def discrete(k: control.StateSpace) -> control.StateSpace:
    return control.ss(*cont2discrete((k.A, k.B, k.C, k.D), 1, "bilinear")[:4], DT)


def designed(plant: TruePlant, weights: Weights, scales: dkpy.StructuredSingularValue) -> Design:
    start = piezos.cpu_seconds()
    controller = mu_synthesis(plant, weights, scales)
    seconds = piezos.cpu_seconds() - start
    return Design(judged(plant, discrete(controller)), seconds, weights, controller)


def tuned(plant: TruePlant) -> Iterator[Design]:
    """Bisect the bandwidth for each shape of the weights. The true peaks count, whatever mu is."""
    for shape in SHAPES:
        low, high = BANDWIDTHS_HZ
        for _ in range(BISECTIONS):
            hz = round(np.sqrt(low * high))
            design = designed(plant, Weights(hz, *shape), Balancing())
            low, high = (hz, high) if design.figures.met else (low, hz)
            yield design


def reduced(plant: TruePlant, design: Design) -> Figures:
    """Return the figures of the smallest balanced reduction that keeps the limits and the bandwidth."""
    for order in range(2, design.figures.order):
        for method in ("matchdc", "truncate"):
            figures = judged(plant, discrete(control.balred(design.controller, order, method)))
            if figures.met and figures.bandwidth_hz >= (1 - REDUCTION_LOSS) * design.figures.bandwidth_hz:
                return figures
    return design.figures


def show(label: str, figures: Figures, seconds: float) -> None:
    print(
        f"  {label:22} {figures.bandwidth_hz:5.0f} Hz, peak {figures.peak:.2f}, "
        f"worst {figures.worst_peak:.2f}, order {figures.order:2}, {seconds:5.1f} s"
        f"{'' if figures.met else '; over a limit'}",
        flush=True,
    )


def compare(name: str, folder: Path, *, own_scales: bool) -> bool:
    """Print both designs for one piezo, and say whether cavlock's meets the aim."""
    print(name)
    plant, start = piezos.PIEZOS[name], piezos.cpu_seconds()
    result = cavlock.run(piezos.study(name, folder))
    our_seconds, ours = piezos.cpu_seconds() - start, judged(plant, result.discrete.system)
    show("cavlock", ours, our_seconds)

    start, usable = piezos.cpu_seconds(), []
    for design in tuned(plant):
        hz, peak, worst, _ = design.figures
        print(f"    {design.weights}: {hz:.0f} Hz, {peak:.2f}, {worst:.2f}")
        if design.figures.met:
            usable.append(design)
    if not usable:
        print("  No weights gave dkpy a design within the limits, so there is nothing to compare.")
        return False
    best = max(usable, key=lambda design: design.figures.bandwidth_hz)
    theirs, their_seconds = best.figures, piezos.cpu_seconds() - start
    show("dkpy, the best design", theirs, best.seconds)
    show("dkpy, with its tuning", theirs, their_seconds)
    show("dkpy, then reduced", reduced(plant, best), piezos.cpu_seconds() - start)
    if own_scales:
        own = designed(plant, best.weights, dkpy.SsvLmiBisection(1e-3, 1e-2, n_jobs=1))
        show("dkpy, its own scales", own.figures, own.seconds)

    faster, order, seconds = (
        ours.bandwidth_hz / theirs.bandwidth_hz,
        ours.order / theirs.order,
        our_seconds / their_seconds,
    )
    print(f"  cavlock over dkpy: bandwidth {faster:.2f}, order {order:.2f}, time {seconds:.2f}")
    return result.passed and ours.met and (faster >= 2 or (faster >= 1 and max(order, seconds) <= 1 / 3))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=piezos.PIEZOS)
    parser.add_argument(
        "--own-scales", action="store_true", help="repeat the best weights with dkpy's own, slower D scales"
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        met = [
            compare(name, Path(folder), own_scales=arguments.own_scales)
            for name in piezos.PIEZOS
            if arguments.only in (None, name)
        ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
