"""Public files that a study names as `data:NAME`: from a local folder, or downloaded once and kept."""

import os
from pathlib import Path
from typing import Annotated

from pydantic import Field

from cavlock.errors import CavlockError
from cavlock.files import sha256
from cavlock.settings import Settings

DataName = Annotated[str, Field(pattern=r"^\w[\w.-]*(/\w[\w.-]*)*$")]

_VARIABLE = "CAVLOCK_DATA"
_TIMEOUT_S = 10


class DataTable(Settings):
    """A public file. Its table is named for its place in the folder `CAVLOCK_DATA`."""

    url: str = Field(pattern=r"^https?://\S+$")
    """Where to download it."""
    sha256: str = Field(pattern=r"^[0-9a-fA-F]{64}$")
    """Its hash, which is checked wherever it is found."""

    def local_copy(self, name: str, source: str = "") -> Path:
        """Return the file. With `CAVLOCK_DATA` set, nothing is ever downloaded."""
        advice = (
            f"Save {self.url} as FOLDER/{name} and set {_VARIABLE} to FOLDER, or give another response "
            f"with --plant FILE. {source}"
        ).strip()
        if folder := os.environ.get(_VARIABLE):
            if not (path := Path(folder).expanduser() / name).is_file():
                raise CavlockError(
                    f"{_VARIABLE} is {folder}, which has no {name}. Unset it to download. {advice}"
                )
            if (found := sha256(path)) != self.sha256.lower():
                raise CavlockError(
                    f"{path} has the SHA-256 {found}, but the study pins {self.sha256}. {advice}"
                )
            return path.resolve()
        try:
            return self._downloaded(Path(name).name)
        except OSError as error:
            cause = getattr(getattr(error, "response", None), "reason", None) or error.strerror
            raise CavlockError(
                f"Cannot download {name} ({cause or type(error).__name__}). {advice}"
            ) from None
        except ValueError as error:
            raise CavlockError(f"Cannot download {name}: {str(error).rstrip('.')}. {advice}") from None

    def _downloaded(self, name: str) -> Path:
        import pooch

        digest = self.sha256.lower()
        folder, downloader = pooch.os_cache("cavlock") / digest[:16], pooch.HTTPDownloader(timeout=_TIMEOUT_S)
        return Path(pooch.retrieve(self.url, f"sha256:{digest}", name, folder, downloader=downloader))
