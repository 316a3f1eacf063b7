"""The anti-aliasing filter, which is multiplied into the measurement before anything else."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.measurements.response_files import ReadingTable, check_has_file
from cavlock.numerics.filters import low_pass_poles
from cavlock.systems.response import Response


class FilterTable(ReadingTable):
    """A low-pass filter before each ADC, from a formula or from its own measurement."""

    kind: Literal["butterworth", "bessel"] | None = None
    """The type of the low-pass filter."""
    order: int | None = Field(default=None, ge=1, le=24)
    """Its number of poles."""
    corner_hz: float | None = Field(default=None, gt=0)
    """Where it is 3 dB down."""
    file: Path | None = None
    """In place of a formula, its measured response: one for all sensors, or sensors x sensors."""

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        if any((value is None) == (self.file is None) for value in (self.kind, self.order, self.corner_hz)):
            raise ValueError("give either file, or kind, order and corner_hz")
        check_has_file(self, self.file)
        return self


def formula_values(kind: Literal["butterworth", "bessel"], order: int, corner_hz: float, hz: Array) -> Array:
    """Return a low-pass filter's response, as points x 1 x 1."""
    factors = 1 - 1j * hz[:, None] / corner_hz / low_pass_poles(kind, order)
    return np.asarray(np.prod(1 / factors, axis=1))[:, None, None]


def interpolated(measured: Response, hz: Array, what: str) -> Response:
    """Return a smooth measured response at other frequencies, by its level and phase. It must cover them."""
    known = measured.frequency_hz
    if hz[0] < known[0] * (1 - 1e-5) or hz[-1] > known[-1] * (1 + 1e-5):
        raise CavlockError(
            f"The {what} is known from {known[0]:g} to {known[-1]:g} Hz, but the plant was measured from "
            f"{hz[0]:g} to {hz[-1]:g} Hz. Measure the {what} over the whole band."
        )

    def entry_at(entry: Array) -> Array:
        level = np.interp(np.log(hz), np.log(known), np.log(np.maximum(np.abs(entry), 1e-300)))
        return np.asarray(entry.any() * np.exp(level + 1j * np.interp(hz, known, np.unwrap(np.angle(entry)))))

    std = None if measured.std is None else np.apply_along_axis(entry_at, 0, measured.std).real
    return replace(
        measured, frequency_hz=hz, values=np.apply_along_axis(entry_at, 0, measured.values), std=std
    )


def for_each_sensor(values: Array, sensors: int, what: str) -> Array:
    """Return points x sensors x sensors, from that or from points x 1 x 1."""
    if values.shape[1:] == (1, 1):
        values = values * np.eye(sensors)
    if values.shape[1:] != (sensors, sensors):
        raise CavlockError(
            f"Mismatched sizes: the {what} is {values.shape[1]} by {values.shape[2]}. With {sensors} "
            f"sensors it must be 1 by 1, or {sensors} by {sensors}."
        )
    return values


def filtered(response: Response, values: Array) -> Response:
    """Return the response behind a filter whose values are points x 1 x 1, or points x sensors x sensors."""
    values = for_each_sensor(values, len(response.outputs), "filter")
    std = None if response.std is None else np.sqrt(np.abs(values) ** 2 @ response.std**2)
    return replace(response, values=values @ response.values, std=std)
