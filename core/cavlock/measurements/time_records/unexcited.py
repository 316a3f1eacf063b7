"""The noise in a record that was taken while the plant was excited.

This is the residual of the local polynomial method (Pintelon and Schoukens, System Identification, 2012).
Over a few neighbouring lines of the whole record's transform, the response and the leakage are smooth, and
what they cannot explain is noise. Welch's short segments would leave far more of a strong excitation.
"""

import numpy as np

from cavlock.arrays import Array

_TERMS = 3
_LINES_PER_TERM = 6


def unexcited(signals: Array, excitation: Array) -> Array:
    """Return samples x channels without what follows the excitation, and with the noise's power kept."""
    spectra, drive = (np.fft.rfft(each - each.mean(axis=0), axis=0) for each in (signals, excitation))
    drive = np.column_stack([drive, np.ones(len(drive))])  # The last column stands for the leakage.
    width = min(_LINES_PER_TERM * _TERMS * drive.shape[1], len(drive) - 1)
    # The last block overlaps the one before it, so that all are of one width.
    lines = np.minimum(np.arange(1, len(drive), width), len(drive) - width)[:, None] + np.arange(width)
    powers = np.vander(np.linspace(-1, 1, width), _TERMS)
    basis = np.linalg.qr((drive[lines][..., None] * powers[:, None]).reshape(*lines.shape, -1))[0]
    left = spectra[lines] - basis @ (basis.conj().mT @ spectra[lines])
    spectra[lines] = left * np.sqrt(width / max(width - basis.shape[2], 1))
    return np.fft.irfft(spectra, len(signals), axis=0)
