"""The built-in goals."""

from collections.abc import Iterator

from cavlock import Plugin, hookimpl
from cavlock_plugins.goals.allan import AllanDeviation
from cavlock_plugins.goals.linewidth import Linewidth
from cavlock_plugins.goals.overshoot import Overshoot
from cavlock_plugins.goals.weighted import ResponsePeak, Rms, SpectrumPeak


@hookimpl
def cavlock_plugins() -> Iterator[Plugin]:
    """Offer the goals."""
    yield Plugin("goal", "response", ResponsePeak)
    yield Plugin("goal", "rms", Rms)
    yield Plugin("goal", "spectrum", SpectrumPeak)
    yield Plugin("goal", "allan-deviation", AllanDeviation)
    yield Plugin("goal", "linewidth", Linewidth)
    yield Plugin("goal", "overshoot", Overshoot)
