"""Leaving a local minimum: add the modes that the error shows, then drop the sections that matter least."""

import numpy as np

from cavlock.numerics import Array
from cavlock_plugins.identifiers.likelihood.data import Data
from cavlock_plugins.identifiers.likelihood.modal import ModalModel
from cavlock_plugins.identifiers.likelihood.refine import (
    ROUGH,
    Fit,
    Freedom,
    output_equations,
    refine,
    solve_damped,
    with_best_outputs,
)

_CANDIDATE_PLACES = 40
_WIDTHS_IN_POINTS = np.array([1, 4, 16])
_BROAD_PLACES = 12
_ABOVE_THE_BAND = np.array([1.03, 1.3])  # resonances of which only the flank was measured
_DAMPING_ABOVE = 0.02
_PROGRESS, _MOST_MISSES = 0.995, 3  # stop after so many rounds in a row that leave this share of the cost


def exchange_modes(fit: Fit, data: Data, freedom: Freedom, rounds: int) -> Fit:
    """Return a fit of the same order that is at least as good."""
    order, misses = fit.model.order, 0
    tried: list[complex] = []
    for _ in range(rounds):
        larger = grown(fit.model, data, freedom, 2, tried)
        larger = refine(larger, data, freedom, steps=5).model
        trial = refine(pruned(larger, data, freedom, order), data, freedom, steps=10, tolerance=ROUGH)
        misses = 0 if trial.cost < _PROGRESS * fit.cost else misses + 1
        if trial.cost < fit.cost and trial.model.order == order:
            fit = trial
        if misses == _MOST_MISSES:
            break
    return fit


def grown(model: ModalModel, data: Data, freedom: Freedom, modes: int, tried: list[complex]) -> ModalModel:
    """Return the model plus the modes that best match its error. `tried` notes them, to avoid repeats."""
    for _ in range(modes):
        part = data.advanced(model.delay)
        misfit = part.values - model.at(part.s)
        poles = _candidate_poles(part, misfit, freedom)
        shapes = 1 / (part.s - poles[:, None])
        power = (part.weights**2).reshape(len(part.s), -1)
        overlap = shapes.conj() @ (power * misfit.reshape(power.shape))
        energy = np.abs(shapes) ** 2 @ power + 1e-300
        left, gain, right = np.linalg.svd((overlap / energy).reshape(-1, *model.d.shape))
        residues = (gain[:, :1, None] * left[:, :, :1] * right[:, :1]).reshape(overlap.shape)
        benefit = (2 * (residues.conj() * overlap).real - np.abs(residues) ** 2 * energy).sum(axis=1)
        for old in tried:
            benefit[np.abs(poles - old) < 1.5 * np.minimum(abs(old.real), np.abs(poles.real))] = -np.inf
        best = benefit.argmax()
        tried.append(poles[best])
        model = model.with_mode(poles[best], right[best, 0], left[best, :, 0] * gain[best, 0])
        model = with_best_outputs(model, data, freedom)
    return model


def pruned(model: ModalModel, data: Data, freedom: Freedom, order: int) -> ModalModel:
    """Return the model less the sections that the others can best stand in for, down to `order` states."""
    while (excess := model.order - order) > 0:
        loss = _losses(model, data, freedom)
        singles = np.flatnonzero(model.sizes == 1)
        singles = singles[np.argsort(loss[singles])]
        choices = [[section] for section in np.flatnonzero(model.sizes == 2)]
        if excess % 2 and len(singles):
            choices = [[singles[0]]]
        elif len(singles) >= 2:
            choices.append(list(singles[:2]))
        keep = np.ones(len(loss), bool)
        keep[min(choices, key=lambda sections: loss[sections].sum())] = False
        smaller = model.keeping(keep)
        if smaller.order < order:
            # One state is left over: a real pole takes the place of the pair.
            state = np.flatnonzero(~np.repeat(keep, model.sizes))[-1:]
            smaller = smaller.with_blocks([(-model.rates[~keep, None], model.b[state], model.c[:, state])])
        model = with_best_outputs(smaller, data, freedom)
    return model


def _losses(model: ModalModel, data: Data, freedom: Freedom) -> Array:
    """How much the cost would rise without each section, with C and D fitted again."""
    losses = np.zeros(len(model.sizes))
    count = model.order + freedom.feedthrough * model.d.shape[1]
    for c, (gram, _) in zip(model.c, output_equations(model, data), strict=True):
        spread = solve_damped(gram[:count, :count], np.eye(count), 1e-12)
        for section, (first, last) in enumerate(zip(model.first, model.last + 1, strict=True)):
            losses[section] += c[first:last] @ np.linalg.solve(spread[first:last, first:last], c[first:last])
    return losses


def _candidate_poles(data: Data, misfit: Array, freedom: Freedom) -> Array:
    """Narrow modes where the error peaks, and broad ones across the band and just above it."""
    omega = data.s.imag
    error = np.convolve((np.abs(data.weights * misfit) ** 2).sum(axis=(1, 2)), [1, 2, 1])[1:-1]
    padded = np.r_[0, error, 0]
    peaks = np.flatnonzero((error >= padded[:-2]) & (error >= padded[2:]))
    peaks = peaks[np.argsort(error[peaks])[-_CANDIDATE_PLACES:]]
    narrow = (1j * omega[peaks, None] - np.gradient(omega)[peaks, None] * _WIDTHS_IN_POINTS).ravel()
    broad = np.geomspace(omega[0], omega[-1], _BROAD_PLACES) * (1j - 1)
    poles = np.r_[narrow, broad, omega[-1] * _ABOVE_THE_BAND * (1j - _DAMPING_ABOVE)]
    return np.asarray(poles if freedom.stable else np.r_[poles, -poles.conj()])
