"""Plots of the sampled loop: its gain and its sensitivity."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.analysis.loop.points import Points
from cavlock.analysis.loop.traces import loop_response
from cavlock.analysis.verdict.figures import BANDWIDTH, GAIN_MARGIN, PEAK, PHASE_MARGIN, Figure
from cavlock.arrays import Array
from cavlock.report.blocks import Plot
from cavlock.report.curves import broken_at_wraps, decibels, lowest_hz, measurement_looks
from cavlock.report.grids import wrapped
from cavlock.report.panels import EXISTING, FREQUENCY, INK, ORANGE, RED, Curve, Mark, Panel, Style
from cavlock.report.quantities import figure_cell, figure_text
from cavlock.report.wording import left_out
from cavlock.results.result import Result
from cavlock.systems.controller import Controller


@dataclass(frozen=True, eq=False)
class Trace:
    """The sampled loop around the model or around one measurement."""

    points: Points
    label: str
    color: str
    span_hz: tuple[float, float] = (0, np.inf)
    """What was measured."""
    style: Style = "solid"

    def curve(self, values: Array) -> Curve:
        """Return a value at each point as a curve, which leaves out what was only extrapolated."""
        hz = self.points.hz
        inside = (hz >= self.span_hz[0]) & (hz <= self.span_hz[1])
        return Curve(hz[inside], values[inside], self.label, self.color, self.style)


def loop_traces(result: Result) -> list[Trace]:
    """Return the loop around the best estimate from each measurement, and last around the model."""
    low_hz, controller = lowest_hz(result), result.discrete
    spans = [(each.frequency_hz[0], each.frequency_hz[-1]) for each in result.measurements]
    traces = [
        Trace(loop_response(controller, plant, low_hz), *look, span)
        for plant, look, span in zip(result._plants, measurement_looks(result), spans, strict=False)
    ]
    modelled = loop_response(controller, result.model, low_hz)
    return [*traces, Trace(modelled, "Model", ORANGE, style="dashed" if traces else "solid")]


def existing_traces(result: Result, *, closed: bool = False) -> list[Trace]:
    """Return the existing controller's loop around the first plant. Only one with figures may be `closed`."""
    if (found := result._comparison) is None or (closed and not found.existing):
        return []
    points = found.loop
    if isinstance(found.controller, Controller) and found.stable is not None:
        points = loop_response(found.controller, result._plants[0], lowest_hz(result))
    if points is None:
        return []
    label, color, style = EXISTING
    hz = result.measurements[0].frequency_hz if result.measurements else points.hz
    trace = Trace(
        points,
        "Existing, on measurement 1" if len(result.measurements) > 1 else label,
        color,
        (hz[0], hz[-1]),
        style,
    )
    return [trace] if len(trace.curve(points.hz).x) else []


def opened_at(sensitivity: Array, signal: int) -> Array:
    """Return the gain of the loop through one signal, with all others closed."""
    own = sensitivity[:, signal, signal]
    return np.asarray(1 / np.where(own == 0, np.inf, own) - 1)


def loop_gain_plot(result: Result, traces: Sequence[Trace]) -> Plot:
    """Plot the gain of the loop through each signal, with the least margins marked."""
    controller, traces = result.discrete, [*traces, *existing_traces(result)]
    caption = (
        "The gain L once around the loop, through the controller and the plant. It includes the delay "
        "and the effects of sampling."
    )
    if result.measurements:
        caption += " A measurement is interpolated between its points, as it is for the figures."
    if len(controller.sensors) == len(controller.actuators) == 1:
        gains = [trace.points.loop[:, 0, 0] for trace in traces]
        rows = [[panel] for panel in _loop_panels(result.figures, traces, gains, None)]
        return Plot("loop-gain", "Loop gain", caption, rows)
    sides, weak = [], []
    for signals, sensitivities in (
        (controller.sensors, [trace.points.sensitivity for trace in traces]),
        (controller.actuators, [trace.points.input_sensitivity for trace in traces]),
    ):
        stacks = {}
        for i, signal in enumerate(signals):
            gains = [opened_at(each, i) for each in sensitivities]
            stacks[signal.name] = _loop_panels(result.figures, traces, gains, signal.name)
        # The phase is drawn only where the gain is on the scale.
        empty = [
            name for name, (_, phase) in stacks.items() if all(np.isnan(c.y).all() for c in phase.curves)
        ]
        empty = empty if len(empty) < len(stacks) else []
        sides.append(wrapped([stack for name, stack in stacks.items() if name not in empty]))
        weak += empty
    caption += (
        " The loop is opened at one sensor (above) or actuator (below) at a time, with all others closed."
    )
    caption += left_out(f"the gain is below {_floor_db(result.figures):.0f} dB throughout", weak)
    return Plot("loop-gain", "Loop gain", caption, [row for side in sides for row in side])


