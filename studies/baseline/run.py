"""Run the paper's design, sweep the controller's order, and simulate the step: python run.py [OUT]."""

import argparse
from pathlib import Path

import control
from matplotlib.figure import Figure

import cavlock
from cavlock.numerics import hold_equivalent

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out", nargs="?", default="out/baseline", help="the folder for the results")
arguments = parser.parse_args()

study = cavlock.Study.load(Path(__file__).parent)
result = cavlock.run(study, arguments.out)
for key in ("gain_margin_db", "phase_margin_deg", "peak_sensitivity", "lock_bandwidth_hz"):
    print(f"{key}: {result.figures[key]:.4g}")

# With no output folder nothing is written, which suits a sweep.
for order in (4, 6, 10):
    trial = cavlock.run(study.updated(reduce={"order": order}))
    verdict = f"gain margin {trial.figures['gain_margin_db']:.2f} dB" if trial.passed else trial.failures[0]
    print(f"order {order}: {verdict}")


def reference_bench(piezo_m_per_v: float) -> cavlock.Bench:
    """Return a cavity whose linear form is the reference plant. Components name their signals."""
    return cavlock.Bench(
        {
            "cavity": {"length_m": 0.2, "power_w": 1e-3, "input_rate_hz": 140e3, "output_rate_hz": 60e3},
            "y1": {
                "component": "homodyne",
                "gain_v_per_rthz": 1e-7,
                "filter": {"kind": "butterworth", "order": 8, "corner_hz": 2500},
            },
            "u1": {
                "component": "mirror-piezo",
                "gain_m_per_v": piezo_m_per_v,
                "modes": [mode.model_dump() for mode in study.plant.simulate.modes],
            },
        }
    )


# The paper's last comparison, with a simulation of the nonlinear cavity in place of its experiment.
STEP_V = 0.1
gain_per_pm = reference_bench(1e-12).plant.control_path.dcgain()
bench = reference_bench(1e-12 * study.plant.simulate.gain / gain_per_pm)
step = cavlock.simulate(result.discrete, bench, 0.02, inject={"y1": STEP_V}, bits=16)
loop = hold_equivalent(result.model.control_path, result.discrete.dt) * result.discrete.system
predicted = STEP_V * control.step_response(control.feedback(1, loop), step.time_s).outputs
ideal = cavlock.simulate(result.discrete, bench, 0.02, inject={"y1": STEP_V}, bits=None, noise=0)
differences_mv = {
    "16 bits and noise": 1e3 * (step.traces["y1"] - predicted),
    "ideal converters, no noise": 1e3 * (ideal.traces["y1"] - predicted),
}
for case, difference in differences_mv.items():
    print(f"{STEP_V} V step, {case}: at most {abs(difference).max():.2g} mV from the prediction")

figure = Figure(figsize=(7, 5.5), layout="constrained")
top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
time_ms = 1e3 * step.time_s
for name, shift, colour in (("Error", 0, "C0"), ("Plant's output", STEP_V, "C1")):
    simulated = step.traces["y1"] - shift
    top.plot(time_ms, simulated, colour, lw=3, alpha=0.5, label=f"{name}, simulated on the nonlinear cavity")
    top.plot(time_ms, predicted - shift, "k--", lw=1, label="Identified model" if shift else None)
top.set(title=f"A {STEP_V} V step on the sensor signal", ylabel="Signal (V)")
top.legend()
for (case, difference), colour in zip(differences_mv.items(), ("C0", "C2"), strict=True):
    bottom.plot(time_ms, difference, colour, lw=0.8, label=case)
bottom.legend(loc="lower left", ncols=2, fontsize="small", frameon=False)
bottom.set(xlabel="Time (ms)", ylabel="Simulated less\npredicted (mV)")
figure.savefig(Path(arguments.out) / "step-comparison.png", dpi=150)
