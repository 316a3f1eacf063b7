"""Hold a simulated laser's frequency and power together, and set both beside the shot-noise limit."""

import argparse
import sys
from pathlib import Path

import cavlock

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", default="out/power_lock", help="the folder for the results")
result = cavlock.run(Path(__file__).parent, parser.parse_args().out)
if not result.passed:
    sys.exit("\n".join(result.failures))

budget = cavlock.noise_budget(result.discrete, result.bench)
simulation = cavlock.simulate(result.discrete, result.bench, 4.0, settle_s=0.5)
at_100_hz = abs(budget.frequency_hz - 100).argmin()
print("| Error | Predicted RMS | Simulated RMS | Limit | RMS over limit | Density over limit at 100 Hz |")
print("|---|---|---|---|---|---|")
for name, error in budget.errors.items():
    density = (error.spectrum[at_100_hz] / error.limit_spectrum[at_100_hz]) ** 0.5
    print(
        f"| {name} | {error.rms:.3g} | {simulation.rms[name]:.3g} | {error.limit_rms:.3g} "
        f"| {error.rms / error.limit_rms:,.1f} | {density:,.1f} |"
    )
print(f"\nPredicted detuning at the sample instants: {budget.residual_rms_hz:.3g} Hz")
margins = "peak sensitivity {peak_sensitivity:.2f}, {gain_margin_db:.1f} dB, {phase_margin_deg:.0f} deg"
print(f"Order {result.discrete.order}: {margins.format(**result.figures)}")
for name, actuator in budget.actuators.items():
    print(f"{name} uses {actuator.range_used:.0%} of its range")
