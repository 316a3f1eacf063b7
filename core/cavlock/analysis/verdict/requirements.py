"""Figures against requirements."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from cavlock.analysis.verdict.figures import LIMITED_BY, ORDER, Figure
from cavlock.systems.specification import Requirements

# Stands for zero, in a logarithm and as the least miss. Far below any figure that means something.
_TINY = 1e-12


def failures(figures: Mapping[str, Any], requirements: Requirements) -> list[str]:
    """Return a sentence for each reason why a loop with these figures may not be exported."""
    if not figures["stable"]:
        return list(figures["reasons"])
    found = [_sentence(*miss) for miss in _missed(figures, requirements)]
    if requirements.stable_controller and figures.get("unstable_controller_poles"):
        found.append(
            "The controller would be unstable by itself, out of lock, which is not allowed "
            "(stable_controller)."
        )
    found += [
        f"The controller drives {actuator!r} from {sensor!r}, which is not allowed (paths)."
        for sensor, actuator in figures.get("forbidden_paths", ())
    ]
    found += [_rms_sentence(row) for row in _too_noisy(figures)]
    found += [
        f"The actuator {name!r} cannot hold the lock: its offset and RMS come to {load:.3g} times its range. "
        "It needs a wider range, or another actuator to share the load."
        for name, load in _overloads(figures).items()
    ]
    if drift := figures.get("drift"):
        under = f"Under a drift of {100 * drift['fraction']:g}%: "
        found += [under + reason for reason in failures(drift, requirements)]
    for other in figures.get("target_delays", ()):
        under = f"With a delay of {other['delay_s']:.4g} s on the target: "
        found += [under + reason for reason in failures(other, requirements) if reason not in found]
    found += [
        f"The controller's {row['name']} is {row['gain']:.5g}, and the target has at most {row['at_most']:g}."
        for row in _too_strong(figures)
    ]
    return found


def shortfall(figures: Mapping[str, Any], requirements: Requirements) -> float:
    """Return how far a loop is from its requirements: 0 exactly if it has no `failures`, inf if unstable.

    It is the sum of the logarithmic distances beyond each limit, at the worst drift and target's delay.
    Too high an order, a forbidden path and a forbidden unstable controller each add 1.
    """
    delayed = [figures, *figures.get("target_delays", ())]
    each = [*delayed, *(one["drift"] for one in delayed if one.get("drift"))]
    if not all(one["stable"] for one in each):
        return math.inf
    misses = [list(_missed(one, requirements)) for one in each]
    worst = max(sum(_distance(*pair) for figure, *pair in one if figure is not ORDER) for one in misses)
    worst += max(sum(_distance(row["rms"], row["at_most"]) for row in _too_noisy(one)) for one in each)
    worst += max(sum(map(math.log, _overloads(one).values())) for one in each)
    worst += sum(_distance(row["gain"], row["at_most"]) for row in _too_strong(figures))
    worst += any(figure is ORDER for figure, _, _ in misses[0]) + bool(figures.get("forbidden_paths"))
    return float(worst) + bool(requirements.stable_controller and figures["unstable_controller_poles"])


def _too_strong(figures: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [row for row in figures.get("target_gains", ()) if not row["gain"] <= row["at_most"]]


def _too_noisy(figures: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return [row for row in figures.get("rms", ()) if not row["rms"] <= row["at_most"]]


def _rms_sentence(row: Mapping[str, Any]) -> str:
    band = " from {:g} to {:g} Hz".format(*row["band_hz"]) if row["band_hz"] else ""
    unit = f" {row['unit']}".rstrip()
    found, wanted = f"{row['rms']:.5g}{unit}", f"{row['at_most']:g}{unit}"
    return f"The RMS of {row['signal']!r}{band} is {found}, and must be at most {wanted} (rms)."


def _overloads(figures: Mapping[str, Any]) -> dict[str, float]:
    """Return each actuator whose offset and RMS exceed its range. No study can waive this."""
    loads = {name: sum(shares.values()) for name, shares in figures.get("range_shares", {}).items()}
    return {name: load for name, load in loads.items() if load > 1}


def _missed(figures: Mapping[str, Any], requirements: Requirements) -> Iterator[tuple[Figure, float, float]]:
    """Yield each figure of a stable loop that is beyond its limit, with its value and that limit."""
    for field, limit in requirements:
        if limit is not None and (figure := LIMITED_BY.get(field)):
            value = figures.get(figure.key)
            if value is not None and not figure.sign * value <= figure.sign * limit:  # so NaN misses
                yield figure, value, limit


def _distance(value: float, limit: float) -> float:
    ratio = max(value, _TINY) / max(limit, _TINY)
    return math.inf if math.isnan(value) else max(abs(math.log(ratio)), _TINY)


def _sentence(figure: Figure, value: float, limit: float) -> str:
    name, unit = figure.noun or figure.label.lower(), f" {figure.unit}".rstrip()
    wanted = f"{figure.bound} {limit:g}{unit}"
    return f"The {name} is {value:.5g}{unit}, and must be {wanted} ({figure.requirement})."
