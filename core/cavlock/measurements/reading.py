"""From a file to a response, through the reader that knows its content."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from pydantic import Field

from cavlock.errors import CavlockError, blamed_on
from cavlock.files import File, file_errors
from cavlock.interfaces import Outcome, Value
from cavlock.measurements.combining import combine
from cavlock.measurements.unread_formats import export_advice
from cavlock.plugin_host.calls import Chosen
from cavlock.plugin_host.registry import BUILT_IN, Registry
from cavlock.settings import Settings, validated
from cavlock.systems.response import Response, with_stored_rate
from cavlock.systems.signals import indices, placeholder_names

if TYPE_CHECKING:
    from control import FrequencyResponseData

Measurement: TypeAlias = "File | Response | FrequencyResponseData"

MAX_FILE_BYTES = 1 << 30
_HEAD_BYTES = 65536


class _Choice(Settings):
    """The options that the core applies after any reader."""

    channels: tuple[str | int, ...] | None = Field(default=None, min_length=1)
    inputs: tuple[str | int, ...] | None = Field(default=None, min_length=1)


def read(
    file: File | Sequence[File],
    *,
    reader: str | None = None,
    shape: tuple[int, int] | None = None,
    **options: Any,
) -> Response:
    """Read a frequency response. Whatever was cleaned or had to be guessed is given as a Python warning.

    Parameters
    ----------
    file
        One file, or several sweeps of one response over adjoining bands.
    reader
        The plugin to use. By default it is chosen by the file's content.
    shape
        Outputs and inputs, if the files are instead the single loops of a matrix, row by row.
    **options
        The reader's settings; and `channels` and `inputs`, which choose signals by name or number from 1.

    Returns
    -------
    Response

    Raises
    ------
    CavlockError
        If no reader knows the file, or it leaves open what its columns mean. The message names the option
        to give.

    Examples
    --------
    >>> import numpy as np
    >>> import cavlock
    >>> rows = [[10, 1.0, -0.1], [100, 0.5, -0.5]]
    >>> np.savetxt("plant.csv", rows, delimiter=",", header="frequency_hz,real,imag", comments="")
    >>> cavlock.read("plant.csv")
    <Response ['u1'] -> ['y1'], 2 points from 10 to 100 Hz>
    """
    outcome = read_files([file] if isinstance(file, str | os.PathLike) else file, reader, shape, options)
    return value_with_warnings(outcome)


def value_with_warnings(outcome: Outcome[Value]) -> Value:
    """Return an outcome's value from a public function, whose caller gets its warnings."""
    for warning in outcome.warnings:
        warnings.warn(warning, stacklevel=3)
    return outcome.value


def read_files(
    files: Sequence[File],
    reader: str | None,
    shape: tuple[int, int] | None,
    options: Mapping[str, Any],
) -> Outcome[Response]:
    """Return what `read` does, with the first file's diagnostics and its reader's name among them."""
    if not files:
        raise CavlockError("No file was given.")
    registry = Registry.discover()
    found = [read_with(registry, Path(file), reader, options) for file in files]
    parts = [outcome.value for _, outcome in found]
    first = replace(found[0][1], diagnostics={"reader": found[0][0], **found[0][1].diagnostics})
    if shape:
        if (
            min(shape) < 1
            or shape[0] * shape[1] != len(parts)
            or any(part.values[0].size > 1 for part in parts)
        ):
            raise CavlockError(
                f"A shape of {shape[0]}x{shape[1]} needs that many files, of one channel each; found {parts}."
            )
        places = product(placeholder_names("y", shape[0]), placeholder_names("u", shape[1]))
        parts = [
            replace(part, outputs=(row,), inputs=(column,))
            for part, (row, column) in zip(parts, places, strict=True)
        ]
    elif len({(part.inputs, part.outputs) for part in parts}) > 1:
        raise CavlockError(
            f"The files have different signals, {parts}, so they are not sweeps of one response. To make a "
            "matrix of them give --shape."
        )
    if len(parts) == 1:
        return first
    whole = combine(parts)
    notes = [
        f"{file}: {note}"
        for file, (_, outcome) in zip(files, found, strict=True)
        for note in outcome.warnings
    ]
    return Outcome(whole.value, first.diagnostics, (*notes, *whole.warnings))


