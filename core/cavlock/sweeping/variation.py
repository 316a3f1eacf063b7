"""A plant with other gains, resonance frequencies and dampings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.analysis.cases.drift import drifted
from cavlock.analysis.cases.modes import RESONANT_BELOW, Modes, moved_poles
from cavlock.errors import CavlockError
from cavlock.numerics.statespace import state_space
from cavlock.sweeping.plan import stream
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response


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
        nominal, modes = model, Modes.of(model.system)
        model = _damped(model, modes, [draw("damping", i + 1) for i in range(len(modes.poles))])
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


def _damped(model: Plant, modes: Modes, factors: Sequence[float]) -> Plant:
    """Return the model with each damping ratio scaled, at the same natural frequencies and residues."""
    if not len(modes.poles):
        raise CavlockError(
            f"The model has no resonance (a damping ratio under {RESONANT_BELOW}) for --damping-spread."
        )
    moved, old = moved_poles(modes.poles, 0.0, np.asarray(factors) - 1), modes.system
    change = 2 * ((modes.right * (moved - modes.poles)) @ modes.left).real
    return replace(model, system=state_space(old.A + change, old.B, old.C, old.D))
