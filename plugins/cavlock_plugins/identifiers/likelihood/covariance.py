"""The covariance of a fit's parameters, and the variance of the response that follows from it.

The weights are not exactly one over the noise, so this is the sandwich estimate H^-1 M H^-1 (H. White,
Econometrica 48, 817, 1980), with H = J'J and M the same sum weighted by each error's variance.
"""

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.identifiers.likelihood.data import Data
from cavlock_plugins.identifiers.likelihood.envelope import running_sum
from cavlock_plugins.identifiers.likelihood.fitting import Estimate
from cavlock_plugins.identifiers.likelihood.jacobian import derivatives, normal_equations
from cavlock_plugins.identifiers.likelihood.modal import ModalModel

_LEAST_CURVATURE = 1e-13  # of the largest; below it lies rounding
_LEAST_LEFT = 0.01  # of a point's error, where the fit absorbs nearly all of it
# A given std supplies the shape of the noise, so its scale can be judged over more points.
_WINDOW, _WINDOW_WITH_STD = 21, 61


def covariance_factor(found: Estimate, data: Data, error: Array, edges: Array) -> Array:
    """Return F, with F F' the covariance of the parameter vector.

    The derivatives hardly change between neighbouring `edges`, so the points there share one evaluation.
    """
    model = found.model
    _, starts, cell, counts = np.unique(
        np.searchsorted(edges, data.s.imag), return_index=True, return_inverse=True, return_counts=True
    )
    centres = np.add.reduceat(data.s, starts) / counts

    def gram(power: Array) -> Array:
        weights = np.sqrt(np.add.reduceat(power, starts))
        return normal_equations(model, Data(centres, data.values[starts], weights))[0]

    # A parameter that only rests on a bound stays free: holding it would flatter all the others.
    lowest, highest = found.freedom.bounds(model)
    power = data.weights**2
    basis, unseen = _whitening(gram(power), lowest < highest)
    leverage = power * response_variance(model, basis[:, ~unseen], centres)[0][cell] / 2
    variance = _error_variance(found, data, error, leverage) / 2
    middle = basis.T @ gram(power * variance) @ basis
    # What the data cannot see must come out as uncertain, not as exact. The arbitrary scale of each
    # section's states is among these directions, but moves neither a pole nor the response.
    middle[unseen], middle[:, unseen] = 0, 0
    middle[unseen, unseen] = variance.mean()
    spread, directions = np.linalg.eigh(middle)
    return np.asarray(basis @ directions * np.sqrt(np.maximum(spread, 0)))


def response_variance(model: ModalModel, factor: Array, s: Array) -> tuple[Array, Array]:
    """Return E|e|^2 and |E e^2| of each entry's error e. The second is 0 if e has no preferred phase."""
    total, directed = np.empty((2, len(s), *model.d.shape))
    for i, j, index, rows in derivatives(model, s):
        moves = (factor[index].T @ rows[:-1].view(float)).view(complex)
        total[:, i, j] = np.einsum("ks,ks->s", moves, moves.conj()).real
        directed[:, i, j] = np.abs(np.einsum("ks,ks->s", moves, moves))
    return total, directed


def _whitening(curvature: Array, free: Array) -> tuple[Array, Array]:
    """Return T with T' H T = I on the free parameters, and which of its columns are lost in rounding."""
    scale = np.sqrt(np.diag(curvature))[free]
    scale[scale == 0] = 1
    values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)] / scale / scale[:, None])
    least = _LEAST_CURVATURE * max(values[-1], 1)
    basis = np.zeros((len(free), len(values)))
    basis[free] = vectors / np.sqrt(np.maximum(values, least)) / scale[:, None]
    return basis, values < least


def _error_variance(found: Estimate, data: Data, error: Array, leverage: Array) -> Array:
    """The variance of each weighted value, from the errors nearby and the share that the fit absorbed."""
    shape, window = 1.0 * (data.weights > 0), _WINDOW
    if found.errors.noise_is_given and found.errors.noise.all():
        shape, window = (data.weights * found.errors.noise) ** 2, _WINDOW_WITH_STD
    elif found.errors.kind == "relative":
        # The weights follow a smoothed size, which cuts off sharp peaks. Noise in proportion does not.
        shape *= np.maximum(np.abs(data.values - error) / found.errors.size, 1) ** 2
    seen = running_sum(np.abs(data.weights * error) ** 2, window)
    expected = running_sum(shape * np.clip(1 - leverage, _LEAST_LEFT, 1), window)
    return np.asarray(shape * seen / np.where(expected > 0, expected, 1))
