"""Ctrl-C, which ends a search early and keeps what it has found."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Value = TypeVar("Value")


@contextmanager
def plain_interrupts() -> Iterator[None]:
    """Unwrap a Ctrl-C that lands while a kernel returns, which Python reports as a SystemError."""
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise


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
            with plain_interrupts():
                yield
        except KeyboardInterrupt:
            if self._has_happened:
                raise
            self._has_happened = True

    def outlasted_by(self, step: Callable[[], Value]) -> Value:
        """Take a step without which there is no answer, and take it again if the first Ctrl-C ends it."""
        with self.caught():
            return step()
        return step()
