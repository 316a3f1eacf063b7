"""How far a fit can be trusted, as diagnostics in the plant's own units."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.identifiers.likelihood.covariance import covariance_factor, response_variance
from cavlock_plugins.identifiers.likelihood.envelope import envelope, missed
from cavlock_plugins.identifiers.likelihood.fitting import Estimate
from cavlock_plugins.identifiers.likelihood.jacobian import pack, split
from cavlock_plugins.identifiers.likelihood.modal import ModalModel
from cavlock_plugins.identifiers.samples import Samples

_LEVEL = 0.95
# The quantiles at that level of |e|^2 over its mean, for a Gaussian e that is circular or lies on a line.
_CIRCULAR, _ON_A_LINE = 2.996, 3.841
_SPREAD_POINTS, _RESONANCE_POINTS = 100, 300
_AT_BOUND = 1e-6


def uncertainty(found: Estimate, samples: Samples) -> dict[str, Any]:
    """Return the modes and the delay with standard errors, a confidence band, and a bound on the error."""
    model, data = found.model, found.errors.data()
    error, grid = data.values - model(data.s), _grid(model, data.s.imag)
    factor = covariance_factor(found, data, error, grid)
    total, directed = response_variance(model, factor, 1j * grid)
    flatness = (directed / np.where(total > 0, total, 1)) ** 2
    band = np.sqrt(total * (_CIRCULAR + (_ON_A_LINE - _CIRCULAR) * flatness))
    bound = envelope(data.s.imag, missed(error, found.errors.noise, data.weights > 0, _LEVEL), grid)

    # A parameter on a bound was set by the bound, and has no standard error.
    vector, (lowest, highest) = pack(model), found.freedom.bounds(model)
    factor[np.minimum(vector - lowest, highest - vector) < _AT_BOUND * np.abs(vector) + 1e-300] = np.nan
    hz, scales = samples.rate / (2 * np.pi), samples.scales
    diagnostics: dict[str, Any] = {
        "modes": sorted(_modes(model, factor, hz), key=lambda mode: mode["frequency_hz"]),
        "uncertainty": {
            "level": _LEVEL,
            "frequency_hz": grid * hz,
            "band": _shortened(band * scales),
            # The errors cannot show the noise that the fit absorbed, so the band is added.
            "bound": _shortened((bound + band) * scales),
        },
    }
    if found.freedom.delay is None:
        diagnostics["delay_std_s"] = _std(factor[-1] / samples.rate)
    return diagnostics


def _grid(model: ModalModel, omega: Array) -> Array:
    """A few hundred frequencies across the band, closer where the points are and on each resonance."""
    ringing = model.dampings < 0.5
    rates, dampings = np.abs(model.rates[ringing, None]), model.dampings[ringing, None]
    side = int(np.clip(_RESONANCE_POINTS / (2 * len(rates) + 1), 2, 12))
    reach = np.arcsinh(np.maximum(0.1 / dampings, 3))
    near = (rates * (1 + dampings * np.sinh(reach * np.arange(-side, side + 1) / side))).ravel()
    spread = np.geomspace(omega[0], omega[-1], _SPREAD_POINTS)[1:-1]
    measured = omega[np.linspace(0, len(omega) - 1, _SPREAD_POINTS).astype(int)]
    grid = np.sort(np.r_[measured, spread, near[(near > omega[0]) & (near < omega[-1])]])
    return np.asarray(grid[np.diff(grid, prepend=0) > 1e-10 * grid])


def _modes(model: ModalModel, factor: Array, hz: float) -> Iterator[dict[str, Any]]:
    """A row for each complex pair and each real pole. An unstable one has a negative damping."""
    by_rate, by_damping = (factor[places] for places in split(model, np.arange(len(factor)))[:2])
    for k, (rate, damping) in enumerate(zip(model.rates, model.dampings, strict=True)):
        frequency, sign = abs(rate) * hz, np.sign(rate)
        if model.sizes[k] == 1:
            yield _mode(frequency, by_rate[k], sign)
        elif damping <= 1:
            yield _mode(frequency, by_rate[k], sign * damping, _std(damping * by_damping[k]))
        else:
            # An overdamped section has two real poles, at w (zeta + root) and w / (zeta + root).
            root = np.sqrt(damping**2 - 1)
            for side in (-1, 1):
                moves = by_rate[k] + side * damping / root * by_damping[k]
                yield _mode(frequency * (damping + root) ** side, moves, sign)


def _mode(hz: float, moves: Array, damping: float, damping_std: float | None = None) -> dict[str, Any]:
    """`moves` is the covariance factor of the frequency's logarithm."""
    return {
        "frequency_hz": float(hz),
        "frequency_std_hz": _std(hz * moves),
        "damping": float(damping),
        "damping_std": damping_std,
    }


def _std(moves: Array) -> float | None:
    size = float(np.linalg.norm(moves))
    return size if np.isfinite(size) else None


def _shortened(sizes: Array) -> Array:
    """Four digits are more than an uncertainty holds, and keep the result's file small."""
    shift = 10.0 ** (3 - np.floor(np.log10(np.maximum(sizes, 1e-300))))
    return np.asarray(np.ceil(sizes * shift) / shift)
