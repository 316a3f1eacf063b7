"""From named arrays to the columns of a record in time, or of a spectrum.

The axis is put last, so that the channels count from 1 without it.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from cavlock import CavlockError, Columns, Outcome
from cavlock.numerics import Array
from cavlock_plugins.readers.guards import MAX_RECORD_VALUES, listed
from cavlock_plugins.readers.tree import units
from cavlock_plugins.readers.tree.leaves import Leaf, in_memory, is_called, named, with_stated_unit

_WIDEST = 32
_FEWEST_ROWS = 2
_MOST_BACKWARD = 0.1
_TIME = re.compile(
    r"(t|tt|tout|times?|timestamps?|zeit)( ?(vec|vector|axis|stamps?))?( [mµun]?s(ec)?| seconds)?"
)
_CONTROLDESK_TIME = re.compile(r"(^|/)X(/\d+)?/Data$")
_OF_A_DENSITY = {"per", "rt", "sqrt", "rthz", "sqrthz"}
_RATE = re.compile(r"(fs|sampl(e|ing)(rate|freq|frequency))(hz)?")
_INTERVAL = re.compile(r"(dt|tinterval|sampl(e|ing)(time|interval|period))s?")
_CONTENT = (["data"], ["values"])


@dataclass
class _Traces:
    """The arrays that share an axis, or, where there is none, a length."""

    axis: Leaf | None
    is_spectrum: bool = False
    channels: list[Leaf] = field(default_factory=list)

    @property
    def name(self) -> str:
        return (self.axis or self.channels[0]).path


class _Tree:
    """Leaves, and what their neighbours say of them."""

    def __init__(self, leaves: Sequence[Leaf]) -> None:
        self.groups: dict[str, list[Leaf]] = {}
        for leaf in leaves:
            self.groups.setdefault(leaf.group, []).append(leaf)

    def beside(self, leaf: Leaf, *names: str) -> Leaf | None:
        """Return a field of the struct whose content is this leaf."""
        near = self.groups[leaf.group] if leaf.words in _CONTENT else []
        return next((other for other in near if "".join(other.words) in names and other.size), None)

    def text(self, leaf: Leaf, *names: str) -> str:
        found = self.beside(leaf, *names)
        return "".join(found.texts()).replace('"', "") if found and found.dtype.kind in "US" else ""

    def unit(self, leaf: Leaf) -> str:
        return with_stated_unit(leaf, self.groups[leaf.group]).unit or self.text(leaf, "unit", "units")

    def labels(self, leaf: Leaf, width: int) -> list[str]:
        name, place = self.text(leaf, "name", "label"), self.text(leaf, "path")
        unnamed = leaf.group if leaf.words in _CONTENT and leaf.group else leaf.path
        # With slashes, a path would look like part of a unit.
        name = (f"{place}/{name}".strip("/") or unnamed).replace("/", ".")
        unit = f" ({self.unit(leaf)})" if self.unit(leaf) else ""
        return [f"{name}.{n}{unit}" for n in range(1, width + 1)] if width > 1 else [name + unit]


def columns(
    leaves: Sequence[Leaf],
    is_record: bool,
    dataset: str | None,
    axis_name: str | None,
    unit: str | None,
    scale: str | None,
) -> Outcome[Columns]:
    """Return the real arrays that share an axis. The last three arguments are about the frequencies."""
    tree, notes = _Tree(leaves), units.Notes()
    arrays = [leaf for leaf in leaves if leaf.is_real and _rows(leaf)]
    if (size := sum(leaf.size for leaf in arrays)) > MAX_RECORD_VALUES:
        raise CavlockError(f"It declares {size:,} values, and at most {MAX_RECORD_VALUES:,} can be read.")
    axes = [_Traces(named(arrays, axis_name), True)] if axis_name else _axes(arrays, is_record)
    found = _gathered(arrays, axes, tree)
    if not found:
        raise CavlockError(
            f"It holds no {'record in time' if is_record else 'spectrum or record'}: that needs real "
            f"vectors, or matrices of up to {_WIDEST} channels. Found: {listed(leaves)}."
        )
    chosen = _chosen(found, dataset, tree)
    rows = chosen.axis.size if chosen.axis else _rows(chosen.channels[0])
    parts = [_by_row(leaf, rows) for leaf in chosen.channels]
    labels = [
        label
        for leaf, part in zip(chosen.channels, parts, strict=True)
        for label in tree.labels(leaf, part.shape[1])
    ]
    axis, hz = chosen.axis, None
    if axis:
        axis = replace(axis, unit=tree.unit(axis) or "s" * bool(_CONTROLDESK_TIME.search(axis.path)))
    else:
        axis = _from_rate(tree.groups[chosen.channels[0].group], rows, notes)
    if axis is None:
        return Outcome(Columns(np.hstack(parts), labels))
    if chosen.is_spectrum:
        hz = units.frequencies(axis, unit, scale, notes)
    label = f"time ({axis.unit})" if axis.unit and hz is None else axis.path.rpartition("/")[2]
    whole = Columns(np.hstack([*parts, _by_row(axis, rows)]), [*labels, label], len(labels), hz)
    return Outcome(whole, notes.diagnostics, tuple(notes.warnings))


def _rows(leaf: Leaf) -> int:
    """Return the length of a vector or of a narrow matrix, and 0 for anything else."""
    lengths = sorted(length for length in leaf.shape if length != 1)
    fits = len(lengths) == 1 or (len(lengths) == 2 and 0 < lengths[0] <= _WIDEST and lengths[0] < lengths[1])
    return lengths[-1] if fits and lengths[-1] >= _FEWEST_ROWS else 0


def _by_row(leaf: Leaf, rows: int) -> Array:
    array = np.squeeze(leaf.load()).astype(float)
    return (array if len(array) == rows else array.T).reshape(rows, -1)


def _axes(arrays: Sequence[Leaf], is_record: bool) -> list[_Traces]:
    """An axis is named like one and rises, unlike a temperature T or a counter's frequency."""
    axes = []
    for leaf in (leaf for leaf in arrays if leaf.size == _rows(leaf)):
        is_time = bool(_TIME.fullmatch(" ".join(leaf.words)) or _CONTROLDESK_TIME.search(leaf.path))
        is_frequency = not is_record and units.is_frequency(leaf) and not _OF_A_DENSITY & set(leaf.words)
        if is_time or is_frequency:
            steps = np.diff(leaf.load().ravel().astype(float))
            # Mostly, so that a clock that jumps back is found, and refused.
            if (steps < 0).sum() < _MOST_BACKWARD * (steps > 0).sum():
                axes.append(_Traces(leaf, not is_time))
    return axes


