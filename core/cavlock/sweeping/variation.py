"""A plant with other gains, resonance frequencies and dampings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import schur, solve_sylvester

from cavlock.analysis.cases.drift import drifted
from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.statespace import state_space
from cavlock.sweeping.plan import stream
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

RESONANT_BELOW = 0.15
"""A pole pair with less damping is a resonance. An 8th-order Butterworth filter's least is 0.195."""


def varied(
    model: Plant, measurements: Sequence[Response], variation: Mapping[str, Any]
) -> tuple[Plant, list[Response], dict[str, float]]:
    """Return one sample's model and measurements, and the factors that were drawn for it."""
    factors: dict[str, float] = {}

    def draw(quantity: str, label: object = None) -> float:
        name = f"{quantity}_factor" + ("" if label is None else f"_{label}")
        spread = variation[f"{quantity}_spread"]
        factors[name] = 1 + spread * float(
            stream(variation["seed"], variation["sample"], name).uniform(-1, 1)
        )
        return factors[name]

    responses = list(measurements)
    if variation["damping_spread"]:
        nominal, resonances = model, _Resonances(model)
        model = resonances.damped([draw("damping", i + 1) for i in range(resonances.count)])
        # The measurement changes as the model does, and so keeps whatever the fit missed.
        changes = (model.response(one.frequency_hz) - nominal.response(one.frequency_hz) for one in responses)
        responses = [replace(one, values=one.values + by) for one, by in zip(responses, changes, strict=True)]
    if variation["gain_spread"]:
        gains = np.array([draw("gain", actuator.name) for actuator in model.actuators])
        whole, columns = model.system, np.r_[gains, np.ones(len(model.noises))]
        model = replace(model, system=state_space(whole.A, whole.B * columns, whole.C, whole.D * columns))
        responses = [replace(one, values=one.values * gains) for one in responses]
    if variation["frequency_spread"]:
        drift = draw("frequency") - 1
        model = drifted(model, drift)
        responses = [drifted(one, drift) for one in responses]
    return model, responses, factors


class _Resonances:
    """A model's lightly damped modes, split from the rest, which may have repeated poles."""

    def __init__(self, model: Plant) -> None:
        self.model, self.system = model, scale_states(model.system)
        a = self.system.A
        # Rounding splits a repeated pole at zero into what would pass for a slow resonance.
        slowest = 1e-7 * np.abs(np.linalg.eigvals(a)).max(initial=0)

        def is_resonant(real: float, imag: float) -> bool:
            return bool(abs(imag) > slowest and abs(real) < RESONANT_BELOW * np.hypot(real, imag))

        form, basis, size = schur(a, sort=is_resonant) if len(a) else (a, a, 0)
        if not size:
            raise CavlockError(
                f"The model has no resonance (a damping ratio under {RESONANT_BELOW}) for --damping-spread."
            )
        left = basis[:, :size].T
        if size < len(a):
            coupling = solve_sylvester(form[:size, :size], -form[size:, size:], form[:size, size:])
            left = left + coupling @ basis[:, size:].T
        poles, shapes = np.linalg.eig(form[:size, :size])
        upper = sorted(np.flatnonzero(poles.imag > 0), key=lambda i: abs(poles[i]))
        self.count, self.poles = len(upper), poles[upper]
        self.right, self.left = basis[:, :size] @ shapes[:, upper], np.linalg.solve(shapes, left)[upper]

    def damped(self, factors: Sequence[float]) -> Plant:
        """Return the model with each damping ratio scaled, at the same natural frequencies and residues."""
        real: Array = self.poles.real * np.asarray(factors)
        moved = real + 1j * np.sqrt(np.abs(self.poles) ** 2 - real**2)
        change = 2 * ((self.right * (moved - self.poles)) @ self.left).real
        old = self.system
        return replace(self.model, system=state_space(old.A + change, old.B, old.C, old.D))
