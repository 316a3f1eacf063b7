"""Derive the cavity's plant and its free-running noise from what the PyRPL authors measured in lock."""

import sys
from pathlib import Path

import h5py
import numpy as np

import cavlock

HERE = Path(__file__).parent
INPUTS = HERE / "inputs"

BANDWIDTH_HZ = 12.866  # the spectrum analyser's noise bandwidth
DISTURBANCE_BAND_HZ = (30, 3e3)  # higher up, the spectrum is taken for sensor noise alone
LEAST_DENSITY = 1e-8  # V/rtHz, where the spectrum dips under the floor: zero has no place on log axes


def original(name):
    """Return a file that the study pins, from CAVLOCK_DATA or else downloaded."""
    name = f"cavity/{name}"
    return cavlock.Study.load(HERE).data[name].local_copy(name)


def write(name, hz, values):
    """Write a response if the values are complex, and a spectrum if not."""
    columns = {"real": values.real, "imag": values.imag} if np.iscomplexobj(values) else {"density": values}
    INPUTS.mkdir(exist_ok=True)
    partial, header = INPUTS / f".{name}.partial", ",".join(["frequency_hz", *columns])
    np.savetxt(partial, np.column_stack([hz, *columns.values()]), "%.12g", ",", header=header, comments="")
    partial.replace(INPUTS / name)


def datasets(name, *keys):
    with h5py.File(original(name), "r") as file:
        return [file[key][:] for key in keys]


def derive():
    hz, in_lock, controller, background = datasets(
        "closed_loop.h5", "freqs_tf", "closed_loop_tf", "controller_tf", "background_correction"
    )
    noise_hz, peak_squared = datasets("psd.h5", "freqs_psd", "psd_pdh_no_iir")

    # The file's controller is that of u = +K y, so the sweep is the background over 1 - G K.
    readings = (1 - np.interp(hz, background[0].real, background[1]) / in_lock) / controller
    # The first reading is an outlier. Readings at one frequency are averaged.
    plant_hz, group, counts = np.unique(hz[1:], return_inverse=True, return_counts=True)
    plant = (np.bincount(group, readings[1:].real) + 1j * np.bincount(group, readings[1:].imag)) / counts

    inside = (noise_hz >= DISTURBANCE_BAND_HZ[0]) & (noise_hz <= DISTURBANCE_BAND_HZ[1])
    noise_hz, in_loop = noise_hz[inside], peak_squared[inside] / (2 * BANDWIDTH_HZ)
    suppression = 1 - np.interp(noise_hz, plant_hz, plant) * np.interp(noise_hz, hz, controller)
    floor = cavlock.Study.load(HERE).noises["detector"].density
    free_running = np.maximum(in_loop * abs(suppression) ** 2 - floor**2, LEAST_DENSITY**2)

    write("plant.csv", plant_hz, plant)
    write("disturbance.csv", noise_hz, np.sqrt(free_running))


if __name__ == "__main__":
    try:
        derive()
    except (cavlock.CavlockError, OSError) as error:
        sys.exit(str(error))
    print(f"Wrote {INPUTS}")
