"""Paths in a study: any key called `file` or ending in `_file`, in the core's tables and in a plugin's.

On disk they are relative to the study file. In memory they are absolute. One that is written
`data:NAME` stands for a public file of the study's [data] table, and stays as it is.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from cavlock.errors import CavlockError


def public_name(path: Path) -> str | None:
    """Return the NAME of `data:NAME`, or None for an ordinary path."""
    text = path.as_posix()
    return text.removeprefix("data:") if text.startswith("data:") else None


def map_paths(tables: Any, change: Callable[[Path], Path], is_path: bool = False) -> Any:
    """Return a copy of nested tables with `change` applied to every path."""
    if isinstance(tables, Mapping):
        return {
            key: map_paths(value, change, str(key).rpartition("_")[2] == "file")
            for key, value in tables.items()
        }
    if isinstance(tables, list | tuple):
        return [map_paths(value, change, is_path) for value in tables]
    return change(Path(tables)).as_posix() if is_path and isinstance(tables, str | os.PathLike) else tables


def absolute(tables: Any, folder: Path) -> Any:
    """Return the tables with their paths resolved from `folder`."""

    def resolved(path: Path) -> Path:
        try:
            return path if public_name(path) else (folder / path.expanduser()).resolve()
        except (OSError, ValueError, RuntimeError) as error:
            raise CavlockError(f"The path {str(path)!r} cannot be used: {error}.") from None

    return map_paths(tables, resolved)


def relative(tables: Any, folder: Path) -> Any:
    """Return the tables with their paths as seen from `folder`."""
    return map_paths(tables, lambda path: seen_from(folder, path))


def seen_from(folder: Path, path: Path) -> Path:
    """Return a path as a file in `folder` should hold it."""
    if public_name(path):
        return path
    folder, path = folder.resolve(), path.resolve()
    # With only the root in common, the two are unlikely to be moved together.
    return Path(os.path.relpath(path, folder)) if folder.parts[:2] == path.parts[:2] else path


def paths_in(tables: Any) -> list[Path]:
    """Return every path in the tables."""
    found: list[Path] = []

    def note(path: Path) -> Path:
        found.append(path)
        return path

    map_paths(tables, note)
    return found
