"""The bilinear rule, s = (2 / T) (z - 1) / (z + 1)."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pydantic import Field

from cavlock import Outcome
from cavlock.numerics import bilinear
from cavlock_plugins.discretizers.procedure import SamplingRule

if TYPE_CHECKING:
    from control import StateSpace


class Tustin(SamplingRule):
    """Tustin's bilinear rule, which adds no lag, but shifts features near half the sample rate downwards."""

    prewarp_hz: float | None = Field(default=None, gt=0)
    """A frequency below half the sample rate, such as a notch's, at which the response is kept exactly."""

    def _sample(self, system: StateSpace, dt: float) -> Outcome[StateSpace]:
        return Outcome(bilinear(system, dt, self.prewarp_hz))
