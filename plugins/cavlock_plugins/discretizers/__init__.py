"""The built-in discretizers."""

from collections.abc import Iterator

from cavlock import Plugin, hookimpl
from cavlock_plugins.discretizers.matched import Matched
from cavlock_plugins.discretizers.tustin import Tustin
from cavlock_plugins.discretizers.zoh import ZeroOrderHold


@hookimpl
def cavlock_plugins() -> Iterator[Plugin]:
    """Offer the discretizers."""
    yield Plugin("discretizer", "tustin", Tustin, roles=("default",))
    yield Plugin("discretizer", "zoh", ZeroOrderHold)
    yield Plugin("discretizer", "matched", Matched)