def _gathered(arrays: Sequence[Leaf], axes: list[_Traces], tree: _Tree) -> list[_Traces]:
    """Give each array to the nearest axis of its length, and join the axes that are equal."""
    loose: dict[int, _Traces] = {}
    taken = {one.name for one in axes}
    for leaf in (leaf for leaf in arrays if leaf.path not in taken):
        fitting = [one for one in axes if one.axis and one.axis.size == _rows(leaf)]
        if (raster := tree.beside(leaf, "xindex")) and raster.is_real and len(fitting) > 1:
            own = f"X/{raster.load().flat[0]:g}/Data"
            fitting = [one for one in fitting if one.name.endswith(own)] or fitting
        shared = [_shared_depth(one.name, leaf.path) for one in fitting]
        nearest = [one for one, depth in zip(fitting, shared, strict=True) if depth == max(shared)]
        for one in nearest or [loose.setdefault(_rows(leaf), _Traces(None))]:
            one.channels.append(leaf)
    joined: dict[tuple[bool, str, int], _Traces] = {}
    for one in axes:
        if one.axis and one.channels:
            key = one.is_spectrum, tree.unit(one.axis), hash(_by_row(one.axis, one.axis.size).tobytes())
            first = joined.setdefault(key, one)
            known = {leaf.path for leaf in first.channels}
            first.channels += [leaf for leaf in one.channels if leaf.path not in known]
    return [*joined.values(), *loose.values()]


def _shared_depth(path: str, other: str) -> int:
    return sum(takewhile(bool, map(str.__eq__, path.split("/"), other.split("/"))))


def _chosen(found: list[_Traces], dataset: str | None, tree: _Tree) -> _Traces:
    def is_inside(leaf: Leaf) -> bool:
        parts = leaf.path.split("/")
        return any(is_called("/".join(parts[:n]), dataset or "") for n in range(1, len(parts) + 1))

    if dataset is None:
        matches = [one for one in found if one.axis] or found
    else:
        inside = (replace(one, channels=list(filter(is_inside, one.channels))) for one in found)
        matches = (
            [one for number, one in enumerate(found, 1) if str(number) == dataset]
            or [one for one in inside if one.channels]
            or [one for one in found if one.axis and is_inside(one.axis)]
        )
    if len(matches) != 1:
        sets = (
            f"{n} ({_rows(one.channels[0])} rows, with {tree.labels(one.channels[0], 1)[0]!r:.60})"
            for n, one in enumerate(found, 1)
        )
        problem = "Its arrays differ in their axes" if dataset is None else f"{dataset!r:.60} is not one set"
        raise CavlockError(f"{problem}. Choose one of these by its number with --dataset: {listed(sets)}.")
    return matches[0]


def _from_rate(near: Sequence[Leaf], rows: int, notes: units.Notes) -> Leaf | None:
    """Return the times that one scalar such as `fs` or `dt` implies."""
    stated = [
        (leaf, bool(_RATE.fullmatch(name)))
        for leaf in near
        if leaf.is_real and leaf.size == 1 and leaf.unit in ("", "Hz", "s")
        if _RATE.fullmatch(name := "".join(leaf.words)) or _INTERVAL.fullmatch(name)
    ]
    if not stated or not 0 < (value := float(stated[0][0].load().flat[0])) < np.inf:
        return None
    leaf, is_rate = stated[0]
    if not leaf.unit and leaf.words[-1] not in ("hz", "s"):
        meaning = "the sample rate in Hz" if is_rate else "the time between samples in seconds"
        notes.warnings.append(f"{leaf.path!r} is taken as {meaning}.")
    return replace(in_memory("time", np.arange(rows) * (1 / value if is_rate else value)), unit="s")
