"""The piezo behind a cavity mirror."""

from __future__ import annotations

import operator
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from cavlock import Block, CavlockError, Outcome, Settings, identify
from cavlock.numerics import frequency_response, resonance, scale_states
from cavlock_plugins.components.actuators import Actuator, Gain
from cavlock_plugins.components.signals import MIRROR_POSITION

if TYPE_CHECKING:
    from control import StateSpace


_SHARE_TOLERANCE = 1e-3
_LEAST_DC_GAIN = 1e-4  # of the peak; with less, scaling the fit by it would be arbitrary


class Mode(Settings):
    """A mechanical resonance."""

    frequency_hz: float = Field(gt=0)
    """Its natural frequency."""
    damping: float = Field(gt=0)
    """Its damping ratio, 1 / (2 Q)."""
    share: float = 1.0
    """Its part of the gain at DC. The shares of all the modes should add up to 1."""


class MirrorPiezo(Actuator):
    """A piezo that moves a mirror, as a sum of modes or fitted to a measurement."""

    gain_m_per_v: Gain
    """How far each volt moves the mirror into the cavity at DC, for shares that add up to 1."""
    modes: tuple[Mode, ...] = ()
    """Its resonances, each as {frequency_hz, damping, share}."""
    file: Path | None = None
    """In place of modes, the piezo's own response, in any unit. The fit is scaled to the gain at DC."""
    order: int | None = Field(default=None, ge=1)
    """The number of states to fit to the file."""
    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The band of the file to fit. By default all of it."""

    @model_validator(mode="after")
    def _is_modal_or_measured(self) -> Self:
        if any((self.file, self.order, self.band_hz)) if self.modes else not (self.file and self.order):
            raise ValueError("give either modes, or file and order")
        return self

    def build(self, name: str) -> Outcome[Block]:
        """Return the actuator, to the mirror's position."""
        shape = fitted_shape(self.file, self.order, self.band_hz) if self.file else modal_shape(self.modes)
        block = self._driving(name, MIRROR_POSITION, self.gain_m_per_v, shape.value)
        return Outcome(block, shape.diagnostics, shape.warnings)


def modal_shape(modes: tuple[Mode, ...]) -> Outcome[StateSpace]:
    """Return the sum of the modes."""
    terms = (mode.share * resonance(mode.frequency_hz, mode.damping) for mode in modes)
    total = sum(mode.share for mode in modes)
    warning = f"The shares add up to {total:g}, so the gain at DC is that many times gain_m_per_v."
    return Outcome(
        reduce(operator.add, terms), warnings=(warning,) if abs(total - 1) > _SHARE_TOLERANCE else ()
    )


def fitted_shape(file: Path, order: int | None, band_hz: tuple[float, float] | None) -> Outcome[StateSpace]:
    """Return a stable fit to a measured response, with a gain of 1 at DC."""
    fit = identify(file, order=order, method="cavlock:subspace", band_hz=band_hz)
    system = fit.value.control_path
    if system.D.shape != (1, 1):
        raise CavlockError(f"{file} has {system.noutputs} by {system.ninputs} channels. A piezo needs one.")
    poles = np.linalg.eigvals(system.A)
    if poles.real.max() >= 0 or fit.value.delay_s:
        raise CavlockError(f"The fit to {file} is unstable or has a delay. Try another order or band_hz.")
    values = frequency_response(system, [0, *np.abs(poles) / (2 * np.pi)]).ravel()
    if abs(values[0]) < _LEAST_DC_GAIN * np.abs(values).max():
        raise CavlockError(
            f"The fit to {file} has almost no gain at DC. Give the response of the mirror's position."
        )
    return Outcome(scale_states(system * float(1 / values[0].real)), fit.diagnostics, fit.warnings)
