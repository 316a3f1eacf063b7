"""A supervisor in C89 that acquires the lock, says whether it holds, and relocks."""

import math
from collections.abc import Iterator, Sequence
from typing import Self

from pydantic import Field, model_validator

from cavlock import CavlockError, Controller, Export, Outcome, Settings
from cavlock_plugins.backends.limits import Interval
from cavlock_plugins.backends.rendering import render

_MOST_SAMPLES = 2**31 - 2  # C89 promises no more of a long.
_HEADROOM = 1e-3  # of the span; a DAC rounds outputs just short of a limit onto it
_PROBE_MARGIN = 2  # times the widest stretch of a peak over which its level counts as locked


class Supervisor(Settings):
    """Sweeps until it finds the resonance, switches the controller on, confirms the lock, and relocks.

    It judges the resonance by a monitor signal, such as the transmitted power. The monitor's level is its
    reading scaled to 0 far from resonance and 1 on it, which is 1 / (1 + x^2) at x half linewidths.
    """

    monitor_far: float
    """The monitor's reading far from resonance. The monitor is a signal that peaks or dips on resonance,
    such as the transmitted power. Its level is its reading scaled to 0 here and to 1 on resonance."""
    monitor_resonant: float
    """The monitor's reading on resonance, which may be above or below `monitor_far`."""
    sweep_actuator: str | None = None
    """The actuator that sweeps. By default the first. The others rest at 0."""
    sweep_range: tuple[float, float] | None = None
    """The ends of the sweep, as [low, high] in that actuator's unit. By default its output limits."""
    sweep_s: float = Field(default=1.0, gt=0)
    """The time from one end of the sweep to the other."""
    engage_level: float = Field(default=0.5, gt=0, lt=1)
    """The monitor's level at which the sweep stops and the controller takes over."""
    lock_level: float = Field(default=0.8, gt=0, lt=1)
    """The least level that counts as locked. A level above 2 - `lock_level` counts as level 0, and so does a
    NaN in any input."""
    confirm_s: float = Field(default=0.01, gt=0)
    """How long the lock must hold without a break before it is reported."""
    loss_s: float = Field(default=0.002, gt=0)
    """How long the level may stay below `engage_level` before the sweep resumes."""
    timeout_s: float = Field(default=0.1, gt=0)
    """How long the controller may run without a confirmed lock before the sweep resumes."""
    pdh_linewidth: float | None = Field(default=None, gt=0)
    """For a PDH lock, the full width at half height of the carrier's resonance, in the unit of
    `sweep_actuator`. If you give it, the supervisor pushes the cavity before it reports a lock, by 1.4 such
    widths at the default `lock_level`. Only a lock on the carrier withstands that, so a sideband is not
    mistaken for it."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not 1e-100 < abs(self.monitor_resonant - self.monitor_far) < 1e100:
            raise ValueError("monitor_far and monitor_resonant must be two different, finite readings")
        if self.engage_level > self.lock_level:
            raise ValueError("engage_level must not be above lock_level")
        if self.timeout_s <= self.confirm_s:
            raise ValueError("timeout_s must be longer than confirm_s, or no lock is ever confirmed")
        if self.sweep_range and not self.sweep_range[0] < self.sweep_range[1]:
            raise ValueError("sweep_range must be [low, high], with low below high")
        return self


def supervisor_source(
    settings: Supervisor, controller: Controller, limits: Sequence[Interval]
) -> Outcome[Export]:
    """Return supervisor.h and supervisor.c, for a controller exported with these limits."""
    swept = _swept(settings, controller)
    name = controller.actuators[swept].name
    sweep, narrowed = _sweep(settings, name, limits[swept])
    samples = {
        key: _samples(key, getattr(settings, key), controller.dt)
        for key in ("sweep_s", "confirm_s", "loss_s", "timeout_s")
    }
    files = render(
        ["supervisor.h", "supervisor.c"],
        settings=settings,
        swept=swept,
        actuator=controller.actuators[swept],
        sweep=sweep,
        samples=samples,
        push=_push(settings, sweep, samples, controller.dt),
        limit=limits[swept],
        clear=list(zip(*map(_clear_of, limits), strict=True)),
        rest=[limit.nearest_zero for limit in limits],
    )
    described = f"{name}: {sweep.low:g} to {sweep.high:g} in {samples['sweep_s'] * controller.dt:g} s"
    return Outcome(Export(files), {"sweep": described}, (*narrowed, *_warnings(settings, controller.dt)))


def _swept(settings: Supervisor, controller: Controller) -> int:
    names = [actuator.name for actuator in controller.actuators]
    if settings.sweep_actuator is None:
        return 0
    if settings.sweep_actuator not in names:
        raise CavlockError(
            f"sweep_actuator is {settings.sweep_actuator!r}, which is no actuator. Choose from {names}."
        )
    return names.index(settings.sweep_actuator)


def _sweep(settings: Supervisor, name: str, limit: Interval) -> tuple[Interval, list[str]]:
    low, high = settings.sweep_range or limit
    sweep = Interval(max(low, limit.low), min(high, limit.high))
    if not math.isfinite(sweep.high - sweep.low):
        raise CavlockError(f"The sweep of {name!r} has no ends. Give sweep_range or output_limits.")
    subject = f"The sweep of {name!r}, {low:g} to {high:g},"
    bounds = f"its limits, {limit.low:g} to {limit.high:g}"
    if not sweep.low < sweep.high:
        raise CavlockError(f"{subject} lies beyond {bounds}. Change sweep_range.")
    return sweep, [] if sweep == (low, high) else [f"{subject} was narrowed to {bounds}."]


def _push(settings: Supervisor, sweep: Interval, samples: dict[str, int], dt: float) -> float:
    """Return how far to push the cavity, so that it leaves any peak that the controller does not hold."""
    if not settings.pdh_linewidth:
        return 0.0
    # The tallest peak that is believed has the level 2 - lock_level.
    push = settings.pdh_linewidth * max(_PROBE_MARGIN * math.sqrt(2 / settings.lock_level - 2), 1)
    span = sweep.high - sweep.low
    if push > span / 2:
        raise CavlockError(
            f"pdh_linewidth is {settings.pdh_linewidth:g}, so telling a sideband from the carrier takes a "
            f"push of {push:.3g}, which is over half of the sweep. Check its unit, or widen sweep_range."
        )
    # The monitor is known to follow the sweep, and might miss a faster push.
    least = 2 * math.ceil(push / span * samples["sweep_s"]) + 1
    if samples["confirm_s"] < least:
        raise CavlockError(
            f"confirm_s is {settings.confirm_s:g}, too short to tell a sideband from the carrier at this "
            f"sweep's speed. Give at least {least * dt:g}, or shorten sweep_s."
        )
    return push


def _clear_of(limit: Interval) -> Interval:
    span = limit.high - limit.low
    headroom = _HEADROOM * span if math.isfinite(span) else 0
    return Interval(limit.low + headroom, limit.high - headroom)


def _samples(key: str, time_s: float, dt: float) -> int:
    if time_s / dt > _MOST_SAMPLES:
        raise CavlockError(f"{key} is {time_s:g}, too long to count. Give at most {_MOST_SAMPLES * dt:g}.")
    return max(math.ceil(time_s / dt - 1e-6), 1)


def _warnings(settings: Supervisor, dt: float) -> Iterator[str]:
    for key in ("sweep_s", "confirm_s", "loss_s"):
        if getattr(settings, key) < dt * (1 - 1e-6):
            yield f"{key} was raised to one sample, {dt:g} s."
    level_at_zero = settings.monitor_far / (settings.monitor_far - settings.monitor_resonant)
    if abs(level_at_zero - 1) <= 1 - settings.lock_level:
        yield (
            "A monitor reading of 0 counts as resonance, so a blocked beam or an unplugged monitor would be "
            "reported as locked. Use one that is far from 0 on resonance, such as the transmitted power."
        )
