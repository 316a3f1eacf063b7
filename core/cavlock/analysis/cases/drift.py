"""A plant whose frequencies all move together: a drift d turns G(f) into G(f / (1 + d))."""

import math
from dataclasses import replace
from typing import TypeVar

import numpy as np

from cavlock.numerics.statespace import state_space
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

MOST_STEPS_EACH_WAY = 8

Path = TypeVar("Path", bound=Plant | Response)


def drifted(plant: Path, drift: float) -> Path:
    """Return a plant with every frequency moved by this signed fraction. A model's noises move too."""
    factor = 1 + drift
    if not isinstance(plant, Plant):
        return replace(plant, frequency_hz=plant.frequency_hz * factor)
    old = plant.system
    system = state_space(old.A * factor, old.B * factor, old.C, old.D)
    return replace(plant, system=system, delay_s=plant.delay_s / factor)


def drift_steps(model: Plant, drift: float, most: float = MOST_STEPS_EACH_WAY) -> list[float]:
    """Return the signed drifts to try, the largest first.

    The two ends are not enough: a sharp resonance could meet a notch at each, and pass between them.
    """
    count = int(min(math.ceil(drift / least_damping(model) - 1e-9), most))
    return [sign * drift * step / count for step in range(count, 0, -1) for sign in (1, -1)]


def least_damping(model: Plant) -> float:
    """Return the damping of the sharpest resonance, but at least 0.001."""
    poles = np.linalg.eigvals(model.control_path.A)
    poles = poles[poles.imag > 0]
    return max(float(np.min(np.abs(poles.real) / np.abs(poles), initial=1)), 1e-3)
