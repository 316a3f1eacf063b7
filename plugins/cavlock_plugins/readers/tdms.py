"""National Instruments' TDMS files."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cavlock import CavlockError
from cavlock_plugins.readers.guards import optional, parsing
from cavlock_plugins.readers.tree.leaves import Leaf
from cavlock_plugins.readers.tree.reader import Found, TreeReader
from cavlock_plugins.readers.tree.units import is_frequency


class TdmsReader(TreeReader):
    """TDMS files, as LabVIEW writes them. A waveform's properties give its times or frequencies."""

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
            groups = ([channel for channel in group.channels() if len(channel)] for group in file.groups())
            return use(leaf for channels in groups for leaf in _leaves(channels))


class _Axis(NamedTuple):
    """What a waveform's points are spread over."""

    start: float
    step: float
    points: int
    unit: str
    name: str

    def leaf(self, group: str) -> Leaf:
        def load() -> Any:
            return self.start + self.step * np.arange(self.points)

        return Leaf(f"{group}/{self.name}", (self.points,), np.dtype(float), load, self.unit)


def _axis(channel: Any) -> _Axis | None:
    stated = channel.properties
    step, unit = stated.get("wf_increment", 1), str(stated.get("wf_xunit_string") or "")
    start = stated.get("wf_start_offset", 0)
    if unit.lower().endswith("hz") or (unit != "s" and "freq" in str(stated.get("wf_xname")).lower()):
        return _Axis(start, step, len(channel), unit, "frequency") if "wf_increment" in stated else None
    # A step of 1 is what LabVIEW writes for a plain array, which has no clock.
    return None if step == 1 else _Axis(start, step, len(channel), unit or "s", "time")


def _leaves(channels: list[Any]) -> Iterator[Leaf]:
    """Yield a group's channels with their axes."""
    axes = [_axis(channel) for channel in channels]
    # The parts of a response, such as its magnitude and phase, must stay side by side to be paired.
    if len(set(axes)) == 1 < len(axes) and axes[0] and axes[0].name == "frequency":
        if not any(is_frequency(_leaf(channel)) for channel in channels):
            yield axes[0].leaf(channels[0].group_name)
        yield from map(_leaf, channels)
        return
    for leaf, axis, channel in zip(map(_leaf, channels), axes, channels, strict=True):
        if axis and channel.dtype.kind != "M":
            yield from (replace(leaf, path=f"{leaf.path}/data"), axis.leaf(leaf.path))
        else:
            yield leaf


def _leaf(channel: Any) -> Leaf:
    path, shape = f"{channel.group_name}/{channel.name}", (len(channel),)
    if channel.dtype.kind == "M":
        second = np.timedelta64(1, "s")
        return Leaf(path, shape, np.dtype(float), lambda: (channel[:] - channel[0]) / second, "s")
    return Leaf(path, shape, channel.dtype, channel.read_data, str(channel.properties.get("unit_string", "")))
