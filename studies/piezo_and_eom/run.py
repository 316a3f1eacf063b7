"""Lock a simulated laser with a piezo and an EOM, and run the exported C through a drift and a step."""

import argparse
import ctypes
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import cavlock
from cavlock.numerics import sampled_plant

HERE = Path(__file__).parent


def close_loop(export, plant, disturbance):
    """Return the error and both actuators for each sample, with the compiled export around a plant."""
    rows = np.ascontiguousarray(np.block([[plant.A, plant.B], [plant.C, plant.D]]))
    record = np.column_stack([disturbance, np.zeros((len(disturbance), plant.ninputs))])
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        library, sources = Path(folder, "loop.so"), [HERE / "loop.c", export / "controller.c"]
        options = ["-O2", "-shared", "-fPIC", f"-I{export}", f"-DORDER={plant.nstates}"]
        subprocess.run(["cc", *options, *sources, "-o", library], check=True)
        pointers = (array.ctypes.data_as(ctypes.c_void_p) for array in (rows, record))
        ctypes.CDLL(str(library)).close_loop(*pointers, len(record))
    return record


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "out", nargs="?", type=Path, default="out/piezo_and_eom", help="the folder for the results"
)
parser.add_argument("--study", default=HERE, help="a changed copy of the study")
arguments = parser.parse_args()
if not shutil.which("cc"):
    sys.exit("This study compiles the exported C. Install a C compiler, as cc.")
result = cavlock.run(arguments.study, arguments.out)
if not result.passed:
    sys.exit("\n".join(result.failures))
print("Lock bandwidth {lock_bandwidth_hz:,.0f} Hz, peak {peak_sensitivity:.2f}".format(**result.figures))

# The design saw only the noisy sweep. The loop is closed around the plant that the sweep was made from.
truth, controller = result.study.plant.simulate, result.discrete
plant = sampled_plant(truth.system(), controller.dt, truth.delay_s + controller.delay_s)
size = truth.gain * controller.actuators[0].range / 2
time_s = np.arange(0, 0.15, controller.dt)
trials = {"drift": size * np.minimum(time_s / 0.1, 1), "step": size * (time_s >= 0.001)}
records = {name: close_loop(arguments.out / "export", plant, added) for name, added in trials.items()}

print("\n| Trial | Largest error | Largest piezo output | Largest EOM output | Time at a limit |")
print("|---|---|---|---|---|")
figure = Figure(figsize=(9, 6), layout="constrained")
ranges = [actuator.range for actuator in controller.actuators]
for column, (name, record) in zip(figure.subplots(3, 2, sharex="col").T, records.items(), strict=True):
    railed = (np.abs(record[:, 1:]) >= ranges).any(axis=1)
    error, piezo, eom = np.abs(record).max(axis=0)
    railed_ms = 1e3 * controller.dt * railed.sum()
    print(f"| {name} | {error:.2g} | {piezo:.2f} V | {eom:.2f} V | {railed_ms:.2g} ms |")
    shown = slice(2 * np.flatnonzero(railed)[-1] if railed.any() else None)
    for axes, values, label in zip(column, record.T, ["Error", "Piezo (V)", "EOM (V)"], strict=True):
        axes.plot(1e3 * time_s[shown], values[shown], linewidth=0.8)
        axes.set_ylabel(label)
    column[0].set_title(f"A {name} of half the piezo's range (simulated)")
    column[-1].set_xlabel("Time (ms)")
figure.savefig(arguments.out / "limits.png", dpi=120)
print(f"\nPlot: {arguments.out / 'limits.png'}")
