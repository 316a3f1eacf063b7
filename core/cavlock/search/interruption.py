"""Ctrl-C, which ends a search early and keeps what it has found."""

from collections.abc import Iterator
from contextlib import contextmanager


class Interruption:
    """Whether a search has been interrupted. From then on, each of its steps does only what it must."""

    def __init__(self) -> None:
        self._has_happened = False

    def __bool__(self) -> bool:
        return self._has_happened

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Let the first Ctrl-C end only this block. A second one ends everything."""
        try:
            yield
        except KeyboardInterrupt:
            if self._has_happened:
                raise
            self._has_happened = True
