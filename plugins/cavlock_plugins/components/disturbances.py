"""Disturbances: white noise through a stable shaping filter, and a constant offset."""

from dataclasses import replace
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.linalg import solve_continuous_lyapunov

from cavlock import Block, Outcome, Port
from cavlock.numerics import low_pass, resonance, state_space
from cavlock_plugins.components import signals
from cavlock_plugins.components.spectrum import fit_spectrum


class Disturbance(signals.Prefixed):
    """Noise that is flat up to a corner and then falls, or that follows a measured spectrum."""

    corner_hz: float | None = Field(default=None, gt=0)
    """The frequency above which the noise density falls."""
    order: int = Field(default=2, ge=1, le=16)
    """Above the corner the density falls as 1 / f^order. With a file, it is the number of poles to fit."""
    damping: float | None = Field(default=None, gt=0, le=1e3)
    """Makes the corner a resonance with this damping ratio. It needs order 2."""
    file: Path | None = None
    """In place of the density and corner, a one-sided amplitude density to fit: a CSV with the header
    frequency_hz,density."""

    _density_key: ClassVar[str]
    _outputs: ClassVar[tuple[Port, ...]]
    _least_slope: ClassVar[int] = 1

    @model_validator(mode="after")
    def _is_shaped_or_measured(self) -> Self:
        shape = (getattr(self, self._density_key), self.corner_hz)
        if any((*shape, self.damping)) if self.file else not all(shape):
            raise ValueError(f"give either {self._density_key} and corner_hz, or file")
        if self.damping and self.order != 2:
            raise ValueError(f"damping needs order = 2; found {self.order}")
        return self

    def build(self, name: str) -> Outcome[Block]:
        """Return the shaping filter, with an independent copy for each of its signals."""
        if self.file:
            shape = fit_spectrum(self.file, self.order, min(self._least_slope, self.order))
        else:
            corner_hz = self.corner_hz or 0.0
            unit = resonance(corner_hz, self.damping) if self.damping else low_pass(corner_hz, self.order)
            shape = Outcome(getattr(self, self._density_key) * unit)
        a, b, c = shape.value.A, shape.value.B, signals.TWO_SIDED * shape.value.C
        covariance = solve_continuous_lyapunov(a, -b @ b.T)
        spread = np.sqrt(np.diag(covariance))  # dividing by it gives every state an RMS of 1
        copies = np.eye(len(self._outputs))
        scaled = (a * spread / spread[:, None], b / spread[:, None], c * spread, [[0]])
        a_all, b_all, c_all, d_all = (np.kron(copies, matrix) for matrix in scaled)
        noises = signals.noise_ports(*(port.name for port in self._outputs))
        block = Block(state_space(a_all, b_all, c_all, d_all), noises, list(map(self._own, self._outputs)))
        rms = float(np.sqrt((c @ covariance @ c.T).item()))
        key = self._density_key.replace("density", "rms").removesuffix("_per_rthz")
        return Outcome(block, {key: rms, **shape.diagnostics}, shape.warnings)


class _LengthDisturbance(Disturbance):
    density_m_per_rthz: float | None = Field(default=None, gt=0)
    """The one-sided amplitude density below the corner."""

    _density_key = "density_m_per_rthz"


class MechanicalNoise(_LengthDisturbance):
    """Vibration of the mirror. Give one table for each resonance."""

    _outputs = (signals.MIRROR_POSITION,)
    _least_slope = 2  # or its acceleration would not exist


class AirTurbulence(_LengthDisturbance):
    """Changes in the optical length of the air in the cavity."""

    _outputs = (signals.AIR_PATH, signals.optional(signals.OTHER_AIR_PATH))


class FrequencyNoise(Disturbance):
    """The free-running laser's frequency noise."""

    density_hz_per_rthz: float | None = Field(default=None, gt=0)
    """The one-sided amplitude density below the corner."""

    _density_key = "density_hz_per_rthz"
    _outputs = (signals.LASER_FREQUENCY,)


class IntensityNoise(Disturbance):
    """The laser's relative intensity noise, above its shot noise."""

    density_per_rthz: float | None = Field(default=None, gt=0)
    """The one-sided amplitude density of the relative power below the corner."""

    _density_key = "density_per_rthz"
    _outputs = (signals.LASER_POWER,)


class Offset(signals.Prefixed):
    """A constant detuning, which the integrator must remove."""

    detuning_hz: float
    """The detuning with every actuator at zero."""

    def build(self, name: str) -> Outcome[Block]:
        """Return a block that adds nothing but its constant."""
        output = replace(self._own(signals.EXTRA_DETUNING), offset=self.detuning_hz)
        # python-control cannot hold a system without inputs, so this one has an input with no effect.
        unused = Port(f"{name}_unused", optional=True)
        return Outcome(Block(state_space([], [], [], 0), [unused], [output]))
