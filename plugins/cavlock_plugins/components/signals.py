"""The signals that the built-in components share. Each is a departure from the working point."""

import cmath
import math
from dataclasses import replace

from pydantic import Field

from cavlock import Port, Settings

LIGHT_SPEED = 299_792_458.0
PLANCK = 6.626_070_15e-34
WAVELENGTH_M = 1064e-9
"""The default."""

MIRROR_POSITION = Port("mirror_position", "m")
"""Positive into the cavity, which shortens it."""
MIRROR_FORCE = Port("mirror_force", "N")
"""Positive into the cavity, as the position is. More light inside makes it negative."""
GROUND_POSITION = Port("ground_position", "m")
"""The point from which a mirror hangs, counted as the mirror's position is."""
AIR_PATH = Port("air_path", "m")
"""The optical length that air adds to one pass through the cavity."""
OTHER_AIR_PATH = Port("other_air_path", "m")
"""Air with the spectrum of the cavity's, and independent of it."""
ROUND_TRIP_PHASE = Port("round_trip_phase", "rad")
LASER_FREQUENCY = Port("laser_frequency", "Hz")
LASER_POWER = Port("laser_power", "1")
"""As a fraction of the mean power."""
EXTRA_DETUNING = Port("extra_detuning", "Hz")

TWO_SIDED = math.sqrt(0.5)
"""Turns a setting's one-sided amplitude density into the gain from a noise port."""


class Prefixed(Settings):
    """A component whose links can be renamed, so that a bench can hold several cavities or lasers."""

    prefix: str = Field(default="", pattern=r"^\w*$")
    """Text to put before the names of the signals that it shares with other components, to tell several
    cavities or lasers apart. With "mc_", mirror_position becomes mc_mirror_position."""

    def _own(self, port: Port) -> Port:
        return prefixed(self.prefix, port)


def prefixed(prefix: str, port: Port) -> Port:
    """Return the port with the prefix before its name."""
    return replace(port, name=prefix + port.name)


def photon_flux(power_w: float, wavelength_m: float) -> float:
    """Return the photons in each second."""
    return power_w / (PLANCK * (LIGHT_SPEED / wavelength_m))


def optional(port: Port) -> Port:
    """Return the port, free to stay unconnected."""
    return replace(port, optional=True)


def noise_ports(*names: str, unit: str = "") -> list[Port]:
    """Return a white noise input for each name."""
    return [Port(name, unit, role="noise") for name in names]


def electronic_noise(v_per_rthz: float) -> tuple[Port, float]:
    """Return a sensor's own white noise of this one-sided density, as a port and its gain."""
    return Port("electronic", role="noise"), TWO_SIDED * v_per_rthz


def classical_ports(beam: str) -> tuple[Port, Port]:
    """Return a beam's relative power and its phase, which leave out its quantum noise."""
    return Port(f"{beam}_relative_power", "1", optional=True), Port(f"{beam}_phase", "rad", optional=True)


def turned(degrees: float) -> complex:
    """Return exp(i angle), rounded so that at a right angle one quadrature has none of the other."""
    value = cmath.rect(1, math.radians(degrees % 360))
    return complex(round(value.real, 15), round(value.imag, 15))


def beam_ports(beam: str) -> list[Port]:
    """Return a beam's amplitude and phase quadratures. Vacuum has a two-sided density of 1 in each."""
    return [Port(f"{beam}_{quadrature}", "1/sqrt(s)", role="beam") for quadrature in "qp"]
