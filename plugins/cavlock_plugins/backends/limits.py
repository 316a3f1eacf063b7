"""The interval within which each actuator is kept."""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

from pydantic import StrictFloat

from cavlock import CavlockError, Signal
from cavlock_plugins.backends.per_signal import expecting, per_signal

_Limit = StrictFloat | tuple[StrictFloat, StrictFloat]
OutputLimits = Annotated[
    _Limit | dict[str, _Limit],
    expecting("a number, [low, high], or a table of those by actuator name, as in {u1 = 5, u2 = [0, 8]}"),
]


class Interval(NamedTuple):
    """Limits in the actuator's unit. An infinite one is no limit."""

    low: float
    high: float

    @property
    def nearest_zero(self) -> float:
        """The output at rest."""
        return min(max(0.0, self.low), self.high)


def output_intervals(
    setting: OutputLimits | None, actuators: Sequence[Signal], reach: Sequence[float]
) -> tuple[list[Interval], list[str]]:
    """Return each actuator's limits, within the magnitude that the target can `reach`, and warnings."""
    intervals, warnings = [], []
    given: list[_Limit | None] = per_signal(setting, actuators, "output_limits")
    for actuator, limit, most in zip(actuators, given, reach, strict=True):
        asked = (actuator.range or math.inf) if limit is None else limit
        low, high = asked if isinstance(asked, tuple) else (-asked, asked)
        subject = f"The limits of {actuator.name!r}, {low:g} to {high:g},"
        if not low < high:
            raise CavlockError(f"{subject} are empty. Give output_limits above 0, or with low below high.")
        interval = Interval(max(low, -most), min(high, most))
        if not interval.low < interval.high:
            raise CavlockError(f"{subject} lie beyond the DAC's range, +-{most:g}. Change output_limits.")
        if interval != (low, high) and math.isfinite(high):
            warnings.append(f"{subject} were narrowed to the DAC's range, +-{most:g}.")
        if actuator.range and max(-interval.low, interval.high) > actuator.range:
            warnings.append(f"{subject} go beyond its range, +-{actuator.range:g}.")
        if not low <= 0 <= high:
            warnings.append(
                f"{subject} exclude 0, so the output starts at a limit. Check that output_limits is "
                "[low, high] for one actuator, and not one limit for each of two."
            )
        intervals.append(interval)
    return intervals, warnings


def unlimited_warnings(actuators: Sequence[Signal], target: str, reach: float = math.inf) -> list[str]:
    """Return a warning for each actuator that a target with no limits but its `reach` could overdrive."""
    but = f" but its full scale of {reach:g} V" if math.isfinite(reach) else ""
    return [
        f"The export for {target} has no output limit{but}, so it can drive {actuator.name!r} beyond its "
        f"range, +-{actuator.range:g}. Limit or attenuate the output yourself."
        for actuator in actuators
        if actuator.range and actuator.range < reach
    ]
