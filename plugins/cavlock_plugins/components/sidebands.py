"""The light at a detector: a carrier, and the sidebands that a modulator before its cavity has made.

The carrier is the bench's beam, with all its dynamics. The sidebands follow the cavity's line shape at once.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from cavlock import Beam, Port, Product, WorkingPoint
from cavlock_plugins.components.beats import Field, times
from cavlock_plugins.components.cavity_block import BEAMS
from cavlock_plugins.components.signals import beam_ports

# Of the incident field. Weaker sidebands, with a millionth of the power, are left out.
_LEAST_AMPLITUDE = 1e-3


class Modulation(NamedTuple):
    """What a modulator publishes, as CAVITY.modulation.NAME."""

    frequency_hz: float
    depth_rad: float

    def amplitudes(self, ram: complex = 0) -> dict[int, complex]:
        """Return each order's field over the unmodulated one. `ram` is a relative power, with its phase."""
        from scipy.special import jv

        def bessel(order: int) -> float:
            return float(jv(order, self.depth_rad))

        last = 2  # the second order sets the shot noise's cyclostationary part, however weak it is
        while abs(bessel(last + 1)) > _LEAST_AMPLITUDE:
            last += 1
        return {
            n: bessel(n) + (ram.conjugate() * bessel(n - 1) - ram * bessel(n + 1)) / 4j
            for n in range(-last, last + 1)
        }


def modulations(point: WorkingPoint, cavity: str) -> dict[str, Modulation]:
    """Return the modulation that each other component has put on a cavity's light."""
    start = f"{cavity}.modulation."
    return {
        key.removeprefix(start): Modulation(*value)
        for key, value in point.published.items()
        if key.startswith(start)
    }


def carrier_field(name: str, beam: Beam) -> Field:
    """Return a beam's whole field, from its mean and its quadratures."""
    q, p = beam_ports(name)
    return [Product(complex(beam.amplitude)), Product(0.5, (q.name,)), Product(0.5j, (p.name,))]


@dataclass(frozen=True)
class LineShape:
    """The way from a cavity's modulator to a detector: `direct` + `residue` / (detuning - pole)."""

    cavity: str
    prefix: str
    incident: Beam
    direct: complex
    residue: complex
    linewidth_hz: float
    free_range_hz: float
    detuning_hz: float

    @classmethod
    def of(cls, beam: Beam, point: WorkingPoint) -> Self | None:
        """Return the line shape of the cavity that a beam last left, or None if it has met no cavity."""
        known = point.published
        for cavity in (key.removesuffix(".rates_hz") for key in known if key.endswith(".rates_hz")):
            prefix, rates, incident = (known[f"{cavity}.{key}"] for key in ("prefix", "rates_hz", "incident"))
            for way, name in enumerate(BEAMS):
                if known[prefix + name].power == beam.power:
                    field = beam.gain * incident.amplitude
                    return cls(
                        cavity=cavity,
                        prefix=prefix,
                        incident=incident,
                        direct=0 if way else field,
                        residue=1j * math.sqrt(rates[0] * rates[way]) * field,
                        linewidth_hz=sum(rates),
                        free_range_hz=known[f"{cavity}.free_range_hz"],
                        detuning_hz=known[f"{cavity}.detuning_hz"],
                    )
        return None

    @property
    def ports(self) -> list[Port]:
        """The cavity's detuning, and the relative power and the phase of the light that it is given."""
        phase = [Port(self.incident.phase, "rad")] if self.incident.phase else []
        return [Port(self.prefix + "detuning", "Hz"), Port(self.incident.power, "1", optional=True), *phase]

    def distance_hz(self, offset_hz: float) -> float:
        """Return how far the detuning must move to bring light at this offset to its nearest resonance."""
        return math.remainder(offset_hz - self.detuning_hz, self.free_range_hz)

    def fields(self, modulation: Modulation | None, ram: complex = 0) -> dict[int, Field]:
        """Return the field of each order, as it is while the detuning changes slowly."""
        detuning, *changes = (port.name for port in self.ports)
        light = [Product(1), *(Product(x, (name,)) for x, name in zip((0.5, 1j), changes, strict=False))]
        amplitudes = modulation.amplitudes(ram) if modulation else {0: 1}
        fields: dict[int, Field] = {}
        for order, amplitude in amplitudes.items():
            centre_hz = self.distance_hz(order * modulation.frequency_hz if modulation else 0)
            pole = complex(centre_hz, self.linewidth_hz / 2)
            line = [
                Product(amplitude * self.direct),
                Product(amplitude * self.residue, over=detuning, pole=pole),
            ]
            fields[order] = times(line, light)
        return fields
