"""Derive the platform's plant, its noises and two existing controllers from Seibot's files."""

import sys
from pathlib import Path

import numpy as np

import cavlock

HERE = Path(__file__).parent
INPUTS = HERE / "inputs"

HZ = np.geomspace(0.01, 100, 2000)
S = 2j * np.pi * HZ
SENSORS = ("cps", "gs13", "seismometer")
SPECTRA = {
    "ground.csv": "seismic_sigma1.npz",
    "cps_noise.csv": "cps.npz",
    "gs13_noise.csv": "inert_sigma1.npz",
    "seismometer_noise.csv": "seismometer_sigma1.npz",
}

# Seibot's stand-in for the platform, and its model of the GS13 geophone.
PLATFORM_HZ, PLATFORM_Q, DRIVE_GAIN = 1.25, 1 / 0.9, 12.5
GS13_HZ, GS13_Q = 1.0, 0.5**0.5

FOTON_RATE_HZ = 4096
# Each set's filter banks, and the modules (FM1 to FM10) that Seibot's configuration switches on in them:
# the blend's low pass, its high pass, and the sensor correction.
ISOLATION = ("ISO_Y", 4, 8)
SETS = {
    "existing_hand.npz": (
        ("BLND_Y_SUPERSENS1_DISP", 1, 3),
        ("BLND_Y_SUPERSENS1_INERT_HI", 1),
        ("SENSCOR_Y_NORM_FILT1", 1),
    ),
    "existing_hinf.npz": (
        ("BLND_Y_SUPERSENS5_DISP", 1, 2),
        ("BLND_Y_SUPERSENS5_INERT_HI", 1, 2, 10),
        ("SENSCOR_Y_NORM_FILT3", 2, 10),
    ),
}


def original(name):
    """Return a file that the study pins, from CAVLOCK_DATA or else downloaded."""
    name = f"ligo_isolation/{name}"
    return cavlock.Study.load(HERE).data[name].local_copy(name)


def write(name, hz, values):
    """Write a response if the values are complex, and a spectrum if not."""
    columns = {"real": values.real, "imag": values.imag} if np.iscomplexobj(values) else {"density": values}
    INPUTS.mkdir(exist_ok=True)
    partial, header = INPUTS / f".{name}.partial", ",".join(["frequency_hz", *columns])
    np.savetxt(partial, np.column_stack([hz, *columns.values()]), "%.12g", ",", header=header, comments="")
    partial.replace(INPUTS / name)


def resonance(hz, q):
    """Return s^2 + s w / Q + w^2."""
    w = 2 * np.pi * hz
    return S**2 + S * w / q + w**2


def bank_response(words, bank, *modules):
    """Return the product of a bank's modules, from the words of a Foton file without its comments.

    A module is its bank, its index from 0, a switching code, its number of sections, a ramp, a timeout, a
    label, a gain, and then a1, a2, b1 and b2 of each second-order section.
    """
    starts = {int(words[at + 1]) + 1: at for at, word in enumerate(words) if word == f"HAM4_{bank}"}
    # Poles a few microhertz from z = 1 cancel most digits of a polynomial in 1/z, so use 1/z - 1.
    d = np.expm1(-S / FOTON_RATE_HZ)[:, None]
    response = 1
    for at in (starts[module] for module in modules):
        count, gain = int(words[at + 3]), float(words[at + 7])
        a1, a2, b1, b2 = np.array(words[at + 8 : at + 8 + 4 * count], float).reshape(count, 4).T
        above, below = ((1 + c1 + c2) + (c1 + 2 * c2) * d + c2 * d**2 for c1, c2 in ((b1, b2), (a1, a2)))
        response = response * gain * np.prod(above / below, axis=1)
    return response


def derive():
    lines = original("L1ISIHAM4.txt").read_text().splitlines()
    words = [word for line in lines if not line.startswith("#") for word in line.split()]
    for name, source in SPECTRA.items():
        with np.load(original(source), allow_pickle=False) as stored:
            write(name, HZ, cavlock.Spectrum(stored["f"], stored["data"])(HZ))

    transmission = (2 * np.pi * PLATFORM_HZ) ** 2 / resonance(PLATFORM_HZ, PLATFORM_Q)
    write("platform_from_ground.csv", HZ, transmission)
    write("cps_from_ground.csv", HZ, transmission - 1)
    plant = DRIVE_GAIN * transmission[:, None, None] * [[1], [1], [0]]
    cavlock.Response(HZ, plant, inputs=["drive"], outputs=SENSORS).save(INPUTS / "plant.npz")

    isolation = -bank_response(words, *ISOLATION)  # LIGO's filter holds the feedback's minus sign
    for name, banks in SETS.items():
        low, high, correction = (bank_response(words, *bank) for bank in banks)
        # LIGO's filters take the inertial sensors' raw signals. Here every sensor reads metres.
        blend = [low, high * S**3 / resonance(GS13_HZ, GS13_Q), low * correction * S]
        controller = (isolation * np.array(blend)).T[:, None, :]
        cavlock.Response(HZ, controller, inputs=SENSORS, outputs=["drive"]).save(INPUTS / name)


if __name__ == "__main__":
    try:
        derive()
    except (cavlock.CavlockError, OSError) as error:
        sys.exit(str(error))
    print(f"Wrote {INPUTS}")
