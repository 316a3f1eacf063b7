"""How often `cavlock.verify` is right about a random loop, given only a simulated noisy sweep of its plant.

The truth is the eigenvalues of the exactly sampled closed loop, worked out with none of cavlock's code.
Exits with 1 if a target is missed.
"""

import argparse
import sys
from pathlib import Path
from typing import NamedTuple

import control
import numpy as np
from scipy.linalg import block_diag

import cavlock

# The scorecard holds the exactly sampled loop.
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "scorecard"))
import judge

DT = 1e-4
SHAPES = [(1, 1), (1, 1), (1, 1), (2, 2), (2, 2), (2, 1), (1, 2), (3, 3)]  # sensors x actuators
# The gain over that at the edge of stability. Each range gets a third of the loops.
GAINS = [(0.1, 0.85), (0.85, 1.15), (1.15, 3)]


class Trial(NamedTuple):
    """The truth about one loop, and what cavlock said."""

    stable: bool
    peak: float
    figures: dict


def random_plant(rng, sensors, actuators):
    """Return A, B, C: a lag or an integrator for each loop and up to four modes, behind actuator lags."""
    loops = min(sensors, actuators)
    corners = 2 * np.pi * log_uniform(rng, 30, 1000, loops)
    integrating = rng.random() < 0.2
    blocks = [np.diag(-corners * np.r_[not integrating, np.ones(loops - 1)])]
    into = [corners[:, None] * (np.eye(loops, actuators) + 0.3 * rng.normal(size=(loops, actuators)))]
    out = [np.eye(sensors, loops) + 0.3 * rng.normal(size=(sensors, loops))]
    for _ in range(rng.integers(1, 5)):
        speed, damping = 2 * np.pi * log_uniform(rng, 100, 7000), log_uniform(rng, 0.002, 0.05)
        blocks.append(speed * np.array([[0, 1], [-1, -2 * damping]]))
        into.append(np.outer([0, speed], rng.normal(size=actuators)))
        out.append(np.outer(rng.normal(size=sensors), [log_uniform(rng, 0.005, 0.3), 0]))
    a, b, c = block_diag(*blocks), np.vstack(into), np.hstack(out)
    lag = 2 * np.pi * log_uniform(rng, 1000, 5000) * np.eye(actuators)
    return np.block([[a, b], [0 * b.T, -lag]]), np.vstack([0 * b, lag]), np.pad(c, ((0, 0), (0, actuators)))


def random_controller(rng, plant):
    """Return A, B, C of a filtered PI that undoes the plant's mixing at 5 Hz, on as many loops as fit."""
    slow = judge.response(*plant, np.array([2j * np.pi * 5]))[0]
    sensors, loops = len(slow), min(slow.shape)
    eye, chosen = np.eye(loops), np.eye(loops, sensors)
    mixing = np.linalg.pinv((slow.real - slow.imag)[:loops])
    corner, keep = (
        2 * np.pi * log_uniform(rng, 3, 1000) * DT,
        np.exp(-2 * np.pi * log_uniform(rng, 300, 5000) * DT),
    )
    a = np.block([[eye, 0 * eye], [(1 - keep) * eye, keep * eye]])
    b = np.vstack(
        [corner * chosen, (1 - keep) * (chosen + 0.2 * rng.normal() * np.eye(loops, sensors, loops))]
    )
    return a, b, np.hstack([0 * mixing, mixing])


