"""What the user is told about a finished fit."""

from typing import Any

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.identifiers.likelihood.fitting import Estimate
from cavlock_plugins.identifiers.quality import fit_errors, poor_fit_warnings
from cavlock_plugins.identifiers.samples import Samples

_LISTED = 5
_LOST_IN_NOISE = 0.3  # the noise, as a share of the response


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
    # Where the plant is lost in noise, a wild point says nothing about it.
    telling = (errors.set_aside & (errors.noise < _LOST_IN_NOISE * np.abs(fitted))).any(axis=(1, 2))
    if telling.any():
        warnings.append(
            f"The fit left out {telling.sum()} of the {len(samples.s)} points, at "
            f"{_listed(samples.hertz(samples.s.imag[telling]))}. If a narrow resonance is the cause, and not "
            "interference, the model lacks it: measure more points around it."
        )
    # A pole outside the band only shapes the response within it. The verdict warns if it needs more.
    rates, omega = np.abs(model.rates), found.freedom.omega
    if (narrow := found.freedom.at_bounds(model) & (rates >= omega[0]) & (rates <= omega[-1])).any():
        warnings.append(
            "A resonance is narrower than the spacing of the points at "
            f"{_listed(samples.hertz(np.sort(rates[narrow])))}, so it may be higher than the model's. "
            "Measure more points around it"
            + (", or set stable = false if the plant is unstable." if found.freedom.stable else ".")
        )
    return diagnostics, warnings


def _listed(hz: Array) -> str:
    more = f" and {len(hz) - _LISTED} more" if len(hz) > _LISTED else ""
    return ", ".join(f"{one:.5g}" for one in hz[:_LISTED]) + " Hz" + more
