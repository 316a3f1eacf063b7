"""What both estimators do with spectra. The first axis is always frequency."""

from dataclasses import dataclass

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError

_POOLED_RESIDUALS = 12  # A variance from 12 complex residuals gives a standard deviation within 15%.
_POOR_CONDITION = 10.0
_SINGULAR_CONDITION = 1e6


@dataclass(frozen=True)
class Records:
    """One experiment: records that differ in shape only by their channels."""

    inputs: Array
    outputs: Array
    reference: Array | None

    @property
    def drive(self) -> Array:
        """The signal that the noise does not reach: the reference, or in open loop the input."""
        return self.inputs if self.reference is None else self.reference


def adjoint(matrices: Array) -> Array:
    """Return the conjugate transpose of each matrix."""
    return np.asarray(matrices.conj().swapaxes(-1, -2))


def diagonal(matrices: Array) -> Array:
    """Return each signal's own power, from cross-powers."""
    return np.asarray(np.einsum("fii->fi", matrices).real)


def pooled(variance: Array, residuals: float) -> Array:
    """Average variances, each from so many complex residuals, over enough neighbouring lines."""
    width = min(int(np.ceil(_POOLED_RESIDUALS / residuals)) | 1, len(variance))
    # Not by cumulative sums, which would lose the small variances after the large.
    means = np.lib.stride_tricks.sliding_window_view(variance, width, axis=0).mean(axis=-1)
    return np.asarray(means[np.clip(np.arange(len(variance)) - width // 2, 0, len(means) - 1)])


def condition(power: Array) -> Array:
    """Return the condition number of signals with these cross-powers, once each is scaled to unit size."""
    size = np.sqrt(diagonal(power))
    size = np.where(size > 0, size, 1)
    eigenvalues = np.linalg.eigvalsh(power / size[:, :, None] / size[:, None, :])
    return np.asarray(np.sqrt(np.maximum(eigenvalues[:, -1], 1) / np.maximum(eigenvalues[:, 0], 1e-16)))


def check_independence(conditions: Array, hz: Array, remedy: str) -> list[str]:
    """Refuse inputs that cannot be told apart, and warn of those that hardly can."""
    if (singular := conditions > _SINGULAR_CONDITION).any():
        raise CavlockError(
            f"The inputs are absent or fully correlated at {singular.sum()} of {len(hz)} frequencies, first "
            f"at {hz[singular][0]:g} Hz, so their effects cannot be told apart. {remedy}"
        )
    if (poor := conditions > _POOR_CONDITION).any():
        return [
            f"The inputs are strongly correlated at {poor.sum()} of {len(hz)} frequencies, which amplifies "
            f"the noise: their condition number reaches {conditions.max():.3g} at "
            f"{hz[conditions.argmax()]:g} Hz. {remedy}"
        ]
    return []


def in_band(hz: Array, band_hz: tuple[float, float] | None, remedy: str = "use more samples") -> Array:
    """Return a mask of the frequencies in a band, ends included, of which there must be two."""
    low, high = band_hz or (0, np.inf)
    inside = (hz >= low * (1 - 1e-12)) & (hz <= high * (1 + 1e-12))
    if inside.sum() < 2:
        raise CavlockError(
            f"The band from {low:g} to {high:g} Hz holds {inside.sum()} of the lines, which run from "
            f"{hz[0]:g} to {hz[-1]:g} Hz. At least 2 are needed: widen the band, or {remedy}."
        )
    return inside
