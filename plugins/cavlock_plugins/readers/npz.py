"""NumPy's files: the plain NPZ format, and other arrays."""

import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import IO, Any

from numpy.lib import format as npy

from cavlock import CavlockError
from cavlock_plugins.readers.guards import parsing
from cavlock_plugins.readers.tree.leaves import Leaf
from cavlock_plugins.readers.tree.reader import Found, TreeReader

_PICKLED = (
    "It holds pickled objects, which could run code and are never loaded. Save plain arrays with "
    "numpy.savez: frequency_hz, a complex response, and any names as an array of strings."
)


class NpzReader(TreeReader):
    """NumPy's .npz and .npy files, with the arrays frequency_hz and response, or others with like names.

    The arrays `std` (each value's standard deviation), `inputs` and `outputs` (names) are optional.
    In place of `std`, a file may hold the squared `coherence`, from 0 to 1, and `averages`, the number of
    spectra behind it. There may be one coherence for each point, each point and output, or each value.
    """

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Know an array or an archive of them; and a pickle, in order to refuse it."""
        archive = head.startswith(b"PK") and b".npy" in head
        return float(archive or head.startswith(npy.MAGIC_PREFIX) or _is_pickle(head))

    def _opened(self, path: Path, use: Callable[[Iterable[Leaf]], Found]) -> Found:
        with path.open("rb") as file:
            head = file.read(65536)
        if _is_pickle(head):
            raise CavlockError(_PICKLED)
        with parsing("NumPy"):
            if head.startswith(npy.MAGIC_PREFIX):
                return use([_leaf("array", lambda: path.open("rb"))])
            with zipfile.ZipFile(path) as archive:
                names = [name for name in archive.namelist() if name.endswith(".npy")]
                leaves = [_leaf(name[:-4], partial(archive.open, name)) for name in names]
                return use(leaves)


def _leaf(name: str, opened: Callable[[], IO[bytes]]) -> Leaf:
    def load() -> Any:
        with opened() as file:
            return npy.read_array(file, allow_pickle=False)

    with opened() as file:
        old = npy.read_magic(file) == (1, 0)
        shape, _, dtype = npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
    if dtype.hasobject:
        raise CavlockError(_PICKLED)
    return Leaf(name, shape, dtype, load)


def _is_pickle(head: bytes) -> bool:
    """Protocols 0 and 1 have no signature, so the opcodes are listed, which runs none of them."""
    from pickletools import genops

    if head[:1] == b"\x80" and head[1:2] in (b"\2", b"\3", b"\4", b"\5"):
        return True
    if not head.startswith((b"(", b"}", b"]", b"c")):
        return False
    try:
        with parsing("pickle"):
            codes = (code.name for code, _, _ in genops(head))
            # Containers and classes are put in the memo, and no prose is 200 opcodes in a row.
            return any(name in ("PUT", "BINPUT") or n == 200 for n, name in enumerate(codes))
    except CavlockError:
        return False
