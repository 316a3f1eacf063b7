"""
Make the lock quiet
===================

The :doc:`first tutorial <own_cavity>` made a lock fast. But what a lab usually wants is a cavity that stays
still, and for that the controller needs its gain where the noise is. This page gives cavlock a noise
spectrum, and compares its design with a well-tuned PI. **The measurements are simulated**: put your own files
in their place.

1. Measure the plant and the noise
----------------------------------

You need two files. One is the *plant*, the response from the controller's output to its input, as before. The
other is the spectrum of the error signal. Take that while your PI holds the lock, and average it over a
typical stretch of the day. The simulated cavity drifts, its table rings at 120 Hz, and it hears a fan near
700 Hz.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cavlock
from cavlock.numerics import frequency_response, low_pass, resonance

out = Path("out/quiet")
out.mkdir(parents=True, exist_ok=True)


def simulate_measurements():
    """Stand in for the lab: save a sweep with 0.5% of noise, and a spectrum taken under the PI."""
    hz = np.geomspace(5, 40e3, 300)

    def response(system):
        return frequency_response(system, hz)[:, 0, 0]

    piezo = 0.4 * resonance(2800, 0.02) + 0.6 * resonance(9000, 0.02)
    plant = response(8 * piezo * low_pass(1500) * low_pass(20e3, order=2))
    scatter = np.random.default_rng(0).normal(size=(len(hz), 2)) @ [1, 1j] / np.sqrt(2)
    cavlock.Response(hz, plant * (1 + 0.005 * scatter)).save(out / "plant.npz")

    drift, table, fan = 1e-2 / hz, 3e-4 * response(resonance(120, 0.03)), 1e-5 * response(resonance(700, 0.1))
    disturbance = np.linalg.norm([drift, table, fan], axis=0)
    in_lock = np.hypot(disturbance, 1e-6) / abs(1 + plant * 250 / (2j * np.pi * hz))
    header = "Frequency (Hz),Error signal (V/rtHz)"
    np.savetxt(out / "spectrum.csv", np.c_[hz, in_lock], delimiter=",", header=header, comments="")


simulate_measurements()

# %%
# Look at each file before you use it. The commands are ``cavlock read plant.npz`` and
# ``cavlock spectrum spectrum.csv``.

print(cavlock.read_spectrum(out / "spectrum.csv"))
cavlock.read(out / "plant.npz")

# %%
# 2. Say what should be quiet
# ---------------------------
#
# This time, write the study yourself. In it, ``u1`` is the piezo's drive and ``y1`` is the error signal,
# which are cavlock's names for signals that a file leaves unnamed. It says three things about the lab.
#
# - **The cavity is not its sensor.** A lock with enough gain makes its sensor read zero, by moving the cavity
#   to cancel the sensor's own noise. So the study names the true ``length``, in volts of error signal, and
#   says which signals each noise reaches. Measure the detector's noise with the cavity far off resonance.
# - **The piezo has a range.** The design must keep four times the RMS of the drive within it.
# - **The PI is the existing controller.** cavlock undoes what it did to the spectrum, and judges it beside
#   the new design. It is about as fast as the first tutorial's best PI.

STUDY = """
format = 1

[plant]
file = "plant.npz"

[signals]
u1 = { unit = "V", range = 10 }
y1 = { unit = "V", range = 10 }

[errors.length]                 # what to keep small
like = "y1"                     # the piezo moves it just as it moves the error signal

[noises.room]
file = "spectrum.csv"
in_lock.pi = { proportional = 0, integral = 250 }
to = { y1 = 1, length = 1 }     # it moves the cavity, and the sensor sees that
includes = ["detector"]         # the spectrum holds this noise too

[noises.detector]
density = 1e-6                  # V per root hertz, at every frequency
to = { y1 = 1 }                 # only the sensor has it

[existing]
pi = { proportional = 0, integral = 250 }

[identify]                      # fit a model to the plant
method = "maximum-likelihood"
order = 7                       # its number of poles

[synthesize]                    # search for the controller
method = "quietest"
effort = 0.05                   # a short search; leave this line out for a real design

[discretize]                    # the hardware's timing
method = "tustin"               # the usual way to make a filter digital
sample_rate_hz = 100e3
delay_s = 5e-6

[require]
peak_sensitivity = 1.5          # amplify no disturbance by more than this
lock_bandwidth_hz = 100         # and follow changes too slow for the spectrum
max_order = 7                   # the controller's size

[export]
backend = "c"
"""

# %%
# 3. Design
# ---------
#
# The search lowers the *residual*, which is the RMS that is left in ``length``. The command is:
#
# .. code-block:: sh
#
#     cavlock run out/quiet --out out/quiet/lock

(out / "study.toml").write_text(STUDY)
result = cavlock.run(out, out / "lock")
result

# %%
# 4. See what you gained, and what it cost
# ----------------------------------------
#
# ``result.noise`` is the *noise budget*, which holds the noise that is left in each signal. To get one for
# the PI too, run the same study with the PI in place of the search.

pi = cavlock.run(result.study.updated(synthesize={"method": "pi", "proportional": 0, "integral": 250}))

figure, axes = plt.subplots(layout="constrained")
length = result.noise.errors["length"]
axes.loglog(result.noise.frequency_hz, np.sqrt(length.open_loop_spectrum), "gray", label="No lock")
print(f"No lock: {1e3 * length.open_loop_rms:5.2f} mV RMS")
for label, each in {"PI": pi, "cavlock": result}.items():
    length, piezo = each.noise.errors["length"], each.noise.actuators["u1"]
    axes.loglog(each.noise.frequency_hz, np.sqrt(length.spectrum), label=label)
    print(
        f"{label + ':':8} {1e3 * length.rms:5.2f} mV RMS, with a phase margin of "
        f"{each.figures['phase_margin_deg']:.0f}° and {piezo.range_used:.2%} of the piezo's range"
    )
axes.set(xlabel="Frequency (Hz)", ylabel="Noise in length (V/√Hz)", xlim=(5, 2e4), ylim=(3e-7, 1e-2))
axes.legend(title="Simulated cavity")
plt.show()

# %%
# The new controller takes out the table's peak, and lowers the fan's. It pays with phase margin, and it adds
# some noise above 2 kHz, where there was little to begin with. Every lock makes such a trade.
#
# The :download:`report </generated/scripts/out/quiet/lock/report.html>` sets the two controllers side by
# side. It also gives the *floor*, a residual that no controller can beat with this sensor and this piezo. If
# your design is near the floor, a longer search is of no use, and it is time to
# :doc:`add a sensor or an actuator <mimo>`.
#
# The design is tuned to this spectrum, so measure again if the room changes.
#
# If you have a spectrum with no lock, and need no comparison, one command does without the study file:
#
# .. code-block:: sh
#
#     cavlock design plant.npz --sample-rate 100e3 --noise no_lock.csv --sensor-noise 1e-6 --range u1=10
