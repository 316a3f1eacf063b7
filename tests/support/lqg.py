"""Plants with white noises, and the least RMS that a sampled controller leaves, by Riccati equations."""

import control
import numpy as np
from scipy.linalg import block_diag, expm, solve_discrete_are

from cavlock import Plant


def noisy_model(a, b, pushes, c, error, densities):
    """x' = a x + b u + pushes n. Each sensor has a white noise of its own, with that one-sided density."""
    a, b, pushes, c, error = (np.atleast_2d(np.array(each, float)) for each in (a, b, pushes, c, error))
    inputs, sensors = b.shape[1], len(c)
    d = np.zeros((sensors + 1, inputs + pushes.shape[1] + sensors))
    d[:sensors, -sensors:] = np.diag(densities) / np.sqrt(2)
    system = control.ss(a, np.hstack([b, pushes, np.zeros((len(a), sensors))]), np.vstack([c, error]), d)
    return Plant(
        system,
        actuators=[f"u{i}" for i in range(inputs)],
        sensors=[f"y{i}" for i in range(sensors)],
        noises=[f"n{i}" for i in range(d.shape[1] - inputs)],
        errors=["error"],
    )


def _summed(step, each):
    for _ in range(40):
        each, step = each + step @ each @ step.T, step @ step
    return each


def lqg_rms(model, dt, delay=0, effort=1e-14):
    """Return the RMS of the continuous error and of the actuators under LQG. The delay is whole samples."""
    s, n, m, p = model.system, model.order, len(model.actuators), len(model.sensors)
    held = expm(np.block([[s.A, s.B[:, :m]], [np.zeros((m, n + m))]]) * dt)
    van_loan = expm(np.block([[-s.A, s.B[:, m:] @ s.B[:, m:].T], [np.zeros((n, n)), s.A.T]]) * dt)
    w, v = van_loan[n:, n:].T @ van_loan[:n, n:], s.D[:p] @ s.D[:p].T / dt
    w, step, c = (w + w.T) / 2, held[:n, :n], s.C[:p]
    before = solve_discrete_are(step.T, c.T, w, v)
    learnt = before @ c.T @ np.linalg.solve(c @ before @ c.T + v, c @ before)
    # The states are the plant's, then the commands that are on their way.
    whole = np.eye(n + m * delay, n + m * (delay + 1), m)
    whole[:n, : n + m] = held[:n]
    a, b, error = whole[:, :-m], whole[:, -m:], np.pad(s.C[p], (0, m * delay))
    x = solve_discrete_are(a, b, np.outer(error, error), np.eye(m))
    # The mean square over one period: from the state and the command that acts, and from fresh noise.
    nodes, weights = np.polynomial.legendre.leggauss(12)
    times, weights = (nodes + 1) / 2, weights / 2
    driven = np.block([[s.A, s.B[:, :m]], [np.zeros((m, n + m))]])
    rows = np.array([s.C[p] @ expm(driven * dt * each)[:n] for each in times])
    fresh = dt * (weights * (1 - times)) @ ((rows[:, :n] @ s.B[:, m:]) ** 2).sum(axis=1)
    rows = np.pad(rows * np.sqrt(weights)[:, None], ((0, 0), (0, m * delay)))
    of_state, of_command = rows[:, :-m], rows[:, -m:]
    for _ in range(40):  # Newton's steps, which bear an effort that is almost free
        curvature = effort * np.eye(m) + of_command.T @ of_command + b.T @ x @ b
        gain = np.linalg.solve(curvature, b.T @ x @ a + of_command.T @ of_state)
        left = of_state - of_command @ gain
        x = _summed((a - b @ gain).T, left.T @ left + effort * gain.T @ gain)
    estimate = _summed(a - b @ gain, block_diag(learnt, np.zeros((m * delay, m * delay))))
    variance = np.trace(left @ estimate @ left.T + rows[:, :n] @ (before - learnt) @ rows[:, :n].T) + fresh
    return np.sqrt(variance), np.sqrt(np.trace(gain @ estimate @ gain.T))


def shaken_mirror(witness, zero=np.inf):
    """A resonant actuator and a slow disturbance move the error. A witness may read the disturbance."""
    w, slow = 2 * np.pi * 800, 2 * np.pi * 20
    a = block_diag([[0, w], [-w, -0.2 * w]], [[0, slow], [-slow, -0.6 * slow]])
    error = [1, -w / zero, 1, 0]
    c, densities = ([error, [0, 0, 1, 0]], [2e-2, 1e-2]) if witness else ([error], [2e-2])
    return noisy_model(a, [[0], [w], [0], [0]], [[0], [0], [0], [slow]], c, error, densities)
