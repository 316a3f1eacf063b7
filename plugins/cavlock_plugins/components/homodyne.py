"""Homodyne detection of one quadrature of a beam."""

import cmath
import math

from pydantic import Field

from cavlock import Block, CavlockError, Outcome, Port, WorkingPoint
from cavlock_plugins.components.sensor import Sensor
from cavlock_plugins.components.signals import TWO_SIDED, beam_ports, electronic_noise, noise_ports, turned


class Homodyne(Sensor):
    """A homodyne detector, which reads one quadrature of a beam.

    With q the amplitude quadrature and p the phase quadrature, it reads q cos(phase) + p sin(phase).
    """

    gain_v_per_rthz: float = Field(gt=0)
    """The gain, given as the one-sided noise density that shot noise alone makes at the output. It is sqrt(2)
    times the k_2 of arXiv:0809.0545."""
    beam: str = Field(default="reflected", min_length=1)
    """The name of the beam that it detects."""
    phase_deg: float = 90.0
    """The local oscillator's phase: 90 reads the detuning, and 0 the power."""
    local_oscillator: str | None = Field(default=None, min_length=1)
    """The beam that serves as the phase reference, from which `phase_deg` counts. By default the laser."""
    efficiency: float = Field(default=1.0, gt=0, le=1)
    """The fraction of the beam's power that is detected. Vacuum takes the place of the rest."""
    noise_v_per_rthz: float = Field(default=0.0, ge=0)
    """The one-sided density of the electronic noise, before `filter`."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the detector, from its beam to its voltage."""
        return self.build_at(name, WorkingPoint())

    def build_at(self, name: str, point: WorkingPoint) -> Outcome[Block]:
        """Return the detector, with the phase of its local oscillator if that is not the laser."""
        gain, phase_deg = TWO_SIDED * self.gain_v_per_rthz, self.phase_deg
        following = []
        if self.local_oscillator:
            reference = point.beam(self.local_oscillator)
            if not reference.amplitude:
                raise CavlockError(f"The beam {self.local_oscillator!r} is dark, and has no phase to follow.")
            phase_deg += math.degrees(cmath.phase(reference.amplitude))
            if reference.phase:
                # Turning the oscillator mixes in the mean of the quadrature that it does not read.
                across = 2 * (point.beam(self.beam).amplitude * turned(-phase_deg)).imag
                following = [(Port(reference.phase, "rad"), gain * math.sqrt(self.efficiency) * across)]
        turn = turned(phase_deg)
        gains = [
            *(gain * math.sqrt(self.efficiency) * share for share in (turn.real, turn.imag)),
            gain * math.sqrt(1 - self.efficiency),
        ]
        ports = beam_ports(self.beam) + noise_ports("loss", unit="vacuum")
        noise = electronic_noise(self.noise_v_per_rthz)
        return self._reading(name, [*zip(ports, gains, strict=True), noise, *following])
