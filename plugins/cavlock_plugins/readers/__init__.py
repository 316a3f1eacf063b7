"""The built-in readers."""

from collections.abc import Iterator

from cavlock import Plugin, hookimpl
from cavlock_plugins.readers.capture import CaptureReader
from cavlock_plugins.readers.dtt import DttReader
from cavlock_plugins.readers.hdf5 import Hdf5Reader
from cavlock_plugins.readers.mat import MatReader
from cavlock_plugins.readers.npz import NpzReader
from cavlock_plugins.readers.table.reader import TableReader
from cavlock_plugins.readers.tdms import TdmsReader
from cavlock_plugins.readers.touchstone import TouchstoneReader
from cavlock_plugins.readers.uff import UffReader
from cavlock_plugins.readers.wav import WavReader


@hookimpl
def cavlock_plugins() -> Iterator[Plugin]:
    """Offer the readers."""
    yield Plugin("reader", "table", TableReader, roles=("plain-text",))
    yield Plugin("reader", "npz", NpzReader)
    yield Plugin("reader", "hdf5", Hdf5Reader)
    yield Plugin("reader", "dtt", DttReader)
    yield Plugin("reader", "mat", MatReader)
    yield Plugin("reader", "touchstone", TouchstoneReader)
    yield Plugin("reader", "uff", UffReader)
    yield Plugin("reader", "tdms", TdmsReader)
    yield Plugin("reader", "capture", CaptureReader)
    yield Plugin("reader", "wav", WavReader)