def as_response(
    source: Measurement,
    reader: str | None = None,
    options: Mapping[str, Any] | None = None,
) -> Response:
    """Return a response from a file, from python-control's data, or as it is."""
    if isinstance(source, Response):
        return source
    if isinstance(source, str | os.PathLike):
        return read(source, reader=reader, **options or {})
    if not hasattr(source, "frdata"):
        raise CavlockError(
            f"Expected a file, a Response or FrequencyResponseData; found {type(source).__name__}."
        )
    return Response.from_frd(source)


def read_with(
    registry: Registry, path: Path, reader: str | None, options: Mapping[str, Any]
) -> tuple[str, Outcome[Response]]:
    """Return the name of the reader that was used, and its outcome."""
    head = file_head(path)
    settings = dict(options)
    choice = validated(_Choice, {key: settings.pop(key, None) for key in _Choice.model_fields}, str(path))
    name, notes = (reader, []) if reader else most_confident(registry, path, head)
    try:
        chosen = Chosen("reader", name, registry.create("reader", name, settings, _Choice.model_fields))
        outcome = chosen.call(lambda plugin: plugin.read(path), Response)
        response = with_stored_rate(outcome.value, path)
        if choice.channels or choice.inputs:
            response = response.part(
                _places(choice.channels, response.outputs, "channel"),
                _places(choice.inputs, response.inputs, "input"),
            )
    except CavlockError as error:
        raise CavlockError(f"{path}: {error}") from error
    return name, replace(outcome, value=response, warnings=(*notes, *outcome.warnings))


def file_head(path: Path, limit: int | None = MAX_FILE_BYTES) -> bytes:
    """Return the start of a file that is neither empty nor too large."""
    with file_errors("read", path), path.open("rb") as file:
        head, size = file.read(_HEAD_BYTES), path.stat().st_size
    if not head:
        raise CavlockError(f"{path} is empty.")
    if limit and size > limit:
        raise CavlockError(f"{path} has {size:,} bytes, and at most {limit:,} can be read.")
    return head


def _places(chosen: Sequence[str | int] | None, known: Sequence[str], role: str) -> list[int]:
    numbered = {str(number): name for number, name in enumerate(known, 1)} | {name: name for name in known}
    return indices([numbered.get(str(one), str(one)) for one in chosen] if chosen else None, known, role)


def most_confident(registry: Registry, path: Path, head: bytes) -> tuple[str, list[str]]:
    """Return the reader's name, and a sentence for each one that could not say."""
    confidence, notes = {}, []
    # A tie goes to the first, so that installing a package does not change how a known file is read.
    for plugin in sorted(registry.of_kind("reader"), key=lambda plugin: plugin.provider != BUILT_IN):
        name = registry.unambiguous("reader", plugin.name, plugin.provider)
        try:
            confidence[name] = _confidence(plugin.settings, path, head)
        except CavlockError as error:
            notes.append(f"The reader {name!r} was passed over. {error}")
    best = max(confidence, key=confidence.__getitem__, default=None)
    if best is None or not confidence[best]:
        if advice := export_advice(path, head):
            raise CavlockError(advice)
        tried = f"No reader knows the content of {path} (tried: {', '.join(confidence)})."
        plain_formats = "A CSV file with the header frequency_hz,real,imag can always be read."
        raise CavlockError(" ".join([tried, plain_formats, *registry.failures, *notes]))
    return best, notes


def _confidence(reader: Any, path: Path, head: bytes) -> float:
    with blamed_on("Its `confidence`"):
        found = reader.confidence(path, head)
        if not (isinstance(found, Real | np.bool_) and 0 <= float(found) <= 1):
            raise CavlockError(f"Its `confidence` must give a number from 0 to 1; found {found!r:.40}.")
    return float(found)
