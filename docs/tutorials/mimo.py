"""
Extending to MIMO
=================

One loop is a 1x1 plant, so every stage already takes more signals. There are two routes. A :doc:`bench
</bench>` is a physical model with its noises, and tells you what a sensor or actuator would buy before you
buy it. A measured matrix needs no model of the physics. **Everything on this page is simulated.**

Find what limits one loop
-------------------------

Start from the single loop of the :doc:`MIMO study </studies/mimo_lock>`, and ask its :doc:`noise budget
</noise>` where the detuning comes from. This page uses the study's LQG design, which takes only seconds.
"""

import tempfile

import matplotlib.pyplot as plt
import numpy as np

import cavlock
from cavlock.numerics import frequency_response, low_pass, resonance

with tempfile.TemporaryDirectory() as folder:
    study = cavlock.Study.load(cavlock.example("mimo_lock", folder) / "lqg_single_loop.toml")


def budget(study):
    """Design, verify, and print the largest sources of the residual detuning."""
    result = cavlock.run(study)
    assert result.passed, result.failures
    detuning = result.noise.errors["detuning"]
    print(f"{result.discrete}\nResidual: {detuning.rms:.0f} Hz RMS")
    for source, rms in list(detuning.rms_by_source.items())[:4]:
        print(f"  {source:16} {rms:5.0f}")
    return result


single = budget(study)

# %%
# Add a sensor
# ------------
#
# Air is a large part, and an interferometer beside the cavity can see it. A sensor is one more table, which
# in a study file is ``[bench.interferometer]``. It needs no new weight: LQG knows the noises, and feeds it
# forward.

interferometer = {"gain_v_per_m": 1e9, "noise_m_per_rthz": 1e-14, "correlation": 0.9, "bandwidth_hz": 10e3}
study = study.updated(
    bench={"interferometer": interferometer}, reduce={"order": 16}, require={"max_order": 20}
)
with_sensor = budget(study)

# %%
# Add an actuator
# ---------------
#
# A piezo on the laser is fast, but has little range. ``return_to_zero_hz`` leaves the slow work to the
# mirror.

laser_piezo = {"component": "laser-piezo", "gain_hz_per_v": 5e4, "bandwidth_hz": 30e3}
study = study.updated(
    bench={"laser_piezo": laser_piezo},
    synthesize={"return_to_zero_hz": {"laser_piezo": 10}},
    reduce={"order": 20, "residualize": True},
)
with_both = budget(study)
for name, actuator in with_both.noise.actuators.items():
    print(f"{name}: offset {actuator.offset:.3f} V, {actuator.range_used:.1%} of its range used")

# %%

figure, axes = plt.subplots(layout="constrained")
for label, result in {
    "One loop": single,
    "+ interferometer": with_sensor,
    "+ laser piezo": with_both,
}.items():
    density = np.sqrt(result.noise.errors["detuning"].spectrum)
    axes.loglog(result.noise.frequency_hz, density, label=label)
axes.set(xlabel="Frequency (Hz)", ylabel="Detuning (Hz/√Hz)", xlim=(1, 1e4), ylim=(0.3, 1e3))
axes.set_title("Residual detuning on the simulated bench")
axes.legend()
plt.show()

# %%
# If an LQG design fails verification, raise ``sensor_noise`` or ``actuator_cost``, as
# :ref:`LQG on a bench <on-a-bench>` explains. The :doc:`power lock </studies/power_lock>` holds two errors at
# once.
#
# Find what each one is worth
# ---------------------------
#
# These designs keep the single loop's weights, and none is the best at its margins. So do not judge a
# purchase by them: a well-optimised single loop is quieter than all three. :doc:`quietest </quietest>` needs
# no weights, and :doc:`compare-signals </signals>` runs it with and without each signal, in some minutes:
#
# .. code-block:: sh
#
#    cavlock compare-signals mimo_lock --effort 0.1 --add interferometer --add laser_piezo
#
# The :doc:`MIMO study </studies/mimo_lock>` has the answer for six additions.
#
# From a measured matrix
# ----------------------
#
# Drive each actuator in turn, and record every sensor. ``cavlock read --shape`` joins the files into a
# matrix, and :doc:`time records </time_records>` measure all its entries at once. Here two piezos each move
# two sensors, through two modes.

hz = np.geomspace(10, 20e3, 300)
values = sum(
    frequency_response(resonance(mode_hz, 0.03) * low_pass(1e3), hz) * np.outer(shape, shape)
    for mode_hz, shape in {1800: [1, 0.6], 4200: [-0.4, 1]}.items()
)
noise = np.random.default_rng(0).normal(size=(*values.shape, 2)) @ [1, 1j] / np.sqrt(2)
measured = cavlock.Response(hz, values * (1 + 0.01 * noise), inputs=["left", "right"], outputs=["x", "y"])

result = cavlock.design(measured, "out/mimo", sample_rate_hz=50e3, model_order=6, method="pi")
assert result.passed, result.failures
print(result.discrete)
for key in ("lock_bandwidth_hz", "peak_sensitivity", "disk_margin", "gain_margin_db"):
    print(f"{key:18} {result.figures[key]:.4g}")
print("The least gain margin is at", result.figures["gain_margin_at"])

# %%
# .. image:: /generated/scripts/out/mimo/figures/fit.svg
#    :alt: The fit to each entry of the simulated matrix
#
# As with one loop, leave out ``method`` for the fastest controller. The
# :doc:`steering mirror </studies/steering_mirror>` takes this route on real 3x3 data.
#
# What changes with several loops
# -------------------------------
#
# - **Margins.** Gain and phase margins open one loop at a time, and can look good when two loops together are
#   fragile. Go by the peak sensitivity and the disk margin.
# - **Integrators.** There can be no more than there are actuators. ``integrate`` names the sensors to hold at
#   zero.
# - **Units.** Signals of different units each need a range, under ``[signals]``.
# - **Disturbances.** A sweep says nothing of them, so a design from it alone feeds nothing forward. Record
#   all the sensors at once as well, as the study's ``identified.toml`` does, and use ``quietest``.
#
# To try a MIMO method or a component of your own, :doc:`write a plugin </plugins>`. It can live in a
# notebook.
