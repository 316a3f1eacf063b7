"""A PI controller with notches, sampled by Tustin's rule."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from cavlock import Controller, Problem, Settings
from cavlock.numerics import Array, bilinear, state_space


class Notch(Settings):
    """The filter (s^2 + 2 depth damping w s + w^2) / (s^2 + 2 damping w s + w^2)."""

    frequency_hz: float = Field(gt=0)
    """Its centre, below Nyquist."""
    damping: float = Field(default=0.5, gt=0, le=100)
    """The damping of its poles: half its width over its centre."""
    depth: float = Field(default=0.0, ge=0, le=1)
    """Its gain at the centre."""


@dataclass(frozen=True, eq=False)
class PiLaw:
    """K = (proportional + integral / s) times each notch. The gains are actuators x integrated sensors."""

    proportional: Array
    integral: Array
    notches: tuple[Notch, ...]
    integrated: list[int]
    problem: Problem

    def controller(self) -> Controller:
        """Return it in state space: the notches on each integrated sensor, then the integrators."""
        dt, sensors, each = self.problem.timing.dt, self.problem.model.sensors, np.eye(len(self.integrated))
        chain = state_space(np.eye(1), np.eye(1) * dt, np.array([[0.0], [1]]), np.array([[1], [dt / 2]]), dt)
        for notch in self.notches:
            w, width = 2 * np.pi * notch.frequency_hz, 2 * notch.damping
            a, b = w * np.array([[0, 1], [-1, -width]]), np.array([[0], [w]])
            section = state_space(a, b, np.array([[0, width * (notch.depth - 1)]]), np.eye(1))
            chain = chain * bilinear(section, dt, notch.frequency_hz)
        gains, picked = np.hstack([self.proportional, self.integral]), np.eye(len(sensors))[self.integrated]
        a, b, c, d = (np.kron(matrix, each) for matrix in (chain.A, chain.B, chain.C, chain.D))
        system = state_space(a, b @ picked, gains @ c, gains @ d @ picked, dt)
        return self.problem.controller(system, [sensors[i].name for i in self.integrated])

    def diagnostics(self) -> dict[str, Any]:
        """Return the settings that repeat it."""
        gains = {"proportional": self.proportional, "integral": self.integral}
        plain = {key: gain.item() if gain.size == 1 else gain for key, gain in gains.items()}
        return plain | ({"notches": [notch.model_dump() for notch in self.notches]} if self.notches else {})
