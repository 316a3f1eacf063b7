"""Saying where a quiet design may owe its figure to something that the problem leaves open."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cavlock.analysis.noise.noisy_plant import NoisyPlant, straddling
from cavlock.analysis.noise.rms import band_rms
from cavlock.analysis.verdict.warnings import hz_text
from cavlock.arrays import Array
from cavlock.problem import Problem, cases_of
from cavlock.search.bounds.wiener import incoherent
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import Spectrum
from cavlock.systems.signals import names

_TELLING = 1.1  # a factor in an RMS that is worth a word
_MOST = 0.5**0.5  # of an RMS: half of its power
_ROUNDING = 1e-6  # of the error's own noise


def noise_gaps(problem: Problem, controller: Controller) -> tuple[str, ...]:
    """Return a sentence for each gap in the noises and limits that a stable design could be using."""
    assert problem.residual
    plant, band = cases_of(problem).with_noise[0].noisy, problem.residual.band_hz
    assert plant
    error = names(problem.errors).index(problem.residual.signal)
    hz, locked, unlocked = _densities(plant, controller, band)
    found = [*_unbounded_actuators(problem, hz, locked[:, len(problem.errors) :])]
    before, after = (band_rms(hz, each[:, error], None) for each in (unlocked, locked))
    if band and after > _TELLING * before:
        found.append(
            f"This design makes {problem.residual.signal} quiet within its band, but over all frequencies "
            f"its RMS rises from {before:.3g} without a lock to {after:.3g}. Widen band_hz, or limit the "
            "other bands with rms under [require]."
        )
    if plant.noise and (unmeasured := band_rms(hz, locked[:, error], (0, plant.lowest_hz))) > _MOST * after:
        found.append(
            f"Most of the noise that this design leaves in {problem.residual.signal}, {unmeasured:.3g} of "
            f"{after:.3g} RMS, lies below {plant.lowest_hz:.3g} Hz. The spectra are taken to be flat "
            "there, and real drift is larger. Measure further down, or require a lock_bandwidth_hz."
        )
    if plant.noise:
        found += _beyond_spectra(plant, controller, error, band, band_rms(hz, locked[:, error], band))
    if plant.noise and plant.noise.errors and _is_read_exactly(plant, error):
        found.append(
            f"As the noises are given, the sensors read {problem.residual.signal} with no noise of their "
            "own, so a real lock will be less quiet. Add each sensor's noise, as measured with no signal."
        )
    return tuple(found)


def _densities(
    plant: NoisyPlant, controller: Controller, band: tuple[float, float] | None
) -> tuple[Array, Array, Array]:
    """Return a grid, and the power densities in lock (errors, then actuators) and without it (errors)."""
    hz, open_loop, signals = plant.in_lock(controller, straddling(np.ravel(band or (0, 0))))
    return hz, (signals**2).sum(axis=2), open_loop.unlocked


def _unbounded_actuators(problem: Problem, hz: Array, densities: Array) -> Iterator[str]:
    drives = []
    for actuator, density in zip(problem.model.actuators, densities.T, strict=True):
        is_free = np.ones(len(hz), bool)
        for limit in (each for each in problem.requirements.rms if each.signal == actuator.name):
            low, high = limit.band_hz or (0, np.inf)
            is_free &= (hz < low) | (hz > high)
        whole, free = (band_rms(hz, each, None) for each in (density, density * is_free))
        if not actuator.range and free > _MOST * whole:
            drives.append(f"{actuator.name!r} by {whole:.3g} {actuator.unit}".strip())
    if drives:
        yield (
            f"This design moves {' and '.join(drives)} RMS, and no range or RMS limit restrains that. If "
            "it is near what an actuator can take, give its range with --range or under [signals], and "
            "design again."
        )


def _beyond_spectra(
    plant: NoisyPlant, controller: Controller, error: int, band: tuple[float, float] | None, residual: float
) -> Iterator[str]:
    """A spectrum counts as zero above its last point, where the controller could amplify it for free."""
    assert plant.noise
    nyquist_hz = plant.timing.sample_rate_hz / 2
    for name, source in plant.noise.sources.items():
        if not isinstance(source.spectrum, Spectrum) or source.spectrum.frequency_hz[-1] > 0.99 * nyquist_hz:
            continue
        last_hz, tail = source.spectrum.frequency_hz[-1], _continued(source.spectrum, nyquist_hz)
        beyond = replace(plant.noise, sources={name: replace(source, spectrum=tail)})
        alone = replace(plant, noise=beyond, roundings=())
        hz, locked, unlocked = _densities(alone, controller, band)
        after, before = (band_rms(hz, each[:, error], band) for each in (locked, unlocked))
        if (total := np.sqrt(max(residual**2 + after**2 - before**2, 0))) > _TELLING * residual:
            yield (
                f"The spectrum of {name} ends at {hz_text(last_hz, 3)} Hz, and counts as zero beyond. If it "
                "goes on with its last slope, the lock amplifies enough of it to raise the residual to "
                f"{total:.3g}. Measure it up to {hz_text(nyquist_hz, 3)} Hz."
            )


def _continued(spectrum: Spectrum, top_hz: float) -> Spectrum:
    """Return only what lies beyond a spectrum, if it keeps the fall of its last two octaves or stays flat."""
    last_hz = spectrum.frequency_hz[-1]
    octaves = np.linspace(-2, 0, 200)
    slope, log_cost = np.polyfit(octaves, np.log2(spectrum(last_hz * 2**octaves)), 1)
    ends = 2 ** (log_cost + min(slope, 0) * np.log2([1, top_hz / last_hz]))
    return Spectrum([0.999 * last_hz, last_hz, top_hz], [0, *ends])


def _is_read_exactly(plant: NoisyPlant, error: int) -> bool:
    """Whether at every frequency some mixture of the readings is the error itself."""
    if any(each.place < plant.sampled(plant.knots_hz[:1]).shape[1] for each in plant.roundings):
        return False
    noise = replace(plant, between_samples=False).analogue(plant.knots_hz)
    wanted = noise.in_errors[:, error, 0]
    unseen = incoherent(wanted, noise.in_sensors)
    return bool((unseen <= _ROUNDING**2 * (np.abs(wanted) ** 2).sum(axis=1)).all())
