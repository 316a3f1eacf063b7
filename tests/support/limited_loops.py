"""Loops that reach their limits, sampled at 10 kHz with a sample of delay. Each gives (plant, K)."""

import control
import numpy as np

from cavlock import Controller, Plant
from support.plants import TWO_PI, lag, mode

DT = 1e-4
S = control.tf("s") / TWO_PI  # so that corners are in Hz


def loop(plant, gain):
    return Plant(control.ss(plant)), Controller(control.ss(gain).sample(DT, "tustin"), delay_s=DT)


def pendulum(integrator_hz=0.01, crossover_hz=100):
    """A lead far above the resonance, whose kick rails for a few samples."""
    lead = (1 + 4 * S / crossover_hz) / (1 + S / (4 * crossover_hz))
    return loop(mode(3, 0.005), (crossover_hz / 3) ** 2 / 4 * lead * (1 + integrator_hz / S))


def slow_lag(corner_hz=2, crossover_hz=200):
    return loop(lag(corner_hz), crossover_hz / corner_hz * (1 + 10 * corner_hz / S))


def phase_lock(crossover_hz=200):
    return loop(1 / S, crossover_hz * (1 + 0.1 * crossover_hz / S))


def notched_piezo(hz=300, crossover_hz=150):
    notch = (S**2 + 0.04 * hz * S + hz**2) / (S + 5 * hz) ** 2 * 25
    return loop(mode(hz, 0.02), crossover_hz / S * notch)


def fast_and_slow(ratio=30, coupling_hz=0.0, fast_zero_hz=None):
    """The slow u1 takes over below 10 Hz. Alone, its path would be unstable."""
    fast = control.ss(S / (S + coupling_hz) if coupling_hz else 1 + 0 * S) * lag(5e3)
    plant = control.ss([], [], [], [[ratio, 1]]) * control.append(mode(400, 0.05) * lag(300), fast)
    shared = control.ss(300 / (S + 1))
    if fast_zero_hz:
        shared = control.ss((fast_zero_hz - S) / (fast_zero_hz + S)) * shared
    follower = control.ss(10 / ratio / S) * lag(100)
    return loop(
        plant,
        control.ss(follower.A, follower.B, [*follower.C, 0 * follower.C[0]], [[0.03 / ratio], [1]]) * shared,
    )


def coupled():
    mixing = np.array([[1, 0.6], [-0.5, 1]])
    each = control.ss(10 * (1 + 20 / S))
    return loop(
        control.ss([], [], [], mixing) * control.append(lag(20), lag(20)),
        control.ss([], [], [], np.linalg.inv(mixing)) * control.append(each, each),
    )
