"""Draw the plot of the README and the manual's first page: python docs/plot_residual.py."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

import cavlock

HERE = Path(__file__).parent
BAND_HZ = (1, 3e3)

study = cavlock.Study.load(HERE.parent / "studies/mimo_lock/single_loop.toml")
curves = []
for label, synthesize, colour in (
    ("Fastest PI", {"method": "pi"}, "#d55e00"),
    ("cavlock", {"effort": 0.1}, "#0072b2"),
):
    result = cavlock.run(study.updated(synthesize=synthesize))
    if not result.passed:
        raise SystemExit("\n".join(result.failures))
    hz, error = result.noise.frequency_hz, result.noise.errors["detuning"]
    if not curves:
        curves.append(("No lock", hz, error.open_loop_spectrum, error.open_loop_rms, "#777777"))
    curves.append((label, hz, error.spectrum, error.rms, colour))

mpl.rcParams.update({"svg.hashsalt": "cavlock", "svg.fonttype": "none", "font.size": 10})
figure = Figure(figsize=(7.5, 2.8), layout="constrained")
axes = figure.subplots()
for label, hz, power, rms, colour in curves:
    shown = (hz >= BAND_HZ[0]) & (hz <= BAND_HZ[1])
    axes.loglog(hz[shown], np.sqrt(power[shown]), color=colour, label=f"{label}: {rms / 1e3:.1f} kHz RMS")
axes.set(xlabel="Frequency (Hz)", ylabel="Detuning noise (Hz/√Hz)", xlim=BAND_HZ, ylim=(1, None))
axes.set_title("A simulated cavity, locked twice under the same required margins", fontsize="medium")
axes.grid(alpha=0.3)
axes.legend(loc="lower left", frameon=False)
figure.savefig(HERE / "residual.svg", metadata={"Date": None, "Creator": None})
