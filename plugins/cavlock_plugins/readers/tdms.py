"""National Instruments' TDMS files."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cavlock import CavlockError
from cavlock_plugins.readers.guards import optional, parsing
from cavlock_plugins.readers.tree.leaves import Leaf
from cavlock_plugins.readers.tree.reader import Found, TreeReader


class TdmsReader(TreeReader):
    """TDMS files, as LabVIEW writes them. The times of a waveform are taken from its properties."""

    @classmethod
    def confidence(cls, path: Path, head: bytes) -> float:
        """Know the format by the tag of its first segment."""
        return float(head.startswith(b"TDSm"))

    def _opened(self, path: Path, use: Callable[[Iterable[Leaf]], Found]) -> Found:
        nptdms = optional("nptdms", "tdms")
        # Given a path, the library would trust an index file beside it.
        with parsing("TDMS"), path.open("rb") as stream, nptdms.TdmsFile.open(stream) as file:
            if file.file_status.incomplete_final_segment:
                raise CavlockError("It is cut short: its last segment is not whole. Export it again.")
            channels = (channel for group in file.groups() for channel in group.channels())
            return use(leaf for channel in channels if len(channel) for leaf in _leaves(channel))


def _leaves(channel: Any) -> Iterator[Leaf]:
    path, shape, stated = f"{channel.group_name}/{channel.name}", (len(channel),), channel.properties
    unit, step = str(stated.get("unit_string", "")), stated.get("wf_increment", 1)
    if channel.dtype.kind == "M":
        second = np.timedelta64(1, "s")
        yield Leaf(path, shape, np.dtype(float), lambda: (channel[:] - channel[0]) / second, "s")
    elif step == 1:  # What LabVIEW writes for a plain array, which has no clock.
        yield Leaf(path, shape, channel.dtype, channel.read_data, unit)
    else:
        start, along = stated.get("wf_start_offset", 0), str(stated.get("wf_xunit_string") or "s")
        axis = f"{path}/{'frequency' if along.endswith('Hz') else 'time'}"
        yield Leaf(f"{path}/data", shape, channel.dtype, channel.read_data, unit)
        yield Leaf(axis, shape, np.dtype(float), lambda: start + step * np.arange(*shape), along)
