"""The noise budget of a controller on a bench, a model or a problem."""

from dataclasses import replace

import numpy as np

from cavlock.analysis.cases.case_set import as_run_by
from cavlock.analysis.noise.model_budget import model_budget
from cavlock.analysis.noise.noisy_plant import straddling
from cavlock.analysis.noise.signal_noise import NoiseBudget
from cavlock.analysis.noise.spectral_budget import InLock, completed, spectral_budget
from cavlock.analysis.verdict.verification import judged
from cavlock.arrays import Array
from cavlock.bench.bench import Bench
from cavlock.errors import CavlockError
from cavlock.problem import Problem, cases_of
from cavlock.study.existing_controller import on_signals
from cavlock.systems.controller import Controller
from cavlock.systems.matching import matched_model
from cavlock.systems.plant import Plant
from cavlock.systems.signals import names


def noise_budget(
    controller: Controller,
    plant: Bench | Plant | Problem,
    *,
    limit_band_hz: tuple[float, float] | None = None,
) -> NoiseBudget:
    """Return the noise of the sampled loop in every error and actuator, by source.

    Parameters
    ----------
    controller
        Discrete, with a stable loop. It may use only some of the plant's signals, matched by name.
    plant
        With noises. On a model the budget is exact, and only a bench has offsets and a shot-noise limit.
        On a problem with measured noise, each signal is taken on the measurement that is worst for it.
    limit_band_hz
        The band over which the shot-noise limit is taken. By default from 0 Hz to Nyquist.

    Returns
    -------
    NoiseBudget
        The spectrum and the RMS of each signal, in all and by source.

    Raises
    ------
    CavlockError
        If the controller is continuous, the loop is unstable, or the plant has no noise.

    Notes
    -----
    Measured spectra are passed through the sampled loop, with their aliases, and summed on a grid that
    resolves every resonance. On a model, the RMS comes from the closed loop's covariance, which solves a
    discrete Lyapunov equation. Neither includes a required drift.

    What moves faster than Nyquist counts at the frequency that it folds to, in a spectrum and in a band. A
    converter's rounding is white noise. White noise that reaches a signal directly has no value at an
    instant, so it is averaged over the preceding sample. That choice decides the result for a homodyne
    detector with no anti-aliasing filter, and the budget then warns.

    A bench's shot-noise limit is the noise of an ideal measurement. The residual can be lower, because a loop
    passes that noise on only where it has gain.

    Examples
    --------
    A slow drift moves a length, which a sensor reads and an integrator holds:

    >>> import cavlock
    >>> from cavlock.numerics import bilinear, state_space
    >>> system = state_space(-10, [0, 10], [1, 1], [[1, 0], [1, 0]])
    >>> plant = cavlock.Plant(system, noises=["drift"], errors=["length"])
    >>> controller = cavlock.Controller(bilinear(state_space(0, 1, 1000, 0), 1e-5))
    >>> length = cavlock.noise_budget(controller, plant).errors["length"]
    >>> round(length.open_loop_rms, 1), round(length.rms, 2)
    (2.2, 0.22)
    """
    if not controller.dt:
        raise CavlockError("A noise budget needs a discrete controller, and this one has dt = 0.")
    if not isinstance(plant, Problem):
        return completed(model_budget(controller, plant, limit_band_hz, []), None)
    if plant.noise is None:
        exact = model_budget(
            controller, plant.bench or plant.model, limit_band_hz, edges(plant), plant.target
        )
        return completed(exact, plant.residual)
    matched_model(plant.model, controller)  # for its word on signals that do not fit
    whole = on_signals(controller, plant.model)
    assert isinstance(whole, Controller)
    if not (figures := judged(whole, plant.model, cases_of(plant).measured))["stable"]:
        raise CavlockError(f"An unstable loop has no noise budget. {figures['reasons'][0]}")
    locks = [
        InLock(*case.noisy.in_lock(whole, edges(plant)), case.number)
        for case in as_run_by(whole, cases_of(plant).with_noise)
        if case.noisy
    ]
    budget = spectral_budget(locks, plant.errors, whole.actuators, plant.residual, settles=settles(plant))
    return replace(budget, in_loop=not plant.noise.errors)


def edges(problem: Problem) -> Array:
    """Return the points that a grid needs, for the RMS over each of the problem's bands."""
    bands = [*filter(None, [problem.residual]), *problem.requirements.rms]
    return straddling(np.ravel([band.band_hz or (0, 0) for band in bands]))


def settles(problem: Problem) -> bool:
    """Return whether the noise has a known size with no controller."""
    # A force on a free mass moves it by however much the plant gains below its first point.
    sources = problem.noise.sources.values() if problem.noise else ()
    pushed = any(name in source.to for source in sources for name in names(problem.model.actuators))
    return not (
        problem.unstable_poles or (pushed and any(each.not_flat.any() for each in cases_of(problem).measured))
    )
