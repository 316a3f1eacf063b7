"""A measured frequency response."""

from __future__ import annotations

import io
import math
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.files import File, write_atomically
from cavlock.systems.notebook import ShownInNotebook
from cavlock.systems.signals import as_signals, names

if TYPE_CHECKING:
    from control import FrequencyResponseData

_RATE_COMMENT = re.compile(rb"Estimated from records at ([1-9]\.\d+e[+-]\d\d) Hz")


@dataclass(frozen=True, eq=False, init=False)
class Response(ShownInNotebook):
    """A frequency response: finite, read-only, and sorted by frequency on entry.

    Parameters
    ----------
    frequency_hz
        Distinct positive frequencies.
    values
        Complex, points x outputs x inputs. A flat array is one loop.
    std
        The root mean square of each value's complex error, in the shape of `values`.
    inputs, outputs
        Names. Without them the inputs are u1, u2, ... and the outputs y1, y2, ...
    records_rate_hz
        The sample rate of the records that it was estimated from, if any.

    Examples
    --------
    >>> import numpy as np
    >>> from cavlock import Response
    >>> hz = np.geomspace(10, 1e4, 31)
    >>> cavity = Response(hz, 1 / (1 + 1j * hz / 300), inputs=["piezo"], outputs=["pdh"])
    >>> cavity.band(100, 1000)
    <Response ['piezo'] -> ['pdh'], 11 points from 100 to 1000 Hz>
    """

    frequency_hz: Array
    """The frequencies, rising."""
    values: Array
    """The complex response, as points x outputs x inputs."""
    std: Array | None
    """The uncertainty of each value, or None if it is not known."""
    inputs: tuple[str, ...]
    """The names of the actuators."""
    outputs: tuple[str, ...]
    """The names of the sensors."""
    records_rate_hz: float | None
    """The sample rate of the records that it was estimated from, or None."""

    def __init__(
        self,
        frequency_hz: ArrayLike,
        values: ArrayLike,
        *,
        std: ArrayLike | None = None,
        inputs: Sequence[str] = (),
        outputs: Sequence[str] = (),
        records_rate_hz: float | None = None,
    ) -> None:
        if records_rate_hz is not None and not 0 < records_rate_hz < math.inf:
            raise CavlockError(f"records_rate_hz must be positive and finite; found {records_rate_hz}.")
        object.__setattr__(self, "records_rate_hz", records_rate_hz)
        hz = _checked_frequencies(frequency_hz)
        order = np.argsort(hz)
        response = _per_point(values, complex, hz, "response")
        spread = None if std is None else _per_point(std, float, hz, "std")
        if spread is not None and spread.shape != response.shape:
            raise CavlockError(f"std has the shape {spread.shape}, but the response has {response.shape}.")
        if spread is not None and (spread < 0).any():
            raise CavlockError("std holds a negative value; it must be a standard deviation.")
        for name, array in {"frequency_hz": hz, "values": response, "std": spread}.items():
            ordered = None if array is None else array[order]
            if ordered is not None:
                ordered.flags.writeable = False
            object.__setattr__(self, name, ordered)
        _, rows, columns = response.shape
        object.__setattr__(self, "inputs", tuple(names(as_signals(inputs, columns, "u", "inputs"))))
        object.__setattr__(self, "outputs", tuple(names(as_signals(outputs, rows, "y", "outputs"))))

    def __repr__(self) -> str:
        return (
            f"<Response {list(self.inputs)} -> {list(self.outputs)}, {len(self.frequency_hz)} points "
            f"from {self.frequency_hz[0]:g} to {self.frequency_hz[-1]:g} Hz>"
        )

    def select(self, points: Array | slice) -> Response:
        """Return the response at some of its points.

        Parameters
        ----------
        points
            Their indices, a mask or a slice.

        Returns
        -------
        Response
        """
        std = None if self.std is None else self.std[points]
        return replace(self, frequency_hz=self.frequency_hz[points], values=self.values[points], std=std)

    def part(self, outputs: Sequence[int], inputs: Sequence[int]) -> Response:
        """Return the response between some of its signals.

        Parameters
        ----------
        outputs, inputs
            The positions of the signals to keep, counted from 0, in the order wanted.

        Returns
        -------
        Response
        """
        rows, columns = list(outputs), list(inputs)
        return Response(
            self.frequency_hz,
            self.values[:, rows][:, :, columns],
            std=None if self.std is None else self.std[:, rows][:, :, columns],
            inputs=[self.inputs[i] for i in columns],
            outputs=[self.outputs[i] for i in rows],
            records_rate_hz=self.records_rate_hz,
        )

    def band(self, low_hz: float, high_hz: float) -> Response:
        """Return the points within a band.

        Parameters
        ----------
        low_hz, high_hz
            Its ends, which are both included.

        Returns
        -------
        Response

        Raises
        ------
        CavlockError
            If the band holds fewer than 2 points.
        """
        inside = (self.frequency_hz >= low_hz * (1 - 1e-12)) & (self.frequency_hz <= high_hz * (1 + 1e-12))
        if inside.sum() < 2:
            raise CavlockError(
                f"The band from {low_hz:g} to {high_hz:g} Hz holds {inside.sum()} of the measurement's "
                f"points, which run from {self.frequency_hz[0]:g} to {self.frequency_hz[-1]:g} Hz. Widen it "
                "to hold 2 or more."
            )
        return self.select(inside)

    def save(self, path: File) -> None:
        """Write it in a plain format, which every command reads.

        Parameters
        ----------
        path
            The file to write. A name that ends in ``.npz`` keeps everything. One that ends in ``.csv`` holds
            one loop, without the names of its signals or the rate of its records.
            The folder is made if need be.
        """
        file = Path(path)
        if file.suffix.lower() not in (".npz", ".csv", ""):
            raise CavlockError(f"A response is saved as .npz or .csv, and {file} is named as neither.")
        write_atomically(file, _as_csv(self) if file.suffix.lower() == ".csv" else response_bytes(self))

    @classmethod
    def from_frd(cls, data: FrequencyResponseData) -> Response:
        """Convert python-control's frequency response data.

        Parameters
        ----------
        data
            Its frequencies are in rad/s.

        Returns
        -------
        Response
        """
        inputs, outputs = (
            () if all(label == f"{prefix}[{i}]" for i, label in enumerate(labels)) else labels
            for prefix, labels in (("u", data.input_labels), ("y", data.output_labels))
        )
        return cls(data.omega / (2 * np.pi), np.moveaxis(data.frdata, 2, 0), inputs=inputs, outputs=outputs)

    def to_frd(self) -> FrequencyResponseData:
        """Convert to python-control's frequency response data.

        Returns
        -------
        FrequencyResponseData
            Its frequencies are in rad/s. It has no `std`, and an underscore for each dot in a name.
        """
        from control import FrequencyResponseData

        return FrequencyResponseData(
            np.moveaxis(self.values, 0, 2).copy(),
            2 * np.pi * self.frequency_hz,
            inputs=[name.replace(".", "_") for name in self.inputs],
            outputs=[name.replace(".", "_") for name in self.outputs],
        )


