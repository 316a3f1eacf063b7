"""The noise budget of a lock: what is left in each error, what it asks of each actuator, and from where."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cavlock.analysis.noisy_loop import NoisyLoop
from cavlock.analysis.sampled_model import SampledModel
from cavlock.analysis.stability import Instability, on_model
from cavlock.arrays import Array
from cavlock.bench.bench import Bench, assembly_of
from cavlock.errors import CavlockError
from cavlock.numerics.frequency import Evaluator
from cavlock.numerics.statespace import state_space
from cavlock.systems.controller import Controller
from cavlock.systems.matching import matched_model
from cavlock.systems.notebook import ShownInNotebook
from cavlock.systems.plant import Plant
from cavlock.systems.signals import Signal, names

# Gaussian noise passes 4 times its RMS in about one sample of 16,000.
CREST_FACTOR = 4
QUANTUM = " (quantum)"


@dataclass(frozen=True, eq=False)
class SignalNoise:
    """The noise in one error or actuator, in that signal's unit."""

    signal: Signal
    rms: float
    """At the sample instants, without the offset."""
    rms_by_source: Mapping[str, float]
    """Largest first. They add in quadrature."""
    spectrum_by_source: Mapping[str, Array]
    """One-sided, in the unit squared per Hz, with aliases folded in."""
    offset: float
    """The constant value that the bench's offsets leave."""
    limit_rms: float | None = None
    """The shot-noise limit over the budget's band, if the bench gives one."""
    limit_spectrum: Array | None = None
    """The limit's one-sided density."""

    @property
    def spectrum(self) -> Array:
        """The one-sided density from all sources."""
        return np.asarray(sum(self.spectrum_by_source.values()))

    @property
    def range_used(self) -> float | None:
        """The offset and 4 times the RMS as a share of the range, if there is a range."""
        limit = self.signal.range
        return None if limit is None else (abs(self.offset) + CREST_FACTOR * self.rms) / limit


@dataclass(frozen=True, eq=False, repr=False)
class NoiseBudget(ShownInNotebook):
    """The noise of a sampled loop. `cavlock.noise_budget` makes it.

    A source is a component. Its quantum noises are set apart, as `COMPONENT (quantum)`: the noise ports
    whose unit is "vacuum".
    """

    errors: Mapping[str, SignalNoise]
    actuators: Mapping[str, SignalNoise]
    """Those that the controller drives."""
    frequency_hz: Array
    """Where the spectra are given: from 0 Hz to Nyquist, closer around each resonance."""
    limit_band_hz: tuple[float, float]
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        parts = (f"{name} {each.rms:.4g} {each.signal.unit}".rstrip() for name, each in self.errors.items())
        return f"<NoiseBudget RMS: {', '.join(parts)}>"

    @property
    def residual_rms_hz(self) -> float | None:
        """The RMS of the error `detuning`, if there is one in Hz."""
        return next((each.rms for each in self.errors.values() if _is_detuning(each.signal)), None)


def noise_budget(
    controller: Controller, plant: Bench | Plant, *, limit_band_hz: tuple[float, float] | None = None
) -> NoiseBudget:
    """Return the exact noise of the sampled loop in every error and actuator, by source.

    Parameters
    ----------
    controller
        Discrete, with a stable loop. It may use only some of the plant's signals, matched by name.
    plant
        With noises. Only a bench has offsets and a shot-noise limit.
    limit_band_hz
        The band over which the shot-noise limit is taken. By default from 0 Hz to Nyquist.
    """
    bench, whole = (plant, plant.plant) if isinstance(plant, Bench) else (None, plant)
    model = _checked_model(controller, whole)
    low, high = (0.0, 0.5 / controller.dt) if limit_band_hz is None else limit_band_hz
    if not 0 <= low < high < math.inf:
        raise CavlockError(f"limit_band_hz must rise from 0 Hz or more; found {low:g} to {high:g} Hz.")
    loop = NoisyLoop(model, controller)
    hz = _grid(loop.poles, controller.dt)
    # A study may give an actuator a range other than the bench's, and the controller carries it.
    driven = [
        replace(own, range=given.range or own.range)
        for own, given in zip(model.actuators, controller.actuators, strict=True)
    ]
    signals = [*model.errors, *driven]
    offsets = np.zeros(len(signals)) if bench is None else offsets_in_lock(controller, bench)
    sources = [_source(noise) for noise in model.noises]
    found = [
        _by_source(signal, sources, loop.variances(row), spectra, float(offsets[row]))
        for row, (signal, spectra) in enumerate(zip(signals, loop.spectra(hz), strict=True))
    ]
    errors = {each.signal.name: each for each in found[: len(model.errors)]}
    actuators = {each.signal.name: each for each in found[len(model.errors) :]}
    for name, limit in ({} if bench is None else assembly_of(bench).quantum_limits).items():
        if name in errors:
            rms = _band_rms(limit, low, high)
            errors[name] = replace(errors[name], limit_rms=rms, limit_spectrum=2 * limit(hz))
    warnings = (*_about_ranges(actuators), *_about_direct_noise(model, controller.dt))
    return NoiseBudget(errors, actuators, hz, (float(low), float(high)), warnings)


