"""
Add a witness and a second actuator
===================================

When a lock is as :doc:`quiet <quiet>` as one sensor and one actuator allow, only more hardware helps. This
page asks what two additions would buy, and then designs a controller that uses both. A system with several
inputs and outputs is called *MIMO*. **The measurements are simulated**: put your own files in their place.

1. Measure every path
---------------------

The cavity is the same as before, with its error signal ``pdh`` and the piezo on its ``mirror``. But now a
pump shakes the table, and the laser's frequency is noisy. There are two things to add.

- An ``accelerometer`` on the table. It is a *witness*, a sensor that sees a disturbance but that no actuator
  moves. The controller can use it to cancel the shaking before the error signal shows any.
- A piezo on the ``laser``. It has no resonance in the way, so it is fast, but it has little range.

The plant is now a matrix, with a row for each sensor and a column for each actuator. Sweep one actuator at a
time, and join the files with ``cavlock read --shape``. The witness's row is zero. You also need the response
from the accelerometer to the error signal, which cavlock can find from
:ref:`records of both taken together <spectrum-files>`.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cavlock
from cavlock.numerics import frequency_response, low_pass, resonance

out = Path("out/mimo")
out.mkdir(parents=True, exist_ok=True)


def simulate_measurements():
    """Stand in for the lab: save the sweeps, the spectra, and how the table's motion reaches the cavity."""
    hz = np.geomspace(10, 60e3, 200)

    def response(system):
        return frequency_response(system, hz)[:, 0, 0]

    cavity = response(low_pass(1500) * low_pass(20e3, order=2))
    plant = np.zeros((len(hz), 2, 2), complex)  # frequency, sensor, actuator
    plant[:, 0, 0] = 8 * cavity * response(0.4 * resonance(2800, 0.02) + 0.6 * resonance(9000, 0.02))
    plant[:, 0, 1] = 0.5 * cavity
    plant *= 1 + 0.005 * np.random.default_rng(0).normal(size=(*plant.shape, 2)) @ [1, 1j] / np.sqrt(2)
    names = {"inputs": ["mirror", "laser"], "outputs": ["pdh", "accelerometer"]}
    cavlock.Response(hz, plant, **names).save(out / "plant.npz")

    cavlock.Response(hz, 0.1 * cavity * response(resonance(700, 0.1))).save(out / "table_to_cavity.npz")
    spectra = {"table": 3e-3 * response(low_pass(3e3)), "laser_noise": 2e-5 * np.sqrt(1 + 1e3 / hz) * cavity}
    for name, density in spectra.items():
        header = "Frequency (Hz),Noise (V/rtHz)"
        np.savetxt(out / f"{name}.csv", np.c_[hz, abs(density)], delimiter=",", header=header, comments="")


simulate_measurements()

# %%
# 2. Describe the signals and the noises
# --------------------------------------
#
# The study has the same tables as for one loop. Give each actuator its true range, because the ranges decide
# how the work is shared. You do not say which sensor drives which actuator: the search finds that.

STUDY = """
format = 1

[plant]
file = "plant.npz"

[signals]
mirror = { unit = "V", range = 10 }
laser = { unit = "V", range = 1 }
pdh = { unit = "V", range = 10, linear_range = 0.5 }
accelerometer = { unit = "V", range = 10 }

[errors.length]
like = "pdh"

[noises.table]                  # it reaches the cavity through a mount
file = "table.csv"
to.accelerometer = 1
to.pdh = { file = "table_to_cavity.npz" }
to.length = { file = "table_to_cavity.npz" }

[noises.laser_noise]            # the accelerometer knows nothing of this one
file = "laser_noise.csv"
to = { pdh = 1, length = 1 }

[noises.detector]
density = 1e-6
to = { pdh = 1 }

[noises.accelerometer_noise]
density = 2e-5
to = { accelerometer = 1 }

[identify]
method = "maximum-likelihood"
order = 7

[synthesize]
method = "quietest"
effort = 0.1                    # a short search; leave this line out for a real design

[discretize]
method = "tustin"
sample_rate_hz = 100e3
delay_s = 5e-6

[require]
peak_sensitivity = 1.5
disk_margin = 0.6               # room for all the gains and phases to change at once
lock_bandwidth_hz = 100
max_order = 7

[export]
backend = "c"
"""

