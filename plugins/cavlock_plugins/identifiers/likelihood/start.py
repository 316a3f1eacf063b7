"""The first model: subspace fits under a few guesses at the delay, each briefly refined."""

from dataclasses import replace

import numpy as np

from cavlock_plugins.identifiers.likelihood.data import Data
from cavlock_plugins.identifiers.likelihood.modal import ModalModel
from cavlock_plugins.identifiers.likelihood.refine import Fit, Freedom, refine, with_best_outputs
from cavlock_plugins.identifiers.samples import Samples
from cavlock_plugins.identifiers.subspace_fit import fit_subspace

_DELAY_SHARES = (0, 0.5, 0.8, 1)  # of the group delay, to which poles add as well
_NOTICEABLE_LAG = 0.5  # radians at the top of the band; a smaller delay is found from a guess of zero
_WIDEST_STEP = 100  # the phase is compared over no more than one in so many of the points
_LEAST_WEIGHT = 1e-6  # of the median, since an outlier's weight is zero
_SUBSPACE_FITS, _TRIAL_STEPS = 3, 8  # enough to rank the guesses; only the best is refined further


def typical_group_delay(data: Data) -> float:
    """Return the median slope of the phase. Resonances are narrow, so that is near the delay or above it."""
    delay, lag = 0.0, 1
    # Ever wider steps, each less the estimate so far: narrow ones cannot wrap, wide ones beat noise.
    while lag == 1 or lag < len(data.s) / _WIDEST_STEP:
        values = data.advanced(delay).values * data.weights
        turn = (values[lag:] * values[:-lag].conj()).sum(axis=(1, 2))
        slopes = -np.angle(turn) / (data.s[lag:] - data.s[:-lag]).imag
        order = np.argsort(slopes)
        share = np.cumsum(np.diff(data.s.imag)[: len(slopes)][order])
        delay, lag = delay + slopes[order[np.searchsorted(share, share[-1] / 2)]], 4 * lag
    return max(float(delay), 0.0)


def delay_guesses(data: Data, freedom: Freedom, group_delay: float) -> list[float]:
    """Return the delays to start from."""
    if freedom.delay is not None:
        return [freedom.delay]
    if group_delay * abs(data.s[-1]) > _NOTICEABLE_LAG:
        return [share * group_delay for share in _DELAY_SHARES]
    return [0.0]


def first_fit(
    samples: Samples, data: Data, order: int, freedom: Freedom, guesses: list[float], steps: int = 30
) -> Fit:
    """Return the best start. `samples` gives the scaling; the points are those of `data`."""
    # The subspace method takes one weight for all outputs.
    variances = 1 / np.maximum(data.weights, _LEAST_WEIGHT * np.median(data.weights)) ** 2
    weights = 1 / np.sqrt(variances.mean(axis=1, keepdims=True))
    fits = []
    for delay in guesses:
        points = replace(
            samples,
            s=data.s,
            values=data.advanced(delay).values,
            weights=weights,
            noise=np.ones(data.values.shape),
        )
        found = fit_subspace(
            points, order, stable=freedom.stable, feedthrough=freedom.feedthrough, iterations=_SUBSPACE_FITS
        )
        model = with_best_outputs(replace(ModalModel.of(found.system), delay=delay), data, freedom)
        fits.append(refine(model, data, freedom, _TRIAL_STEPS))
    return refine(min(fits, key=lambda fit: fit.cost).model, data, freedom, steps)
