"""A stored controller on a new measurement, against the limits that it was designed for."""

from collections.abc import Mapping
from typing import Any

from cavlock.analysis.verdict.requirements import failures
from cavlock.analysis.verdict.verification import Figures, verify
from cavlock.errors import CavlockError
from cavlock.settings import validated
from cavlock.study.sampled_plant import as_analogue
from cavlock.study.seen_variation import seen_variation, suggestion_of
from cavlock.systems.controller import Controller
from cavlock.systems.matching import aligned
from cavlock.systems.response import Response
from cavlock.systems.signals import names
from cavlock.systems.specification import Requirements, Timing, Variation
from cavlock.systems.stored_result import StoredResult

_EXPORTED = "As the export runs it: "


def rechecked(
    stored: StoredResult, response: Response, unstable_poles: int | None, *, sampled: bool
) -> Figures:
    """Return what `check` does."""
    model, (required, variation, limits) = stored.model, _specification(stored.record)

    def judged(controller: Controller) -> tuple[Figures, Response]:
        plant, notes = response, []
        if sampled:
            outcome = as_analogue(response, timing_of(controller))
            plant, notes = outcome.value, list(outcome.warnings)
        found = verify(controller, model=model, measurements=[plant], unstable_poles=unstable_poles)
        return found | {"warnings": [*notes, *found["warnings"]]}, plant

    figures, plant = judged(stored.discrete)
    exported = judged(stored.realized)[0] if figures["stable"] and stored.realized else figures
    suggested: dict[str, Any] = {}
    notes: list[str] = []
    if model:
        plant = aligned(plant, names(model.actuators), names(model.sensors), "the measurement")
        seen = seen_variation(model, timing_of(stored.discrete), [plant])
        suggested, notes = suggestion_of(seen, variation, "The measurement differs from the design's model")
    if not exported["stable"]:
        reasons = [_EXPORTED * figures["stable"] + each for each in exported["reasons"]]
        return exported | {"reasons": reasons, "warnings": [*exported["warnings"], *notes]}
    missed = failures(figures, limits) or [_EXPORTED + each for each in failures(exported, limits)]
    missed = [f"{each} That is the limit for a plant that has varied." for each in missed]
    notes += [
        f"On this measurement the loop misses [require]. {each}" for each in failures(figures, required)
    ]
    return figures | suggested | {"failures": missed, "warnings": [*figures["warnings"], *notes]}


def timing_of(controller: Controller) -> Timing:
    """Return the rate and the delay of a stored controller."""
    if not controller.dt:
        raise CavlockError("The result's 'discrete' controller has no sample period, dt.")
    return Timing(sample_rate_hz=1 / controller.dt, delay_s=controller.delay_s)


def _specification(record: Mapping[str, Any]) -> tuple[Requirements, Variation | None, Requirements]:
    """Return a result's requirements, its variation, and the two limits of that variation."""
    if not isinstance(study := record.get("study") or {}, Mapping):
        raise CavlockError("The result's 'study' must be a table.")
    required = validated(Requirements, study.get("require", {}), "The result's [require]")
    table = study.get("variation", {})
    variation = validated(Variation, table or {}, "The result's [variation]")
    limits = variation.limited(required)
    match record:  # a search also takes limits from requirements that it only assumes
        case {"figures": {"variation": {"limits": dict(taken)}}} if taken:
            limits = validated(Variation, taken, "The result's limits").limited(required)
    two = Requirements(peak_sensitivity=limits.peak_sensitivity, disk_margin=limits.disk_margin)
    return required, None if table is False else variation, two