# %%
# With several loops, a gain or phase margin can mislead, since it changes only one loop at a time. That is
# why the study asks for a *disk margin*. At 0.6, every loop's gain may change by a factor of 1.8, or its
# phase by 33°, all at once.
#
# 3. Ask what each addition buys
# ------------------------------
#
# ``compare_signals`` designs the quietest controller with neither addition, and then adds them one after the
# other, under the same requirements. The command is:
#
# .. code-block:: sh
#
#     cavlock compare-signals out/mimo --add accelerometer --add laser --out out/mimo/signals

(out / "study.toml").write_text(STUDY)
comparison = cavlock.compare_signals(out, out / "signals", add=["accelerometer", "laser"])
comparison

# %%
# The comparison is also saved as ``signals.html``. The accelerometer takes out the table's shaking, but can
# do nothing about the laser's noise. That takes faster feedback, which the laser's piezo gives.
#
# Before you buy anything, raise ``effort`` and ``max_order``: a row that is far above its floor may only need
# a longer search. Try adding the laser first, too. A faster loop also suppresses the shaking, so the
# accelerometer may then be worth less.
#
# 4. Design the controller
# ------------------------
#
# The comparison exports nothing, so run the study, as ``cavlock run out/mimo --out out/mimo/lock`` does. This
# is a new search, so its residual need not be exactly that of the last row.

result = cavlock.run(out, out / "lock")

length = result.noise.errors["length"]
print(f"Passed: {result.passed}. Residual: {1e3 * length.rms:.2f} mV RMS, of which")
for source, rms in length.rms_by_source.items():
    print(f"  {source:20} {1e3 * rms:.2f} mV")
for name, drive in result.noise.actuators.items():
    print(f"The {name} uses {drive.range_used:.1%} of its range.")
print(*result.warnings, sep="\n")

hz = result.noise.frequency_hz
figure, axes = plt.subplots(layout="constrained")
axes.loglog(hz, np.sqrt(length.open_loop_spectrum), "gray", label="No lock")
axes.loglog(hz, np.sqrt(length.spectrum), "black", linewidth=3, label="In lock")
for source, power in length.spectrum_by_source.items():
    axes.loglog(hz, np.sqrt(power), linewidth=1, label=f"  from {source}")
axes.set(xlabel="Frequency (Hz)", ylabel="Noise in length (V/√Hz)", xlim=(10, 2e4), ylim=(1e-8, 3e-3))
figure.legend(title="Simulated cavity", loc="outside upper center", ncols=3)
plt.show()

# %%
# The sources add in quadrature, so the largest one tells you what to improve next. The table's curve is
# ragged because it is cancelled down to the scatter of the sweeps. Expect less of a real witness: it cancels
# only as well as its path is known, and here that path is exact and never changes.
#
# A second actuator also brings a new way to fail. A knock can drive the fast one to the end of its range, and
# the slow one may not hold the lock alone. cavlock simulates every knock that the ``linear_range`` allows,
# and exports nothing unless the lock recovers. A larger one needs a :ref:`supervisor <lock-supervisor>`.
# The :download:`report </generated/scripts/out/mimo/lock/report.html>` lists these trials, and shows where
# one actuator takes over from the other.
#
# To judge hardware that you do not have yet, describe it on a simulated :doc:`bench </bench>`, as the
# :doc:`MIMO study </studies/mimo_lock>` does. The :doc:`steering mirror </studies/steering_mirror>` is a
# design on a real 3x3 measurement.
