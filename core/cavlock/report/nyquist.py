"""The Nyquist plot. Far from the critical point its radius is logarithmic, so that the whole curve fits."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cavlock.arrays import Array
from cavlock.report.blocks import Plot
from cavlock.report.grids import wrapped
from cavlock.report.loop_plots import Trace, existing_traces, opened_at
from cavlock.report.panels import GREY, RED, Curve, Mark, Panel
from cavlock.report.wording import amount, left_out
from cavlock.results.result import Result

# True to scale up to this gain, which holds the circle of any peak sensitivity of 1 or more.
_TRUE_RADIUS = 2
# The ring beyond it, which holds all the other decades, is this wide.
_RING = 1
# More decades would hide the turns that the curve makes just outside the true part.
_MOST_DECADES = 3
_CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, 121))


def compressed(gain: Array, outer: float) -> Array:
    """Return where each gain is drawn: with its own phase, and with a size of `outer` at the ring's edge."""
    size = np.maximum(np.abs(gain), _TRUE_RADIUS)
    radius = _TRUE_RADIUS + _RING * np.log(size / _TRUE_RADIUS) / math.log(outer / _TRUE_RADIUS)
    return np.asarray(np.where(size > outer, np.nan, gain * radius / size))


def nyquist_plot(result: Result, traces: Sequence[Trace]) -> Plot:
    """Plot the loop through each integrated sensor, beside the circle that the required peak forbids."""
    controller, limit = result.discrete, result.study.require.peak_sensitivity
    held = controller.integrated or [sensor.name for sensor in controller.sensors]
    several = len(controller.sensors) > 1
    moved = np.any(
        [trace.points.plant.any(axis=(0, 2)) for trace in traces[: len(result.measurements) or 1]], 0
    )
    witnesses = [each.name for each, seen in zip(controller.sensors, moved, strict=True) if not seen]
    witnesses = [name for name in held if name in witnesses] if set(held) - set(witnesses) else []
    stacks, others = [], existing_traces(result)
    for i, sensor in enumerate(controller.sensors):
        if sensor.name in held and sensor.name not in witnesses:
            curves, existing = (
                [trace.curve(opened_at(trace.points.sensitivity, i)) for trace in each]
                for each in (traces, others)
            )
            panel = _panel(curves, existing, limit, marked=result.figures["stable"])
            stacks.append([replace(panel, title=f"Opened at {sensor.name}" if several else "")])
    caption = (
        f"The loop gain L in the complex plane, as the frequency rises. The scale is linear out to |L| = "
        f"{_TRUE_RADIUS} and logarithmic in the ring beyond. A loop whose curve touched the cross at "
        "\N{MINUS SIGN}1 would oscillate. The distance from the cross is 1 / |S|, where S is the sensitivity."
    )
    if several:
        caption += " Each loop is opened with all others closed."
    if limit and len(held) > 1:
        caption += (
            " Each must stay outside the red circle, but that is not enough to meet the required peak "
            "sensitivity, which counts all loops at once."
        )
    elif limit:
        caption += " To meet the required peak sensitivity, the curve must stay outside the red circle."
    caption += left_out("no actuator moves these sensors", witnesses)
    return Plot("nyquist", "Nyquist plot", caption, wrapped(stacks))


def _panel(gains: Sequence[Curve], existing: Sequence[Curve], limit: float | None, *, marked: bool) -> Panel:
    """`gains` hold the complex loop gain over frequency."""
    largest = max(np.abs(each.y).max(initial=10) for each in gains)
    outer = 10 ** min(math.ceil(math.log10(largest)), _MOST_DECADES)

    def drawn(gain: Array, look: Curve) -> Curve:
        place = compressed(gain, outer)
        return replace(look, x=place.real, y=place.imag, true_values=(gain.real, gain.imag))

    guide = Curve(np.empty(0), np.empty(0), "", GREY, "dotted")
    curves = [drawn(size * (1 - 1e-9) * _CIRCLE, guide) for size in (1, _TRUE_RADIUS, outer)]
    curves += [drawn(each.y, each) for each in (*existing, *gains)]
    if limit:
        look = replace(guide, label=f"Peak sensitivity {limit:g}", color=RED, style="solid")
        curves.append(drawn(_CIRCLE / limit - 1, look))
    marks = []
    if marked:
        judged = [each for each in gains[:-1] if len(each.x)] or gains[-1:]  # the model comes last
        hz, gain = np.concatenate([each.x for each in judged]), np.concatenate([each.y for each in judged])
        nearest = int(np.abs(1 + gain).argmin())
        place = compressed(gain[[nearest]], outer)[0]
        marks = [Mark(place.real, place.imag, amount(hz[nearest], "Hz"), beside=True)]
    sizes = {0: "0", 1: "1", _TRUE_RADIUS: str(_TRUE_RADIUS), _TRUE_RADIUS + _RING: str(outer)}
    ticks = {-at: f"\N{MINUS SIGN}{text}" for at, text in sizes.items() if at} | sizes
    return Panel(curves, "Im L", "Re L", marks=marks, xlog=False, plane=ticks)
