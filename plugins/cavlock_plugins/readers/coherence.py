"""From coherence to a standard deviation."""

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array


def std_from_coherence(values: Array, coherence: Array, averages: Array | float) -> Array:
    """The random error of an averaged response (Bendat and Piersol, Random Data), gain and phase together."""
    if ((coherence < 0) | (coherence > 1 + 1e-4)).any():
        raise CavlockError(
            f"The coherence must lie from 0 to 1, but runs from {np.nanmin(coherence):g} to "
            f"{np.nanmax(coherence):g}. If it is in percent or in dB, convert it."
        )
    if not (np.isfinite(averages) & (np.asarray(averages) >= 1)).all():
        raise CavlockError("The number of 'averages' must be finite and at least 1.")
    # A coherence stored as 1 is only 1 to within rounding, and a std of 0 would be an infinite weight.
    rounding = float(np.finfo(np.result_type(coherence, np.float32)).epsneg)
    coherence = np.clip(coherence.astype(float), 1e-12, 1 - rounding)
    return np.asarray(np.abs(values) * np.sqrt((1 - coherence) / (coherence * averages)))
