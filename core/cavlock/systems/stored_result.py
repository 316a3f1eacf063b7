"""Opening a `result.json` again."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cavlock.errors import CavlockError
from cavlock.files import File, check_format, read_text
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.records import controller_from, plant_from


class StoredResult:
    """A result from an earlier run, with its systems ready for `verify`, `simulate` or a backend.

    Parameters
    ----------
    source
        A `result.json`, its folder, or its content. Only `format` and `discrete` are needed.

    Attributes
    ----------
    record
        The whole content, such as ``record["figures"]``.
    discrete
        The controller that was verified.
    """

    def __init__(self, source: File | Mapping[str, Any]) -> None:
        self._where = "The result" if isinstance(source, Mapping) else str(source)
        self.record = source if isinstance(source, Mapping) else _content(Path(source))
        check_format(self.record, self._where)
        if (discrete := self._controller("discrete")) is None:
            raise CavlockError(
                f"{self._where} has no 'discrete' controller. Give the result.json that a design wrote."
            )
        self.discrete = discrete

    def __repr__(self) -> str:
        return f"<StoredResult {self.discrete!r}>"

    @property
    def model(self) -> Plant | None:
        """The plant that it was designed for, if the record holds it."""
        content = self.record.get("model")
        return None if content is None else plant_from(content, f"{self._where}, 'model'")

    @property
    def controller(self) -> Controller | None:
        """The controller at full order, if the record holds it."""
        return self._controller("controller")

    @property
    def reduced(self) -> Controller | None:
        """The controller after reduction, if the record holds it."""
        return self._controller("reduced")

    @property
    def realized(self) -> Controller | None:
        """The controller that the exported files run, if the backend's rounding changed it."""
        return self._controller("realized")

    def _controller(self, key: str) -> Controller | None:
        content = self.record.get(key)
        return None if content is None else controller_from(content, f"{self._where}, {key!r}")


def _content(path: Path) -> Mapping[str, Any]:
    path = path / "result.json" if path.is_dir() else path
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        raise CavlockError(f"{path} is not valid JSON: {error}.") from None
    if not isinstance(content, dict):
        raise CavlockError(f"{path} must hold a JSON object with the keys 'format' and 'discrete'.")
    return content
