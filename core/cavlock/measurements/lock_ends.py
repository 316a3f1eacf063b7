"""What every lock's response T does at the ends of its band, and what that says about a measurement."""

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError

_END_POINTS = 5
_FEWEST_HIGH_GAIN_POINTS = 6
_MOST_MISMATCH = 1.3


def check_is_a_lock(hz: Array, plant: Array, gain: Array, measured: str) -> None:
    """Refuse what no lock gives. Its T starts near +1, then lags, and ends near 0."""
    loop = plant @ gain if plant.shape[1] <= plant.shape[2] else gain @ plant
    gains = np.linalg.eigvals(loop)
    with np.errstate(divide="ignore", invalid="ignore"):
        each = gains / (1 + gains)
    # Of several loops, the one with the largest T.
    largest = np.take_along_axis(each, np.abs(each).argmax(axis=1)[:, None], 1)[:, 0]
    low, high = (
        complex(np.median(end.real), np.median(end.imag))
        for end in (largest[hz <= 2 * hz[0]][:_END_POINTS], largest[-_END_POINTS:])
    )
    is_negated = abs(low + 1) < 0.3 or (abs(low) > 0.1 and np.angle(low, deg=True) > 60)
    # An S of the wrong sign starts at 0 like the true one, and shows only at the other end.
    if is_negated or abs(low) > 3:
        found, end_hz, expected = low, hz[0], "approach +1 where the loop gain is high"
    elif measured in ("S", "Si") and abs(high - 2) < 0.5:
        found, end_hz, expected = high, hz[-1], "approach 0 where the loop gain is low"
    else:
        return
    of_controller = ", and the controller's sign and gain: cavlock takes u = -K y" * (measured == "SG")
    raise CavlockError(
        f"This cannot be the {measured} of a lock. It gives a T of size {abs(found):.2g} "
        f"and phase {np.angle(found, deg=True):.0f} degrees at {end_hz:g} Hz, but T must {expected}. Check "
        f"where the excitation was added and which ratio was measured{of_controller}. If the file holds "
        f"-{measured}, give --in-lock=-{measured}, or gain = -1 under [plant.closed_loop]."
    )


def gain_mismatch(hz: Array, closed: Array, gain: Array) -> float:
    """Return the factor that makes one loop's measured T tend to 1 at 0 Hz, as it does under an integrator.

    The plant lies in 1 - T, so where the loop gain is 100, a gain that is 1% off changes it wholly. The
    factor is 1 unless the points show an error that matters. `gain` is the controller's response.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        inverse = 1 / closed  # The factor, plus about 1 / L.
    integrates = np.abs(gain.real) < 0.4 * np.abs(gain.imag)
    count = int(np.cumprod(integrates & (np.abs(inverse.imag) < inverse.real)).sum())
    if count < _FEWEST_HIGH_GAIN_POINTS or abs(gain[count - 1]) > abs(gain[0]) / 2:
        return 1.0
    x = hz[:count] / hz[count - 1]
    terms, covariance = np.polyfit(x, inverse.real[:count], 2, cov=True)
    factor = float(terms[-1])
    if abs(factor - 1) < max(5 * np.sqrt(covariance[-1, -1]), 0.1 * abs(inverse[0] - factor)):
        return 1.0
    if not 1 / _MOST_MISMATCH < factor < _MOST_MISMATCH:
        raise CavlockError(
            f"Where the loop gain is high, T must approach 1, but this measurement and controller give "
            f"{1 / factor:.3g}. Check the gain of the measurement, and that of the controller: an integral "
            "gain is per second, which is 2 pi times its unity-gain frequency in Hz."
        )
    return factor
