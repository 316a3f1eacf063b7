"""Run the exported supervisor, compiled, on the simulated nonlinear cavity, and kick it out of lock."""

import argparse
import ctypes
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import control
import numpy as np
from matplotlib.figure import Figure

import cavlock

HERE = Path(__file__).parent
HALF_LINEWIDTH_HZ = 100e3
SWEEP_HZ = 1.09e6  # what the sweep's 9 V do to the detuning
MONITOR_MEAN_V = 7.59  # a bench's signals are departures from resonance, so this is put back
KICKS, LEAST_KICK_HZ, KICK_S = 2, 3 * HALF_LINEWIDTH_HZ, 0.5e-3
WINDOW_S, HELD_S = 0.2, 0.05  # each attempt has a window, and must be locked throughout its end
START_S = 2e-3  # a simulation begins on resonance, so the supervisor is switched on once that has gone
OFF_RESONANCE_HZ, DETECTION_S = 0.55 * HALF_LINEWIDTH_HZ, 100e-6


class Case(NamedTuple):
    """One run, with what the supervisor reported at each sample."""

    run: cavlock.Simulation
    locked: np.ndarray
    sweeping: np.ndarray


def compiled(export):
    """Build and load the exported C."""
    sources = [export / "controller.c", export / "supervisor.c", HERE / "recorder.c"]
    library = export.resolve().parent / "supervisor.so"
    flags = ["-std=c89", "-O2", "-shared", "-fPIC", f"-I{export}"]
    subprocess.run(["gcc", *flags, *sources, "-o", library], check=True)
    return ctypes.CDLL(str(library))


def offsets_hz(random):
    """Draw the first detuning, and where each kick leaves it: anywhere in the sweep, but not nearby."""
    offsets = [random.uniform(-SWEEP_HZ, SWEEP_HZ)]
    while len(offsets) <= KICKS:
        drawn = random.uniform(-SWEEP_HZ, SWEEP_HZ)
        if abs(drawn - offsets[-1]) >= LEAST_KICK_HZ:
            offsets.append(drawn)
    return offsets


