"""The plot of the loop's answer to a step."""

from collections.abc import Sequence

import numpy as np

from cavlock.analysis.loop.traces import sensor_step
from cavlock.arrays import Array
from cavlock.report.blocks import Plot
from cavlock.report.curves import lowest_hz
from cavlock.report.grids import matrix, on_one_scale
from cavlock.report.panels import BLUE, EXISTING, ORANGE, Curve, Panel
from cavlock.report.wording import left_out, number, unit_ratio
from cavlock.results.result import Result
from cavlock.systems.controller import Controller

_SETTLED = 0.02
_RESOLVED = 20  # A step that takes this many points to settle has shown how long it takes.
_MOST_ZOOMS = 3


def step_plot(result: Result) -> Plot:
    """Plot a stable loop's answer to a step that is added to each integrated sensor's signal."""
    sensors, size = result.discrete.sensors, result.study.report.step
    stepped = [j for j, sensor in enumerate(sensors) if sensor.name in result.discrete.integrated]
    time_s, signals = _settled_step(result, stepped)
    unit, per_second = ("s", 1) if time_s[-1] > 2 else ("ms", 1e3) if time_s[-1] > 2e-3 else ("µs", 1e6)

    existing = _existing_step(result, time_s[-1])

    def panel(i: int, j: int) -> Panel:
        time, error, seen, moved = time_s * per_second, (size or 1) * signals[:, i, j], sensors[i], sensors[j]
        curves = [Curve(time, error, "Error signal", BLUE)]
        if existing:
            curves.insert(0, Curve(existing[0] * per_second, (size or 1) * existing[1][:, i, j], *EXISTING))
        if i == j:
            curves.append(Curve(time, error - (size or 1), "Plant's output", ORANGE))
        if size:
            title = f"Step of {number(size, moved.unit)} on {moved.name}"
            label = f"{seen.name} ({seen.unit or 'sensor units'})"
        else:
            title, label = f"Step on {moved.name}", f"{seen.name} / step"
            label += (
                "" if seen.unit == moved.unit else f" ({unit_ratio(seen.unit or '1', moved.unit or '1')})"
            )
        return Panel(curves, label, f"Time ({unit})", title, level=0, xlog=False)

    # A witness reads its own step and nothing else.
    moving = [i for i in range(len(sensors)) if np.ptp(signals[:, i, stepped], axis=0).any()] or stepped
    panels = {(i, j): panel(i, j) for i in moving for j in stepped}
    if len({sensors[i].unit for i in stepped}) == 1 and set(moving) & set(stepped):
        held = [(i, j) for i in moving for j in stepped if i in stepped]
        panels |= zip(held, on_one_scale([panels[place] for place in held]), strict=True)
    caption = "A step is added to the sensor signal, and the plant's output moves to cancel it. "
    if len(moving) > 1:
        caption += "On the other sensors the error is the plant's output. "
    if existing:
        caption += "For the existing controller, only the error signal is drawn. "
    caption += "The curves are simulated on the model at the sample instants, without output limits."
    caption += left_out(
        "no actuator moves these sensors", [each.name for i, each in enumerate(sensors) if i not in moving]
    )
    return Plot("step", "Step", caption, matrix({place: [each] for place, each in panels.items()}))


def _existing_step(result: Result, duration_s: float) -> tuple[Array, Array] | None:
    """Return the existing controller's step, if its loop is stable. A response alone gives none."""
    found = result._comparison
    if not (found and found.stable and isinstance(found.controller, Controller)):
        return None
    return sensor_step(found.controller, result.model, duration_s)


def _settled_step(result: Result, stepped: Sequence[int]) -> tuple[Array, Array]:
    """Run long to find when the step has settled, then again for a little more than that."""
    controller = result.discrete
    bandwidth = result.figures["model"]["lock_bandwidth_hz"] or lowest_hz(result)
    time_s, signals = sensor_step(controller, result.model, max(20 / bandwidth, 50 * controller.dt))
    own = signals[:, stepped, stepped]
    final = own[-1]
    # A quiet design may settle long before its weak integrator acts, within the first few points of that run.
    for _ in range(_MOST_ZOOMS):
        moving = np.flatnonzero((np.abs(own - final) > _SETTLED).any(axis=1))
        if not len(moving):
            break
        duration_s = max(2 * time_s[min(moving[-1] + 1, len(time_s) - 1)], 20 * controller.dt)
        time_s, signals = sensor_step(controller, result.model, duration_s)
        own = signals[:, stepped, stepped]
        if moving[-1] >= _RESOLVED:
            break
    return time_s, signals
