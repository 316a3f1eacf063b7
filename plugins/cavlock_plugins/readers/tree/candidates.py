"""The arrays, and pairs of arrays, that could be a response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from cavlock_plugins.readers.tree.leaves import Leaf, in_memory, is_called

_PARTS = {
    "real": "r re real",
    "imag": "i im imag imaginary",
    "magnitude": "mag mags magnitude magnitudes amp ampl amplitude abs gain modulus magdb logmag",
    "phase": "ph pha phi phs phase phases angle ang arg",
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words.split()}
# A unit names the part by itself, as in H_db and H_deg.
_PART_OF_UNIT = dict.fromkeys(("db", "lin", "linear"), "magnitude")
_PART_OF_UNIT |= dict.fromkeys(("deg", "degree", "degrees", "rad", "radians"), "phase")
_SPECTRA = {"psd", "asd", "csd", "cpsd", "pxx", "pxy", "fft", "spectrum", "spectra"}


@dataclass(frozen=True)
class Candidate:
    """A complex array, or the two real ones that make one."""

    name: str
    first: Leaf
    second: Leaf | None = None
    polar: bool = False

    def __str__(self) -> str:
        return self.name

    @property
    def is_spectrum(self) -> bool:
        return bool(_SPECTRA & {*self.first.words, self.name.lower()}) or "/hz" in self.first.unit.lower()

    def is_called(self, name: str) -> bool:
        """Say whether a user's name means it, one of its parts, or the group that holds it."""
        paths = (self.name, self.first.path, self.first.group, (self.second or self.first).path)
        return any(is_called(path, name) for path in paths)


def candidates(leaves: Sequence[Leaf]) -> Iterator[Candidate]:
    """Yield every complex array, and every pair whose names differ only in the part that they hold."""
    parts: dict[tuple[str, str, tuple[int, ...]], dict[str, list[Leaf]]] = {}
    for leaf in leaves:
        if leaf.size > 1 and leaf.dtype.kind == "c":
            yield Candidate(leaf.path, leaf)
        elif leaf.size > 1 and leaf.is_real and (part := _part(leaf.words)):
            key = (leaf.group, part[1], tuple(length for length in leaf.shape if length > 1))
            parts.setdefault(key, {}).setdefault(part[0], []).append(leaf)
    for found in parts.values():
        polar = not {"real", "imag"} <= found.keys()
        first, second = ("magnitude", "phase") if polar else ("real", "imag")
        if first in found and second in found:
            for one in found[first]:
                yield Candidate(one.path, one, found[second][0], polar)


def _part(words: list[str]) -> tuple[str, str] | None:
    """Return which part a name holds, and the rest of the name."""
    rest = [word for word in words if word not in _PART_OF_UNIT]
    for word in reversed(rest):
        if word in _PART_OF:
            rest.remove(word)
            return _PART_OF[word], "_".join(rest)
    units = [_PART_OF_UNIT[word] for word in words if word in _PART_OF_UNIT]
    return (units[0], "_".join(rest)) if units else None


def split_table(leaf: Leaf, form: str | None) -> tuple[Leaf, Candidate] | None:
    """Return the frequencies and the response of a table whose first row or column is the frequency."""
    if len(leaf.shape) != 2 or min(leaf.shape) < 2 or not (leaf.dtype.kind == "c" or (leaf.is_real and form)):
        return None
    table = leaf.load() if leaf.shape[0] >= leaf.shape[1] else leaf.load().T
    if table[:, 0].imag.any() or (table[:, 0].real < 0).any() or (leaf.is_real and table.shape[1] % 2 == 0):
        return None
    frequency = in_memory(f"{leaf.path}/first", table[:, 0].real)
    if not leaf.is_real:
        return frequency, Candidate(leaf.path, in_memory(leaf.path, table[:, 1:]))
    pair = in_memory(f"{leaf.path}/even", table[:, 1::2]), in_memory(f"{leaf.path}/odd", table[:, 2::2])
    return frequency, Candidate(leaf.path, *pair, polar=form != "real-imag")
