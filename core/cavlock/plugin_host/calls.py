"""Calling a plugin, and holding it to its interface."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import Any, TypeVar

import numpy as np

from cavlock.errors import CavlockError, blamed_on
from cavlock.interfaces import Export, Limiter, Outcome
from cavlock.systems.specification import Timing

Value = TypeVar("Value")


@dataclass(frozen=True)
class Chosen:
    """A plugin with its settings, under the name that it was asked for by."""

    kind: str
    name: str
    plugin: Any

    def __str__(self) -> str:
        return f"The {self.kind} {self.name!r}"

    def call(self, method: Callable[[Any], Any], expected: type[Value]) -> Outcome[Value]:
        """Return the outcome of `method(plugin)`, with plain diagnostics. Errors name the plugin."""
        with self._blamed():
            outcome = method(self.plugin)
        if not isinstance(outcome, Outcome) or not isinstance(outcome.value, expected):
            found = type(outcome.value if isinstance(outcome, Outcome) else outcome).__name__
            raise CavlockError(
                f"{self} must return an Outcome that holds a {expected.__name__}; found {found}."
            )
        if not isinstance(outcome.diagnostics, Mapping) or not isinstance(outcome.warnings, tuple | list):
            raise CavlockError(f"{self} must give its diagnostics as a dict and its warnings as a tuple.")
        with self._blamed():
            value, warnings = _rechecked(outcome.value), list(map(str, outcome.warnings))
        strays: list[object] = []
        with blamed_on(f"Storing the diagnostics of the {self.kind} {self.name!r}"):
            diagnostics = plain(outcome.diagnostics, strays)
        if strays:
            kinds = ", ".join(sorted({type(stray).__name__ for stray in strays}))
            warnings.append(
                f"{self} gave diagnostics that JSON cannot hold ({kinds}). They are kept as text."
            )
        return replace(outcome, value=value, diagnostics=diagnostics, warnings=tuple(warnings))

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        with blamed_on(self):
            try:
                yield
            except CavlockError as error:
                raise CavlockError(f"{error} (from the {self.kind} {self.name!r})") from error


def _rechecked(value: Any) -> Any:
    """Make a value afresh, and so check it again: its arrays may have been changed since it was made."""
    if not isinstance(value, Export):
        return replace(value)
    from cavlock.systems.controller import Controller

    if not isinstance(value.realized, Controller | None):
        raise CavlockError(
            f"An export's `realized` must be a Controller; found {type(value.realized).__name__}."
        )
    if value.timing is not None and not (isinstance(value.timing, Timing) and value.realized):
        raise CavlockError("An export's `timing` must be a Timing, and needs a `realized` controller.")
    _check_files(value.files)
    limiters = tuple(map(_checked_limiter, value.limiters))
    if any(limiter.files is None for limiter in limiters[1:]):
        raise CavlockError("Each of an export's limiters after the first needs `files`.")
    realized = value.realized and replace(value.realized)
    return replace(value, realized=realized, limiters=limiters, fallbacks=tuple(value.fallbacks))


def _checked_limiter(limiter: object) -> Limiter:
    from cavlock.numerics.statespace import checked_system

    if not isinstance(limiter, Limiter):
        raise CavlockError(f"An export's `limiters` must each be a Limiter; found {type(limiter).__name__}.")
    system = checked_system(limiter.system, "A limiter's system")
    low, high, gain = (np.array(each, float) for each in (limiter.low, limiter.high, limiter.gain))
    fits = low.shape == high.shape == (system.noutputs,)
    if not (fits and np.all((low < high) & (np.isinf(low) == np.isinf(high)))):
        raise CavlockError("A limiter needs for each actuator a low limit below a high one, or neither.")
    if gain.shape != system.C.T.shape or not np.isfinite(gain).all():
        raise CavlockError(f"A limiter's gain must be finite, and {system.nstates} x {system.noutputs}.")
    square = (system.noutputs,) * 2
    direct = np.zeros(square) if limiter.direct is None else np.array(limiter.direct, float)
    if direct.shape != square or not np.isfinite(direct).all() or (direct.any(0) & direct.any(1)).any():
        raise CavlockError(
            "A limiter's `direct` must be finite and square, and no actuator may have nonzero entries in "
            "both its row and its column."
        )
    return Limiter(str(limiter.name), system, low, high, gain, direct, limiter.files, limiter.faded)


def _check_files(files: object) -> None:
    if not isinstance(files, Mapping) or not files:
        raise CavlockError(f"An export's files must be a dict of contents by path; found {files!r:.60}.")
    paths: list[PurePosixPath] = []
    for name, content in files.items():
        path = PurePosixPath(str(name).replace("\\", "/").casefold())  # as on Windows and macOS
        inside = path.parts and not path.is_absolute() and ".." not in path.parts and ":" not in str(path)
        if not (isinstance(name, str) and name.isprintable() and inside):
            raise CavlockError(f"The file name {name!r} is not the text of a path inside the export folder.")
        if not isinstance(content, str | bytes):
            raise CavlockError(f"The file {name!r} must be text or bytes; found {type(content).__name__}.")
        if isinstance(content, str):
            content.encode()  # not all text can be
        if any(path.is_relative_to(other) or other.is_relative_to(path) for other in paths):
            raise CavlockError(f"The file {name!r} would take the place of another in the export.")
        paths.append(path)


def plain(value: Any, strays: list[object] | None = None) -> Any:
    """Return `value` as strict JSON values: lists for arrays, and None for what is not finite.

    What JSON has no type for becomes text, and is added to `strays`.
    """
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item, strays) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, strays) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    if strays is not None:
        strays.append(value)
    return str(value)
