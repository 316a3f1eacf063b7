"""The built-in synthesizers."""

from collections.abc import Iterator

from cavlock import Plugin, hookimpl
from cavlock_plugins.synthesizers.convex import Convex
from cavlock_plugins.synthesizers.fastest import Fastest
from cavlock_plugins.synthesizers.h_infinity.synthesizer import HInfinity
from cavlock_plugins.synthesizers.integral_lqg.synthesizer import IntegralLqg
from cavlock_plugins.synthesizers.pi.synthesizer import Pi
from cavlock_plugins.synthesizers.quietest import Quietest
from cavlock_plugins.synthesizers.tuned_lqg.synthesizer import TunedLqg


@hookimpl
def cavlock_plugins() -> Iterator[Plugin]:
    """Offer the synthesizers."""
    yield Plugin("synthesizer", "integral-lqg", IntegralLqg)
    yield Plugin("synthesizer", "pi", Pi, roles=("yardstick",))
    yield Plugin("synthesizer", "tuned-lqg", TunedLqg, roles=("last-resort",))
    yield Plugin("synthesizer", "fastest", Fastest, roles=("highest-bandwidth",))
    yield Plugin("synthesizer", "h-infinity", HInfinity)
    yield Plugin("synthesizer", "convex", Convex)
    yield Plugin("synthesizer", "quietest", Quietest, roles=("least-noise",))
