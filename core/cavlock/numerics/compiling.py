"""Compiling with numba, with or without a cache on disk. Importing this imports numba."""

from collections.abc import Callable
from pickle import UnpicklingError
from typing import Any, TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function, arguments: tuple[Any, ...], **options: Any) -> Function:
    """Compile a function now for these types of argument, and keep it on disk where that is possible."""
    try:
        return cast(Function, njit(arguments, cache=True, **options)(function))
    except (RuntimeError, OSError, EOFError, UnpicklingError):  # the cache cannot be written, or read
        return cast(Function, njit(arguments, **options)(function))
