"""The elements of MATLAB's versions 5 to 7 (MathWorks, MAT-File Format).

SciPy's compiled parser trusts the types and sizes in a file, so a damaged one can crash the interpreter.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array
from cavlock_plugins.readers.guards import MAX_VALUES, check_size
from cavlock_plugins.readers.tree.leaves import Leaf, text

_Element = tuple[int, memoryview]
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_NUMBERS |= {17: "u2", 18: "u4"}
_MATRIX, _COMPRESSED, _UTF8 = 14, 15, 16
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _OPAQUE = 1, 2, 3, 4, 5, 17
_NUMERIC = range(6, 16)
_COMPLEX_FLAG = 0x800
_MAX_BYTES = 32 * MAX_VALUES


def variables(content: bytes) -> Iterator[Leaf]:
    """Yield every array. The elements of cells and struct arrays are numbered from 1."""
    order = {b"IM": "<", b"MI": ">"}.get(content[126:128])
    if order is None:
        raise ValueError("its header is missing")
    left = _MAX_BYTES
    for kind, data in _elements(memoryview(content)[128:], order):
        if kind == _COMPRESSED:
            kind, size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(data, 8))
            if (left := left - size) < 0:
                raise CavlockError(
                    f"It declares more than {_MAX_BYTES:,} bytes. Save the response by itself."
                )
            data = memoryview(zlib.decompressobj().decompress(data, size + 8))[8:]
        if kind == _MATRIX:
            yield from _matrix(data, order, None)


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    start = 0
    while start < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # Up to four bytes are packed into the tag.
            yield kind & 0xFFFF, data[start + 4 : start + 8][: kind >> 16]
            start += 8
            continue
        if not kind or start + 8 + size > len(data):
            raise ValueError("an array is cut short")
        yield kind, data[start + 8 : start + 8 + size]
        start += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _matrix(data: memoryview, order: str, path: str | None) -> Iterator[Leaf]:
    def numbers(element: _Element) -> Array:
        return np.frombuffer(element[1], order + _NUMBERS[element[0]])

    if not data:
        return
    parts = _elements(data, order)
    flags = int(numbers(next(parts))[0])
    kind = flags & 0xFF
    shape = () if kind == _OPAQUE else tuple(numbers(next(parts)).tolist())
    name = bytes(next(parts)[1]).decode("latin-1")
    path = path or name
    if not path or not math.prod(shape) or kind == _SPARSE:
        return
    if kind in (_CELL, _STRUCT):
        check_size(shape, f"The array {path!r}")
        fields = [""]
        if kind == _STRUCT:
            width = int(numbers(next(parts))[0])
            fields = [
                f"/{field.decode('latin-1')}" for field in np.frombuffer(next(parts)[1], f"S{width or 1}")
            ]
        for place, (_, item) in enumerate(parts):
            number, field = divmod(place, len(fields))
            index = f"/{number + 1}" if kind == _CELL or math.prod(shape) > 1 else ""
            yield from _matrix(item, order, path + index + fields[field])
    elif kind == _CHAR:
        stored = next(parts)

        def rows() -> list[str]:
            utf8 = stored[0] == _UTF8
            letters = (
                bytes(stored[1]).decode(errors="replace") if utf8 else "".join(map(chr, numbers(stored)))
            )
            return [letters[row :: shape[0]] for row in range(min(shape[0], len(letters)))]

        yield Leaf(path, shape[:1], np.dtype("U"), rows)
    elif kind in _NUMERIC:
        real = numbers(next(parts)).reshape(shape, order="F")
        if flags & _COMPLEX_FLAG:
            imag = numbers(next(parts)).reshape(shape, order="F")
            yield Leaf(path, real.shape, np.dtype(complex), lambda: real + 1j * imag)
        else:
            yield Leaf(path, real.shape, np.dtype(float), lambda: real.astype(float))
    else:
        # An object loads as the name of its class, which in the newer kind follows that of its type system.
        names = list(islice(parts, {_OBJECT: 1, _OPAQUE: 2}.get(kind, 0)))
        yield Leaf(path, (), np.dtype(object), lambda: text(bytes(names[-1][1])) if names else "")
