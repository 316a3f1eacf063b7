"""Lock an unstable optical spring, and check the verdict against eigenvalues computed independently."""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import linalg, signal

import cavlock

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", default="out/optical_spring", help="the folder for the results")
parser.add_argument("--study", default=Path(__file__).parent, help="a changed copy of the study")
arguments = parser.parse_args()
result = cavlock.run(arguments.study, arguments.out)
if not result.passed:
    sys.exit("\n".join(result.failures))

plant, controller = result.model.control_path, result.discrete
a, (scale, _) = linalg.matrix_balance(plant.A, permute=False, separate=True)
unstable = [pole for pole in np.linalg.eigvals(a) if pole.real > 0]
for pole in unstable:
    print(f"Unstable pole at {pole.imag / (2 * np.pi):+.1f} Hz, growing at {pole.real:.1f} per second")
if controller.delay_s != controller.dt:
    sys.exit("The eigenvalues below are for a delay of exactly one sample.")
sampled = signal.cont2discrete((a, plant.B / scale[:, None], plant.C * scale, plant.D), controller.dt)


def largest_radius(k):
    """Return the closed loop's largest pole. Its states are the plant's, K's and the output that waits."""
    a, b, c = sampled[:3]
    gap = np.zeros((len(a), k.nstates))
    closed = np.block([[a, gap, b], [k.B @ c, k.A, 0 * k.B], [-k.D @ c, -k.C, 0 * k.D]])
    return np.abs(np.linalg.eigvals(closed)).max()


hz = np.geomspace(0.1, 0.5 / controller.dt, 3000)
sweep = cavlock.Response(hz, result.model.response(hz))
print("\n| Gain | Largest pole's radius | Model | Sweep, poles counted | Sweep, none counted |")
print("|---|---|---|---|---|")
rows = []
for factor in (1e-4, 1e-3, 1e-2, 0.1, 1, 1.9, 2.1, 10):
    trial = replace(controller, system=factor * controller.system)
    verdicts = [
        cavlock.verify(trial, model=result.model)["stable"],
        *(
            cavlock.verify(trial, measurements=[sweep], unstable_poles=n)["stable"]
            for n in (len(unstable), 0)
        ),
    ]
    rows.append((largest_radius(trial.system), *verdicts))
    words = " | ".join("stable" if verdict else "unstable" for verdict in verdicts)
    print(f"| {factor:g} | {rows[-1][0]:.8f} | {words} |")

simulation = cavlock.simulate(controller, result.bench, 2.0, settle_s=0.2)
predicted = result.figures["residual_rms_hz"]
print(f"\nResidual: {predicted:.4g} Hz predicted, {simulation.rms['detuning']:.4g} Hz simulated")
for warning in simulation.warnings:
    print(warning)
