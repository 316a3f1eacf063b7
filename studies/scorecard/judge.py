"""The true figures of a loop, from the exact plant and with none of cavlock's code.

A system is a tuple of matrices: A, B and C for a plant, and D too for a controller. The loop is u = -K y.
"""

import numpy as np
from scipy.linalg import expm

# A pole this near the unit circle is an integrator that the loop does not hold, moved only by rounding.
ON_THE_CIRCLE = 1e-11
BELOW = 1e-4  # the first frequency, as a share of that of the slowest closed-loop pole
POINTS = 6000
# Extra points across each closed-loop resonance, in its half widths. They are evenly spaced in its phase.
ACROSS = np.tan(np.linspace(-1.55, 1.55, 101))


def response(a, b, c, points):
    """Return C (p - A)^-1 B at each point p."""
    return c @ np.linalg.solve(points[:, None, None] * np.eye(len(a)) - a, b[None].astype(complex))


def sampled(a, b, c, delay_s, dt):
    """Return the plant from sample to sample, with the commands that are still on their way as states."""
    n, m = b.shape
    whole, part = int(delay_s // dt), delay_s % dt
    held = np.block([[a, b], [np.zeros((m, n + m))]])
    first, rest = expm(held * part)[:n], expm(held * (dt - part))[:n]
    size = n + m * (whole + 1)
    step = np.eye(size, size + m, m)  # the queue moves up, oldest first, and the new command joins it
    step[:n] = 0
    step[:n, : n + m] = rest[:, :n] @ first
    step[:n, n + m : n + 2 * m] = rest[:, n:]
    return step[:, :size], step[:, size:], np.pad(c, ((0, 0), (0, size - n)))


def closed_loop(plant, controller):
    """Return A, B and C of S - I, for the sensitivity S of the loop around a sampled plant."""
    (a, b, c), (ak, bk, ck, dk) = plant, controller
    closed = np.block([[a - b @ dk @ c, -b @ ck], [bk @ c, ak]])
    return closed, np.vstack([-b @ dk, bk]), np.pad(c, ((0, 0), (0, len(ak))))


def closed_poles(plant, controller):
    """Return the poles of the loop around a sampled plant."""
    return np.linalg.eigvals(closed_loop(plant, controller)[0])


def true_figures(plant, controller, dt, held, noises=None):
    """Return a sampled loop's figures. An unstable loop has only `stable`.

    `held` lists the sensors to be held at zero, on which the sensitivity is judged. `noises` takes
    frequencies, and gives the density that each source adds to each sensor (frequencies x sensors x sources)
    and to the error (frequencies x sources). The actuators move that error as they move the first sensor.
    """
    poles = closed_poles(plant, controller)
    if np.abs(poles).max() > 1 - ON_THE_CIRCLE:
        return {"stable": False}
    hz = frequencies(poles) / dt
    z = np.exp(2j * np.pi * hz * dt)
    g, k = response(*plant, z), response(*controller[:3], z) + controller[3]
    sensitivity = np.linalg.inv(np.eye(g.shape[1]) + g @ k)
    size = np.linalg.norm(sensitivity[:, held][:, :, held], 2, axis=(1, 2))
    # With integral action S is zero at DC, up to rounding. Without, it is as large as at the first point.
    at_dc = np.eye(g.shape[1]) + response(*closed_loop(plant, controller), np.ones(1))[0]
    integrates = np.linalg.norm(at_dc[held][:, held], 2) < size[0] / 2
    figures = {
        "stable": True,
        "peak_sensitivity": float(size.max()),
        "lock_bandwidth_hz": float((hz / size).min()) if integrates else 0.0,
    }
    if noises:
        in_sensors, in_error = noises(hz)
        drive = -k @ sensitivity @ in_sensors
        figures["residual_rms"] = float(rms(hz, in_error + (g @ drive)[:, 0]))
        figures["actuator_rms"] = rms(hz, drive).tolist()
    return figures


def frequencies(poles):
    """Return shares of the sample rate, up to Nyquist, that resolve the resonance of every pole."""
    near = (np.abs(np.angle(poles)) + np.outer(ACROSS, 1 - np.abs(poles))).ravel() / (2 * np.pi)
    lowest = BELOW * np.abs(1 - poles).min() / (2 * np.pi)
    return np.union1d(np.geomspace(lowest, 0.5, POINTS), near[(near > lowest) & (near < 0.5)])


def rms(hz, densities):
    """Return the RMS of independent sources, which run along the last axis."""
    return np.sqrt(np.trapezoid((np.abs(densities) ** 2).sum(axis=-1), hz, axis=0))
