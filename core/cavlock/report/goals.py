"""The study's goals: a row for each, and a plot with its limit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cavlock.analysis.cases.case_set import as_run_by
from cavlock.analysis.goals.named_goal import NamedGoal
from cavlock.analysis.goals.values import GoalOnLoop, worst_loop
from cavlock.analysis.verdict.leading import goals
from cavlock.arrays import Array
from cavlock.errors import CavlockError, blamed_on
from cavlock.problem import Problem, cases_of, goals_of
from cavlock.report.blocks import DASH, Cell, Plot, Section, Table
from cavlock.report.curves import lowest_hz
from cavlock.report.panels import BLUE, EXISTING, FREQUENCY, RED, Curve, Mark, Panel, spans_widely
from cavlock.report.quantities import figure_cell, limit_cell
from cavlock.report.residual import binding_limits, yardsticks
from cavlock.report.wording import amount
from cavlock.results.result import Result
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import Spectrum
from cavlock.systems.metrics import WeightedPeak, WeightedRms

_OURS, _DECADES = "This design", 5


def goal_section(result: Result) -> Iterator[Section]:
    """Yield the section, if the loop is stable and the study has goals."""
    if not (result.problem and result.figures.get("goals")):
        return
    blocks: list[Table | Plot] = [_table(result)]
    text = []
    if "minimized_goal" in result.figures and (binding := binding_limits(result)):
        text.append(f"Limits that bind: {binding}.")
    for number, goal in enumerate(goals_of(result.problem).named, 1):
        try:
            with blamed_on("Its plugin"):
                blocks.append(_plot(f"goal-{number}", goal, result.problem, result))
        except CavlockError as error:  # The design stands without this plot.
            text.append(f"The goal {goal.name!r} has no plot. {error}")
    yield Section("Goals", text, blocks)


def _table(result: Result) -> Table:
    figures, rows = result.figures, []
    drift = figures.get("drift", {})
    for figure in goals(figures):
        is_objective = figure.goal == figures.get("minimized_goal")
        limit = limit_cell(figure, result)
        role = "objective" if is_objective else "reported" if limit == DASH else "requirement"
        label = Cell(str(figure.goal), figures["goal_details"][figure.goal]["label"])
        rows.append([label, Cell(role), figure_cell(figure, figures), figure_cell(figure, drift), limit])
        rows += [
            [Cell(name, meaning), DASH, Cell(amount(value, figure.unit)), DASH, DASH]
            for name, value, meaning in (yardsticks(result) if is_objective else ())
        ]
    return Table(["Goal", "Role", _OURS, "Worst with drift", "Requirement"], rows, wide=True).trimmed()


def _plot(name: str, goal: NamedGoal, problem: Problem, result: Result) -> Plot:
    cases = cases_of(problem)
    among = cases.with_noise if goal.needs_noise else cases.nominal

    def drawn(controller: Controller) -> tuple[Panel, str]:
        return _panel(*worst_loop(goal, controller, as_run_by(controller, among)), lowest_hz(result))

    panel, caption = drawn(result.discrete)
    if (found := result._comparison) and found.stable and isinstance(found.controller, Controller):
        theirs = drawn(found.controller)[0].curves[0]
        label, color, style = EXISTING
        theirs = Curve(theirs.x, theirs.y, label, color, "scatter" if panel.categories else style)
        panel = replace(panel, curves=[theirs, *panel.curves])
    if panel.ylog and not goal.metric.curve:  # a response that falls to zero would squeeze the rest
        tops = [np.nanmax(curve.y) for curve in panel.curves]
        least = min(np.min(curve.y, where=curve.y > 0, initial=np.inf) for curve in panel.curves)
        panel = replace(panel, ylim=(max(least / 2, min(tops) / 10**_DECADES), 2 * max(tops)))
    if len(cases.best) > 1:
        caption += " It is for the measurement on which this goal is worst."
    return Plot(name, f"Goal {goal.name}", caption, [[panel]])


def _panel(on: GoalOnLoop, value: float, peak_hz: float | None, low_hz: float) -> tuple[Panel, str]:
    """Return the panel, whose first curve is the loop's, and its caption."""
    goal, metric = on.goal, on.goal.metric
    text = amount(value, goal.unit)
    if metric.curve:
        own = metric.curve(on.closed_loop(on.points))
        order = np.argsort(own.x)
        x, y = np.asarray(own.x, float)[order], np.asarray(own.y, float)[order]
        limit = _limit(goal, x) if own.limit is None else [_limit_curve(x, np.asarray(own.limit)[order])]
        marks = [] if own.at is None else [Mark(own.at, float(np.interp(own.at, x, y)), text)]
        curves, logs = [Curve(x, y, _OURS, BLUE), *limit], (spans_widely(x), spans_widely(y))
        panel = Panel(curves, str(own.y_label), str(own.x_label), marks=marks, xlog=logs[0], ylog=logs[1])
        return panel, f"{metric.label or 'Its value'}: {text}."
    unit = f" ({goal.own_unit})" if goal.own_unit else ""
    if not isinstance(metric, WeightedPeak | WeightedRms):
        dots = [(value, _OURS, BLUE), (goal.at_most, "Limit", RED)]
        curves = [
            Curve(np.array([x]), np.zeros(1), name, color, "scatter")
            for x, name, color in dots
            if x is not None
        ]
        panel = Panel(curves, "", (metric.label or "Value") + unit, xlog=False, categories=[goal.name])
        return panel, f"Its value is {text}."
    hz, size, (low, high) = on.points.hz, on.size(on.points), goal.band_hz
    weighted, inside = goal.weight(hz) * size, (hz > 0) & (hz >= low) & (hz <= high)
    if isinstance(metric, WeightedRms):
        above = np.sqrt(np.cumsum((on.closed_loop(on.points).width_hz * weighted**2)[::-1])[::-1])
        start_hz = hz[above >= 0.999 * above[0]][-1] / 10  # where the curve has levelled off
        shown = inside & (hz >= (low or min(low_hz, start_hz)))
        curves = [Curve(hz[shown], above[shown], _OURS, BLUE), *_limit(goal, hz[shown])]
        caption = f"The weighted RMS of {metric.signal} above each frequency. In all it is {text}."
        return Panel(curves, f"Cumulative RMS{unit}", FREQUENCY, ylog=value > 0), caption
    if isinstance(goal.limit, Spectrum):
        weighted[inside] *= goal.limit(hz[inside])
    start_hz = min(low_hz, low or low_hz, peak_hz or low_hz)
    shown = (hz >= start_hz) & (inside if metric.weight else True)
    y = (weighted if metric.weight else size)[shown]
    curves = [Curve(hz[shown], y, _OURS, BLUE), *_limit(goal, hz[shown & inside])]
    marks = [Mark(peak_hz, float(np.interp(peak_hz, hz[shown], y)), f"Peak: {text}")] if peak_hz else []
    what = f"density of {metric.signal}" if metric.signal else f"gain of {metric.response}"
    what = f"weighted {what}" if metric.weight else what
    read = "greatest ratio to the limit" if isinstance(goal.limit, Spectrum) else "peak in the goal's band"
    label = what[0].upper() + what[1:] + unit
    return Panel(curves, label, FREQUENCY, marks=marks, ylog=value > 0), f"The {what}. Its {read} is {text}."


def _limit(goal: NamedGoal, x: Array) -> list[Curve]:
    if goal.limit is None:
        return []
    if isinstance(goal.limit, Spectrum) and not goal.metric.curve:
        return [_limit_curve(x, goal.limit(x))]
    return [_limit_curve(x[[0, -1]], np.full(2, goal.at_most))]


def _limit_curve(x: Array, y: Array) -> Curve:
    return Curve(x, y, "Limit", RED, "dashed")
