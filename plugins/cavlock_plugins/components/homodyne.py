"""Homodyne detection of one quadrature of a beam."""

import cmath
import math

from pydantic import Field

from cavlock import Block, CavlockError, Outcome, Port, WorkingPoint
from cavlock_plugins.components.sensor import Sensor
from cavlock_plugins.components.signals import TWO_SIDED, beam_ports, noise_ports


class Homodyne(Sensor):
    """A homodyne detector, which reads q cos(phase) + p sin(phase) of a beam."""

    gain_v_per_rthz: float = Field(gt=0)
    """The gain, as the one-sided density that shot noise alone gives: the paper's k_2 times sqrt(2)."""
    beam: str = Field(default="reflected", min_length=1)
    """The beam that it takes."""
    phase_deg: float = 90.0
    """The local oscillator's phase: 90 reads the detuning, and 0 the power."""
    local_oscillator: str | None = Field(default=None, min_length=1)
    """The beam whose phase it follows, and from which phase_deg counts. By default the laser's."""
    efficiency: float = Field(default=1.0, gt=0, le=1)
    """The fraction of the beam's power that is detected. Vacuum takes the place of the rest."""
    noise_v_per_rthz: float = Field(default=0.0, ge=0)
    """The electronic noise before the filter, one-sided."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the detector, from its beam to its voltage."""
        return self.build_at(name, WorkingPoint())

    def build_at(self, name: str, point: WorkingPoint) -> Outcome[Block]:
        """Return the detector, with the phase of its local oscillator if that is not the laser."""
        gain, phase = TWO_SIDED * self.gain_v_per_rthz, math.radians(self.phase_deg % 360)
        following = []
        if self.local_oscillator:
            reference = point.beam(self.local_oscillator)
            if not reference.amplitude:
                raise CavlockError(f"The beam {self.local_oscillator!r} is dark, and has no phase to follow.")
            phase += cmath.phase(reference.amplitude)
            if reference.phase:
                # Turning the oscillator mixes in the mean of the quadrature that it does not read.
                across = 2 * (point.beam(self.beam).amplitude * cmath.exp(-1j * phase)).imag
                following = [(Port(reference.phase, "rad"), gain * math.sqrt(self.efficiency) * across)]
        # Rounded, so that a detector at a right angle is exactly blind to the other quadrature.
        shares = [round(math.cos(phase), 15), round(math.sin(phase), 15)]
        gains = [
            *(gain * math.sqrt(self.efficiency) * share for share in shares),
            gain * math.sqrt(1 - self.efficiency),
            TWO_SIDED * self.noise_v_per_rthz,
        ]
        ports = beam_ports(self.beam) + noise_ports("loss", unit="vacuum") + noise_ports("electronic")
        return self._reading(name, [*zip(ports, gains, strict=True), *following])
