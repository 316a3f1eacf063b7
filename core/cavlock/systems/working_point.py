"""What the components of a bench tell each other about the point at which they are linearised."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

from cavlock.errors import CavlockError, suggestion


@dataclass(frozen=True)
class Beam:
    """A beam's mean field. The block that makes the beam publishes it under the beam's name.

    Fields go as exp(-i omega t), and every phase is counted from the laser's own phase at that instant. The
    ports NAME_q and NAME_p carry twice the real and the imaginary part of the departure from `amplitude`.
    They hold all of that departure. The links named here repeat its classical part, without the vacuum.
    """

    amplitude: complex
    """In 1/sqrt(s): its squared magnitude is the carrier's photon flux."""
    wavelength_m: float
    """The carrier's wavelength."""
    _: KW_ONLY
    frequency: str = "laser_frequency"
    """The link that holds its laser's frequency, in Hz. It may be unconnected, as may `power`."""
    power: str = "laser_power"
    """The link that holds its relative power."""
    phase: str = ""
    """The link that holds its phase, in rad, or empty if it keeps in step with the laser."""
    gain: complex = 1
    """The factor that its field has gained since it left a laser or a cavity."""
    squeezed: bool = False
    """Whether some of a squeezer's vacuum is in it."""

    def times(self, factor: complex) -> Self:
        """Return the beam after an optic that multiplies its field, such as a splitter.

        Parameters
        ----------
        factor
            The optic's complex amplitude transmission or reflection.

        Returns
        -------
        Beam
        """
        return replace(self, amplitude=self.amplitude * factor, gain=self.gain * factor)


@dataclass(frozen=True)
class WorkingPoint:
    """The rest of a bench, as a component's `build_at` sees it."""

    published: Mapping[str, Any] = field(default_factory=dict)
    """What the other blocks have published so far."""
    _: KW_ONLY
    read: frozenset[str] = frozenset()
    """The signals that they read. An output that costs states need be made only if it is among them."""

    def beam(self, name: str) -> Beam:
        """Return the mean field of a beam.

        Parameters
        ----------
        name
            The beam's name.

        Returns
        -------
        Beam

        Raises
        ------
        CavlockError
            If no component has published it yet. Let this pass: the bench calls `build_at` again once one
            has.
        """
        beams = {key: value for key, value in self.published.items() if isinstance(value, Beam)}
        if name not in beams:
            raise UnknownBeamError(
                f"No component gives the mean field of the beam {name!r}. Its light must come from a laser "
                f"or from a cavity's own pump, through optics that each publish a Beam. "
                + suggestion(name, beams)
            )
        return beams[name]


class UnknownBeamError(CavlockError):
    """A beam is missing, which may only follow from a fault further upstream."""
