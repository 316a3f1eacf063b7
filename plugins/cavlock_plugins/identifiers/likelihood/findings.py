"""What the user is told about a finished fit."""

from typing import Any

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.identifiers.likelihood.fitting import Estimate
from cavlock_plugins.identifiers.quality import fit_errors, poor_fit_warnings
from cavlock_plugins.identifiers.samples import Samples

_LISTED = 5


def findings(found: Estimate, samples: Samples) -> tuple[dict[str, Any], list[str]]:
    """Return the diagnostics and the warnings."""
    model, errors, data = found.model, found.errors, found.errors.data()
    outlier_hz = samples.hertz(samples.s.imag[errors.set_aside.any(axis=(1, 2))])
    fitted = model(samples.s)
    cost = float(np.linalg.norm(data.weights * (fitted - data.values))) ** 2
    diagnostics = {
        "order": model.order,
        "delay_s": model.delay / samples.rate,
        "weighting": errors.kind,
        "weighted_error": (cost / data.power) ** 0.5,
        **fit_errors(samples, fitted),
        "outliers": len(outlier_hz),
        "outlier_hz": outlier_hz,
    }
    noise = data.noise_cost(errors.noise)
    warnings = poor_fit_warnings((max(cost - noise, 0) / data.power) ** 0.5)
    if warnings and found.freedom.stable:
        warnings[0] += " If the plant is unstable, set stable = false."
    if len(outlier_hz):
        warnings.append(
            f"{len(outlier_hz)} of the {len(samples.s)} points differ sharply from their neighbours and "
            f"were left out of the fit. They are at {_listed(outlier_hz)}. If one is a narrow resonance, "
            "measure more points around it."
        )
    if (bounded := found.freedom.at_bounds(model)).any():
        bounded_hz = samples.hertz(np.sort(np.abs(model.rates[bounded])))
        warnings.append(
            f"The measurement does not determine the model's poles at {_listed(bounded_hz)}: they lie far "
            "outside the fitted band, or are narrower than the spacing of the points. The fit kept them at "
            "the limit that it allows. Measure more points there before relying on them"
            + (", or set stable = false if the plant is unstable." if found.freedom.stable else ".")
        )
    return diagnostics, warnings


def _listed(hz: Array) -> str:
    more = f" and {len(hz) - _LISTED} more" if len(hz) > _LISTED else ""
    return ", ".join(f"{one:.5g}" for one in hz[:_LISTED]) + " Hz" + more
