"""The built-in devices."""

from collections.abc import Iterator

from cavlock import Plugin, hookimpl
from cavlock_plugins.devices.link.device import Link
from cavlock_plugins.devices.pyrpl.device import Pyrpl
from cavlock_plugins.devices.simulated import Simulated


@hookimpl
def cavlock_plugins() -> Iterator[Plugin]:
    """Offer the devices."""
    yield Plugin("device", "simulated", Simulated, roles=("default",))
    yield Plugin("device", "link", Link)
    yield Plugin("device", "pyrpl", Pyrpl)
