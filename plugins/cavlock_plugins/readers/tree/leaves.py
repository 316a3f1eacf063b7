"""Named arrays that are loaded only when they are needed."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cavlock import CavlockError, decode_text
from cavlock.numerics import Array
from cavlock_plugins.readers.guards import check_size, listed
from cavlock_plugins.readers.units import spaced

MAX_LEAVES = 20_000
# A unit keeps its prefix.
_WORD = re.compile(r"[^\W\d_]{0,40}?Hz|dB|m(?:Rad|Deg)|[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")


@dataclass(frozen=True)
class Leaf:
    """One array: its path with slashes, what the file declares of it, and how to load it."""

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    loader: Callable[[], Any]
    unit: str = ""

    def __str__(self) -> str:
        return f"{self.path} ({'x'.join(map(str, self.shape)) or 'scalar'})"

    @property
    def group(self) -> str:
        return self.path.rpartition("/")[0]

    @property
    def label(self) -> str:
        """Its own name, with a space between each word and the next."""
        return " ".join(_WORD.findall(spaced(self.path.rpartition("/")[2])))

    @property
    def words(self) -> list[str]:
        """The words of its own name, in lower case."""
        return self.label.lower().split()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_real(self) -> bool:
        return self.dtype.kind in "iuf"

    def load(self) -> Array:
        """Return the array, unless its declared size is past the limit."""
        check_size(self.shape, f"The array {self.path!r}", self.dtype.itemsize)
        return np.asarray(self.loader())

    def texts(self) -> list[str]:
        """Return the array as names."""
        if self.dtype.kind not in "US":
            raise CavlockError(f"The array {self.path!r} must hold names, but it holds {self.dtype.name}.")
        return [text(item) for item in self.load().ravel().tolist()]


def text(item: object) -> str:
    """Return a stored string, in whichever form it was stored."""
    return (decode_text(item) if isinstance(item, bytes) else str(item)).strip("\0 ")


def in_memory(path: str, array: Array) -> Leaf:
    """Return the leaf of an array that is in memory."""
    return Leaf(path, array.shape, array.dtype, lambda: array)


def gathered(leaves: Iterable[Leaf]) -> list[Leaf]:
    """Return the leaves, with each field of a compound array as a leaf of its own."""
    found: list[Leaf] = []
    for leaf in leaves:
        found += _fields(leaf)
        if len(found) > MAX_LEAVES:
            raise CavlockError(f"It holds more than {MAX_LEAVES:,} arrays. Save the response by itself.")
    return found


def _fields(leaf: Leaf) -> Iterator[Leaf]:
    if not leaf.dtype.names:
        yield leaf
    for name in leaf.dtype.names or ():
        kind = leaf.dtype[name]
        loader = partial(lambda key: leaf.load()[key], name)
        yield from _fields(Leaf(f"{leaf.path}/{name}", leaf.shape + kind.shape, kind.base, loader))


def with_stated_unit(leaf: Leaf, leaves: Sequence[Leaf]) -> Leaf:
    """Return the leaf with the unit that a neighbour such as FrequencyUnit states."""
    names = [[*stem, word] for stem in (leaf.words, leaf.words[:1]) for word in ("unit", "units")]
    for other in leaves:
        if other.group == leaf.group and other.dtype.kind in "US" and other.words in names:
            return replace(leaf, unit=leaf.unit or "".join(other.texts()))
    return leaf


def is_called(path: str, name: str) -> bool:
    """Say whether a user's name, with dots or slashes, is the path or its end."""
    return f"/{path}".replace(".", "/").endswith("/" + name.replace(".", "/").strip("/"))


def named(leaves: Sequence[Leaf], name: str) -> Leaf:
    """Return the one leaf that a user means."""
    found = [leaf for leaf in leaves if leaf.path == name.strip("/")]
    found = found or [leaf for leaf in leaves if is_called(leaf.path, name)]
    if len(found) != 1:
        raise CavlockError(
            f"{len(found) or 'No'} arrays are called {name!r}. Found: {listed(found or leaves)}."
        )
    return found[0]
