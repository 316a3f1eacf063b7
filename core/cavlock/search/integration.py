"""Which sensor stands for each of a plant's errors, judged by the open loop's noise at one frequency."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavlock import CavlockError, Plant, Signal
from cavlock.numerics import Array, frequency_response, scale_states
from cavlock_plugins.synthesizers.integral_lqg.feasibility import holdable

_LEAST_COHERENCE = 0.5


class Witness(NamedTuple):
    """The sensor that is most coherent with an error."""

    row: int
    error_per_reading: float


def witnesses(model: Plant, hz: float) -> list[Witness | None]:
    """Return each error's witness, or None if no sensor follows it."""
    sensors = len(model.sensors)
    noise = frequency_response(model.system, [hz])[0, :, len(model.actuators) :]
    size = np.linalg.norm(noise, axis=1)
    noise = noise / np.where(size > 0, size, 1)[:, None]
    coherence = np.abs(noise[sensors:] @ noise[:sensors].conj().T) ** 2
    return [
        Witness(int(row), float(size[sensors + error] / size[row]))
        if coherence[error, row] > _LEAST_COHERENCE
        else None
        for error, row in enumerate(coherence.argmax(axis=1))
    ]


def ranged_errors(model: Plant, hz: float) -> list[Signal]:
    """Return the errors. One with no range gets the size at which it fills its witness's range."""
    return [
        replace(error, range=full * witness.error_per_reading)
        if error.range is None and witness and (full := model.sensors[witness.row].range)
        else error
        for error, witness in zip(model.errors, witnesses(model, hz), strict=True)
    ]


def sensors_to_hold(model: Plant, error_weight: Array, hz: float) -> list[str]:
    """Return the witnesses of the weighted errors, as far as the actuators can hold them at zero."""
    path = scale_states(model.control_path)
    rows: list[int] = []
    for weight, witness in zip(error_weight, witnesses(model, hz), strict=True):
        if weight and witness and holdable(path, [*rows, witness.row]) > len(rows):
            rows.append(witness.row)
    if not rows:
        raise CavlockError(
            f"No sensor both follows a weighted error at {hz:g} Hz and can be held at zero by the "
            "actuators. Name the sensors to hold in 'integrate'."
        )
    return [model.sensors[row].name for row in sorted(rows)]
