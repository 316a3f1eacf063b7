"""A source of squeezed vacuum."""

from typing import Self

import numpy as np
from pydantic import Field, model_validator

from cavlock import Beam, Block, Outcome, Settings
from cavlock.numerics import state_space
from cavlock_plugins.components.cavity_mode import product
from cavlock_plugins.components.signals import WAVELENGTH_M, beam_ports, noise_ports, turned

_MOST_DB = 60  # far above any real source, and far below where the quiet quadrature is lost to rounding
_NO_LIGHT = Beam(0.0, WAVELENGTH_M, squeezed=True)  # nothing goes by a dark beam's wavelength


class Squeezer(Settings):
    """A source of squeezed vacuum, with the same squeezing at every frequency.

    Its beam has this component's name. Give that as a cavity's `open_port` or `pump_vacuum`, or as a beam
    splitter's `second_beam`.
    """

    squeezing_db: float = Field(ge=0, le=_MOST_DB)
    """How far the quiet quadrature's variance is below that of vacuum, before the loss."""
    antisqueezing_db: float | None = Field(default=None, ge=0, le=_MOST_DB)
    """How far the other quadrature's variance is above that of vacuum. By default equal to `squeezing_db`."""
    angle_deg: float = 90.0
    """The quiet quadrature, counted like a homodyne's phase: 90 is the phase, and 0 the amplitude."""
    loss: float = Field(default=0.0, ge=0, le=1)
    """The fraction of the power that is lost on the way to the port. Vacuum takes its place."""

    @model_validator(mode="after")
    def _obeys_the_uncertainty_relation(self) -> Self:
        if self.antisqueezing_db is not None and self.antisqueezing_db < self.squeezing_db:
            raise ValueError("antisqueezing_db must be at least squeezing_db, by the uncertainty relation")
        return self

    def build(self, name: str) -> Outcome[Block]:
        """Return the source, from a white noise for each axis of its ellipse to its beam."""
        levels_db = np.array([-self.squeezing_db, self.antisqueezing_db or self.squeezing_db])
        variances = (1 - self.loss) * 10 ** (levels_db / 10) + self.loss
        system = state_space([], [], [], product(turned(self.angle_deg)) * np.sqrt(variances))
        noises = noise_ports("squeezed", "antisqueezed", unit="vacuum")
        block = Block(system, noises, beam_ports(name), published={name: _NO_LIGHT})
        quiet_db, loud_db = map(float, 10 * np.log10(variances))
        return Outcome(block, {"squeezing_after_loss_db": -quiet_db, "antisqueezing_after_loss_db": loud_db})
