"""Panels to SVG.

Ticks and automatic layout are most of what matplotlib costs. So the layout is fixed, in points, and a
logarithmic axis is a linear one of exponents whose grid is a single line.
"""

from __future__ import annotations

import io
import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from cavlock.report.blocks import Plot
from cavlock.report.panels import FREQUENCY, GREY, INK, RED, Curve, Mark, Panel
from cavlock.report.scale import extent, position, thinned, thinned_path, ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "cavlock",
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 10,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.7,
    "axes.titley": 1.0,
    "xtick.bottom": False,
    "ytick.left": False,
    "xtick.major.pad": 1,
    "ytick.major.pad": 0,
}
_LINES: dict[str, dict[str, Any]] = {
    "solid": {"linewidth": 1.3},
    "dashed": {"linewidth": 1.3, "linestyle": (0, (4, 3))},
    "dotted": {"linewidth": 1.3, "linestyle": (0, (1, 1.5))},
    "dash-dot": {"linewidth": 1.3, "linestyle": (0, (5, 1.5, 1, 1.5))},
    "points": {"linewidth": 0.6, "marker": "o", "markersize": 3},
    "scatter": {"linestyle": "none", "marker": "o", "markersize": 3},
}
_LEFT, _RIGHT, _GAP, _TITLE, _XLABEL, _LEGEND_ROW = 56, 14, 10, 18, 32, 16
_SMALLEST_FONT, _LONGEST_ENTRY = 8.5, 56
# As high as a gain above a phase, which stand beside it.
_LARGEST_SQUARE = 270
_LONGEST_CATEGORY, _CATEGORY_ROW = 28, 20


def width_pt(plot: Plot) -> int:
    """Return the width of a plot's drawing."""
    return max(400, 270 * max(len(row) for row in plot.rows))


