"""The noise budget of a lock: what is left in each error, what it asks of each actuator, and from where."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from cavlock.analysis.noise.noisy_loop import NoisyLoop
from cavlock.arrays import Array
from cavlock.bench.bench import Bench, assembly_of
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
    """Its name, unit and range."""
    rms: float
    """The RMS without the offset. For an error it includes the motion between samples."""
    rms_by_source: Mapping[str, float]
    """The RMS that each source causes, largest first. They add in quadrature."""
    spectrum_by_source: Mapping[str, Array]
    """Each source's one-sided power density, in the unit squared per Hz, with aliases folded in."""
    offset: float
    """The constant value that the bench's offsets leave."""
    limit_rms: float | None = None
    """The shot-noise limit over the budget's band, if the bench gives one."""
    limit_spectrum: Array | None = None
    """The one-sided power density of that limit."""
    open_loop_spectrum: Array | None = None
    """An error's one-sided power density with no controller. None if the plant would then run away."""
    open_loop_rms: float | None = None
    """The RMS with no controller, or None in the same case."""
    cumulative_rms: Array | None = None
    """At each frequency, the RMS from there up to Nyquist, or to the end of `band_hz`."""
    band_hz: tuple[float, float] | None = None
    """The band of every RMS here, if that is not from 0 Hz to Nyquist. The spectra are always whole."""
    measurement: int | None = None
    """Among several measurements, the number of the one on which this RMS is worst, from 1."""

    @property
    def spectrum(self) -> Array:
        """The one-sided power density from all sources, at the budget's `frequency_hz`."""
        return np.asarray(sum(self.spectrum_by_source.values()))

    @property
    def range_used(self) -> float | None:
        """The offset and 4 times the RMS as a share of the range, if there is a range."""
        limit = self.signal.range
        return None if limit is None else (abs(self.offset) + CREST_FACTOR * self.rms) / limit


@dataclass(frozen=True, eq=False, repr=False)
class NoiseBudget(ShownInNotebook):
    """The noise of a sampled loop. `cavlock.noise_budget` makes it.

    A source is a measured noise, or on a bench a component. Its quantum noises are set apart, as
    `COMPONENT (quantum)`: the noise ports whose unit is "vacuum". A converter is `SIGNAL (rounding)`.
    """

    errors: Mapping[str, SignalNoise]
    """The noise that is left in each error, by name."""
    actuators: Mapping[str, SignalNoise]
    """The noise in each actuator that the controller drives, by name."""
    frequency_hz: Array
    """Where the spectra are given: from 0 Hz, or from where they are flat, to Nyquist."""
    limit_band_hz: tuple[float, float]
    """The band over which each shot-noise limit is taken."""
    warnings: tuple[str, ...]
    """Sentences on what may make these figures wrong, such as an actuator that saturates."""
    residual: SignalNoise | None = None
    """For a problem, the error that it minimises, over the band of its figure `residual_rms`."""
    in_loop: bool = False
    """Whether the errors are the sensors' own readings, which can be far quieter than what they measure."""
    residual_rms_hz: float | None = None
    """The RMS of the error `detuning`, if there is one in Hz. On a model it is the figure of that name: at
    the sample instants, with no rounding."""

    def __repr__(self) -> str:
        parts = (f"{name} {each.rms:.4g} {each.signal.unit}".rstrip() for name, each in self.errors.items())
        return f"<NoiseBudget RMS: {', '.join(parts)}>"


def residual_figure(controller: Controller, model: Plant) -> dict[str, float]:
    """Return `residual_rms_hz` of a stable loop on a matched model, or nothing if it has no such figure."""
    rows = [row for row, error in enumerate(model.errors) if is_detuning(error)]
    if not (rows and model.noises):
        return {}
    return {"residual_rms_hz": math.sqrt(NoisyLoop(model, controller).variance(rows[0]))}


def is_detuning(error: Signal) -> bool:
    """Say whether an error is the one that `residual_rms_hz` is of."""
    return (error.name, error.unit) == ("detuning", "Hz")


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


def about_ranges(actuators: Mapping[str, SignalNoise]) -> Iterator[str]:
    """Warn of each actuator that its noise drives out of range."""
    for name, each in actuators.items():
        if (limit := each.signal.range) and (each.range_used or 0) > 1:
            yield (
                f"The actuator {name!r} will saturate: its RMS is {each.rms / limit:.0%} of its range, and "
                f"offsets take {abs(each.offset) / limit:.0%}. The figures hold only while it stays in "
                f"range. Give it a range that covers the offset and {CREST_FACTOR} times the RMS, or require "
                "a lower range_used."
            )
