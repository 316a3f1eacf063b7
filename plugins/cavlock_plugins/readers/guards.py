"""What the readers do around a library that parses a file."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from typing import Any

from cavlock import CavlockError

MAX_VALUES = 20_000_000
MAX_RECORD_VALUES = 2**27  # A record in time is real, and far longer than a response.


def check_size(shape: Sequence[int], what: str, item_bytes: int = 16) -> None:
    """Refuse a size that a file declares, before anything is loaded."""
    count = math.prod(map(int, shape)) * max(1, item_bytes // 16)
    if count > MAX_VALUES:
        raise CavlockError(
            f"{what} declares {count:,} values, and at most {MAX_VALUES:,} can be read. Save fewer points."
        )


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Keep a library quiet, and turn its failures into advice."""
    try:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
            yield
    except CavlockError:
        raise
    except Exception as error:
        raise CavlockError(
            f"It is not a whole {kind} file ({str(error) or type(error).__name__:.200}). Export it again."
        ) from None


def optional(module: str, extra: str) -> Any:
    """Import a library that only an extra installs."""
    try:
        return import_module(module)
    except ImportError:
        raise CavlockError(
            f"This format needs a library from the extra {extra!r}. In a clone of cavlock, run: "
            f'pip install ".[{extra}]"'
        ) from None


def listed(names: Iterable[object]) -> str:
    """Return the first names for a message."""
    shown = [f"{name!s:.80}" for name in names]
    return ", ".join(shown[:20]) + (f" and {len(shown) - 20} more" if len(shown) > 20 else "") or "nothing"
