"""The section on the actuators: how they share the loop, and how much sensor noise reaches them."""

from collections.abc import Sequence

import numpy as np

from cavlock.analysis.loop.handover import paths, shared_sensors
from cavlock.analysis.loop.traces import loop_response
from cavlock.analysis.noise.sensor_noise import noise_gain
from cavlock.report.blocks import DASH, Cell, Plot, Section, Table
from cavlock.report.curves import decibels, lowest_hz
from cavlock.report.grids import matrix, wrapped
from cavlock.report.loop_plots import Trace, existing_traces
from cavlock.report.panels import BLUE, COLORS, FREQUENCY, GREY, INK, Curve, Mark, Panel
from cavlock.report.wording import amount, left_out, unit_ratio
from cavlock.results.result import Result
from cavlock.systems.records import controller_from

# A path this far below unity gain plays no part, unless a hand-over is set there.
_FLOOR_DB = -60
# |K S| this far below its peak adds nothing to the RMS.
_NOISE_SPAN = 1e-4
_DEGREES = "{:.1f}\N{DEGREE SIGN}"


def actuator_section(result: Result) -> Section:
    """Describe the actuators of a stable loop."""
    low_hz = min([lowest_hz(result), *(each["hz"] / 10 for each in result.handovers)])
    plant = result._plants[0]
    trace = Trace(loop_response(result.discrete, plant, low_hz), "This design", BLUE)
    text: list[str] = []
    blocks: list[Table | Plot] = []
    if shared_sensors(result.discrete):
        blocks.append(_shares_plot(result, trace))
        if result.handovers:
            blocks.append(_handover_table(result))
        else:
            text.append("There is no hand-over: no actuator takes the loop over from the others.")
    traces = [*existing_traces(result, closed=True)[:1], trace]
    if result.best_pi and "sensor_noise_rms" in result.best_pi:
        pi = controller_from(result.best_pi["controller"], "The best PI")
        traces.append(Trace(loop_response(pi, plant, low_hz), "Best plain PI", INK, style="dashed"))
    if len(result._plants) > 1:
        text.append("The plots are for the first measurement, and the tables give the worst over all.")
    return Section("Actuators", text, [*blocks, _noise_plot(result, traces), _noise_table(result)])


def _shares_plot(result: Result, trace: Trace) -> Plot:
    controller, hz = result.discrete, trace.points.hz
    looks = [(each.name, COLORS[j % len(COLORS)]) for j, each in enumerate(controller.actuators)]
    stacks = []
    for i in shared_sensors(controller):
        name, own = controller.sensors[i].name, paths(trace.points, i)
        sizes, total = decibels(own), decibels(own.sum(axis=1))
        whole = np.abs(own).sum(axis=1, keepdims=True)
        shares = 100 * np.abs(own) / np.where(whole > 0, whole, np.nan)
        gains = [Curve(hz, size, *look) for size, look in zip(sizes.T, looks, strict=True)]
        marks = [
            Mark(each["hz"], np.interp(each["hz"], hz, np.nanmax(sizes, axis=1, initial=-300)), "Hand-over")
            for each in result.handovers
            if each["sensor"] == name
        ]
        low_db = max(np.nanmin(sizes, initial=0), min([_FLOOR_DB, *(mark.y - 10 for mark in marks)]))
        gain = Panel(
            [Curve(hz, total, "All together", GREY, "dashed"), *gains],
            "Gain (dB)",
            title=f"Opened at {name}" if len(controller.sensors) > 1 else "",
            marks=marks,
            level=0,
            ylim=(low_db - 5, np.nanmax(sizes, initial=0) + 5),
        )
        curves = [Curve(hz, share, *look) for share, look in zip(shares.T, looks, strict=True)]
        stacks.append([gain, Panel(curves, "Share (%)", FREQUENCY, ylim=(-4, 104))])
    caption = (
        "The loop gain is the sum of one path through each actuator. A share is one path's part of their "
        "summed magnitudes."
    )
    return Plot("actuator-shares", "Each actuator's share", caption, wrapped(stacks))


def _handover_table(result: Result) -> Table:
    several = len(result.discrete.sensors) > 1
    rows = [
        [
            Cell(f"{each['from']} to {each['to']}", f"on {each['sensor']}" if several else ""),
            Cell(amount(each["hz"], "Hz")),
            Cell(
                _DEGREES.format(each["margin_deg"]),
                f"at {amount(each['margin_hz'], 'Hz')}, gain {amount(each['margin_path_gain'], '')}",
            ),
        ]
        for each in result.handovers
    ]
    caption = (
        "At a hand-over, the paths through two actuators are equally strong. With opposite phases they would "
        "cancel, and the margin is how far they are from that. If they cross more than once, the table gives "
        "the lowest frequency and the least margin. A small margin matters little where the paths' gain is "
        "far below 1."
    )
    return Table(["Hand-over", "Frequency", "Margin"], rows, caption)


def _noise_plot(result: Result, traces: Sequence[Trace]) -> Plot:
    controller, gains = result.discrete, [noise_gain(trace.points) for trace in traces]
    stacks, idle = {}, []
    for j, actuator in enumerate(controller.actuators):
        for i, sensor in enumerate(controller.sensors):
            curves = [trace.curve(gain[:, j, i]) for trace, gain in zip(traces, gains, strict=True)]
            title = f"{sensor.name} \N{RIGHTWARDS ARROW} {actuator.name}" if gains[0][0].size > 1 else ""
            top = max(curve.y.max() for curve in curves)
            if not top and any(gain.any() for gain in gains):
                idle.append(title)
                continue
            top = top or 1.0
            low = max(min(curve.y.min() for curve in curves), _NOISE_SPAN * top)
            unit = f" ({unit_ratio(actuator.unit, sensor.unit)})" if actuator.unit and sensor.unit else ""
            stacks[j, i] = [
                Panel(curves, f"|K S|{unit}", FREQUENCY, title, ylog=True, ylim=(low / 2, 2 * top))
            ]
    caption = "The factor by which a sensor's noise reaches an actuator in lock. K is the controller."
    caption += left_out("the factor is zero", idle)
    return Plot("sensor-noise", "Sensor noise at the actuators", caption, matrix(stacks))


def _noise_table(result: Result) -> Table:
    of_pi = (result.best_pi or {}).get("sensor_noise_rms")
    rows = [
        [
            Cell(actuator.name, f"from {sensor.name}" + (f", in {sensor.unit}/√Hz" if sensor.unit else "")),
            *(
                Cell(amount(rms[actuator.name][sensor.name], actuator.unit)) if rms else DASH
                for rms in (result.sensor_noise_rms, of_pi)
            ),
        ]
        for actuator in result.discrete.actuators
        for sensor in result.discrete.sensors
    ]
    caption = (
        "These are for a sensor noise that is white up to Nyquist, with a density of 1 sensor unit per √Hz. "
        "Multiply them by your sensor's density, and compare them with the actuator's range."
    )
    return Table(["RMS at the actuator", "This design", "Best plain PI"], rows, caption).trimmed()
