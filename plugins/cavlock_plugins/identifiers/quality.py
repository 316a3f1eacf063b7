"""How well a model fits, in figures that every identifier reports alike."""

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.identifiers.samples import Samples

LOOKS_UNSTABLE = (
    "A model with unstable poles fits the measurement far better than a stable one. If the plant is unstable "
    "without feedback, set stable = false."
)
_POOR_FIT = 0.25  # the weighted RMS error, over the weighted RMS response


def fit_errors(samples: Samples, fitted: Array) -> dict[str, float]:
    """Return the unweighted error, and the median and worst of each point's error over its size."""
    misfit = np.linalg.norm(fitted - samples.values, axis=(1, 2))
    size = np.linalg.norm(samples.values, axis=(1, 2))
    relative = misfit[size > 0] / size[size > 0]
    return {
        "rms_error": float(np.linalg.norm(misfit) / np.linalg.norm(size)),
        "median_relative_error": float(np.median(relative)),
        "worst_relative_error": float(relative.max()),
        "worst_error_at_hz": float(samples.hertz(samples.s[size > 0][relative.argmax()].imag)),
    }


def poor_fit_warnings(error: float) -> list[str]:
    """Return a warning if this weighted error is too large to design on."""
    if error <= _POOR_FIT:
        return []
    return [
        f"The model misses the measurement by {error:.0%} (weighted RMS). Try a higher order, "
        "or a band that leaves out the noisy points."
    ]
