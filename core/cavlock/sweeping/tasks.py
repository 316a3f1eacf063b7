"""A case as plain JSON that holds its own input files, and the store of finished cases."""

import base64
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import Any

import cloudpickle

from cavlock.errors import CavlockError, blamed_on
from cavlock.files import FORMAT, file_errors, write_atomically
from cavlock.plugin_host.registry import SESSION, register, registered
from cavlock.study.paths import map_paths, paths_in

Record = dict[str, Any]


def package_versions() -> dict[str, str]:
    """Return the version of each package that a case's result depends on."""
    providers = {entry.dist.name for entry in metadata.entry_points(group="cavlock") if entry.dist}
    names = providers | {"cavlock", "numpy", "scipy", "control", "slycot", "cvxpy"}
    return {name: metadata.version(name) for name in sorted(names)}


def versions() -> dict[str, str]:
    """Return the packages' versions, and a stand-in for that of the registered plugins, which have none."""
    if not registered:
        return package_versions()
    marks = [mark for _, mark in registered.values()]
    digest = hashlib.sha256(json.dumps([marks, packed_plugins()]).encode()).hexdigest()
    return package_versions() | {SESSION: digest[:16]}


def packed_plugins() -> list[tuple[str, str, str]]:
    """Return the kind, name and code of each registered plugin, which no other process could import."""
    packed = []
    for (kind, name), (plugin, _) in registered.items():
        with blamed_on(f"A sweep runs in other processes, and sending them the registered {kind} {name!r}"):
            packed.append((kind, name, base64.b64encode(cloudpickle.dumps(plugin.settings)).decode()))
    return packed


def unpack_plugins(packed: Iterable[Sequence[str]]) -> None:
    """Register, once, the plugins that the sweep's own process packed. They never come from a file."""
    for kind, name, code in packed:
        if (kind, name) not in registered:
            with blamed_on(f"Loading the registered {kind} {name!r} in the sweep's worker"):
                register(kind, name, cloudpickle.loads(base64.b64decode(code)))


@dataclass
class Inputs:
    """The input files, each read once: one that is edited during a sweep cannot mix old rows with new."""

    hashes: dict[str, str] = field(default_factory=dict)
    _contents: dict[str, str] = field(default_factory=dict)

    def portable(self, tables: Mapping[str, Any]) -> Record:
        """Return the tables with each path as HASH/NAME."""
        return dict(map_paths(tables, self._name))

    def contents(self, tables: Mapping[str, Any]) -> dict[str, str]:
        """Return the files of portable tables, in base 64."""
        return {path.as_posix(): self._contents[path.parent.name] for path in paths_in(tables)}

    def _name(self, path: Path) -> Path:
        if path.as_posix() not in self.hashes:
            with file_errors("read", path):
                content = path.read_bytes()
            digest = self.hashes[path.as_posix()] = hashlib.sha256(content).hexdigest()
            self._contents[digest] = base64.b64encode(content).decode()
        return Path(self.hashes[path.as_posix()], path.name)


@dataclass(frozen=True)
class Store:
    """Finished cases, each in a file named by a hash of everything that decides it."""

    folder: Path
    versions: Mapping[str, str]

    def key(self, task: Mapping[str, Any]) -> str:
        """Return a task's name. Keys are not sorted, since the order of a bench's tables has a meaning."""
        try:
            text = json.dumps([FORMAT, self.versions, task], allow_nan=False)
        except (TypeError, ValueError) as error:
            raise CavlockError(f"A setting of the sweep cannot be stored: {error}.") from None
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def get(self, key: str) -> Record | None:
        """Return a case's answer, or None if it is missing or damaged."""
        try:
            stored = json.loads((self.folder / f"{key}.json").read_bytes())
            return dict(stored["answer"]) if stored["key"] == key and stored["answer"]["row"] else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def put(self, key: str, answer: Record) -> None:
        """Keep a case's answer."""
        write_atomically(self.folder / f"{key}.json", json.dumps({"key": key, "answer": answer}))


def failed(message: str) -> Record:
    """Return the answer of a case that has no verdict."""
    return {"row": {"status": "error", "message": message}}
