"""Figures that restate a loop's range of stable gains and its worst case, as one column each."""

import math
from collections.abc import Mapping
from typing import Any

from cavlock.analysis.loop.gain_range import GAIN_RANGE
from cavlock.analysis.verdict.figures import (
    GAIN_DOWN,
    GAIN_MARGIN,
    GAIN_UP,
    NOT_MEASURED,
    OF_MODEL,
    PEAK,
    STABLE_WHEN_VARIED,
    WORST_PEAK,
)


def with_derived(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return a loop's figures with those of `derived`."""
    return {**figures, **derived(figures)}


def derived(figures: Mapping[str, Any]) -> dict[str, Any]:
    """Return the gain margins up and down and the worst peak, as far as the loop has them."""
    found = _gain_margins(figures) if GAIN_RANGE in figures else {}
    if varied := figures.get("variation"):
        found |= {WORST_PEAK.key: varied.get(PEAK.key), STABLE_WHEN_VARIED: varied["stable"]}
    return found


def lower_gain_text(figures: Mapping[str, Any]) -> list[str]:
    """Return the sentence that says so, if a stable loop is unstable at a lower gain."""
    if not (lowest := figures.get(GAIN_RANGE, [0])[0]):
        return []
    return [
        f"The loop is unstable below {lowest:.3g} of its gain. Switch it on at its full gain, and do not "
        "turn it up from a low one."
    ]


def _gain_margins(figures: Mapping[str, Any]) -> dict[str, Any]:
    (low, high), basis = figures[GAIN_RANGE], figures.get(GAIN_MARGIN.basis_key)
    if high is None and (high := (figures.get("model") or figures)[GAIN_RANGE][1]):
        basis = OF_MODEL
    elif high is None and low:  # the margin downwards hides that the measurement shows none upwards
        basis = NOT_MEASURED
    return {
        GAIN_UP.key: high and 20 * math.log10(high),
        GAIN_DOWN.key: -20 * math.log10(low) if low else None,
    } | ({GAIN_UP.basis_key: basis} if basis else {})
