"""The built-in devices."""

from collections.abc import Iterator

from cavlock import Plugin, hookimpl


@hookimpl
def cavlock_plugins() -> Iterator[Plugin]:
    """Offer the devices."""
    yield from ()