def residual_figure(controller: Controller, model: Plant) -> dict[str, float]:
    """Return `residual_rms_hz` of a stable loop on a matched model, or nothing if it has no such figure."""
    rows = [row for row, error in enumerate(model.errors) if _is_detuning(error)]
    if not (rows and model.noises):
        return {}
    return {"residual_rms_hz": math.sqrt(NoisyLoop(model, controller).variances(rows[0]).sum())}


def _is_detuning(error: Signal) -> bool:
    return (error.name, error.unit) == ("detuning", "Hz")


def _checked_model(controller: Controller, plant: Plant) -> Plant:
    if not controller.dt:
        raise CavlockError("A noise budget needs a discrete controller, and this one has dt = 0.")
    if not plant.noises:
        raise CavlockError(f"A noise budget needs a plant with noises, and {plant} has none.")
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


def offset_plant(bench: Bench) -> Plant:
    """Return the bench's plant with one noise input, which carries all the offsets."""
    assembly, plant = assembly_of(bench), bench.plant
    system, inputs, added = assembly.system, len(plant.actuators), plant.system.ninputs
    rows = [names(assembly.signals).index(name) for name in names([*plant.sensors, *plant.errors])]
    b, d = (np.c_[m[:, :inputs], m[:, added:] @ assembly.offsets] for m in (system.B, system.D[rows]))
    return replace(plant, system=state_space(system.A, b, system.C[rows], d), noises=(Signal("offsets"),))


def offsets_in_lock(controller: Controller, bench: Bench) -> Array:
    """Return the constant that a bench's offsets leave in each error and then each actuator."""
    return NoisyLoop(matched_model(offset_plant(bench), controller), controller).at_rest()[:, 0]


def _grid(poles: Array, dt: float) -> Array:
    """Return frequencies on which the trapezoid rule integrates the loop's spectra."""
    nyquist = 0.5 / dt
    poles = np.log(poles[(np.abs(poles) > 0.1) & (poles.imag >= 0)].astype(complex)) / (2 * np.pi * dt)
    low = np.abs(poles).min(initial=nyquist / 100) / 30
    parts = [np.geomspace(low, nyquist, int(60 * np.log10(nyquist / low))), np.linspace(0, nyquist, 200)]
    for pole in poles[-poles.real < 0.3 * poles.imag]:
        reach = np.arcsinh(0.4 * pole.imag / -pole.real)
        parts.append(pole.imag + pole.real * np.sinh(np.arange(-reach, reach, 0.12)))
    return np.unique(np.concatenate(parts).clip(0, nyquist))


def _band_rms(two_sided: Callable[[Array], Array], low: float, high: float) -> float:
    edges = np.unique(np.r_[low, np.geomspace(max(low, 1e-9 * high), high, 200)])
    nodes, weights = np.polynomial.legendre.leggauss(4)
    widths = np.diff(edges)[:, None]
    hz = edges[:-1, None] + widths * (nodes + 1) / 2
    return math.sqrt((two_sided(hz.ravel()) * (widths * weights).ravel()).sum())


def _about_ranges(actuators: Mapping[str, SignalNoise]) -> Iterator[str]:
    for name, each in actuators.items():
        if (limit := each.signal.range) and (each.range_used or 0) > 1:
            yield (
                f"The actuator {name!r} will saturate: its RMS is {each.rms / limit:.0%} of its range, and "
                f"offsets take {abs(each.offset) / limit:.0%}. The figures hold only within the range, "
                f"which should cover the offset and {CREST_FACTOR} times the RMS."
            )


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
                "directly and through dynamics faster than Nyquist. The budget averages the direct part "
                "over a sample, and may be far from the real noise. Give it an anti-aliasing filter."
            )
    for error, gains in zip(model.errors, direct[len(model.sensors) :], strict=True):
        if gains.any():
            yield (
                f"White noise reaches the error {error.name!r} directly, so its RMS is that of an average "
                "over one sample, and grows with the sample rate."
            )
