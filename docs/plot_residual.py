"""Draw the plot of the README and the manual's first page: python docs/plot_residual.py."""

import tempfile
from pathlib import Path

import matplotlib as mpl
from matplotlib.figure import Figure

import cavlock

HERE = Path(__file__).parent

with tempfile.TemporaryDirectory() as folder:
    result = cavlock.tune(HERE.parent / "studies/self_tuning", folder)
if not result.passed:
    raise SystemExit("\n".join(result.failures))

mpl.rcParams.update({"svg.hashsalt": "cavlock", "svg.fonttype": "none", "font.size": 10})
figure = Figure(figsize=(7.5, 2.8), layout="constrained")
axes = figure.subplots()
for side, label, colour in (("before", "Weak integrator", "#d55e00"), ("after", "After tuning", "#0072b2")):
    lock = result.tuning[side]
    legend = f"{label}: {1e3 * lock['sensor_rms']['pdh']:.1f} mV RMS"
    axes.loglog(lock["noise_hz"], lock["noise_density"]["pdh"], color=colour, label=legend, linewidth=1)
axes.set(xlabel="Frequency (Hz)", ylabel="Error signal (V/√Hz)", xlim=(2, 25e3), ylim=(5e-7, None))
axes.set_title("A simulated cavity in lock, before and after cavlock tune", fontsize="medium")
axes.grid(alpha=0.3)
axes.legend(loc="lower left", frameon=False)
figure.savefig(HERE / "residual.svg", metadata={"Date": None, "Creator": None})
