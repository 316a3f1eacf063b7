"""Public files that a study names as `data:NAME`: found locally, downloaded once, or derived by a script."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from cavlock.errors import CavlockError
from cavlock.files import sha256
from cavlock.settings import Settings

DataName = Annotated[str, Field(pattern=r"^\w[\w.-]*(/\w[\w.-]*)*$")]

_VARIABLE = "CAVLOCK_DATA"
_DERIVED_FOLDER = "inputs"
_TIMEOUT_S = 10


class DataTable(Settings):
    """A public file, or one derived from such. Its table is named for its place in `CAVLOCK_DATA`."""

    url: str | None = Field(default=None, pattern=r"^https?://\S+$")
    """Where to download it."""
    sha256: str | None = Field(default=None, pattern=r"^[0-9a-fA-F]{64}$")
    """Its hash, which is checked wherever it is found."""
    script_file: Path | None = None
    """In place of `url` and `sha256`, a script that writes the file into the folder `inputs` beside the
    script. If the file is missing, cavlock tells you to run the script, and never runs it itself.
    """

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if not bool(self.url) == bool(self.sha256) == (self.script_file is None):
            raise ValueError("give both url and sha256, or script_file alone")
        return self

    def local_copy(self, name: str, source: str | None = None) -> Path:
        """Return the file. With `CAVLOCK_DATA` set, nothing is ever downloaded."""
        if self.script_file:
            return _derived(name, self.script_file, source or "")
        assert self.sha256
        # A study gives its source. A script that asks for an original gives none, and has no --plant.
        swap = "" if source is None else f", or give another response with --plant FILE. {source}"
        advice = f"Save {self.url} as FOLDER/{name} and set {_VARIABLE} to FOLDER{swap or '.'}".strip()
        if folder := os.environ.get(_VARIABLE):
            if not (path := Path(folder).expanduser() / name).is_file():
                raise CavlockError(
                    f"{_VARIABLE} is {folder}, which has no {name}. Unset it to download. {advice}"
                )
            if (found := sha256(path)) != self.sha256.lower():
                raise CavlockError(
                    f"{path} has the SHA-256 {found}, but the study pins {self.sha256}, so it is not the "
                    f"same file. {advice}"
                )
            return path.resolve()
        try:
            return self._downloaded(Path(name).name, self.sha256.lower())
        except OSError as error:
            cause = getattr(getattr(error, "response", None), "reason", None) or error.strerror
            raise CavlockError(
                f"Cannot download {name} ({cause or type(error).__name__}). {advice}"
            ) from None
        except ValueError as error:
            raise CavlockError(f"Cannot download {name}: {str(error).rstrip('.')}. {advice}") from None

    def _downloaded(self, name: str, digest: str) -> Path:
        import pooch

        folder, downloader = pooch.os_cache("cavlock") / digest[:16], pooch.HTTPDownloader(timeout=_TIMEOUT_S)
        return Path(pooch.retrieve(self.url, f"sha256:{digest}", name, folder, downloader=downloader))


def _derived(name: str, script: Path, source: str) -> Path:
    """Return what the script wrote, or else the file of that name in `CAVLOCK_DATA`."""
    places = [script.parent / _DERIVED_FOLDER / Path(name).name]
    if folder := os.environ.get(_VARIABLE):
        places.append(Path(folder).expanduser() / name)
    for path in places:
        if path.is_file():
            return path.resolve()
    raise CavlockError(
        f"{name} has not been derived yet: there is no {' and no '.join(map(str, places))}. "
        f"Run `python {shlex.quote(script.as_posix())}` once, and try again. {source}".strip()
    )
