"""Figures against requirements."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from cavlock.analysis.loop.gain_range import GAIN_RANGE
from cavlock.analysis.verdict.figures import DISK_MARGIN, LIMITED_BY, ORDER, PEAK, Figure
from cavlock.systems.specification import Requirements, Variation

# Stands for zero, in a logarithm and as the least miss. Far below any figure that means something.
_TINY = 1e-12
# As distances: beyond that of any stable loop, and that of a loop which is only just stable at its own gain.
_UNSTABLE_UNDER_VARIATION, _LOWEST_GAIN = 10.0, 1.0


class Miss(NamedTuple):
    """One reason why a stable loop may not be exported."""

    sentence: str
    distance: float
    """The logarithm of the figure over its limit, or 1 where there is no such ratio."""
    of_controller: bool = False
    """Whether it is the same in every case."""


def failures(
    figures: Mapping[str, Any], requirements: Requirements, variation: Variation | None = None
) -> list[str]:
    """Return a sentence for each reason why a loop with these figures may not be exported."""
    if not figures["stable"]:
        return list(figures["reasons"])
    found = [miss.sentence for miss in (*_misses(figures, requirements), *_varied_misses(figures, variation))]
    if drift := figures.get("drift"):
        under = f"Under a drift of {100 * drift['fraction']:g}%: "
        found += [under + reason for reason in failures(drift, requirements)]
    for other in figures.get("target_delays", ()):
        under = f"With a delay of {other['delay_s']:.4g} s on the target: "
        found += [under + reason for reason in failures(other, requirements) if reason not in found]
    return found


def shortfall(
    figures: Mapping[str, Any], requirements: Requirements, variation: Variation | None = None
) -> float:
    """Return how far a loop is from its requirements: 0 exactly if it has no `failures`, inf if unstable.

    It is the sum of the logarithmic distances beyond each limit, at the worst drift and target's delay.
    Too high an order, a forbidden path and a forbidden unstable controller each add 1.
    """
    each = under_each_condition(figures)
    if not all(one["stable"] for one in each):
        return math.inf
    misses = [list(_misses(one, requirements)) for one in each]
    worst = max(sum(miss.distance for miss in one if not miss.of_controller) for one in misses)
    worst += sum(miss.distance for miss in _varied_misses(figures, variation))
    return float(worst + sum(miss.distance for miss in misses[0] if miss.of_controller))


def under_each_condition(figures: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return a loop's figures, then those at each of the target's delays and under the drift."""
    delayed = [figures, *figures.get("target_delays", ())]
    return [*delayed, *(one["drift"] for one in delayed if one.get("drift"))]


def _misses(figures: Mapping[str, Any], requirements: Requirements) -> Iterator[Miss]:
    for field, limit in requirements:
        if limit is not None and (figure := LIMITED_BY.get(field)):
            value = figures.get(figure.key)
            if value is not None and not figure.sign * value <= figure.sign * limit:  # so NaN misses
                distance = 1.0 if figure is ORDER else _distance(value, limit)
                yield Miss(_sentence(figure, value, limit), distance, figure is ORDER)
    if requirements.stable_controller and figures.get("unstable_controller_poles"):
        text = "The controller would be unstable by itself, out of lock, which is not allowed"
        yield Miss(f"{text} (stable_controller).", 1.0, of_controller=True)
    for sensor, actuator in (paths := figures.get("forbidden_paths", ())):
        text = f"The controller drives {actuator!r} from {sensor!r}, which is not allowed (paths)."
        yield Miss(text, 1 / len(paths), of_controller=True)
    for row in figures.get("rms", ()):
        band = " from {:g} to {:g} Hz".format(*row["band_hz"]) if row["band_hz"] else ""
        yield from _beyond(f"The RMS of {row['signal']!r}{band}", row["rms"], row, " (rms)")
    for name, row in figures.get("goal_details", {}).items():
        yield from _beyond(f"The goal {name!r}", figures["goals"][name], row, "")
    for name, shares in figures.get("range_shares", {}).items():
        if (load := sum(shares.values())) > 1:  # no study can waive this
            yield Miss(
                f"The actuator {name!r} cannot hold the lock: its offset and RMS come to {load:.3g} times "
                "its range. It needs a wider range, or another actuator to share the load.",
                math.log(load),
            )
    for row in figures.get("target_gains", ()):
        if not row["gain"] <= row["at_most"]:
            text = f"The controller's {row['name']} is {row['gain']:.5g}, and the target has at most"
            yield Miss(f"{text} {row['at_most']:g}.", _distance(row["gain"], row["at_most"]), True)


def _varied_misses(figures: Mapping[str, Any], variation: Variation | None) -> Iterator[Miss]:
    if variation is None:
        return
    if (least := variation.lowest_gain) != "auto" and (lowest := figures[GAIN_RANGE][0]) > least:
        text = f"The loop is unstable below {lowest:.3g} of its gain, and must be stable down to {least:g}"
        yield Miss(f"{text} (lowest_gain under [variation]).", _LOWEST_GAIN * (lowest - least))
    if (varied := figures.get("variation")) is None:
        return
    if not varied["stable"]:
        yield Miss(f"Under the variation: {varied['reasons'][0]}", _UNSTABLE_UNDER_VARIATION)
        return
    for figure, limit in ((PEAK, variation.peak_sensitivity), (DISK_MARGIN, variation.disk_margin)):
        if limit and not figure.sign * (value := varied[figure.key]) <= figure.sign * limit:
            where = f" The worst case has {varied['case']['words']}." if figure is PEAK else ""
            yield Miss(
                f"Under the variation: {_sentence(figure, value, limit)}{where}", _distance(value, limit)
            )


def _beyond(subject: str, value: float, row: Mapping[str, Any], key: str) -> Iterator[Miss]:
    if (limit := row["at_most"]) is not None and not value <= limit:
        unit = f" {row['unit']}".rstrip()
        text = f"{subject} is {value:.5g}{unit}, and must be at most {limit:g}{unit}{key}."
        yield Miss(text, _distance(value / limit, 1))


def _distance(value: float, limit: float) -> float:
    ratio = max(value, _TINY) / max(limit, _TINY)
    return math.inf if math.isnan(value) else max(abs(math.log(ratio)), _TINY)


def _sentence(figure: Figure, value: float, limit: float) -> str:
    name, unit = figure.noun or figure.label.lower(), f" {figure.unit}".rstrip()
    wanted = f"{figure.bound} {limit:g}{unit}"
    return f"The {name} is {value:.5g}{unit}, and must be {wanted} ({figure.requirement})."
