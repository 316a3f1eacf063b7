"""The settings and the steps that every reader of named arrays shares."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Columns, Outcome, Response, Settings, clean
from cavlock.numerics import Array
from cavlock_plugins.readers.coherence import std_from_coherence
from cavlock_plugins.readers.frequency_scale import FrequencyScale
from cavlock_plugins.readers.tree import traces, units
from cavlock_plugins.readers.tree.candidates import Candidate, candidates
from cavlock_plugins.readers.tree.choice import choose
from cavlock_plugins.readers.tree.leaves import Leaf, gathered, with_stated_unit
from cavlock_plugins.readers.units import Form, FrequencyUnit, PhaseUnit

Found = TypeVar("Found", Outcome[Response], Outcome[Columns])
_COMPANIONS = {
    "std": ("std",),
    "coherence": ("coherence", "coh"),
    "averages": ("averages",),
    "inputs": ("inputs", "inputname", "inputnames"),
    "outputs": ("outputs", "outputname", "outputnames"),
}


class TreeReader(Settings):
    """The base of the readers of named arrays."""

    dataset: Annotated[str, Field(coerce_numbers_to_str=True)] | None = None
    """Which data to read, if the file holds several. For a response, name its array, one of its two arrays
    (such as real and imag), or its group. For a record in time or a spectrum, name an array or a group, or
    give a number from the list that the error message shows."""
    frequency_dataset: str | None = None
    """The name of the array of frequencies, if it is not found by itself."""
    frequency_unit: FrequencyUnit | None = None
    """The unit of the frequencies, in place of what the file states."""
    frequency_scale: FrequencyScale | None = None
    """Whether the array of frequencies holds the frequencies themselves or their logarithms."""
    phase_unit: PhaseUnit | None = None
    """The unit of an array of phases, in place of what the file states."""
    values: Form | None = None
    """What a pair of real arrays holds: real and imaginary parts, or a phase and a dB or linear magnitude."""
    frequency_axis: Literal["first", "last"] | None = None
    """Whether the response's first or last index counts the frequencies. Needed if both are as long."""

    def read(self, path: Path) -> Outcome[Response]:
        """Return the response."""
        return self._opened(path, self._response)

    def read_columns(self, path: Path, is_record: bool) -> Outcome[Columns]:
        """Return the arrays of a spectrum or of a record in time."""
        for key in ("values", "phase_unit", "frequency_axis"):
            if getattr(self, key) is not None:
                raise CavlockError(f"The option {key} is only for a response. Leave it out.")
        if is_record and (self.frequency_dataset or self.frequency_unit):
            raise CavlockError("A record in time takes no frequency_dataset or frequency_unit.")
        return self._opened(path, partial(self._columns, is_record))

    def _opened(self, path: Path, use: Callable[[Iterable[Leaf]], Found]) -> Found:
        """Return what `use` makes of the file's arrays, while the file is open."""
        raise NotImplementedError

    def _columns(self, is_record: bool, found: Iterable[Leaf]) -> Outcome[Columns]:
        return traces.columns(
            gathered(found),
            is_record,
            self.dataset,
            self.frequency_dataset,
            self.frequency_unit,
            self.frequency_scale,
        )

    def _response(self, found: Iterable[Leaf]) -> Outcome[Response]:
        leaves, notes = gathered(found), units.Notes()
        axis, chosen = choose(leaves, self.dataset, self.frequency_dataset, self.values, notes)
        axis = with_stated_unit(axis, leaves)
        hz = units.frequencies(axis, self.frequency_unit, self.frequency_scale, notes)
        last = self._frequency_is_last(chosen, axis)
        stored, in_db = self._complex(chosen, hz, last, leaves, notes)
        beside = _companions(chosen, leaves)
        if in_db and "std" in beside:
            notes.warnings.append(
                f"Passed over the array {beside.pop('std').path!r}, which may be in dB as the magnitude is. "
                "To use a std, save it as the RMS of the complex error, beside a complex response."
            )
        values, std = _by_point(stored, last), _std(stored, last, beside, notes)
        inputs, outputs = (beside[key].texts() if key in beside else [] for key in ("inputs", "outputs"))
        if stored.ndim == 2 and len(inputs) == values.shape[1] > 1:
            values, std = values.swapaxes(1, 2), None if std is None else std.swapaxes(1, 2)
        cleaned = clean(
            hz,
            values,
            std=std,
            inputs=inputs if any(inputs) else (),
            outputs=outputs if any(outputs) else (),
        )
        understood = {
            "frequency": notes.diagnostics["frequency"],
            "response": f"{chosen.first} with {chosen.second.path}" if chosen.second else str(chosen.first),
            "axes": "outputs, inputs, points" if last else "points, outputs, inputs",
        }
        return Outcome(cleaned.value, understood | notes.diagnostics, (*notes.warnings, *cleaned.warnings))

    def _complex(
        self, chosen: Candidate, hz: Array, last: bool, leaves: Sequence[Leaf], notes: units.Notes
    ) -> tuple[Array, bool]:
        """Return the response as it is stored, and whether its magnitude was in decibels."""
        if chosen.second is None:
            return chosen.first.load().astype(complex), False
        if self.values and chosen.polar == (self.values == "real-imag"):
            raise CavlockError(
                f"{chosen.first} and {chosen.second} are not named as {self.values} would be. "
                "Leave --values out, or rename the arrays."
            )
        if not chosen.polar:
            imag = chosen.second.load().reshape(chosen.first.shape).astype(float)
            return np.asarray(chosen.first.load() + 1j * imag), False
        size, in_db = units.magnitudes(with_stated_unit(chosen.first, leaves), self.values, notes)
        along = -1 if last else 0
        phase = np.moveaxis(chosen.second.load().reshape(size.shape).astype(float), along, 0)
        phase = units.radians(with_stated_unit(chosen.second, leaves), hz, phase, self.phase_unit, notes)
        return np.asarray(size * np.exp(1j * np.moveaxis(phase, 0, along))), in_db

    def _frequency_is_last(self, chosen: Candidate, axis: Leaf) -> bool:
        shape = chosen.first.shape
        ends = [end for end, length in (("first", shape[0]), ("last", shape[-1])) if length == axis.size]
        ends = [end for end in ends if self.frequency_axis in (None, end)]
        if len(shape) > 3 or not ends:
            raise CavlockError(
                f"{chosen.first} must be points x outputs x inputs, or outputs x inputs x points, with "
                f"{axis.size} points."
            )
        plain = (chosen.name, axis.path) == ("response", "frequency_hz")
        if len(ends) == 2 and len(shape) > 1 and not plain:
            raise CavlockError(
                f"Either end of {chosen.first} could run over frequency. Give --option frequency_axis=first "
                "or --option frequency_axis=last."
            )
        return ends[0] == "last"