def _floor_db(figures: Mapping[str, Any]) -> float:
    return -float(max(80, (figures.get("gain_margin_db") or 0) + 20))


def _named(figure: Figure, figures: Mapping[str, Any]) -> str:
    cell = figure_cell(figure, figures)
    return f"{figure.title} {cell.text} {cell.remark}"


def _loop_panels(
    figures: Mapping[str, Any], traces: Sequence[Trace], gains: Sequence[Array], signal: str | None
) -> tuple[Panel, Panel]:
    floor_db = _floor_db(figures)
    sizes = [decibels(gain) for gain in gains]
    # From -360 to 0 degrees, which puts the critical phase in the middle.
    angles = [
        broken_at_wraps(np.where(size > floor_db, np.angle(-gain, deg=True) - 180, np.nan))
        for gain, size in zip(gains, sizes, strict=True)
    ]
    top_db = max(np.nanmax(size, initial=10) for size in sizes) + 5
    low_db = max(min(np.nanmin(size, initial=-10) for size in sizes) - 5, floor_db)

    def marks(figure: Figure, values: Sequence[Array], level: float) -> list[Mark]:
        margin, hz = figures.get(figure.key), figures.get(figure.hz_key)
        if margin is None or hz is None or figure.origin(figures):
            return []
        if signal not in (None, figures[figure.at_key]):
            return []
        source = [each[figure.key] for each in figures["measurements"] or [figures]].index(margin)
        side = np.sign(np.nan_to_num(np.interp(hz, traces[source].points.hz, values[source]) - level, nan=-1))
        return [Mark(hz, level + side * margin, _named(figure, figures), level)]

    return (
        Panel(
            [trace.curve(size) for trace, size in zip(traces, sizes, strict=True)],
            "Gain (dB)",
            title="" if signal is None else f"Opened at {signal}",
            marks=marks(GAIN_MARGIN, sizes, 0),
            level=0,
            ylim=(low_db, top_db),
        ),
        Panel(
            [trace.curve(angle) for trace, angle in zip(traces, angles, strict=True)],
            "Phase (deg)",
            FREQUENCY,
            marks=marks(PHASE_MARGIN, angles, -180),
            level=-180,
            ylim=(-370, 10),
            degrees=True,
        ),
    )


def sensitivity_plot(result: Result, traces: Sequence[Trace]) -> Plot:
    """Plot a stable loop's sensitivity, with its peak and the line that defines the lock bandwidth."""
    figures, controller = result.figures, result.discrete
    peak, peak_hz = figures["peak_sensitivity"], figures["peak_sensitivity_hz"]
    drawn = [*existing_traces(result, closed=True), *traces]
    curves = [trace.curve(sensitivity_size(controller, trace.points.sensitivity)) for trace in drawn]
    highest = max(curve.y.max(initial=peak) for curve in curves)
    lowest = min(curve.y.min(initial=0.1) for curve in curves)
    caption = "The lock multiplies a disturbance by |S|, so it suppresses it where |S| is below 1"
    caption += (
        "."
        if len(controller.integrated) == 1
        else ". This is for the worst mix of disturbances on the sensors."
    )
    if bandwidth := figures["lock_bandwidth_hz"]:
        hz = np.array([traces[-1].points.hz[0], min(4 * peak * bandwidth, 0.5 / controller.dt)])
        curves.append(Curve(hz, hz / bandwidth, f"f / {figure_text(BANDWIDTH, bandwidth)}", INK, "dotted"))
        caption += (
            " The dotted line is the lowest one proportional to frequency that stays above |S|. It reaches "
            "1 at the lock bandwidth."
        )
    if limit := result.study.require.peak_sensitivity:
        ends = traces[-1].points.hz[[0, -1]]
        curves.append(Curve(ends, np.full(2, limit), f"Required: at most {limit:g}", RED, "dashed"))
    mark = Mark(peak_hz, peak, _named(PEAK, figures))
    limits = max(lowest, 0.01), 2.5 * max(highest, limit or 0)
    panel = Panel(curves, "Sensitivity |S|", FREQUENCY, marks=[mark], level=1, ylog=True, ylim=limits)
    return Plot("sensitivity", "Sensitivity", caption, [[panel]])