def draw(plot: Plot) -> str:
    """Return a plot as an SVG element that can stand alone, or in a page beside others."""
    # From the defaults, so that the user's own matplotlib settings do not change the report.
    style: Any = {key: value for key, value in mpl.rcParamsDefault.items() if key != "backend"} | _STYLE
    text = io.StringIO()
    with mpl.rc_context(style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the viewer's fonts draw the text
        _figure(plot).savefig(
            text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    svg = text.getvalue()
    return re.sub(r"<[^>]*>", lambda tag: _tidied(tag[0], plot.name), svg[svg.index("<svg") :])


def _tidied(tag: str, name: str) -> str:
    """Shorten a tag's coordinates, and make its identifiers unique in the page."""
    if tag.startswith("<path"):
        tag = re.sub(r"(\.\d\d)\d+", r"\1", tag).replace(" \nL ", "L")
    tag = re.sub(r'<g id="[^"]*"', "<g", tag).replace("'DejaVu Sans'", "'DejaVu Sans', Verdana")
    return re.sub(r'( id="|url\(#|href="#)', rf"\1{name}-", tag)


def _shortened(text: str, most: int) -> str:
    """Cut the middle out of a long text, and blank the control characters, which XML cannot hold."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    half = (most - 1) // 2
    return text if len(text) <= most else f"{text[:half]}\N{HORIZONTAL ELLIPSIS}{text[-half:]}"


def _fitted(text: str, room: float) -> tuple[str, dict[str, Any]]:
    """Return a label and the font in which it takes up no more than `room` points."""
    sizes = 1.7 * room  # a letter is about 0.6 of the font's size wide
    text = _shortened(text, int(sizes / _SMALLEST_FONT))
    return text, {"fontsize": min(10, sizes / max(len(text), 1))}


def _figure(plot: Plot) -> Figure:
    width, columns = width_pt(plot), max(len(row) for row in plot.rows)
    rows = [[panel for panel in row if panel] for row in plot.rows]
    panels = [panel for row in rows for panel in row]
    labels = [curve.label for panel in panels for curve in panel.curves if curve.label]
    labels += [mark.text for panel in panels for mark in panel.marks if not mark.beside]
    entries = {label: _shortened(label, _LONGEST_ENTRY) for label in labels}
    per_row = _legend_columns([38 + 5.6 * len(text) for text in entries.values()], width)
    top = _LEGEND_ROW * math.ceil(len(entries) / per_row)
    tall = (170 if columns == 1 else 140) if len(rows) == 1 else 125 if columns == 1 else 105
    if square := any(panel.plane for panel in panels):
        tall = min(width // columns - _LEFT - _RIGHT, _LARGEST_SQUARE)
    categories = [_shortened(name, _LONGEST_CATEGORY) for panel in panels for name in panel.categories]
    if categories:
        tall = _CATEGORY_ROW * (max(len(panel.categories) for panel in panels) + 1)
    margin = max([_LEFT, *(_GAP + 5.4 * len(name) for name in categories)])
    bottoms = []
    for first, *_ in rows:
        bottoms.append(top + _GAP + _TITLE * bool(first.title) + tall)
        top = bottoms[-1] + _XLABEL * bool(first.xlabel)
    height, pitch = top + 4, width / columns
    figure, wide = Figure((width / 72, height / 72)), tall if square else pitch - margin - _RIGHT
    left = (pitch - wide + margin - _RIGHT) / 2
    spans = _spans(panels)
    handles: dict[str, Line2D] = {}
    for row, bottom in zip(plot.rows, bottoms, strict=True):
        for column, panel in enumerate(row):
            box = (column * pitch + left) / width, 1 - bottom / height, wide / width, tall / height
            handles |= _panel(figure.add_axes(box), panel, spans, wide, tall) if panel else {}
    if entries:
        figure.legend(
            [handles[label] for label in entries],
            # Some versions of matplotlib hide an entry that begins with an underscore.
            [re.sub("^_", " _", text) for text in entries.values()],
            loc="upper center",
            ncols=per_row,
            frameon=False,
            borderaxespad=0,
            columnspacing=1.2,
            handletextpad=0.5,
            fontsize=9.5,
        )
    return figure


def _legend_columns(lengths: Sequence[float], width: float) -> int:
    """Return the most columns that fit. A legend is filled column by column."""
    fitting = (
        count
        for count in range(1, len(lengths) + 1)
        if sum(column.max() for column in np.array_split(lengths, count)) < width
    )
    return max(fitting, default=1)


def _spans(panels: Sequence[Panel]) -> tuple[float, float]:
    """Return the x range that all panels share."""
    curves = [(curve, panel.xlog) for panel in panels for curve in panel.curves]
    margin = 0.03 * any(curve.style in ("points", "scatter") for curve, _ in curves)
    return extent([position(curve.x, log) for curve, log in curves], margin)


def _panel(
    axes: Axes, panel: Panel, xlim: tuple[float, float], wide: float, tall: float
) -> dict[str, Line2D]:
    lines = {curve.label: _curve(axes, curve, panel, int(wide)) for curve in panel.curves}
    yticks = _plane(axes, panel.plane) if panel.plane else _scales(axes, panel, xlim, wide, tall)
    longest = max(map(len, yticks), default=0)
    axes.set_xlabel(*_fitted(panel.xlabel, wide))
    axes.set_ylabel(*_fitted(panel.ylabel, tall + _GAP))
    axes.xaxis.set_label_coords(0.5, -18 / tall)
    axes.yaxis.set_label_coords(-(42 if longest > 4 else 36) / wide, 0.5)
    axes.set_title(*_fitted(panel.title, wide + _RIGHT), pad=5)
    return lines | {mark.text: _mark(axes, mark, panel) for mark in panel.marks}


def _scales(axes: Axes, panel: Panel, xlim: tuple[float, float], wide: float, tall: float) -> list[str]:
    """Set the limits, the ticks and the grid, and return the labels along the y axis."""
    heights = [position(curve.y, panel.ylog) for curve in panel.curves]
    low, high = position(panel.ylim, panel.ylog) if panel.ylim else extent(heights, 0.06)
    axes.set_xlim(*xlim)
    axes.set_ylim(low, high)
    xticks = ticks(*xlim, int(wide / 36), log=panel.xlog, prefixed=panel.xlabel == FREQUENCY or panel.xlog)
    yticks = ticks(low, high, int(tall / 16), log=panel.ylog, degrees=panel.degrees)
    if panel.categories:
        axes.set_ylim(0.4 - len(panel.categories), 0.6)
        yticks = {-at: _shortened(name, _LONGEST_CATEGORY) for at, name in enumerate(panel.categories)}
    if all(curve.x.dtype.kind == "i" for curve in panel.curves):
        xticks = {at: label for at, label in xticks.items() if panel.xlog or at.is_integer()}
    shown = xticks if panel.xlabel else {}
    axes.set_xticks(list(shown), list(shown.values()), fontsize=9)
    axes.set_yticks(list(yticks), list(yticks.values()), fontsize=9)
    _rule(axes, list(xticks), list(yticks), "#dde1e6")
    if panel.xlog and xlim[1] - xlim[0] < 9:
        decades = np.arange(math.floor(xlim[0]), xlim[1])
        _rule(axes, (decades[:, None] + np.log10(np.arange(2, 10))).ravel().tolist(), [], "#f0f2f4", -1)
    if panel.level is not None:
        _rule(axes, [], [float(position(panel.level, panel.ylog))], "#66707c")
    return list(yticks.values())


def _plane(axes: Axes, labels: Mapping[int, str]) -> list[str]:
    """The same for the complex plane, with a cross at the critical point."""
    reach = 1.05 * max(labels)
    axes.set_xlim(-reach, reach)
    axes.set_ylim(-reach, reach)
    axes.set_xticks(list(labels), list(labels.values()), fontsize=9)
    axes.set_yticks(list(labels), list(labels.values()), fontsize=9)
    _rule(axes, [0], [0], "#dde1e6")
    axes.plot(-1, 0, "+", color=RED, markersize=7)
    return list(labels.values())


def _curve(axes: Axes, curve: Curve, panel: Panel, bins: int) -> Line2D:
    x, y = position(curve.x, panel.xlog), position(curve.y, panel.ylog)
    if panel.plane:
        x, y = thinned_path(x, y, 2 * max(panel.plane) / bins)
    elif curve.style != "scatter":
        x, y = thinned(x, y, bins)
    return axes.plot(x, y, color=curve.color, scalex=False, scaley=False, **_LINES[curve.style])[0]


def _rule(axes: Axes, xs: Sequence[float], ys: Sequence[float], color: str, layer: int = 0) -> None:
    (left, right), (low, high), gap = axes.get_xlim(), axes.get_ylim(), (np.nan, np.nan)
    ends = [((x, low), (x, high), gap) for x in xs] + [((left, y), (right, y), gap) for y in ys]
    x, y = np.reshape(ends, (-1, 2)).T
    axes.plot(x, y, color=color, linewidth=0.7, zorder=layer, scalex=False, scaley=False)


def _mark(axes: Axes, mark: Mark, panel: Panel) -> Line2D:
    (left, right), (low, high) = axes.get_xlim(), axes.get_ylim()
    # A figure that is set off the scale, as at 0 Hz, is marked at the edge.
    x = float(np.clip(np.nan_to_num(position(mark.x, panel.xlog), nan=left), left, right))
    y = float(np.clip(position(mark.y, panel.ylog), low, high))
    if mark.level is not None:
        axes.plot([x, x], [y, mark.level], color=INK, linewidth=1.5)
    if mark.beside:
        # In the complex plane, the room is on the side of the critical point.
        side = -1 if x > (-1 if panel.plane else (left + right) / 2) else 1
        align = "right" if side < 0 else "left"
        text = _shortened(mark.text, 20)
        axes.annotate(text, (x, y), (5 * side, 4), textcoords="offset points", ha=align, fontsize=9)
    marker = "D" if panel.degrees else "o"
    return axes.plot(x, y, marker, color=INK, markersize=4.5, clip_on=False)[0]
