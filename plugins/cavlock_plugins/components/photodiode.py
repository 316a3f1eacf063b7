"""Detectors that count photons: what they share, and the power monitor."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace

from pydantic import Field

from cavlock import Beam, Block, Outcome, Port, Product, WorkingPoint
from cavlock_plugins.components import beats
from cavlock_plugins.components.sensor import Sensor
from cavlock_plugins.components.sidebands import LineShape, carrier_field, modulations
from cavlock_plugins.components.signals import beam_ports, electronic_noise, noise_ports, photon_flux


class Detector(Sensor):
    """A sensor whose voltage is a beat of the light that falls on it."""

    gain_v_per_w: float = Field(gt=0)
    """Volts for each watt that reaches it: the responsivity times the electronic gain."""
    efficiency: float = Field(default=1.0, gt=0, le=1)
    """The fraction of the photons that it counts. Fewer raise the shot noise; the gain stays as given."""
    noise_v_per_rthz: float = Field(default=0.0, ge=0)
    """The one-sided density of the electronic noise, before `filter`."""

    def build(self, name: str) -> Outcome[Block]:
        """Refuse, since its gains depend on the light. A bench calls `build_at`."""
        return self.build_at(name, WorkingPoint())

    @abstractmethod
    def build_at(self, name: str, point: WorkingPoint) -> Outcome[Block]:
        """Return the detector, from its beam to its voltage."""

    def _volts(self, beam: Beam) -> float:
        """Return the volts for one photon in each second."""
        return self.gain_v_per_w / photon_flux(1, beam.wavelength_m)

    def _detecting(
        self,
        name: str,
        beam: str,
        reading: Sequence[Product],
        *,
        shot_v2_per_hz: float,
        offset_v: float,
        links: Sequence[Port],
        extra: Sequence[tuple[Port, float]] = (),
    ) -> Block:
        """Return the block for a whole reading in volts, given a perfect detector's two-sided shot noise."""
        slopes, quadratures = beats.slopes(reading), beam_ports(beam)
        # The beam brings the vacuum about the carrier. The rest enters about the sidebands, and by losses.
        brought = sum(slopes.get(port.name, 0) ** 2 for port in quadratures)
        rest = math.sqrt(max(shot_v2_per_hz / self.efficiency - brought, 0))
        curvature = Port(f"{name}_nonlinear", "V", optional=True)
        terms = [
            *((port, slopes.get(port.name, 0.0)) for port in quadratures),
            *((port, slopes[port.name]) for port in links if port.name in slopes),
            *extra,
            (curvature, 1.0),
            (noise_ports("shot", unit="vacuum")[0], rest),
            electronic_noise(self.noise_v_per_rthz),
        ]
        block = self._reading(name, terms).value
        return replace(
            block,
            outputs=[replace(block.outputs[0], offset=offset_v)],
            nonlinear={curvature.name: beats.beyond_linear(reading)},
        )


class Photodiode(Detector):
    """A photodiode, which reads the power of a beam: the carrier's, and that of any PDH sidebands.

    With `subtract_mean = false` it can be the lock supervisor's monitor. Its diagnostics `far_v` and
    `resonant_v` are the two readings that the supervisor needs.
    """

    beam: str = Field(default="transmitted", min_length=1)
    """The name of the beam that it detects."""
    subtract_mean: bool = True
    """Subtract the reading in lock, as a sensor in a loop must. Set it to false for a power monitor."""

    def build_at(self, name: str, point: WorkingPoint) -> Outcome[Block]:
        """Return the photodiode, from its beam to its voltage."""
        beam = point.beam(self.beam)
        line, volts = LineShape.of(beam, point), self._volts(beam)
        modulation = next(iter(modulations(point, line.cavity).values()), None) if line else None
        fields = line.fields(modulation) if line else {}
        reading = beats.beat(fields | {0: carrier_field(self.beam, beam)}, 0, volts)
        mean_v = max(beats.mean(reading), 0)
        removed_v = mean_v if self.subtract_mean else 0.0
        block = self._detecting(
            name,
            self.beam,
            reading,
            shot_v2_per_hz=volts * mean_v,
            offset_v=mean_v - removed_v,
            links=line.ports if line else (),
        )
        diagnostics = {"power_w": mean_v / self.gain_v_per_w}
        if line:
            resonant = beats.beat(replace(line, detuning_hz=0).fields(modulation), 0, volts)
            diagnostics["far_v"] = volts * abs(line.direct) ** 2 - removed_v
            diagnostics["resonant_v"] = beats.mean(resonant) - removed_v
        warnings = []
        if mean_v - removed_v > self.range_v:
            warnings.append(f"It reads {mean_v:.3g} V in lock, which is beyond range_v. Lower gain_v_per_w.")
        if beam.phase and not line and any(".modulation." in key for key in point.published):
            warnings.append(
                "Its beam cannot be traced to one cavity, so any PDH sidebands in it are left out."
            )
        return Outcome(block, diagnostics, tuple(warnings))
