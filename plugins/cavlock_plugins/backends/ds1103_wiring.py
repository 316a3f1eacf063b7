"""Which of the DS1103's connectors each signal takes, and at what scale."""

from collections.abc import Sequence
from itertools import combinations
from typing import Annotated, NamedTuple

from pydantic import StrictFloat, StrictInt

from cavlock import CavlockError, Signal
from cavlock_plugins.backends.per_signal import expecting, per_signal

_FULL_SCALE_VOLTS = 10.0
_ADC_COUNT, _DAC_COUNT = 20, 8
_LAST_MULTIPLEXED, _CHANNELS_PER_MULTIPLEXER = 16, 4
_ONE_CHANNEL_PER_CONVERTER = (17, 18, 19, 20, 1, 5, 9, 13)

Channels = Annotated[tuple[StrictInt, ...], expecting("a list of channel numbers, one for each signal")]
Scale = Annotated[
    StrictFloat | dict[str, StrictFloat], expecting("a number, or a table by signal name, as in {y1 = 0.5}")
]


class Connector(NamedTuple):
    """Where a signal meets the board."""

    signal: Signal
    channel: int
    volts_per_unit: float

    @property
    def gain(self) -> float:
        """What takes the signal to RTLib's -1..1."""
        return self.volts_per_unit / _FULL_SCALE_VOLTS

    @property
    def reach(self) -> float:
        """The signal's magnitude at full scale."""
        return 1 / abs(self.gain)


def steps(setting: Scale | None) -> float | dict[str, float] | None:
    """Return a 16-bit converter's step in the signals' units. `connect` refuses a scale that gives none."""

    def step(volts_per_unit: float) -> float:
        return _FULL_SCALE_VOLTS / 2**15 / abs(volts_per_unit) if 1e-100 < abs(volts_per_unit) < 1e100 else 0

    if isinstance(setting, dict):
        return {name: step(scale) for name, scale in setting.items() if step(scale)}
    return step(1.0 if setting is None else setting) or None


def adc_channels(given: Sequence[int] | None, signals: Sequence[Signal]) -> list[int]:
    """Return an ADC channel for each signal."""
    channels = _channels(given, _ONE_CHANNEL_PER_CONVERTER, _ADC_COUNT, signals, "adc_channels")
    _check_simultaneous(channels, "adc_channels")
    return channels


def monitor_channel(given: int | None, taken: Sequence[int]) -> int:
    """Return an ADC channel that can be sampled together with those `taken`."""
    busy = {_converter(channel) for channel in taken}
    free = [channel for channel in _ONE_CHANNEL_PER_CONVERTER if channel not in busy]
    if not free:
        raise CavlockError("The sensors take all 8 converters, and the monitor needs one. Use fewer sensors.")
    channel = free[0] if given is None else given
    if not 1 <= channel <= _ADC_COUNT:
        raise CavlockError(f"monitor_channel = {channel}: the DS1103's channels run from 1 to {_ADC_COUNT}.")
    _check_simultaneous([*taken, channel], "monitor_channel")
    return channel


def dac_channels(given: Sequence[int] | None, signals: Sequence[Signal]) -> list[int]:
    """Return a DAC channel for each signal."""
    return _channels(given, range(1, _DAC_COUNT + 1), _DAC_COUNT, signals, "dac_channels")


def _channels(
    given: Sequence[int] | None, defaults: Sequence[int], last: int, signals: Sequence[Signal], key: str
) -> list[int]:
    names = [signal.name for signal in signals]
    if len(names) > len(defaults):
        raise CavlockError(
            f"{key}: the DS1103 converts at most {len(defaults)} signals at once, but there are "
            f"{len(names)}: {names}. Use fewer, or the 'c' backend."
        )
    channels = list(defaults[: len(names)] if given is None else given)
    if len(channels) != len(names):
        raise CavlockError(f"{key} = {channels}: give one channel for each of {names}.")
    if not all(1 <= channel <= last for channel in channels):
        raise CavlockError(f"{key} = {channels}: the DS1103's channels run from 1 to {last}.")
    if len(set(channels)) < len(channels):
        raise CavlockError(f"{key} = {channels}: each signal needs a channel of its own.")
    return channels


def _converter(channel: int) -> int:
    """Name a channel's converter by the first channel that it serves."""
    return channel if channel > _LAST_MULTIPLEXED else channel - (channel - 1) % _CHANNELS_PER_MULTIPLEXER


def _check_simultaneous(channels: Sequence[int], key: str) -> None:
    for first, second in combinations(channels, 2):
        if _converter(first) == _converter(second):
            raise CavlockError(
                f"{key}: ADC channels {first} and {second} share a converter, so they cannot be sampled "
                "together. Take any of 17 to 20, and at most one each of 1-4, 5-8, 9-12 and 13-16."
            )


def multiplexed(channels: Sequence[int]) -> list[int]:
    """Return those of the ADC channels that are behind a multiplexer."""
    return [channel for channel in channels if channel <= _LAST_MULTIPLEXED]


def connect(
    signals: Sequence[Signal], channels: Sequence[int], setting: Scale | None, key: str
) -> tuple[list[Connector], list[str]]:
    """Return each signal's connector, and a warning for each scale that had to be assumed."""
    connectors, warnings = [], []
    for signal, channel, scale in zip(signals, channels, per_signal(setting, signals, key), strict=True):
        if scale is None and signal.unit not in ("", "V"):
            warnings.append(f"{signal.name!r} is in {signal.unit!r}; 1 V per unit was assumed. Set {key}.")
        if scale is not None and not 1e-100 < abs(scale) < 1e100:
            raise CavlockError(f"{key} is {scale:g} for {signal.name!r}. Give the volts for one unit of it.")
        connectors.append(Connector(signal, channel, 1.0 if scale is None else scale))
    return connectors, warnings
