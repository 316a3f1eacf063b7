"""The exact noise budget of a loop around a model that has noises of its own."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.analysis.loop.stability import Instability, on_model
from cavlock.analysis.noise.instants import AT_SAMPLES, Instants
from cavlock.analysis.noise.noisy_loop import NoisyLoop
from cavlock.analysis.noise.noisy_plant import across_poles
from cavlock.analysis.noise.open_loop import model_noise
from cavlock.analysis.noise.rounding import roundings
from cavlock.analysis.noise.signal_noise import (
    QUANTUM,
    NoiseBudget,
    SignalNoise,
    about_ranges,
    offsets_in_lock,
    residual_figure,
)
from cavlock.arrays import Array
from cavlock.bench.bench import Bench, assembly_of
from cavlock.errors import CavlockError
from cavlock.numerics.frequency import Evaluator
from cavlock.systems.controller import Controller
from cavlock.systems.matching import matched_model
from cavlock.systems.plant import Plant
from cavlock.systems.signals import Signal, names
from cavlock.systems.specification import Timing
from cavlock.systems.target import Target

_LEAST_DECAY = 1e-9  # in a sample. Rounding can leave the pole of a free mass nearer to the circle than this.


def model_budget(
    controller: Controller,
    plant: Bench | Plant,
    limit_band_hz: tuple[float, float] | None,
    also_hz: ArrayLike,
    target: Target | None = None,
) -> NoiseBudget:
    """Return the exact budget on a model, with spectra that also have the given frequencies."""
    bench, whole = (plant, plant.plant) if isinstance(plant, Bench) else (None, plant)
    model = _checked_model(controller, whole)
    low, high = (0.0, 0.5 / controller.dt) if limit_band_hz is None else limit_band_hz
    if not 0 <= low < high < math.inf:
        raise CavlockError(f"limit_band_hz must rise from 0 Hz or more; found {low:g} to {high:g} Hz.")
    # A study may give a signal a range and bits other than the bench's, and the controller carries them.
    read, driven = (
        [replace(given, name=own.name, unit=own.unit) if given.range else own for own, given in side]
        for side in (
            zip(model.sensors, controller.sensors, strict=True),
            zip(model.actuators, controller.actuators, strict=True),
        )
    )
    converters = roundings(read, driven, target)
    timing = Timing(sample_rate_hz=1 / controller.dt, delay_s=controller.delay_s)
    loop = NoisyLoop(model, controller, Instants.of(model, timing), converters)
    free = np.exp(Evaluator(model.system).poles * controller.dt)
    settles = bool((np.abs(free) < 1 - _LEAST_DECAY).all())
    hz = _grid(np.r_[loop.poles, free] if settles else loop.poles, controller.dt)
    hz = np.union1d(hz, np.clip(also_hz, 0, hz[-1]))
    signals = [*model.errors, *driven]
    offsets = np.zeros(len(signals)) if bench is None else offsets_in_lock(controller, bench)
    sources = [_source(noise) for noise in model.noises] + [each.source for each in converters]
    found = [
        _by_source(signal, sources, loop.variances(row), spectra, float(offsets[row]))
        for row, (signal, spectra) in enumerate(zip(signals, loop.spectra(hz), strict=True))
    ]
    errors = {each.signal.name: each for each in found[: len(model.errors)]}
    actuators = {each.signal.name: each for each in found[len(model.errors) :]}
    if settles and errors:
        densities = (np.abs(model_noise(model, controller.dt, AT_SAMPLES, hz)[1]) ** 2).sum(axis=(2, 3))
        for name, density in zip(names(model.errors), densities.T, strict=True):
            errors[name] = replace(errors[name], open_loop_spectrum=density)
    for name, limit in ({} if bench is None else assembly_of(bench).quantum_limits).items():
        if name in errors:
            rms = _band_rms(limit, low, high)
            errors[name] = replace(errors[name], limit_rms=rms, limit_spectrum=2 * limit(hz))
    warnings = (*about_ranges(actuators), *_about_direct_noise(model, controller.dt))
    sampled = residual_figure(controller, model).get("residual_rms_hz")
    return NoiseBudget(errors, actuators, hz, (float(low), float(high)), warnings, residual_rms_hz=sampled)


def _checked_model(controller: Controller, plant: Plant) -> Plant:
    if not plant.noises:
        raise CavlockError(
            f"A noise budget needs a plant with noises, and {plant} has none. Give a bench, or a study with "
            "a [noises] table."
        )
    model = matched_model(plant, controller)
    verdict = on_model(SampledModel(model, controller.dt, controller.delay_s), controller)
    if isinstance(verdict, Instability):
        raise CavlockError(f"An unstable loop has no noise budget: {verdict.reason}.")
    return model


def _source(noise: Signal) -> str:
    return noise.name.partition(".")[0] + (QUANTUM if noise.unit == "vacuum" else "")


def _by_source(
    signal: Signal, sources: list[str], variances: Array, spectra: Array, offset: float
) -> SignalNoise:
    members = {source: np.array(sources) == source for source in sources}
    rms = {source: math.sqrt(variances[member].sum()) for source, member in members.items()}
    rms = dict(sorted(rms.items(), key=lambda item: -item[1]))
    densities = {source: spectra[members[source]].sum(axis=0) for source in rms}
    return SignalNoise(signal, math.sqrt(variances.sum()), rms, densities, offset)


def _grid(poles: Array, dt: float) -> Array:
    """Return frequencies on which the trapezoid rule integrates the loop's spectra."""
    nyquist = 0.5 / dt
    rates = np.abs(np.log(poles[np.abs(poles) > 0.1].astype(complex))) / (2 * np.pi * dt)
    low = rates.min(initial=nyquist / 100) / 30
    parts = [np.geomspace(low, nyquist, int(60 * np.log10(nyquist / low))), np.linspace(0, nyquist, 200)]
    return np.unique(np.concatenate([*parts, across_poles(poles, dt)]).clip(0, nyquist))


