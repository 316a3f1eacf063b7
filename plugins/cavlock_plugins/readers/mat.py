"""MATLAB files."""

import struct
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cavlock import CavlockError
from cavlock_plugins.readers.guards import check_size, listed, parsing
from cavlock_plugins.readers.hdf5 import datasets, leaf_of
from cavlock_plugins.readers.isolation import isolated
from cavlock_plugins.readers.tree.leaves import Leaf, in_memory, text
from cavlock_plugins.readers.tree.reader import Found, TreeReader

_VERSIONS = {b"\0\1IM": "5", b"\1\0MI": "5", b"\0\2IM": "7.3", b"\2\0MI": "7.3"}
_OBJECTS = (
    " MATLAB objects are never loaded. For an frd, run [response, frequency_hz] = frdata(sys) with its "
    "FrequencyUnit set to 'Hz', and save those. For a timeseries, save its Time and its Data."
)


class MatReader(TreeReader):
    """MATLAB's .mat files of any version, with the data in any of their structs and cells."""

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Know the format by its header."""
        return float(_version(head) is not None)

    def _opened(self, path: Path, use: Callable[[Iterable[Leaf]], Found]) -> Found:
        with path.open("rb") as file:
            version = _version(file.read(128))
        if version == "7.3":
            return isolated(partial(self._opened_hdf5, use=use), path)
        if version == "5":
            return isolated(partial(self._opened_version_5, use=use), path)
        with parsing("MATLAB"):
            if not version:
                raise ValueError("its header is missing")
            return _explained(use, _version_4(path))

    def _opened_version_5(self, path: Path, use: Callable[[Iterable[Leaf]], Found]) -> Found:
        from scipy.io import loadmat

        with parsing("MATLAB"), path.open("rb") as file:
            codec = "utf-16-le" if file.read(128).endswith(b"IM") else "utf-16-be"
            variables = loadmat(file, uint16_codec=codec)
            own = (name for name in variables if not name.startswith("__"))
            return _explained(use, (leaf for name in own for leaf in _version_5(name, variables[name])))

    def _opened_hdf5(self, path: Path, use: Callable[[Iterable[Leaf]], Found]) -> Found:
        import h5py

        with parsing("MATLAB"), h5py.File(path, "r", locking=False) as file:
            return _explained(use, _version_7_3(file, "", set()))


def _explained(use: Callable[[Iterable[Leaf]], Found], leaves: Iterator[Leaf]) -> Found:
    """Add to a refusal how to save the objects that were passed over."""
    objects = []

    def watched() -> Iterator[Leaf]:
        for leaf in leaves:
            if leaf.dtype.hasobject:
                objects.append(f"{leaf.path} ({leaf.load().item() or 'object'})")
            yield leaf

    try:
        return use(watched())
    except CavlockError as error:
        raise CavlockError(f"{error} It holds {listed(objects)}.{_OBJECTS}" if objects else error) from None


def _version(head: bytes) -> str | None:
    if head[124:128] in _VERSIONS:
        return _VERSIONS[head[124:128]]
    # Version 4 has no signature, but starts with five small integers and a name.
    for order in "<>" if len(head) > 20 else "":
        kind, _, _, imaginary, length = struct.unpack_from(f"{order}5I", head)
        name = head[20 : 20 + length]
        if kind % 1000 < 53 and kind < 2000 and imaginary < 2 and name[:1].isalpha() and name[-1:] == b"\0":
            return "4"
    return None


def _version_4(path: Path) -> Iterator[Leaf]:
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file:
        declared = whosmat(file)
        for name, shape, _ in declared:
            check_size(shape, f"The array {name!r}")
        arrays = loadmat(file, variable_names=[name for name, _, kind in declared if kind != "sparse"])
    return (in_memory(name, array) for name, array in arrays.items() if isinstance(array, np.ndarray))


def _version_5(path: str, value: Any) -> Iterator[Leaf]:
    """Yield the arrays in what SciPy loaded. The elements of cells and struct arrays are numbered from 1."""
    from scipy.io.matlab import MatlabFunction, MatlabObject, MatlabOpaque

    if isinstance(value, str):  # SciPy's report of a variable that it could not read.
        raise ValueError(value)
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if isinstance(value, MatlabOpaque):
        # Its fields end with the name of its class and its content. Older SciPy has its own name in s0.
        record = value.flat[0]
        name = text(record["s0"]) if path == "None" else path
        yield Leaf(name, (), np.dtype(object), lambda: text(record[len(record) - 2]))
    elif isinstance(value, MatlabObject | MatlabFunction):
        yield Leaf(path, (), np.dtype(object), lambda: getattr(value, "classname", ""))
    elif value.dtype.hasobject:
        fields = value.dtype.names
        for number, item in enumerate(np.ravel(value, order="F"), 1):
            name = path if fields and value.size == 1 else f"{path}/{number}"
            parts = {f"{name}/{key}": item[key] for key in fields} if fields else {name: item}
            for place, part in parts.items():
                yield from _version_5(place, part)
    elif value.dtype.kind == "U":
        yield in_memory(path, value)
    else:
        # MATLAB stores whole numbers in the smallest type that holds them.
        kind = np.dtype(complex if value.dtype.kind == "c" else float)
        yield Leaf(path, value.shape, kind, lambda: value.astype(kind))


def _version_7_3(group: Any, prefix: str, seen: set[Any]) -> Iterator[Leaf]:
    for path, dataset in datasets(group, prefix, seen):
        yield from _stored(path, dataset, seen)


def _stored(path: str, dataset: Any, seen: set[Any]) -> Iterator[Leaf]:
    """Version 7.3 is HDF5 with the axes reversed, text as integers, and cells as references."""
    import h5py

    leaf, kind = leaf_of(path, dataset), dataset.attrs.get("MATLAB_class")
    if "MATLAB_object_decode" in dataset.attrs:
        yield Leaf(path, (), np.dtype(object), lambda: text(kind or ""))
    elif dataset.attrs.get("MATLAB_empty"):
        return
    elif h5py.check_ref_dtype(dataset.dtype):
        if dataset.id in seen:
            return
        seen.add(dataset.id)
        for number, reference in enumerate(leaf.load().ravel(), 1):
            item = dataset.file[reference]
            # A struct array is stored field by field, but is named element by element.
            group, _, field = path.rpartition("/")
            name = f"{path}/{number}" if kind else f"{group}/{number}/{field}"
            if isinstance(item, h5py.Dataset):
                yield from _stored(name, item, seen)
            elif item.id not in seen:
                yield from _version_7_3(item, f"{name}/", seen)
    elif kind in (b"char", "char"):
        yield Leaf(
            path, leaf.shape[1:], np.dtype("U"), lambda: ["".join(map(chr, row)) for row in leaf.load().T]
        )
    elif leaf.dtype.names == ("real", "imag"):
        yield Leaf(path, leaf.shape[::-1], np.dtype(complex), lambda: _joined(leaf.load()).T)
    else:
        yield Leaf(path, leaf.shape[::-1], leaf.dtype, lambda: leaf.load().T)


def _joined(parts: Any) -> Any:
    return parts["real"] + 1j * parts["imag"]
