"""Noise that is known by its spectra, with no model: the sources, where each goes, and the errors."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import Signal, indices, names

LARGEST_NOISE = 1e30
"""No density or factor is this large in any unit, and the squares of much larger ones overflow."""


@dataclass(frozen=True, eq=False, init=False)
class Spectrum:
    """A one-sided amplitude spectral density. Call it for its values at any frequencies.

    It is a straight line between its points on a log-log plot. Below the first point it keeps that point's
    value, and above the last it is zero.

    Parameters
    ----------
    frequency_hz
        Distinct positive frequencies.
    density
        In the signal's unit per root hertz: 0 or more.

    Examples
    --------
    >>> from cavlock import Spectrum
    >>> Spectrum([1, 100], [4.0, 0.04])([0.1, 10, 1000]).round(6).tolist()
    [4.0, 0.4, 0.0]
    """

    frequency_hz: Array
    """The frequencies, rising."""
    density: Array
    """The amplitude density at each, in the signal's unit per root hertz."""

    def __init__(self, frequency_hz: ArrayLike, density: ArrayLike) -> None:
        checked = Response(frequency_hz, density)
        values = checked.values
        if values.shape[1:] != (1, 1) or values.imag.any() or (values.real < 0).any():
            raise CavlockError("A spectrum needs one real density of 0 or more for each frequency.")
        if (largest := values.real.max()) > LARGEST_NOISE:
            raise CavlockError(f"A density of {largest:g} is too large for a noise. Check its unit.")
        object.__setattr__(self, "frequency_hz", checked.frequency_hz)
        object.__setattr__(self, "density", values[:, 0, 0].real)

    def __repr__(self) -> str:
        hz = self.frequency_hz
        return f"<Spectrum, {len(hz)} points from {hz[0]:g} to {hz[-1]:g} Hz>"

    def __call__(self, frequency_hz: ArrayLike) -> Array:
        log_hz = np.log(np.maximum(frequency_hz, self.frequency_hz[0]))
        logs = np.interp(log_hz, np.log(self.frequency_hz), np.log(self.density + 1e-300), right=-np.inf)
        return np.asarray(np.exp(logs))


@dataclass(frozen=True, eq=False)
class NoiseSource:
    """One source of noise, independent of all others."""

    spectrum: Spectrum | float
    """Its amplitude density. A number is a density that is flat up to half the sample rate."""
    to: Mapping[str, float | Response]
    """Each sensor, error or actuator that it adds to, by name, with the factor or response on the way."""


@dataclass(frozen=True, eq=False)
class MeasuredNoise:
    """The noises of a measured plant, and the errors that a lock should keep small.

    Examples
    --------
    Acoustic noise moves the cavity's length, and the sensor reads that with a floor of its own:

    >>> from cavlock import MeasuredNoise, NoiseSource, Spectrum
    >>> acoustic = NoiseSource(Spectrum([1, 1e3], [1e-2, 1e-5]), to={"y1": 1, "length": 1})
    >>> floor = NoiseSource(1e-6, to={"y1": 1})
    >>> noise = MeasuredNoise({"acoustic": acoustic, "floor": floor}, errors={"length": "y1"})
    """

    sources: Mapping[str, NoiseSource]
    """The independent sources, by name."""
    errors: Mapping[str, str | Response] = field(default_factory=dict)
    """The signals to keep small, by name. Each has its response to the actuators, or the name of a sensor
    that responds to them in the same way. With none, the errors are the sensors' own readings.
    """
    _: KW_ONLY
    units: Mapping[str, str] = field(default_factory=dict)
    """The errors' units, by name. An error that names a sensor has that sensor's unit by default."""
    actuators: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For an error that only some actuators move, their names. It is their share of its response."""


def error_shares(noise: MeasuredNoise, actuators: Sequence[str]) -> Array:
    """Return errors x actuators: whether that actuator moves that error."""
    moved = [np.isin(actuators, noise.actuators.get(name, actuators)) for name in noise.errors]
    return np.array(moved, bool).reshape(-1, len(actuators))


def error_signals(noise: MeasuredNoise, sensors: Sequence[Signal]) -> tuple[Signal, ...]:
    """Return the errors with their units."""
    units = {sensor.name: sensor.unit for sensor in sensors}
    return tuple(
        Signal(name, noise.units.get(name) or (units[like] if isinstance(like, str) else ""))
        for name, like in noise.errors.items()
    ) or tuple(sensors)


def check_error_name(name: str, taken: Sequence[str]) -> None:
    """Refuse an error that is named as one of the sensors and actuators."""
    if name in taken:
        raise CavlockError(f"The error {name!r} has the name of a sensor or actuator. Give it another name.")


def actuator_responses(
    plant: Response, errors: Mapping[str, str | Response], shares: Mapping[str, Sequence[str]]
) -> dict[str, Response]:
    """Return the response from all the actuators to each sensor and each error, by name."""
    rows = {name: plant.part([row], range(len(plant.inputs))) for row, name in enumerate(plant.outputs)}
    rows |= {name: rows[like] if isinstance(like, str) else like for name, like in errors.items()}
    return rows | {
        name: replace(rows[name], values=rows[name].values * np.isin(plant.inputs, own))
        for name, own in shares.items()
    }


def check_noise(noise: MeasuredNoise, model: Plant) -> None:
    """Refuse noises that do not fit a plant's signals."""
    sensors, actuators = names(model.sensors), names(model.actuators)
    if model.noises:
        raise CavlockError(
            "This plant has noises of its own, as a bench does, so measured noises cannot be added. Use one "
            "or the other."
        )
    if not noise.sources:
        raise CavlockError("Errors need at least one noise. Add a [noises.NAME] table.")
    indices(list(noise.actuators), list(noise.errors), "error")
    for name, like in noise.errors.items():
        indices(noise.actuators.get(name), actuators, f"actuator for the error {name!r}:")
        check_error_name(name, sensors + actuators)
        if isinstance(like, str):
            indices([like], sensors, f"sensor for the error {name!r} to be like:")
        elif like.values.shape[1:] != (1, len(actuators)):
            raise CavlockError(
                f"The response to the error {name!r} must have one output and an input for each actuator "
                f"({', '.join(actuators)}); found {like}."
            )
    for name, source in noise.sources.items():
        indices(list(source.to), [*sensors, *noise.errors, *actuators], f"signal for the noise {name!r}:")
        sizes = [
            np.abs(each.values if isinstance(each, Response) else each).max()
            for each in (source.spectrum, *source.to.values())
            if not isinstance(each, Spectrum)
        ]
        if not source.to or not all(size <= LARGEST_NOISE for size in sizes):
            raise CavlockError(
                f"The noise {name!r} must go to at least one signal, with finite numbers. Neither its "
                f"density nor a factor on it may exceed {LARGEST_NOISE:g}."
            )
        for signal, path in source.to.items():
            if isinstance(path, Response) and path.values.shape[1:] != (1, 1):
                raise CavlockError(
                    f"The path from {name!r} to {signal!r} must be one response; found {path}."
                )
