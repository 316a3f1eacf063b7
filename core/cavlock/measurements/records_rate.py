"""The sample rate of the records that a response came from, kept in the comment of its NPZ file."""

import io
import re
import zipfile
from contextlib import suppress
from pathlib import Path

from cavlock.systems.response import Response, response_bytes

_COMMENT = re.compile(rb"Estimated from records at (\d\.\d+e[+-]\d+) Hz")


def with_records_rate(response: Response, rate_hz: float) -> bytes:
    """Return a response as a plain NPZ file that also says this."""
    content = io.BytesIO(response_bytes(response))
    with zipfile.ZipFile(content, "a") as archive:
        archive.comment = f"Estimated from records at {rate_hz:.9e} Hz".encode()
    return content.getvalue()


def records_rate_hz(path: Path) -> float | None:
    """Return the rate, if this is such a file."""
    with suppress(OSError, zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        if found := _COMMENT.fullmatch(archive.comment):
            return float(found[1])
    return None
