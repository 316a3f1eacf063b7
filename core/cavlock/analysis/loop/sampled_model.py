"""A plant model as a sampled controller sees it: held, delayed by any fraction of a sample, and sampled."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.frequency import Evaluator
from cavlock.numerics.integrators import integrators_first
from cavlock.numerics.sampling import sampled_plant, split_delay
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.statespace import state_space
from cavlock.systems.plant import Plant

if TYPE_CHECKING:
    from control import StateSpace

MAX_DELAY_STATES = 3000


def check_delay(delay_s: float, dt: float, actuators: int) -> None:
    """Refuse a delay that takes too many states to verify."""
    if (whole := split_delay(delay_s, dt)[0]) * actuators > MAX_DELAY_STATES:
        each = f" on each of {actuators} actuators" if actuators > 1 else ""
        raise CavlockError(
            f"The delay of {delay_s:g} s is {whole} samples{each}, and at most {MAX_DELAY_STATES} in all can "
            "be verified. Check that the delay is in seconds, or lower the sample rate."
        )


class SampledModel:
    """The exact sampled equivalent of a model's control path. Call it for its frequency response."""

    last_hz = np.inf
    """Up to where the plant is known."""

    def __init__(self, plant: Plant, dt: float, loop_delay_s: float) -> None:
        self.dt, self.delay_s, self._own_delay_s = dt, plant.delay_s + loop_delay_s, plant.delay_s
        self._whole, fraction = split_delay(self.delay_s, dt)
        # Rounding scatters a free mass's poles, which would falsify the response near DC.
        a, b, c, integrators = integrators_first(path := plant.control_path)
        self._path = state_space(a, b, c, path.D) if integrators else path
        self._evaluate = Evaluator(sampled_plant(self._path, dt, fraction))
        self.poles = self._evaluate.poles

    def __call__(self, hz: Array) -> Array:
        return np.asarray(
            self._evaluate(hz) * np.exp(-2j * np.pi * hz * self.dt * self._whole)[:, None, None]
        )

    def analogue(self, hz: Array) -> Array:
        """Return the response with no hold, loop delay or aliases."""
        return np.asarray(
            Evaluator(self._path)(hz) * np.exp(-2j * np.pi * hz * self._own_delay_s)[:, None, None]
        )

    def sensitivity(self, gain: StateSpace) -> StateSpace:
        """Return (I + G K)^-1 with every state of the closed loop, hidden or not."""
        check_delay(self.delay_s, self.dt, self._path.ninputs)
        plant, gain = sampled_plant(self._path, self.dt, self.delay_s), scale_states(gain)
        a, b, c = plant.A, plant.B, plant.C
        return state_space(
            np.block([[a - b @ gain.D @ c, -b @ gain.C], [gain.B @ c, gain.A]]),
            np.vstack([-b @ gain.D, gain.B]),
            np.hstack([c, np.zeros((len(c), gain.nstates))]),
            np.eye(len(c)),
            self.dt,
        )
