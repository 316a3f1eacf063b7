"""The equations of one optical mode, in the frame that turns with the laser.

A field's departure from its mean is a pair of rows (q, p) of coefficients on a block's states and inputs.
"""

from dataclasses import dataclass

import numpy as np

from cavlock.numerics import Array

ROTATION = 2 * np.pi * np.array([[0.0, 1.0], [-1.0, 0.0]])
"""What a detuning of 1 Hz does to the quadratures (q, p)."""
_ROUNDING = 1e-14


def pair(value: complex) -> Array:
    """Return the real and the imaginary part."""
    return np.array([value.real, value.imag])


def product(value: complex) -> Array:
    """Return the matrix that multiplies a pair by `value`."""
    return np.column_stack([pair(value), pair(1j * value)])


@dataclass(frozen=True, eq=False)
class OpticalMode:
    """A cavity's mode at its working point."""

    rates: Array
    """The rates at which energy leaves by the input mirror, the far mirror and the losses, in 1/s."""
    detuning_hz: float
    carrier: complex
    """The mean field that drives it."""

    @property
    def pole(self) -> complex:
        """The complex rate at which its field decays."""
        return complex(self.rates.sum() / 2, 2 * np.pi * self.detuning_hz)

    @property
    def decay(self) -> Array:
        """The same, as the matrix A of a pair."""
        return np.asarray(-self.pole.real * np.eye(2) + self.detuning_hz * ROTATION)

    @property
    def scale(self) -> float:
        """The length of the mean (q, p), which is 2 |alpha|. The states are in this unit."""
        return float(2 * np.sqrt(self.rates[0]) * abs(self.carrier) / abs(self.pole))

    @property
    def direction(self) -> Array:
        """The mean (q, p) in that unit."""
        return -pair(self.carrier / abs(self.carrier) * self.pole.conjugate() / abs(self.pole))

    @property
    def photons(self) -> float:
        """The mean number of photons inside."""
        return self.scale**2 / 4

    @property
    def reflection(self) -> complex:
        """The reflected mean field over the carrier. It is exactly 0 if the impedance is matched."""
        reflection = complex(1 - self.rates[0] / self.pole)
        return reflection if abs(reflection) > _ROUNDING else 0

    @property
    def transmission(self) -> complex:
        """The transmitted mean field over the carrier."""
        return complex(-np.sqrt(self.rates[0] * self.rates[1]) / self.pole)

    def change(self, field: Array, detuning: Array, incoming: Array) -> Array:
        """Return the rate of change of the states `field`, given the field that comes in by each way."""
        driven = np.tensordot(np.sqrt(self.rates), incoming, 1) / self.scale
        return np.asarray(self.decay @ field + np.outer(ROTATION @ self.direction, detuning) - driven)

    def leaving(self, way: int, field: Array, incoming: Array) -> Array:
        """Return the beam that leaves by the input mirror (0) or by the far one (1)."""
        return np.asarray(self.scale * np.sqrt(self.rates[way]) * field + incoming[way])

    def detuning_limit(self, frequency_hz: Array) -> Array:
        """Return shot noise as a detuning in Hz^2/Hz, two-sided, for an ideal homodyne on the reflection.

        At each frequency the homodyne has the best phase, which lies midway between the two sidebands'.
        """
        w = 2 * np.pi * np.asarray(frequency_hz)
        sidebands = 1 / np.abs(self.pole + 1j * w) + 1 / np.abs(self.pole - 1j * w)
        return np.asarray(1 / (self.rates[0] * (np.pi * self.scale * sidebands) ** 2))


def airy_errors(transmissions: Array, rates: Array, round_trip_phase: float) -> dict[str, float]:
    """Return the single mode's relative errors against the sum over all round trips.

    `rates` are in units of the free spectral range. The gains are those from detuning to each beam, at DC.
    """
    kept = np.sqrt(1 - transmissions)
    loop = kept.prod()
    buildup = (
        abs(1 - loop * np.exp(1j * round_trip_phase)) ** 2 / abs(rates.sum() / 2 + 1j * round_trip_phase) ** 2
    )
    shares = np.divide(rates, transmissions, out=np.ones(3), where=transmissions > 0)
    ratios = {
        "pole": rates.sum() / (-2 * np.log(loop)),
        "circulating power": shares[0] * buildup,
        "reflected gain": shares[0] * buildup / kept[1:].prod(),
    }
    if transmissions[1]:
        ratios["transmitted gain"] = np.sqrt(shares[:2].prod()) * buildup / loop
    return {name: float(ratio - 1) for name, ratio in ratios.items()}
