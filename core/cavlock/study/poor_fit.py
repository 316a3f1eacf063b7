"""Whether a model misses its measurement by too much to be trusted, whichever identifier made it."""

from dataclasses import replace

import numpy as np

from cavlock.interfaces import Outcome
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

POOR_FIT = "poor_fit"
"""The diagnostic that marks such a model. The outcome's first warning then says why."""

_MOST_ERROR = 0.25
_REPORTED = {"validation_error": "validation error", "weighted_error": "weighted error"}


def with_fit_judged(outcome: Outcome[Plant], response: Response) -> Outcome[Plant]:
    """Mark a poor fit, by the errors that its identifier reports or by one that needs none of its help."""
    reported = [(name, outcome.diagnostics.get(key)) for key, name in _REPORTED.items()]
    for name, error in (*reported, ("RMS error", _plain_error(outcome.value, response))):
        if isinstance(error, int | float) and error > _MOST_ERROR:
            warning = (
                f"Do not trust this model, or a figure that rests on it: its {name} is {error:.0%}, and a "
                f"usable fit has at most {_MOST_ERROR:.0%}. Compare it with the measurement. Then measure "
                "with less noise, fit a band that leaves out the noisy points, or try a higher order."
            )
            return Outcome(
                outcome.value, {**outcome.diagnostics, POOR_FIT: True}, (warning, *outcome.warnings)
            )
    if POOR_FIT in outcome.diagnostics:  # an identifier's own key of that name is not this mark
        return replace(outcome, diagnostics={k: v for k, v in outcome.diagnostics.items() if k != POOR_FIT})
    return outcome


def _plain_error(model: Plant, response: Response) -> float:
    """The lesser of the absolute and the relative RMS error.

    A glitch spoils only the first, and a noise floor only the second. A wrong model spoils both.
    """
    measured = response.values
    misfit = np.abs(model.response(response.frequency_hz) - measured)
    size = np.abs(measured)
    for others in ((0, 2), (0, 1)):  # so that no signal's unit decides
        scale = size.max(axis=others, keepdims=True)
        scale[scale == 0] = 1
        misfit, size = misfit / scale, size / scale
    misfit, size = (np.linalg.norm(each, axis=(1, 2)) for each in (misfit, size))
    relative = np.divide(misfit, np.maximum(size, misfit), out=np.zeros_like(misfit), where=misfit > 0)
    return float(min(np.linalg.norm(misfit) / (np.linalg.norm(size) or 1), np.sqrt(np.mean(relative**2))))
