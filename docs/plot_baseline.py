"""Draw the plot of the quick start: python docs/plot_baseline.py."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

import cavlock
from cavlock.numerics import frequency_response, hold_equivalent

HERE = Path(__file__).parent

result = cavlock.run(HERE.parent / "studies/baseline")
measured, controller = result.measurements[0].band(10, 6e3), result.discrete
hz = measured.frequency_hz
loop = frequency_response(hold_equivalent(result.model.control_path, controller.dt) * controller.system, hz)

mpl.rcParams.update({"svg.hashsalt": "cavlock", "svg.fonttype": "none", "font.size": 10})
figure = Figure(figsize=(7.5, 2.8), layout="constrained")
axes = figure.subplots()
for label, values, colour in (
    ("Plant", measured.values, "#777777"),
    ("Loop gain", loop, "#0072b2"),
    ("Sensitivity", 1 / (1 + loop), "#d55e00"),
):
    axes.semilogx(hz, 20 * np.log10(abs(values.ravel())), color=colour, label=label)
axes.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)", xlim=(10, 6e3), ylim=(-45, 45))
axes.set_title("The baseline design, on a simulated plant", fontsize="medium")
axes.grid(alpha=0.3)
axes.legend(loc="lower left", ncols=3, frameon=False)
figure.savefig(HERE / "baseline.svg", metadata={"Date": None, "Creator": None})
