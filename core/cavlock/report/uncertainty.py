"""The `uncertainty` diagnostic, which any identifier may supply, as curves for the fit's plot."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cavlock.report.panels import INK, PURPLE, Curve
from cavlock.results.result import Result, Stage

UNCERTAINTY = "uncertainty"
_BAND = " The confidence band says how far the measurement's noise may have moved the model."
_BOUND = " The bound says how far the model may be from the true plant, counting features that it lacks."
_MALFORMED = (
    " The identifier's uncertainty is not drawn: it needs a level between 0 and 1, increasing frequency_hz,"
    " and a band or a bound of frequencies x outputs x inputs."
)


def uncertainty_curves(result: Result) -> tuple[list[Curve], str]:
    """Return the band and the bound, as sizes of an error, and the sentences that explain them."""
    given = [stage.diagnostics[UNCERTAINTY] for stage in result.stages if _supplies(stage)]
    if not given:
        return [], ""
    try:
        return _curves(given[0], (len(result.model.sensors), len(result.model.actuators)))
    except (KeyError, TypeError, ValueError):
        return [], _MALFORMED


def _supplies(stage: Stage) -> bool:
    return stage.name == "identify" and isinstance(stage.diagnostics.get(UNCERTAINTY), Mapping)


def _curves(given: Mapping[str, Any], shape: tuple[int, int]) -> tuple[list[Curve], str]:
    hz, level = np.array(given["frequency_hz"], float), float(given["level"])
    curves, caption = [], ""
    if "band" in given:
        curves.append(Curve(hz, np.array(given["band"], float), f"{100 * level:g}% confidence band", PURPLE))
        caption += _BAND
    if "bound" in given:
        label = f"{100 * level:g}% bound on model error"
        curves.append(Curve(hz, np.array(given["bound"], float), label, INK, "dotted"))
        caption += _BOUND
    fits = curves and hz.ndim == 1 and all(curve.y.shape == (len(hz), *shape) for curve in curves)
    if not (fits and 0 < level < 1 and (np.diff(hz, prepend=0) > 0).all()):
        return [], _MALFORMED
    return curves, caption + " The confidence level applies to each frequency on its own."