def simulated(result, library, offsets, seed):
    """Run the compiled supervisor for one window at each offset."""
    discrete = result.discrete
    wiring = cavlock.Controller(
        control.ss([], [], [], np.zeros((1, 2)), discrete.dt),
        sensors=[*discrete.sensors, "monitor"],
        actuators=discrete.actuators,
        delay_s=discrete.delay_s,
    )
    size, locked, sweeping = (
        ctypes.c_int.in_dll(library, f"recorder_{name}").value for name in ("size", "locked", "sweeping")
    )
    phases = np.empty(len(offsets) * round(WINDOW_S / discrete.dt), np.int8)
    state = (ctypes.c_double * (size // 8 + 1))()
    library.recorder_reset(state, ctypes.c_void_p(phases.ctypes.data), round(START_S / discrete.dt))
    corners_s = (WINDOW_S * np.arange(len(offsets))[:, None] + [KICK_S, WINDOW_S]).ravel()
    run = cavlock.simulate(
        wiring,
        result.bench,
        len(phases) * discrete.dt,
        seed=seed,
        inject={
            "extra_detuning": lambda time_s: np.interp(time_s, corners_s, np.repeat(offsets, 2)),
            "monitor": MONITOR_MEAN_V,
        },
        max_points=len(phases),
        substeps=2,
        law=(library.recorder_step, state),
    )
    return Case(run, phases == locked, phases == sweeping)


def false_samples(case):
    """Count the samples reported as locked with the piezo at a limit, or a detection time after a miss."""
    late = round(DETECTION_S / case.run.time_s[1])
    off = abs(case.run.traces["detuning"]) > OFF_RESONANCE_HZ
    wrong = np.concatenate([np.ones(late, bool), off[:-late]])
    railed = abs(case.run.traces["mirror_piezo"][1:]) > 9.999  # the trace shows the previous output
    return int(np.sum(case.locked & (wrong | np.append(railed, False))))


def times_to_lock_s(case):
    """Return the time from switch-on or kick to each window's last lock, or infinity if that is too short."""
    windows = case.locked.reshape(-1, round(WINDOW_S / case.run.time_s[1]))
    began = np.array([case.run.time_s[1] * (np.flatnonzero(~row).max(initial=-1) + 1) for row in windows])
    began[began > WINDOW_S - HELD_S] = np.inf
    began[0] -= START_S
    return began


def plot(example, offsets, times_s, path):
    """Draw one case, and every time to lock."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    axes = figure.subplot_mosaic("aa;bc")
    time_ms, detuning = 1e3 * example.run.time_s, example.run.traces["detuning"] / 1e3
    confirming = ~(example.locked | example.sweeping)
    phases = {"sweeping": example.sweeping, "confirming": confirming, "locked": example.locked}
    for (label, during), colour in zip(phases.items(), ["0.5", "C3", "C2"], strict=True):
        axes["a"].plot(time_ms, np.where(during, detuning, np.nan), colour, label=label)
    axes["a"].set(title="The last case (simulated)", xlabel="Time (ms)", ylabel="True detuning (kHz)")
    for label, columns in {"acquire": slice(1), "relock": slice(1, None)}.items():
        distance = np.diff(offsets, prepend=0)[:, columns].ravel()
        taken_ms = 1e3 * times_s[:, columns].ravel()
        axes["b"].plot(distance / 1e3, taken_ms, ".", markersize=3, label=label)
        axes["c"].step(np.sort(taken_ms), np.arange(1, len(taken_ms) + 1) / len(taken_ms) * 100, label=label)
    axes["b"].set(xlabel="First detuning, or kick (kHz)", ylabel="Time to lock (ms)", ylim=(0, None))
    axes["c"].set(xlabel="Time to lock (ms)", ylabel="Locked by then (%)", xlim=(0, None))
    for panel in axes.values():
        panel.legend()
        panel.grid(alpha=0.3)
    figure.savefig(path, dpi=120)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", default="out/lock_acquisition", type=Path, help="the results' folder")
parser.add_argument("--cases", type=int, default=1000, help="how many random detunings to start from")
arguments = parser.parse_args()
if arguments.cases < 1:
    parser.error("--cases must be 1 or more")
if not shutil.which("gcc"):
    sys.exit("This study compiles the exported C. Install gcc.")
result = cavlock.run(HERE, arguments.out)
if not result.passed:
    sys.exit("\n".join(result.failures))

library = compiled(arguments.out / "export")
offsets = np.array([offsets_hz(np.random.default_rng([1, seed])) for seed in range(arguments.cases)])
times_s, false_locked, broken, inaccurate = np.empty_like(offsets), 0, 0, 0
for seed in range(arguments.cases):
    case = simulated(result, library, offsets[seed], seed)
    times_s[seed] = times_to_lock_s(case)
    false_locked += false_samples(case)
    broken += int(case.sweeping.reshape(KICKS + 1, -1)[1:].any(axis=1).sum())
    inaccurate += bool(case.run.warnings)
plot(case, offsets, times_s, arguments.out / "time_to_lock.png")

print("| | Attempts | Locked | Median (ms) | 99th percentile (ms) | Longest (ms) |")
print("|---|---|---|---|---|---|")
for label, taken_s in {"Acquire": times_s[:, 0], "Relock": times_s[:, 1:]}.items():
    spread = " | ".join(f"{1e3 * t:.1f}" for t in np.percentile(taken_s, [50, 99, 100], method="higher"))
    print(f"| {label} | {taken_s.size} | {np.isfinite(taken_s).sum()} | {spread} |")
succeeded = np.isfinite(times_s).all(axis=1).mean()
print(f"\nCases that acquired and relocked each time: {succeeded:.1%}")
print(f"Kicks that forced a new sweep: {broken} of {KICKS * arguments.cases}")
print(f"Samples falsely reported as locked: {false_locked}")
print(f"Runs with a warning from the simulation: {inaccurate}")
if succeeded < 0.99 or false_locked:
    sys.exit("Fewer than 99% of the cases acquired and relocked, or a false lock was reported.")