def _by_point(array: Array, last: bool) -> Array:
    """Return an array as points x outputs x inputs."""
    array = np.moveaxis(array, -1, 0) if last and array.ndim else array
    return array.reshape(array.shape + (1,) * (3 - array.ndim))


def _companions(chosen: Candidate, leaves: Sequence[Leaf]) -> dict[str, Leaf]:
    """Find the noise and the names. A bare `std` beside several responses belongs to none of them."""
    groups = {chosen.first.group}
    if chosen.second and len(chosen.first.words) == 1:
        groups.add(chosen.first.group.rpartition("/")[0])
    near = [leaf for leaf in leaves if leaf.group in groups]
    alone = chosen.name == "response" or sum(one.name != chosen.name for one in candidates(near)) == 0
    own = "".join(chosen.first.words)
    return {
        key: leaf
        for key, spellings in _COMPANIONS.items()
        for leaf in near
        for word in spellings
        if "".join(leaf.words) in (own + word, word + own, word if alone or key == "averages" else None)
    }


def _std(stored: Array, last: bool, beside: dict[str, Leaf], notes: units.Notes) -> Array | None:
    values = _by_point(stored, last)

    def per_value(key: str) -> Array:
        leaf = beside[key]
        if not leaf.is_real:
            raise CavlockError(f"The array {leaf.path!r} must hold real numbers, not {leaf.dtype.name}.")
        flat = leaf.size == max(leaf.shape, default=1) and leaf.size in (1, len(values))
        array = _by_point(leaf.load().ravel() if flat else leaf.load(), last)
        # A std depends on its channel's size, so it is never spread over several.
        allowed = [(length,) if key == "std" else (1, length) for length in values.shape]
        if array.ndim != 3 or any(n not in lengths for n, lengths in zip(array.shape, allowed, strict=True)):
            raise CavlockError(
                f"{leaf.path} has the shape {leaf.shape}, but the response has {stored.shape}."
            )
        return np.broadcast_to(array, values.shape)

    if "std" in beside:
        if "coherence" in beside:
            notes.warnings.append("The file holds both std and coherence; std is used.")
        notes.diagnostics["std"] = beside["std"].path
        return per_value("std")
    if "coherence" not in beside:
        return None
    if "averages" not in beside:
        notes.warnings.append(
            "The file has coherence but no 'averages'. One is assumed, which overstates the noise."
        )
    notes.diagnostics["std"] = f"from {beside['coherence'].path}"
    return std_from_coherence(
        values, per_value("coherence"), per_value("averages") if "averages" in beside else 1
    )
