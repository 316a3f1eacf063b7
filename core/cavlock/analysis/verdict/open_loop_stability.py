"""Whether a plant that is known only by its measurement may be taken for stable."""

from functools import lru_cache

from threadpoolctl import threadpool_limits

from cavlock.errors import CavlockError
from cavlock.plugin_host.calls import Chosen
from cavlock.plugin_host.registry import create, for_role
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

_ADVICE = (
    "Give the plant's number of unstable poles with --unstable-poles or unstable_poles: 0 if it is stable, "
    "1 for each steady runaway, and 2 for each growing oscillation."
)


@lru_cache(8)  # many controllers are often judged on one measurement
def taken_for_stable(measurement: Response) -> tuple[str, ...]:
    """Refuse a measurement that looks unstable to the identifier. Return a warning if it cannot tell."""
    moved = [row for row in range(len(measurement.outputs)) if measurement.values[:, row].any()]
    if not moved:
        return ()
    shown = measurement.part(moved, range(len(measurement.inputs)))
    name = for_role("identifier")
    identifier = Chosen("identifier", name, create("identifier", name))
    try:
        with threadpool_limits(1):
            fitted = identifier.call(lambda plugin: plugin.identify(shown), Plant)
    except CavlockError:
        return (f"The plant was taken to be stable, as no model could be fitted to check that. {_ADVICE}",)
    if fitted.diagnostics.get("looks_unstable"):
        raise CavlockError(
            "The measurement looks like that of an unstable plant, which runs away without feedback. Taking "
            "it for stable could pass a loop that is unstable. First check the sign of the phase: a lag must "
            f"be negative. {_ADVICE}"
        )
    return ()
