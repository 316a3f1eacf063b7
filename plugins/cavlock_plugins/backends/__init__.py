"""The built-in backends."""

from collections.abc import Iterator

from cavlock import Plugin, hookimpl
from cavlock_plugins.backends.c import PortableC
from cavlock_plugins.backends.ds1103 import DS1103
from cavlock_plugins.backends.filters.cmsis import Cmsis
from cavlock_plugins.backends.filters.foton import Foton
from cavlock_plugins.backends.filters.linien import Linien
from cavlock_plugins.backends.filters.moku import Moku
from cavlock_plugins.backends.filters.pyrpl import Pyrpl
from cavlock_plugins.backends.filters.stabilizer import Stabilizer


@hookimpl
def cavlock_plugins() -> Iterator[Plugin]:
    """Offer the backends."""
    yield Plugin("backend", "c", PortableC, roles=("default",))
    yield Plugin("backend", "ds1103", DS1103)
    yield Plugin("backend", "cmsis", Cmsis)
    yield Plugin("backend", "moku", Moku)
    yield Plugin("backend", "pyrpl", Pyrpl)
    yield Plugin("backend", "foton", Foton)
    yield Plugin("backend", "stabilizer", Stabilizer)
    yield Plugin("backend", "linien", Linien)
