"""The optical cavity, in quadratures about its working point.

The model is that of Sayed Hassen, Heurs, Huntington, Petersen and James, "Frequency locking of an optical
cavity using LQG integral control", arXiv:0809.0545, section II, with p = -i (a - a*).
"""

import math
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cavlock import Beam, Block, CavlockError, Outcome, WorkingPoint
from cavlock.numerics import Array
from cavlock_plugins.components import signals
from cavlock_plugins.components.cavity_block import CavityModel
from cavlock_plugins.components.cavity_mode import airy_errors

MODEL_TOLERANCE = 0.02
"""The relative error of the single-mode model above which the cavity warns."""


class Cavity(signals.Prefixed):
    """A two-mirror optical cavity, lit by a laser of its own (the pump) or by another component's beam.

    Give its mirrors and losses either as transmissions or as rates. Give its light as a power, a photon flux
    or a beam. It makes the beams `reflected` and `transmitted`.

    For components of your own, a cavity NAME publishes those two beams, `NAME.incident` (before any
    modulator), `NAME.rates_hz`, `NAME.detuning_hz`, `NAME.prefix` and its mean force `NAME.force_n`.
    """

    prefix: str = Field(default="", pattern=r"^\w*$")
    """Text to put before the names of its signals and beams, to tell several cavities apart. With "mc_", its
    detuning is mc_detuning. The laser's signals, such as laser_frequency, keep their names."""
    length_m: float = Field(gt=0)
    """The distance between the mirrors: half the round trip."""
    wavelength_m: float = Field(default=signals.WAVELENGTH_M, gt=0)
    """The wavelength of its own pump. A beam brings its own."""
    power_w: float | None = Field(default=None, gt=0)
    """The mode-matched power at the input mirror."""
    photon_flux_per_s: float | None = Field(default=None, gt=0)
    """In place of the power, the photons that arrive in each second (beta squared in arXiv:0809.0545)."""
    beam: str | None = Field(default=None, min_length=1)
    """In place of a pump of its own, the beam that reaches the input mirror."""
    pump_vacuum: str | None = Field(default=None, min_length=1)
    """The name of a `squeezer` whose beam joins the pump, after any modulator. By default there is none."""
    open_port: str | None = Field(default=None, min_length=1)
    """The name of a `squeezer` whose beam enters by the far mirror. By default there is none."""
    detuning_hz: float = 0.0
    """The detuning to lock at: the resonance frequency minus the light's. The signal `detuning` is the
    departure from this value."""
    input_transmission: float | None = Field(default=None, gt=0, lt=1)
    """The fraction of power that the input mirror passes."""
    output_transmission: float | None = Field(default=None, ge=0, lt=1)
    """The fraction that the far mirror passes. By default 0."""
    round_trip_loss: float | None = Field(default=None, ge=0, lt=1)
    """The fraction lost in any other way. By default 0."""
    input_rate_hz: float | None = Field(default=None, gt=0)
    """In place of its transmission, the input mirror's part of the full linewidth (kappa_0 / 2 pi). The three
    rates add up to that linewidth."""
    output_rate_hz: float | None = Field(default=None, ge=0)
    """The far mirror's part of the full linewidth (kappa_1 / 2 pi). By default 0."""
    loss_rate_hz: float | None = Field(default=None, ge=0)
    """The other losses' part of the full linewidth (kappa_L / 2 pi). By default 0."""
    errors: tuple[Literal["detuning", "power"], ...] = ("detuning",)
    """What the lock should keep small: the detuning in Hz and, if it is listed, the pump's relative power."""

    @model_validator(mode="after")
    def _is_set_one_way(self) -> Self:
        mixed = all(any(value is not None for value in way) for way in (self._transmissions, self._rates_hz))
        if mixed or not (self.input_transmission or self.input_rate_hz):
            raise ValueError(
                "give either input_transmission, with output_transmission and round_trip_loss, or "
                "input_rate_hz, with output_rate_hz and loss_rate_hz"
            )
        if sum(light is not None for light in (self.power_w, self.photon_flux_per_s, self.beam)) != 1:
            raise ValueError("give either power_w or photon_flux_per_s, or else beam")
        if self.beam and self.pump_vacuum:
            raise ValueError("pump_vacuum is for a pump of its own; a beam brings its vacuum with it")
        if self.open_port and self.open_port in (self.beam, self.pump_vacuum):
            raise ValueError(f"the beam {self.open_port!r} cannot enter by both mirrors")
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
        """Return the cavity as it is with its own pump, and with nothing else on the bench."""
        return self.build_at(name, WorkingPoint())

    def build_at(self, name: str, point: WorkingPoint) -> Outcome[Block]:
        """Return the cavity, from its links and the light that enters to its two beams and its errors.

        It publishes those beams, and NAME.incident (the `Beam` before any modulator), NAME.rates_hz (input,
        output, loss), NAME.detuning_hz, NAME.prefix and NAME.force_n. A modulator before it publishes
        NAME.carrier.MODULATOR, the factor by which it scales the carrier's field.
        """
        free_range_hz = signals.LIGHT_SPEED / (2 * self.length_m)
        given, scale = (
            (self._rates_hz, 2 * np.pi) if self.input_rate_hz else (self._transmissions, free_range_hz)
        )
        rates = scale * np.array([value or 0.0 for value in given])
        incident = self._incident(point)
        carrier = math.prod(
            value for key, value in point.published.items() if key.startswith(f"{name}.carrier.")
        )
        if not 0 < abs(carrier) <= 1:
            raise CavlockError(f"Its modulators scale the carrier by {carrier:g}, which must be in (0, 1].")
        model = CavityModel(
            name=name,
            prefix=self.prefix,
            length_m=self.length_m,
            rates=rates,
            detuning_hz=self.detuning_hz,
            incident=incident,
            carrier=carrier,
            beam=self.beam,
            pump_vacuum=self.pump_vacuum,
            open_port=self.open_port,
            errors=self.errors,
            read=point.read,
        )
        linewidth_hz = float(rates.sum() / (2 * np.pi))
        diagnostics = {
            "linewidth_hz": linewidth_hz,
            "finesse": free_range_hz / linewidth_hz,
            "photon_flux_per_s": abs(incident.amplitude) ** 2 if self.beam else self._pump_flux,
        }
        if self._own(signals.MIRROR_FORCE).name in point.read:
            diagnostics["circulating_power_w"] = -model.force_n * signals.LIGHT_SPEED / 2
        warnings = self._about_one_mode(rates / free_range_hz, free_range_hz)
        if self.open_port and not rates[1]:
            warnings += (f"Its far mirror passes nothing, so the beam {self.open_port!r} does not enter.",)
        if incident.squeezed and carrier != 1:
            warnings += (
                f"The beam {self.beam!r} is squeezed, and a modulator would copy that to its sidebands. "
                "That is not modelled, so a PDH readout's quantum noise is wrong. To squeeze after the "
                "modulator, give the cavity power_w and pump_vacuum.",
            )
        return Outcome(model.block(), diagnostics, warnings)

    @property
    def _pump_flux(self) -> float:
        return self.photon_flux_per_s or signals.photon_flux(self.power_w or 0, self.wavelength_m)

    def _incident(self, point: WorkingPoint) -> Beam:
        for key, name in (("open_port", self.open_port), ("pump_vacuum", self.pump_vacuum)):
            if name and name in point.published and point.beam(name).amplitude:
                raise CavlockError(
                    f"{key} takes a vacuum, squeezed or not, but the beam {name!r} is bright. "
                    "Give light to the input mirror, as beam."
                )
        if not self.beam:
            return Beam(math.sqrt(self._pump_flux), self.wavelength_m)
        beam = point.beam(self.beam)
        if not beam.amplitude:
            raise CavlockError(f"The beam {self.beam!r} is dark. Check the transmissions on its way here.")
        if self.wavelength_m not in (signals.WAVELENGTH_M, beam.wavelength_m):
            raise CavlockError(
                f"The beam {self.beam!r} has a wavelength of {beam.wavelength_m:g} m. Leave wavelength_m out."
            )
        return beam

    def _about_one_mode(self, per_trip: Array, free_range_hz: float) -> tuple[str, ...]:
        """Warn if the single mode is far from the sum over all round trips."""
        finesse = 2 * np.pi / per_trip.sum()
        opening = f"The finesse is {finesse:.3g}, and the single-mode model is off"
        if finesse < 1:
            return (f"{opening} altogether: the light does not last one round trip.",)
        # Rates that are given are the true ones.
        transmissions = -np.expm1(-per_trip) if self.input_rate_hz else per_trip
        errors = airy_errors(transmissions, per_trip, 2 * np.pi * self.detuning_hz / free_range_hz)
        found = [
            f"its {what} is {abs(error):.1%} {'high' if error > 0 else 'low'}"
            for what, error in errors.items()
            if abs(error) > MODEL_TOLERANCE
        ]
        where = f" at {self.detuning_hz / free_range_hz:.2g} of a free spectral range" * bool(
            self.detuning_hz
        )
        return (f"{opening}{where}: {', '.join(found)}.",) if found else ()
