"""A sweep's plots: the objective against what was varied, and the cases as dots."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cavlock.analysis.verdict.figures import BANDWIDTH, HEADLINE, PEAK, Figure
from cavlock.analysis.verdict.leading import AIM, leading
from cavlock.report.blocks import Plot, Tone
from cavlock.report.diagnostics import label_of
from cavlock.report.panels import AMBER, BLUE, COLORS, GREY, INK, RED, Curve, Mark, Panel, Style, spans_widely
from cavlock.report.residual import YARDSTICKS
from cavlock.report.wording import number
from cavlock.sweeping.tally import Rows

_MOST_DOTS, _MOST_MARKS, _MOST_KEYS, _MOST_CATEGORIES = 2000, 10, 4, 30
NAMES = (*(f"objective-{i + 1}" for i in range(_MOST_KEYS)), "peak-sensitivity", "residual", "inputs")
"""Every plot that a sweep may have."""
LOOKS: dict[str, tuple[str, str, Tone]] = {
    "passed": ("Passed", BLUE, "good"),
    "missed": ("Missed", AMBER, "doubtful"),
    "unstable": ("Unstable", RED, "bad"),
    "error": ("No verdict", GREY, "bad"),
    "nominal": ("Nominal", INK, ""),
}
_LINE_COLORS = [color for color in COLORS if color != AMBER]
_BOUND_STYLES: tuple[Style, ...] = "dashed", "dotted"
Axis = Figure | str
"""A figure, or the key of something that was varied."""


def main_figures(rows: Rows) -> list[Figure]:
    """Return the headline figures, led by the objective."""
    known = first_stable(rows)
    figures = leading(HEADLINE, known)
    wanted = known.get("objective", BANDWIDTH.key)
    return sorted(figures, key=lambda each: not (each.key == wanted or (wanted == AIM and each.rms)))


def first_stable(rows: Rows) -> Mapping[str, Any]:
    """Return a row that says which figures the sweep has."""
    return next((row for row in rows if PEAK.key in row), {})


def label(axis: Axis) -> str:
    """Return a column of the sweep as words."""
    if isinstance(axis, Figure):
        unit = f"{axis.unit} RMS".lstrip() if axis.rms else axis.unit
        return f"{axis.label} ({unit})" if unit else axis.label
    quantity, factor, signal = axis.partition("_factor_")
    if factor and "." not in quantity:
        return f"{label_of(quantity)} factor, {signal}"
    return ": ".join(map(label_of, axis.split(".")))


def plots(rows: Rows, keys: list[str]) -> Iterator[Plot]:
    """Yield the plots of a sweep whose grid has these keys."""
    objective, *others = main_figures(rows)
    # A sweep may vary which error is the residual, and one axis cannot hold two.
    error = first_stable(rows).get(f"{AIM}_of")
    rows = [{**row, AIM: None} if row.get(f"{AIM}_of") != error else row for row in rows]
    nominal = [row for row in rows if not row["sample"] and objective.of(row) is not None]
    moving = [key for key in keys if len({str(row[key]) for row in rows}) > 1]
    for name, key in zip(NAMES[:_MOST_KEYS], moving if nominal else (), strict=False):
        yield _trade_off(name, nominal, objective, key, [other for other in moving if other != key])
    sampled = any(row["sample"] for row in rows)
    shown = rows
    if len(rows) > _MOST_DOTS:  # at random, since a stride could fall in step with the grid
        shown = [rows[i] for i in np.random.default_rng(0).choice(len(rows), _MOST_DOTS, replace=False)]
    note = f" {len(shown):,} of the {len(rows):,} cases are drawn." if len(shown) < len(rows) else ""
    labelled = keys[0] if len(keys) == 1 and rows[-1]["point"] <= _MOST_MARKS else None
    residual = [("residual", each) for each in others if each.rms and not objective.rms][:1]
    for name, figure in (("peak-sensitivity", PEAK), *residual):
        if panel := _scatter(shown, objective, figure, sampled, labelled):
            side = "right" if objective.worse == "lower" else "left"
            caption = f"Each dot is a stable loop; lower {side} is better."
            caption += f' Labels give "{label(labelled)}".' if labelled else ""
            yield Plot(name, "Trade-off", caption + note, [[panel]])
    inputs = [
        key for key, value in rows[-1].items() if ("." in key or "_factor" in key) and _is_number(value)
    ]
    # Study keys first; then frequency, which decides stability more often than gain or damping.
    inputs.sort(key=lambda key: (key.startswith("damping_factor"), key.startswith("gain_factor")))
    if len(inputs) > 1 or (inputs and sampled):
        y: Axis = inputs[1] if len(inputs) > 1 else objective
        if panel := _scatter(shown, inputs[0], y, sampled, None):
            caption = "Each dot is a stable loop." if y is objective else "The verdict at each value tried."
            yield Plot("inputs", "By setting", caption + note, [[panel]])


def _trade_off(name: str, rows: Rows, objective: Figure, key: str, others: list[str]) -> Plot:
    """Plot the objective and its bounds against one key, with a line for each value of the others."""
    is_numeric = all(_is_number(row[key]) for row in rows)
    names = [] if is_numeric else list(dict.fromkeys(number(row[key]) for row in rows))[:_MOST_CATEGORIES]
    rows = (
        sorted(rows, key=lambda row: row[key]) if is_numeric else [r for r in rows if number(r[key]) in names]
    )
    groups = defaultdict(list)
    for row in rows:
        groups[", ".join(f"{other} = {number(row[other])}" for other in others)].append(row)
    joined = is_numeric and len(groups) <= len(_LINE_COLORS)
    curves: list[Curve] = []
    heights: list[float] = []

    def draw(among: Rows, axis: Axis, text: str, color: str, style: Style) -> None:
        if among := [row for row in among if _value(row, axis) is not None]:
            values = np.array([_value(row, axis) for row in among])
            at = np.array([row[key] if is_numeric else -names.index(number(row[key])) for row in among])
            x, y = (at, values) if is_numeric else (values, at)
            curves.append(Curve(x, y, text, color, style if joined and len(among) > 1 else "scatter"))
            heights.extend(values)

    each = groups if len(groups) <= len(_LINE_COLORS) else {"": rows}
    for (group, among), color in zip(each.items(), _LINE_COLORS, strict=False):
        passed = [row for row in among if row["status"] == "passed"]
        draw(passed, objective, group or "Design", color, "points")
        for (bound, text, _), style, own in zip(YARDSTICKS, _BOUND_STYLES, (GREY, INK), strict=True):
            of_it = [row for row in among if objective.rms or row.get("objective") == objective.key]
            draw(of_it, bound, f"{text}, {group}" if group else text, color if group else own, style)
    missed = [row for row in rows if row["status"] == "missed"]
    draw(missed, objective, "Misses a requirement", AMBER, "scatter")
    if is_numeric:
        xlog = spans_widely([row[key] for row in rows])
        panel = Panel(curves, label(objective), label(key), xlog=xlog, ylog=spans_widely(heights))
    else:
        panel = Panel(curves, "", label(objective), label(key), xlog=spans_widely(heights), categories=names)
    caption = "Each dot is a stable design, on the plant as it is in the study."
    caption += "".join(
        f" {text}: {meaning}." for bound, text, meaning in YARDSTICKS if any(bound in row for row in rows)
    )
    return Plot(name, f"{objective.label} against {key}", caption, [[panel]])


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _value(row: Mapping[str, Any], axis: Axis) -> Any:
    return axis.of(row) if isinstance(axis, Figure) else row.get(axis)


def _scatter(rows: Rows, x: Axis, y: Axis, sampled: bool, labelled: str | None) -> Panel | None:
    rows = [row for row in rows if _is_number(_value(row, x)) and _is_number(_value(row, y))]
    if not rows:
        return None
    looks = ["nominal" if sampled and not row["sample"] else row["status"] for row in rows]
    curves = []
    for look, (text, color, _) in LOOKS.items():
        if dots := [row for row, own in zip(rows, looks, strict=True) if own == look]:
            xs, ys = (np.array([_value(row, axis) for row in dots]) for axis in (x, y))
            curves.append(Curve(xs, ys, text, color, "scatter"))
    marks = [
        Mark(_value(row, x), _value(row, y), number(row[labelled]), beside=True)
        for row in rows
        if labelled and not row["sample"]
    ]
    xlog, ylog = (spans_widely([_value(row, axis) for row in rows]) for axis in (x, y))
    return Panel(curves, label(y), label(x), marks=marks, xlog=xlog, ylog=ylog)