def log_uniform(rng, low, high, size=None):
    """Draw evenly on a logarithmic scale."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def closed_poles(plant, controller, gain):
    """Return the poles of the sampled loop, with u = -gain K y."""
    a, b, c = controller
    return judge.closed_poles(plant, (a, b, gain * c, np.zeros((len(c), b.shape[1]))))


def edge_of_stability(plant, controller):
    """Return the highest gain found at which the loop turns unstable, or None if it never is stable."""

    def stable(gain):
        return np.abs(closed_poles(plant, controller, gain)).max() < 1

    low = next((gain for gain in 100 / 3.0 ** np.arange(11) if stable(gain)), None)
    if low is not None:
        for factor in 3 ** (0.5 ** np.arange(1, 10)):
            low *= factor if stable(low * factor) else 1
    return low


def true_peak(plant, controller, gain):
    """Return the peak sensitivity, from a grid through every closed-loop resonance."""
    poles = closed_poles(plant, controller, gain)
    poles = poles[poles.imag > 0]
    near = np.angle(poles) + np.outer([-1, -0.4, 0, 0.4, 1], 1 - np.abs(poles))
    z = np.exp(1j * np.r_[np.geomspace(1e-4, np.pi, 150), near.ravel()])
    loop = gain * judge.response(*plant, z) @ judge.response(*controller, z)
    return np.linalg.norm(np.linalg.inv(np.eye(loop.shape[1]) + loop), 2, axis=(1, 2)).max()


def trial(seed):
    """Draw a loop and a sweep of its plant, and ask cavlock."""
    rng, edge = np.random.default_rng(seed), None
    while edge is None:
        plant = random_plant(rng, *SHAPES[rng.integers(len(SHAPES))])
        controller, (plant_delay_s, loop_delay_s) = random_controller(rng, plant), rng.uniform(0, 1.5 * DT, 2)
        stepped = judge.sampled(*plant, plant_delay_s + loop_delay_s, DT)
        edge = edge_of_stability(stepped, controller)
    gain = edge * log_uniform(rng, *GAINS[seed % len(GAINS)])
    stable = bool(np.abs(closed_poles(stepped, controller, gain)).max() < 1)

    hz = np.geomspace(log_uniform(rng, 1, 5), log_uniform(rng, 1e4, 3e4), rng.integers(200, 801))
    values = judge.response(*plant, 2j * np.pi * hz) * np.exp(-2j * np.pi * hz * plant_delay_s)[:, None, None]
    values *= 1 + rng.uniform(0, 0.02) * (rng.normal(size=(*values.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    a, b, c = controller
    made = cavlock.Controller(control.ss(a, b, gain * c, 0, DT), delay_s=loop_delay_s)
    figures = cavlock.verify(made, measurements=[cavlock.Response(hz, values)], unstable_poles=0)
    return Trial(stable, true_peak(stepped, controller, gain) if stable else np.inf, figures)


def tally(trials):
    """Return, for each kind of fault, how many loops had it, out of how many, and the share allowed."""
    unstable, stable = ([each.figures for each in trials if each.stable == kind] for kind in (False, True))
    passed = [figures for figures in unstable if figures["stable"]]
    calm = [each.figures for each in trials if each.peak < 2]
    return {
        "Unstable loops passed": (len(passed), len(unstable), 0.06),
        "Passed with no warning": (sum(not each["warnings"] for each in passed), len(unstable), 0),
        "Passed with a peak under 2": (
            sum(each["peak_sensitivity"] < 2 for each in passed),
            len(unstable),
            0.005,
        ),
        "Stable loops refused": (sum(not each["stable"] for each in stable), len(stable), 0.05),
        "Stable with a peak under 2, but warned": (
            sum(bool(each["warnings"]) for each in calm),
            len(calm),
            1 / 3,
        ),
    }


def main():
    """Print the tally, and return 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--loops", type=int, default=1500)
    parser.add_argument("--first-seed", type=int, default=100_000)
    given = parser.parse_args()
    rows = tally([trial(given.first_seed + number) for number in range(given.loops)])
    for name, (count, among, allowed) in rows.items():
        print(f"{name}: {count} of {among}, {count / max(among, 1):.1%} (at most {allowed:.1%})")
    return int(any(count > allowed * among for count, among, allowed in rows.values()))


if __name__ == "__main__":
    sys.exit(main())
