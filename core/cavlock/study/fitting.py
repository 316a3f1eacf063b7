"""The identify stage: an identifier's model of a response, with the response's names and witnesses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.measurements.witnesses import witnesses
from cavlock.numerics.statespace import state_space
from cavlock.plugin_host.calls import Chosen
from cavlock.study.poor_fit import with_fit_judged
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import Signal


def fit(identifier: Chosen, response: Response, band_hz: tuple[float, float] | None) -> Outcome[Plant]:
    """Fit a model to the band of a response, and give it the response's signal names."""
    fitted = response.band(*band_hz) if band_hz else response
    # A witness gives an identifier nothing to scale by, and noise for it to spend states on.
    unmoved = witnesses(fitted)
    moved = [row for row in range(len(response.outputs)) if row not in unmoved]
    shown = fitted.part(moved, range(len(fitted.inputs))) if unmoved else fitted
    outcome = identifier.call(lambda plugin: plugin.identify(shown), Plant)
    if (len(outcome.value.sensors), len(outcome.value.actuators)) != shown.values.shape[1:]:
        raise CavlockError(f"{identifier} returned {outcome.value}, which does not have the size of {shown}.")
    outcome = with_fit_judged(outcome, shown)
    if unmoved:
        outcome = _with_witnesses(outcome, fitted, unmoved)
    actuators, sensors = (tuple(map(Signal, side)) for side in (response.inputs, response.outputs))
    return replace(outcome, value=replace(outcome.value, actuators=actuators, sensors=sensors))


def _with_witnesses(outcome: Outcome[Plant], response: Response, rows: list[int]) -> Outcome[Plant]:
    """Return the outcome with a sensor that nothing moves at each of these rows."""
    system, before = outcome.value.system, [row - count for count, row in enumerate(rows)]
    c, d = (np.insert(matrix, before, 0.0, axis=0) for matrix in (system.C, system.D))
    diagnostics = {**outcome.diagnostics, "witnesses": ", ".join(response.outputs[row] for row in rows)}
    if isinstance(uncertainty := diagnostics.get("uncertainty"), Mapping):
        # A response as large as the noise could hide in it.
        hidden = np.abs(response.values[:, rows]).max(axis=0)
        diagnostics["uncertainty"] = {
            key: _padded(value, before, hidden) if key in ("band", "bound") else value
            for key, value in uncertainty.items()
        }
    warnings = [
        f"The response of {response.outputs[row]!r} looks like noise alone, so the model takes it for a "
        "witness: a sensor that no actuator moves. The loop is still verified on its measured points."
        for row in rows
        if response.values[:, row].any()
    ]
    model = replace(outcome.value, system=state_space(system.A, system.B, c, d), sensors=())
    return Outcome(model, diagnostics, (*outcome.warnings, *warnings))


def _padded(sizes: Any, before: list[int], rows: Array) -> Any:
    try:
        return np.insert(np.array(sizes, float), before, rows[None], axis=1).tolist()
    except (TypeError, ValueError, IndexError):  # the report says what is wrong with it
        return sizes