def _numbers(given: ArrayLike, kind: type, what: str) -> Array:
    array = np.asarray(given)
    if array.dtype.kind not in ("iufc" if kind is complex else "iuf"):
        raise CavlockError(f"{what} must hold {kind.__name__} numbers, but it holds {array.dtype.name}.")
    return array.astype(kind)


def _checked_frequencies(given: ArrayLike) -> Array:
    hz = _numbers(given, float, "frequency_hz")
    if hz.ndim != 1 or len(hz) < 2:
        raise CavlockError(f"frequency_hz must list at least 2 points, but its shape is {hz.shape}.")
    bad = np.flatnonzero(~(np.isfinite(hz) & (hz > 0)))
    if len(bad):
        found = "NaN" if np.isnan(hz[bad[0]]) else f"{hz[bad[0]]:g} Hz"
        raise CavlockError(f"Frequencies must be positive and finite, but point {bad[0] + 1} is {found}.")
    ordered = np.sort(hz)
    repeated = ordered[1:][np.diff(ordered) == 0]
    if len(repeated):
        raise CavlockError(f"The frequency {repeated[0]:g} Hz appears more than once. Average the repeats.")
    return hz


def _per_point(given: ArrayLike, kind: type, hz: Array, what: str) -> Array:
    array = _numbers(given, kind, what)
    if array.ndim == 1:
        array = array[:, None, None]
    if array.ndim != 3 or len(array) != len(hz) or not array.size:
        raise CavlockError(
            f"{what} must have the shape (points, outputs, inputs) with {len(hz)} points, one for each "
            f"frequency, but its shape is {np.shape(given)}."
        )
    bad = np.flatnonzero(~np.isfinite(array).all(axis=(1, 2)))
    if len(bad):
        raise CavlockError(
            f"{what} holds NaN or infinity at {len(bad)} of its points, first at point {bad[0] + 1} "
            f"({hz[bad[0]]:g} Hz). Remove those points, or measure them again."
        )
    return array


def straight_lines(response: Response, hz: Array) -> Array:
    """Return a response straight between its points, running to a real value at 0 Hz, and zero above them."""
    columns, points = response.values.reshape(len(response.values), -1).T, np.r_[0, response.frequency_hz]
    entries = [np.interp(hz, points, np.r_[column[0].real, column], right=0) for column in columns]
    return np.transpose(entries).reshape(-1, *response.values.shape[1:])


def _as_csv(response: Response) -> str:
    if response.values.shape[1:] != (1, 1):
        raise CavlockError(f"A CSV file holds one loop, and this is {response}. Save it as .npz.")
    columns = {
        "frequency_hz": response.frequency_hz,
        "real": response.values.real,
        "imag": response.values.imag,
    }
    if response.std is not None:
        columns["std"] = response.std
    rows = np.column_stack([column.ravel() for column in columns.values()]).tolist()
    return "".join(",".join(map(str, row)) + "\n" for row in [list(columns), *rows])


def response_bytes(response: Response) -> bytes:
    """Return a response as a plain NPZ file. The same response gives the same bytes."""
    arrays: dict[str, Any] = {
        "frequency_hz": response.frequency_hz,
        "response": response.values,
        "inputs": np.array(response.inputs),
        "outputs": np.array(response.outputs),
    }
    if response.std is not None:
        arrays["std"] = response.std
    content = io.BytesIO()
    np.savez(content, **arrays)
    if response.records_rate_hz:  # In the comment, where no reader takes it for data.
        with zipfile.ZipFile(content, "a") as archive:
            archive.comment = f"Estimated from records at {response.records_rate_hz:.9e} Hz".encode()
    return content.getvalue()


def with_stored_rate(response: Response, path: Path) -> Response:
    """Return a file's response with the rate of its records, if `response_bytes` stored one there."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if found := _RATE_COMMENT.fullmatch(archive.comment):
            return replace(response, records_rate_hz=float(found[1]))
    return response
