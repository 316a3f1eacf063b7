"""The optical cavity, in quadratures about zero detuning.

The model is that of Sayed Hassen, Heurs, Huntington, Petersen and James, "Frequency locking of an optical
cavity using LQG integral control", arXiv:0809.0545, section II, with p = -i (a - a*).
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cavlock import Block, Outcome, Port, Settings
from cavlock.numerics import Array, state_space
from cavlock_plugins.components import signals

if TYPE_CHECKING:
    from control import StateSpace

LIGHT_SPEED = 299_792_458.0
PLANCK = 6.626_070_15e-34
# What a detuning of 1 Hz does to the quadratures (q, p).
_ROTATION = 2 * np.pi * np.array([[0.0, 1.0], [-1.0, 0.0]])
_ERROR_UNITS = {"detuning": "Hz", "power": "1"}


class Cavity(Settings):
    """A two-mirror optical cavity with its pump beam and six vacuum inputs.

    Give its couplings either as transmissions or as rates, and its pump as a power or a photon flux.
    """

    length_m: float = Field(gt=0)
    """The distance between the mirrors: half the round trip."""
    wavelength_m: float = Field(default=1064e-9, gt=0)
    """The laser's wavelength."""
    power_w: float | None = Field(default=None, gt=0)
    """The mode-matched power at the input mirror."""
    photon_flux_per_s: float | None = Field(default=None, gt=0)
    """In place of the power: the paper's beta squared."""
    input_transmission: float | None = Field(default=None, gt=0, lt=1)
    """The fraction of power that the input mirror passes."""
    output_transmission: float | None = Field(default=None, ge=0, lt=1)
    """The fraction that the far mirror passes. By default 0."""
    round_trip_loss: float | None = Field(default=None, ge=0, lt=1)
    """The fraction lost in any other way. By default 0."""
    input_rate_hz: float | None = Field(default=None, gt=0)
    """kappa_0 / 2 pi. The three rates add up to the full linewidth."""
    output_rate_hz: float | None = Field(default=None, ge=0)
    """kappa_1 / 2 pi. By default 0."""
    loss_rate_hz: float | None = Field(default=None, ge=0)
    """kappa_L / 2 pi. By default 0."""
    errors: tuple[Literal["detuning", "power"], ...] = ("detuning",)
    """What the lock should keep small: the detuning in Hz, and also the pump's relative power."""

    @model_validator(mode="after")
    def _is_set_one_way(self) -> Self:
        mixed = all(any(value is not None for value in way) for way in (self._transmissions, self._rates_hz))
        if mixed or not (self.input_transmission or self.input_rate_hz):
            raise ValueError(
                "give either input_transmission, with output_transmission and round_trip_loss, or "
                "input_rate_hz, with output_rate_hz and loss_rate_hz"
            )
        if (self.power_w is None) == (self.photon_flux_per_s is None):
            raise ValueError("give either power_w or photon_flux_per_s")
        if "detuning" not in self.errors or len(set(self.errors)) < len(self.errors):
            raise ValueError('errors must be ["detuning"] or ["detuning", "power"]')
        return self

    @property
    def _transmissions(self) -> tuple[float | None, ...]:
        return self.input_transmission, self.output_transmission, self.round_trip_loss

    @property
    def _rates_hz(self) -> tuple[float | None, ...]:
        return self.input_rate_hz, self.output_rate_hz, self.loss_rate_hz

    def build(self, name: str) -> Outcome[Block]:
        """Return the cavity, from its links and vacuum inputs to its two beams and its errors."""
        optical_hz, free_range_hz = LIGHT_SPEED / self.wavelength_m, LIGHT_SPEED / (2 * self.length_m)
        flux = self.photon_flux_per_s or (self.power_w or 0) / (PLANCK * optical_hz)
        given, scale = (
            (self._rates_hz, 2 * np.pi) if self.input_rate_hz else (self._transmissions, free_range_hz)
        )
        rates = scale * np.array([value or 0.0 for value in given])
        hz_per_unit = {
            signals.MIRROR_POSITION: optical_hz / self.length_m,
            signals.AIR_PATH: -optical_hz / self.length_m,
            signals.ROUND_TRIP_PHASE: -free_range_hz / (2 * np.pi),
            signals.LASER_FREQUENCY: -1.0,
            signals.EXTRA_DETUNING: 1.0,
        }
        links = map(signals.optional, [*hz_per_unit, signals.LASER_POWER])
        beams = map(signals.optional, signals.beam_ports("reflected") + signals.beam_ports("transmitted"))
        limits = {"detuning": partial(detuning_limit, rates, flux), "power": partial(power_limit, flux)}
        block = Block(
            quadrature_model(rates, flux, list(hz_per_unit.values()), self.errors),
            [*links, *signals.noise_ports("q0", "p0", "q1", "p1", "qL", "pL", unit="vacuum")],
            [*beams, *(Port(error, _ERROR_UNITS[error], role="error") for error in self.errors)],
            bilinear={"detuning": _ROTATION},
            quantum_limits={error: limits[error] for error in self.errors},
        )
        linewidth_hz = float(rates.sum() / (2 * np.pi))
        finesse = free_range_hz / linewidth_hz
        warning = f"The finesse is {finesse:.3g}, and the rates are off by about pi / finesse."
        diagnostics = {"linewidth_hz": linewidth_hz, "finesse": finesse, "photon_flux_per_s": flux}
        return Outcome(block, diagnostics, (warning,) if finesse < 30 else ())


def quadrature_model(
    rates: Array, flux: float, hz_per_unit: list[float], errors: tuple[str, ...]
) -> StateSpace:
    """Return the linear cavity. Its states are (q, p) over the mean field's magnitude, 2 |alpha|.

    Its inputs are the links that detune it, the relative pump power, and the three vacuum fields.
    """
    kappa, roots, beta = rates.sum(), np.sqrt(rates), np.sqrt(flux)
    field = 4 * roots[0] * beta / kappa
    # Each quantity is a row of coefficients on the inputs.
    inputs = np.eye(len(hz_per_unit) + 7)
    detuning, power = np.array(hz_per_unit) @ inputs[:-7], inputs[-7]
    incoming = inputs[-6:].reshape(3, 2, -1).copy()
    incoming[0, 0] += beta * power
    # The mean field is (-1, 0), and detuning turns it as it turns the states.
    b = np.outer(-_ROTATION[:, 0], detuning) - np.tensordot(roots, incoming, 1) / field
    c = np.vstack([field * roots[0] * np.eye(2), field * roots[1] * np.eye(2), np.zeros((len(errors), 2))])
    d = np.vstack([*incoming[:2], *({"detuning": detuning, "power": power}[error] for error in errors)])
    return state_space(-kappa / 2 * np.eye(2), b, c, d)


def detuning_limit(rates: Array, flux: float, frequency_hz: Array) -> Array:
    """Return shot noise as a detuning in Hz^2/Hz, two-sided, for an ideal homodyne on the reflected beam."""
    kappa, w = rates.sum(), 2 * np.pi * np.asarray(frequency_hz)
    return np.asarray(kappa**2 * (kappa**2 + 4 * w**2) / (64 * rates[0] ** 2 * flux) / (2 * np.pi) ** 2)


def power_limit(flux: float, frequency_hz: Array) -> Array:
    """Return the two-sided relative shot noise of the whole pump beam, per Hz."""
    return np.full(np.shape(frequency_hz), 1 / flux)
