"""A stable loop over frequency, as a goal sees it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.matrices import product
from cavlock.systems.signals import Signal, indices, names

ResponseName = Literal["S", "T", "KS", "SG"]


class Channels(NamedTuple):
    """The signals on each side of a closed-loop response, and the positions of those that are chosen."""

    outputs: tuple[Signal, ...]
    inputs: tuple[Signal, ...]
    rows: list[int]
    columns: list[int]

    @classmethod
    def of(
        cls,
        of: str,
        sensors: Sequence[Signal],
        actuators: Sequence[Signal],
        inputs: Sequence[str] | None,
        outputs: Sequence[str] | None,
    ) -> Channels:
        """Look the names up. None chooses every signal."""
        if of not in ("S", "T", "KS", "SG"):
            raise CavlockError(f"A closed-loop response is one of S, T, KS and SG; found {of!r}.")
        for side in filter(None, (inputs, outputs)):
            if len(set(side)) < len(side):
                raise CavlockError(f"The signals {list(side)} name one twice.")
        ends, starts = actuators if of == "KS" else sensors, actuators if of == "SG" else sensors
        rows = indices(outputs, names(ends), f"output of {of}:")
        return cls(tuple(ends), tuple(starts), rows, indices(inputs, names(starts), f"input of {of}:"))


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A stable sampled loop on a grid of frequencies, in the plant's units. Only cavlock makes one.

    The grid is uneven, and resolves the loop from far below its bandwidth up to half the sample rate.
    """

    frequency_hz: Array
    """The frequencies, rising."""
    dt: float
    """The sample period in seconds."""
    sensors: tuple[Signal, ...]
    """In the order of the responses' rows and columns."""
    actuators: tuple[Signal, ...]
    """Likewise."""
    errors: tuple[Signal, ...]
    """The signals that the lock should keep small, if the noises are known."""
    _plant: Array
    _gain: Array
    _sensitivity: Array
    _densities: Callable[[], Array] | None

    @cached_property
    def width_hz(self) -> Array:
        """The band that each frequency stands for. An integral is the sum of a function times this."""
        return widths(self.frequency_hz)

    def response(
        self, of: ResponseName, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None
    ) -> Array:
        """Return a closed-loop response.

        Parameters
        ----------
        of
            With the plant G and the controller K: "S" is (I + G K)^-1, from a disturbance to the sensors;
            "T" is I - S; "KS" leads from a disturbance to the actuators; and "SG" from a push on the
            actuators to the sensors.
        inputs, outputs
            The names of the signals to keep. By default all.

        Returns
        -------
        Array
            Complex, as frequencies x outputs x inputs.
        """
        chosen, whole = Channels.of(of, self.sensors, self.actuators, inputs, outputs), self._sensitivity
        if of == "T":  # I - S would lose its digits where the gain is low
            whole = product(product(whole, self._plant), self._gain)
        elif of == "KS":
            whole = product(self._gain, whole)
        elif of == "SG":
            whole = product(whole, self._plant)
        return np.asarray(whole[:, chosen.rows][:, :, chosen.columns])

    def density(self, signal: str) -> Array:
        """Return the noise in one signal, in lock.

        Parameters
        ----------
        signal
            The name of an error or an actuator.

        Returns
        -------
        Array
            The one-sided power density at each frequency, in the signal's unit squared per Hz.
        """
        if self._densities is None:
            raise CavlockError(
                f"The spectrum of {signal!r} is not known. A goal that reads one must say needs_noise=True, "
                "and the study must have [noises] tables or a bench."
            )
        (row,) = indices([signal], names([*self.errors, *self.actuators]), "error or actuator")
        return np.asarray(self._known_densities[:, row])

    @cached_property
    def _known_densities(self) -> Array:
        assert self._densities
        return self._densities()


def widths(hz: Array) -> Array:
    """Return the trapezoid rule's weights. The first point stands for everything down to 0 Hz."""
    return np.asarray(np.diff(np.r_[0, (hz[1:] + hz[:-1]) / 2, hz[-1]]))
