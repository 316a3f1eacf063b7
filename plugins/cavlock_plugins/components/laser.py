"""The source of a beam."""

import math

import numpy as np
from pydantic import Field

from cavlock import Beam, Block, Outcome
from cavlock.numerics import state_space
from cavlock_plugins.components import signals


class Laser(signals.Prefixed):
    """A laser with shot noise. Its beam has this component's name.

    Actuators and noises change it through the signals laser_frequency and laser_power.
    """

    power_w: float = Field(gt=0)
    """The mean power."""
    wavelength_m: float = Field(default=signals.WAVELENGTH_M, gt=0)
    """The wavelength."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the laser, from its relative power and its vacuum to its beam."""
        flux = signals.photon_flux(self.power_w, self.wavelength_m)
        frequency, power = (
            signals.optional(self._own(port)) for port in (signals.LASER_FREQUENCY, signals.LASER_POWER)
        )
        beam = Beam(math.sqrt(flux), self.wavelength_m, frequency=frequency.name, power=power.name)
        # Phases are counted from the laser's own, so its frequency leaves no trace in its quadratures.
        gains = np.array([[0, math.sqrt(flux), 1, 0], [0, 0, 0, 1]])
        inputs = [frequency, power, *signals.noise_ports("q", "p", unit="vacuum")]
        block = Block(
            state_space([], [], [], gains), inputs, signals.beam_ports(name), published={name: beam}
        )
        return Outcome(block, {"photon_flux_per_s": flux})
