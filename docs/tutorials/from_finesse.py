"""
From a Finesse model
====================

For an interferometer that a :doc:`bench </bench>` cannot describe, let the simulator Finesse 3 supply the
optics. This page saves a model's responses and noises as plain files, and designs the :doc:`quietest
</quietest>` lock on them. **Everything here is simulated.** It needs ``pip install finesse ipython``. Finesse
has a copyleft licence of its own; cavlock only reads the files.

1. The model
------------

This is a Michelson interferometer on its dark fringe, with a recycling mirror that sends the returning light
back in. Two lengths must be held: the difference of the arms, read at the dark port, and the recycling
cavity, read in reflection. The model must be at its working point, because the responses are taken there.
"""

from pathlib import Path

import finesse
import numpy as np
import tomli_w
from finesse.analysis.actions import FrequencyResponse, Xaxis

import cavlock
from cavlock.numerics import frequency_response, low_pass, resonance

model = finesse.Model().parse("""
    laser source P=1m
    modulator eom f=49.9654M midx=0.2    # the recycling cavity's free spectral range
    mirror recycler T=0.03 L=0
    beamsplitter splitter T=0.5 L=0
    mirror east T=0.005 L=0 phi=90       # a quarter wave makes the fringe dark
    mirror north T=0.005 L=0
    link(source, eom, recycler, 1, splitter.p1)
    link(splitter.p3, 2.05, east)
    link(splitter.p2, 1.95, north)

    readout_rf dark optical_node=splitter.p4.o f=eom.f phase=0
    readout_rf back optical_node=recycler.p1.o f=eom.f phase=0
    qnoised1 dark_shot splitter.p4.o eom.f 90
    qnoised1 back_shot recycler.p1.o eom.f 0
    fsig(1)
    sgen probe source.pwr.i              # Finesse computes noise only if there is a signal
""")

# %%
# 2. Save the plant
# -----------------
#
# Three conventions matter.
#
# - **Phase.** A lag has a negative phase in both programs, and both order a response as points x outputs x
#   inputs, so nothing is conjugated or transposed. Save the open plant, with no servo in the model and no
#   added minus sign: cavlock finds the signs itself, and uses u = -K y.
# - **Sign.** A mirror's ``z`` points out of its first port. Here that shortens an arm, but lengthens the
#   recycling cavity.
# - **Delay.** The light's travel time is in the response already. Multiply in the analogue electronics, and
#   leave the controller's own delay to the study.

out = Path("out/from_finesse")
out.mkdir(parents=True, exist_ok=True)
hz = np.geomspace(1, 50e3, 200)
SENSORS, ACTUATORS = ["dark", "back"], ["east_piezo", "recycler_piezo"]
VOLTS_PER_WATT = 1e4

causes = ["east.mech.z", "recycler.mech.z", "source.frq.i"]  # in m, m and Hz
volts = VOLTS_PER_WATT * model.run(FrequencyResponse(hz, causes, ["dark.Q.o", "back.I.o"])).out
piezo = frequency_response(1e-9 * resonance(8e3, 0.1) * low_pass(2e3), hz)  # m/V, with its amplifier

cavlock.Response(hz, volts[:, :, :2] * piezo, inputs=ACTUATORS, outputs=SENSORS).save(out / "plant.npz")
# The error to keep small is the true difference of the arms, which only the first piezo moves.
cavlock.Response(hz, piezo * [1, 0], inputs=ACTUATORS, outputs=["arms"]).save(out / "arms.npz")

# %%
# 3. Save the noises
# ------------------
#
# Save each independent source once, with its *complex* path to each sensor. Finesse's ``NoiseProjection``
# keeps only magnitudes, which would hide that two sensors see the same disturbance. Its quantum noise is a
# one-sided amplitude density, as cavlock's files are, and it passes the same mixer as the signal, so it takes
# the same gain and no other factor. The two ports' shot noises are taken as independent, which would not hold
# with squeezing or strong radiation pressure.


def save_spectrum(name, density):
    rows = np.column_stack([hz, density])
    np.savetxt(out / f"{name}.csv", rows, delimiter=",", header="frequency_hz,density", comments="")
    return f"{name}.csv"


def source(name, density, cause):
    paths = {}
    for row, sensor in enumerate(SENSORS):
        paths[sensor] = {"file": f"{name}_to_{sensor}.npz"}
        cavlock.Response(hz, volts[:, row, causes.index(cause)]).save(out / paths[sensor]["file"])
    return {"file": save_spectrum(name, density), "to": paths}


shaking = 1e-12 / (1 + (hz / 30) ** 2)  # m per root hertz
noises = {
    "east": source("east", shaking, "east.mech.z"),
    "recycler": source("recycler", shaking, "recycler.mech.z"),
    "laser": source("laser", 1e3 / hz, "source.frq.i"),
}
noises["east"]["to"]["arms"] = 1

quantum = model.run(Xaxis(model.fsig.f, "log", hz[0], hz[-1], len(hz) - 1))
for sensor in SENSORS:
    density = VOLTS_PER_WATT * quantum[f"{sensor}_shot"]
    noises[f"{sensor}_shot"] = {"file": save_spectrum(f"{sensor}_shot", density), "to": {sensor: 1}}

# %%
# 4. Design
# ---------
#
# The rest is an ordinary :doc:`study </study_file>`. Its low ``effort`` keeps this page quick; leave that key
# out for a real design. ``cavlock run out/from_finesse --out DIR`` repeats the run without Finesse.

tables = {
    "format": 1,
    "plant": {"file": "plant.npz"},
    "signals": {name: {"unit": "V", "range": 10} for name in SENSORS + ACTUATORS},
    "errors": {"arms": {"file": "arms.npz", "unit": "m"}},
    "noises": noises,
    "identify": {"method": "subspace", "order": 7},
    "synthesize": {"method": "quietest", "effort": 0.2},
    "discretize": {"method": "tustin", "sample_rate_hz": 100e3, "delay_s": 10e-6},
    "require": {"peak_sensitivity": 1.5, "lock_bandwidth_hz": 10, "max_order": 4},
}
(out / "study.toml").write_text(tomli_w.dumps(tables))
result = cavlock.run(out, out / "lock")
assert result.passed, result.failures

print(f"Arms' difference with no lock {np.sqrt(np.trapezoid(shaking**2, hz)):.2g} m RMS")
for key in ("residual_rms", "lock_bandwidth_hz", "peak_sensitivity"):
    print(f"{key:18} {result.figures[key]:.3g}")
print(*result.warnings, sep="\n")

# %%
# The report, ``out/from_finesse/lock/report.html``, shows which source makes up what is left. The design is
# only as true as the model: before you rely on it, measure the plant and run ``cavlock check``.
