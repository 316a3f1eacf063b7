"""Design the quietest lock on weak light, with and without squeezing, and set each beside its floor."""

import argparse
import sys
from pathlib import Path

import cavlock

STUDIES = {"unsqueezed": "unsqueezed.toml", "squeezed": "study.toml"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", default="out/squeezed_lock", help="the folder for the results")
parser.add_argument("--studies", default=Path(__file__).parent, help="a folder with changed copies of both")
arguments = parser.parse_args()
results = {
    name: cavlock.run(Path(arguments.studies) / file, Path(arguments.out) / name)
    for name, file in STUDIES.items()
}
if failures := [failure for result in results.values() for failure in result.failures]:
    sys.exit("\n".join(failures))

print("| Light | Residual | Simulated | Floor | Quantum share | Density at 1 kHz | Lock bandwidth |")
print("|---|---|---|---|---|---|---|")
rows = {}
for name, result in results.items():
    budget = cavlock.noise_budget(result.discrete, result.bench)
    error = budget.errors["detuning"]
    floor = next(stage for stage in result.stages if stage.name == "synthesize").diagnostics["floor_rms"]
    quantum = sum(rms**2 for source, rms in error.rms_by_source.items() if source.endswith("(quantum)"))
    simulated = cavlock.simulate(result.discrete, result.bench, 0.5, settle_s=0.05).rms["detuning"]
    density = error.spectrum[abs(budget.frequency_hz - 1e3).argmin()] ** 0.5
    rows[name] = error.rms, simulated, floor, quantum / error.rms**2
    print(
        f"| {name} | {error.rms:.3f} Hz | {simulated:.3f} Hz | {floor:.3f} Hz | {rows[name][3]:.0%} "
        f"| {density:.4f} Hz/√Hz | {result.figures['lock_bandwidth_hz']:,.0f} Hz |"
    )
kept = cavlock.noise_budget(results["unsqueezed"].discrete, results["squeezed"].bench).residual_rms_hz
print(f"\nSqueezed light under the controller that was designed without it: {kept:.3f} Hz")
for name, result in results.items():
    sources = result.noise.errors["detuning"].rms_by_source
    print(f"{name}:", ", ".join(f"{source} {rms:.2f}" for source, rms in sources.items()))
