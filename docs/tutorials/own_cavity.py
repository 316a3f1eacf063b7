"""
Lock your own cavity
====================

This page goes from a sweep of your cavity to a controller that is ready to switch on. The next two make that
lock :doc:`quiet <quiet>`, and :doc:`add a sensor and an actuator <mimo>`. **The measurements are simulated**:
put your own files in their place.

1. Measure
----------

cavlock needs the frequency response of the *plant*, which is everything from the controller's output to its
input: amplifier, piezo, cavity, detector and filters. A cavity is linear only near resonance, so hold it
there with a slow PI whose gains you know. Add a network analyser's sine to the error signal before the PI,
and record the detector's response to it.

- Start well below the bandwidth that you want, where the plant is flat, and go on until it has rolled off.
- Put several points across each resonance. What lies between points cannot be verified.
- Keep the error signal in its linear range: halving the drive should not change the result.

With a digitiser and no analyser, use :ref:`time records <time-records>`. Here, a function stands in for the
lab. Its cavity has a piezo with resonances at 2.8 and 9 kHz.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import cavlock
from cavlock.numerics import frequency_response, low_pass, resonance

out = Path("out/own_cavity")
out.mkdir(parents=True, exist_ok=True)
PI = {"proportional": 0.002, "integral": 40}  # K = proportional + integral / s


def simulate_sweep(file, shift=1.0, seed=0):
    """Save what an analyser would, with 0.5% of noise. `shift` moves the resonances."""
    hz = np.geomspace(10, 40e3, 400)
    piezo = 0.4 * resonance(2800 * shift, 0.02) + 0.6 * resonance(9000 * shift, 0.02)
    plant = 8 * piezo * low_pass(1500) * low_pass(20e3, order=2)
    pi = PI["proportional"] + PI["integral"] / (2j * np.pi * hz)
    loop = frequency_response(plant, hz)[:, 0, 0] * pi
    noise = np.random.default_rng(seed).normal(size=(len(hz), 2)) @ [1, 1j] / np.sqrt(2)
    seen = -loop / (1 + loop) * (1 + 0.005 * noise)
    rows = np.column_stack([hz, 20 * np.log10(abs(seen)), np.angle(seen, deg=True)])
    header = "Frequency (Hz),Magnitude (dB),Phase (deg)"
    np.savetxt(file, rows, delimiter=",", header=header, comments="")


simulate_sweep(out / "sweep.csv")

# %%
# 2. Read it, and recover the plant
# ---------------------------------
#
# ``read`` finds the file's columns and units, and ``cavlock read sweep.csv`` shows what it found. The sweep
# still has the PI in it. With a plant G and a controller K, the loop cancels the share T = GK / (1 + GK) of
# the sine, so the detector shows -T. ``recover`` solves that for G. If you measured the plant itself, skip
# this step; if you injected elsewhere, see :ref:`measuring in lock <measured-in-lock>`.

sweep = cavlock.read(out / "sweep.csv")
plant = cavlock.recover(sweep, "T", PI, gain=-1)
plant.save(out / "plant.npz")

figure, (gain, phase) = plt.subplots(2, sharex=True, layout="constrained")
for label, response in {"Simulated sweep, in lock": sweep, "Recovered plant": plant}.items():
    values = response.values[:, 0, 0]
    gain.loglog(response.frequency_hz, abs(values), label=label)
    phase.semilogx(response.frequency_hz, np.degrees(np.unwrap(np.angle(values))))
gain.set(ylabel="Gain (V/V)")
phase.set(xlabel="Frequency (Hz)", ylabel="Phase (deg)")
gain.legend()
plt.show()

# %%
# Look before you go on. The plant should start flat, at the gain and sign that you expect. If it does not,
# suspect the sweep's sign or the PI's gains.
#
# 3. Design
# ---------
#
# cavlock makes a lock as fast as it can while keeping it safe. Three terms say what that means.
#
# - The *sensitivity*, 1 / (1 + GK), is the factor by which the lock multiplies a disturbance. Its peak shows
#   how near the loop is to oscillating, and by default must stay under 1.5.
# - The *lock bandwidth* is the speed: a disturbance at a tenth of that frequency is suppressed at least
#   tenfold. For a plain integrator it is the unity-gain frequency.
# - The :doc:`variation </variation>` is how far the lab may change with the peak still under 2. By default,
#   each resonance may move by 1%, the gain by 20% and the delay by a quarter of a sample.
#
# State your hardware's sample rate, and its delay from input to output. Start with the best plain PI:
#
# .. code-block:: sh
#
#     cavlock design plant.npz --sample-rate 100e3 --delay 5e-6 --method pi

pi = cavlock.design(out / "plant.npz", sample_rate_hz=100e3, delay_s=5e-6, method="pi")
print(f"The best PI has a lock bandwidth of {pi.figures['lock_bandwidth_hz']:.0f} Hz.")

# %%
# With more gain, a PI would make the first resonance ring. Leave out ``--method``, and ``design`` searches
# for the fastest controller of any shape. Its *order* is its size: an integrator counts 1, and a notch 2.
#
# .. code-block:: sh
#
#     cavlock design plant.npz --sample-rate 100e3 --delay 5e-6 --max-order 5 --out lock
#
# Each design is described by a *study*, which holds every setting and is saved as ``study.toml``. The code
# below does what that command does, by changing the PI's study. It also shortens the search with ``effort``,
# which you should leave out for a real design, and exports for a dSPACE DS1103 board in place of plain C.

study = pi.study.updated(
    synthesize={"method": "fastest", "effort": 0.05},
    require={"max_order": 5},
    signals={"u1": {"unit": "V", "range": 10}, "y1": {"unit": "V", "range": 10}},  # piezo, error signal
    export={"backend": "ds1103", "adc_channels": [17], "dac_channels": [1]},
)
result = cavlock.run(study, out / "lock")
print(f"The new controller has a lock bandwidth of {result.figures['lock_bandwidth_hz']:.0f} Hz.")
result

# %%
# 4. Read the report
# ------------------
#
# *Passed* means that the loop is stable and meets every requirement on your measurement. The *gain margin*
# and the *phase margin* say how far the loop's gain or phase could change before it would oscillate.
#
# The whole story is in :download:`report.html </generated/scripts/out/own_cavity/lock/report.html>`. Read
# each warning, and see that the fitted model follows the measurement. Look at the *edge gain* too, which
# estimates the loop's gain beyond your last point. If it is near its limit of 0.5, sweep further up.
#
# 5. Check it on another day's measurement
# ----------------------------------------
#
# Resonances move with temperature and with the piezo's offset. ``check`` judges a finished controller on a
# new measurement. The command is ``cavlock check lock/result.json --plant FILE``.

for shift in (0.99, 0.8):
    simulate_sweep(out / "later.csv", shift, seed=1)
    moved = cavlock.recover(out / "later.csv", "T", PI, gain=-1)
    figures = cavlock.check(out / "lock/result.json", moved)
    verdict = f"peak sensitivity {figures['peak_sensitivity']:.2f}" if figures["stable"] else "unstable"
    print(f"Resonances {1 - shift:.0%} lower: {verdict}")

# %%
# The first is within the variation, so its peak stays under 2. The second is far outside it. If your cavity
# moves that much, give ``design`` both measurements, and it will design for both.
#
# 6. Switch on
# ------------
#
# The *export* is the controller as code for your hardware, in ``lock/export``. It is written only for a loop
# that passed. **No export has run on a board**, so go step by step.

print(*sorted(result.export.files), sep="\n")

# %%
# 1. Run the :ref:`self-test <checking-your-compiler>` with your own compiler and its options.
# 2. With the actuator disconnected, check each channel's sign and scale. The code works in the units of
#    your measurement, and already has the minus sign of negative feedback.
# 3. Measure the real delay from input to output. If it is not the one that you stated, design again.
# 4. Tune to resonance and close the loop, at low gain only if the *gain margin, down* is infinite. The
#    :ref:`DS1103's checklist <first-switch-on>` has the details, and the :ref:`supervisor <lock-supervisor>`
#    can find the resonance for you.
# 5. Sweep again under the new lock. ``cavlock.recover`` takes ``result.json`` as the controller, and
#    ``cavlock.check`` then gives the margins that you really have.