def _band_rms(two_sided: Callable[[Array], Array], low: float, high: float) -> float:
    edges = np.unique(np.r_[low, np.geomspace(max(low, 1e-9 * high), high, 200)])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    widths = np.diff(edges)[:, None]
    hz = edges[:-1, None] + widths * (nodes + 1) / 2
    return math.sqrt((two_sided(hz.ravel()) * (widths * weights).ravel()).sum())


def _about_direct_noise(model: Plant, dt: float) -> Iterator[str]:
    """Say where a result rests on averaging direct noise over a sample, which no converter quite does."""
    inputs, evaluate = len(model.actuators), Evaluator(model.system)
    hz = np.r_[np.geomspace(0.5 / dt, 500 / dt, 13), np.abs(evaluate.poles) / (2 * np.pi)]
    direct = model.system.D[:, inputs:]
    fast = np.abs(evaluate(hz[hz >= 0.5 / dt])[:, :, inputs:] - direct).max(axis=0)
    both = (direct != 0) & (fast > 0.1 * np.abs(direct))
    for sensor, noises in zip(model.sensors, both, strict=False):
        if noises.any():
            yield (
                f"The noise {model.noises[noises.argmax()].name!r} reaches the sensor {sensor.name!r} both "
                "directly and through a path that is faster than half the sample rate. The budget averages "
                "the direct part over one sample, and may be far from the real noise. Give the sensor an "
                "anti-aliasing filter."
            )
    for error, gains in zip(model.errors, direct[len(model.sensors) :], strict=True):
        if gains.any():
            yield (
                f"White noise reaches the error {error.name!r} with nothing to limit its bandwidth. The RMS "
                "given is that of an average over one sample, and grows with the sample rate. Give that "
                "noise a corner frequency."
            )
