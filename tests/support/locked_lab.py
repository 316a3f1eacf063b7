"""A simulated cavity under an analogue PI, and the files that a lab would take of it."""

import numpy as np
from scipy import signal

RATE_HZ, PERIOD = 40e3, 8192
P, I = 0.02, 150.0  # noqa: E741


def plant(hz):
    """A gain of 3, a pole at 2 kHz, and a piezo resonance."""
    s = 1j * np.asarray(hz)
    return 3 / (1 + s / 2e3) / (1 + 0.06 * s / 3e3 + (s / 3e3) ** 2)


def controller(hz):
    return P + I / (2j * np.pi * np.asarray(hz))


def disturbance(hz):
    """What the error would read with no lock, in V/rtHz."""
    return 2e-5 * np.abs(1 / (1 + 1j * np.asarray(hz) / 100)) + 1e-7


def capture(path, *, periodic=True, size=0.02, at_error=False, periods=12, sign=1, seed=0):
    """Write an oscilloscope's CSV, with the error in mV. The excitation starts with the record."""
    rng, count = np.random.default_rng(seed), 2 * periods * PERIOD
    if periodic:
        lines = np.unique(np.geomspace(1, 0.3 * PERIOD, 400).round()).astype(int)
        spectrum = np.zeros(PERIOD // 2 + 1, complex)
        spectrum[lines] = np.exp(2j * np.pi * rng.random(len(lines)))
        r = np.tile(np.fft.irfft(spectrum), 2 * periods)
    else:
        r = signal.sosfilt(signal.butter(8, 9e3, fs=RATE_HZ, output="sos"), rng.normal(size=count))
    r *= size / r.std() * (np.arange(count) >= count // 2)
    hz = np.maximum(np.fft.rfftfreq(count, 1 / RATE_HZ), 1e-9)
    g, k, added = sign * plant(hz), sign * controller(hz), np.fft.rfft(r)
    d = np.fft.rfft(rng.normal(size=count)) * disturbance(hz) * np.sqrt(RATE_HZ / 2)
    added = -k * added if at_error else added
    u, y = (np.fft.irfft(each / (1 + g * k)) for each in (added - k * d, g * added + d))
    channels = (np.c_[r, u, y] + 3e-6 * rng.normal(size=(count, 3)))[count // 2 :] * [1, 1, 1e3]
    rows = np.c_[np.arange(len(channels)) / RATE_HZ, channels]
    np.savetxt(path, rows, "%.7g", ",", header="Time (s),exc (V),piezo (V),err (mV)", comments="")
    return path
