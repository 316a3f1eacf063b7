"""What a causal filter cannot estimate: Wiener's problem on spectra that span many decades.

Everything is a function of w = j tan(pi f dt) on points that are even in log |w|. There the Hilbert
transform, which ties a causal response's phase to its gain, is a convolution, and so one FFT.
"""

import numpy as np

from cavlock.arrays import Array

_MOST_STEPS = 60  # Each of Wilson's steps at least halves an error, until it squares it.
_WHITE = 1e-4  # A spectrum this near to white errs by as much in a variance.
_SINGULAR = 1e-11  # A sensor that differs from the others by less is lost in rounding.


def incoherent(wanted: Array, readings: Array) -> Array:
    """Return the power at each point that no mixture of the readings explains, causal or not.

    `wanted` is points x sources, and `readings` is points x sensors x sources.
    """
    sizes = np.linalg.norm(readings, axis=2, keepdims=True)
    _, values, rows = np.linalg.svd(readings / np.where(sizes > 0, sizes, 1), full_matrices=False)
    rows = rows * (values > np.finfo(float).eps)[:, :, None]
    explained = np.einsum("kis,ki->ks", rows, np.einsum("kis,ks->ki", rows.conj(), wanted))
    return np.asarray((np.abs(wanted - explained) ** 2).sum(axis=1))


def anticausal(w: Array, wanted: Array, readings: Array) -> float | None:
    """Return the further power that only future readings explain, as a mean over frequency.

    `wanted` is points x sources, or has several rows at each point, whose powers add.
    There is none to tell if the readings' cross-spectrum is singular anywhere, or cannot be factorised.
    """
    step = float(np.log(w[1].imag / w[0].imag))
    if (white := _innovations(readings, step)) is None:
        return None
    weights = 2 / np.pi * step * w.imag
    total = 0.0
    for row in wanted.reshape(len(w), -1, wanted.shape[-1]).swapaxes(0, 1):
        rest = _less_a_causal_fit(w, row, readings, np.sqrt(weights) / np.abs(1 + w))
        # Over 1 + w, a response that is causal in z, with its direct term, is strictly causal in w.
        best = np.einsum("ks,kis->ki", rest, white.conj()) / (1 + w[:, None])
        total += float(weights @ ((best.imag - _hilbert(best.real, step)) ** 2).sum(axis=1) / 2)
    return total


def minimum_phase(w: Array, gain: Array) -> Array:
    """Return the phase of the causal, causally invertible response that has this gain."""
    return _hilbert(np.log(gain), float(np.log(w[1].imag / w[0].imag)))


def _hilbert(part: Array, step: float, *, inverse: bool = False) -> Array:
    """Return a causal response's imaginary part from its real part, or the reverse less a constant."""
    from scipy import fft

    turn = np.tanh(np.pi**2 / (2 * step * len(part)) * np.arange(1, len(part)))
    part, result = part.T, np.zeros(part.T.shape)
    if inverse:
        result[..., 1:] = -fft.dst(part)[..., :-1] / turn
        return np.asarray(fft.idct(result).T)
    result[..., :-1] = -fft.dct(part)[..., 1:] * turn
    return np.asarray(fft.idst(result).T)


def _innovations(readings: Array, step: float) -> Array | None:
    """Return the readings after the causal filter, causally invertible, that makes them white.

    This is Newton's iteration for a spectral factor (Wilson, 1972), kept in square roots.
    """
    sizes, identity = np.linalg.norm(readings, axis=2), np.eye(readings.shape[1])
    if readings.shape[1] > readings.shape[2] or not sizes.min() > 1e-100 * sizes.max():
        return None
    white = readings * np.exp(-np.log(sizes) - 1j * _hilbert(np.log(sizes), step))[:, :, None]
    if np.abs(np.einsum("kii->ki", np.linalg.qr(white.transpose(0, 2, 1), mode="r"))).min() < _SINGULAR:
        return None
    for _ in range(_MOST_STEPS):
        power = white @ white.conj().transpose(0, 2, 1)
        if np.abs(power - identity).max() < _WHITE:
            return np.asarray(white)
        partner = 1j * _hilbert(power.real, step) + _hilbert(power.imag, step, inverse=True)
        white = np.linalg.solve((power + partner + identity) / 2, white)
    return None


def _less_a_causal_fit(w: Array, wanted: Array, readings: Array, roots: Array) -> Array:
    """Take away a rough causal estimate. The answer stays, but is no longer a difference of large numbers."""
    rates = np.geomspace(10 * w[0].imag, 10, int(np.log10(1 / w[0].imag)) + 2)
    highpasses = w[:, None] / (w[:, None] + rates)
    basis, few = np.c_[np.ones(len(w)), highpasses], slice(None, None, len(w) // 500 + 1)
    columns = np.einsum("k,kis,kn->ksin", roots[few], readings[few], basis[few])
    columns, target = columns.reshape(wanted[few].size, -1), (roots[:, None] * wanted)[few].ravel()
    scale = np.linalg.norm(columns, axis=0)
    matrix = np.vstack([columns.real, columns.imag]) / scale
    gains = np.linalg.lstsq(matrix, np.r_[target.real, target.imag], rcond=1e-10)[0] / scale
    return np.asarray(
        wanted - np.einsum("ki,kis->ks", basis @ gains.reshape(readings.shape[1], -1).T, readings)
    )
