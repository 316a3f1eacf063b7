"""HDF5 files."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cavlock import CavlockError
from cavlock_plugins.readers.guards import check_size, parsing
from cavlock_plugins.readers.isolation import isolated
from cavlock_plugins.readers.tree.leaves import Leaf, text
from cavlock_plugins.readers.tree.reader import Found, TreeReader

_MAGIC = b"\x89HDF\r\n\x1a\n"


class Hdf5Reader(TreeReader):
    """HDF5 files, with the data in any of their groups. Links to other files are never followed.

    An array's path is written `run/sweep/H` or `run.sweep.H`, and its last part is enough. A single array
    whose first row or column is the frequency is read with `dataset`. A `unit` attribute, or a neighbour such
    as `FrequencyUnit`, overrides the unit in an array's name. The other readers of named arrays do the same.
    """

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Know the format by its signature, which may follow a user's block."""
        return 0.98 * any(head.startswith(_MAGIC, start) for start in (0, *(512 << n for n in range(7))))

    def _opened(self, path: Path, use: Callable[[Iterable[Leaf]], Found]) -> Found:
        return isolated(partial(self._in_process, use=use), path)

    def _in_process(self, path: Path, use: Callable[[Iterable[Leaf]], Found]) -> Found:
        import h5py

        with parsing("HDF5"), h5py.File(path, "r", locking=False) as file:
            return use(leaf_of(name, item) for name, item in datasets(file, "", set()))


def datasets(group: Any, prefix: str, seen: set[Any]) -> Iterator[tuple[str, Any]]:
    """Yield the datasets that the file itself holds. A soft link may lead outside, so none is followed."""
    import h5py

    seen.add(group.id)
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Group) and item.id not in seen:
            yield from datasets(item, f"{prefix}{name}/", seen)
        elif isinstance(item, h5py.Dataset):
            yield prefix + name, item


def leaf_of(path: str, dataset: Any) -> Leaf:
    """Describe a dataset without loading it."""
    import h5py

    # A virtual dataset opens its sources even to tell its shape, if that is unlimited.
    shape = (0,) if dataset.is_virtual or dataset.shape is None else dataset.shape + dataset.dtype.shape
    keys = [key for key in dataset.attrs if key.lower() in ("unit", "units")]
    unit = "".join(map(text, np.ravel(dataset.attrs[keys[0]]).tolist())) if keys else ""
    kind = np.dtype("S") if h5py.check_string_dtype(dataset.dtype) else dataset.dtype.base
    return Leaf(path, shape, kind, partial(_load, path, dataset), unit)


def _load(path: str, dataset: Any) -> Any:
    if dataset.is_virtual or dataset.external:
        raise CavlockError(f"The array {path!r} is stored in another file. Save it in this one.")
    check_size(dataset.chunks or (), f"A chunk of {path!r}", dataset.dtype.itemsize)
    return dataset[()]
