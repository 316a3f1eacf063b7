"""How the kernels are compiled: once, for stated types, and kept on disk where that can be written."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from numba import njit, types

from cavlock.numerics.compiling import compiled
from cavlock.search.kernels import table

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

REAL, INTEGER = types.float64, types.int64


def _arrays(element: Any, most: int) -> tuple[Any, ...]:
    return tuple(types.Array(element, axes, "C", readonly=True) for axes in range(1, most + 1))


# Contiguous arrays, by their number of axes. Another layout is a TypeError, and never a second compilation.
(INTEGERS,) = _arrays(types.int64, 1)
REALS, REALS_2 = _arrays(types.float64, 2)
COMPLEX, COMPLEX_2, COMPLEX_3 = _arrays(types.complex128, 3)

# Sums may be reordered, so that they vectorise. Infinity and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract"},
    "no_cfunc_wrapper": True,
}
# numba notices a change only in a kernel's own file. These two are compiled in as well.
_SHARED = f"{zlib.crc32(Path(__file__).read_bytes() + Path(table.__file__).read_bytes()):08x}"


def kernel(*arguments: Any) -> Callable[[Kernel], Kernel]:
    """Compile a function for these types of argument."""

    def decorate(function: Kernel) -> Kernel:
        function.__qualname__ += f"_{_SHARED}"  # which names its file in the cache
        return compiled(function, arguments, **_OPTIONS)

    return decorate


def part(function: Kernel) -> Kernel:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Kernel, njit(**options)(function))


@part
def squared(value: complex) -> float:
    """Return the squared magnitude, which needs no root."""
    return value.real * value.real + value.imag * value.imag


@part
def reciprocal(value: complex) -> complex:
    """Return 1 / value. For zero that is NaN, where numba's own division raises."""
    scale = 1 / squared(value)
    return complex(value.real * scale, -value.imag * scale)
