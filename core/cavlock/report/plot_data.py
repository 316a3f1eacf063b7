"""A plot's curves as CSV, from which it can be drawn again in another style."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from cavlock.arrays import Array
from cavlock.files import csv_bytes
from cavlock.report.blocks import Plot
from cavlock.report.panels import Curve, Panel
from cavlock.report.scale import position, worth_keeping

_BINS = 1000  # several times as fine as the drawing


def curves_csv(plot: Plot) -> str:
    """Return a column for each curve. Its x is the nearest column to its left that is headed "x: "."""
    panels = list(_titled(plot))
    shared = next((panel.xlabel for panel in panels if panel.xlabel), "")
    columns: list[list[Any]] = []
    last: tuple[str, Array] = "", np.empty(0)
    for panel in panels:
        for curve in (each for each in panel.curves if each.label or not panel.plane):  # not the guides
            (x, y), xlabel = _points(curve, panel), f"x: {panel.xlabel or shared}"
            if xlabel != last[0] or not np.array_equal(x, last[1]):
                columns.append([xlabel, *_cells(x)])
            last = xlabel, x
            heights = [panel.categories[-round(at)] for at in y] if panel.categories else _cells(y)
            columns.append([" | ".join(filter(None, [panel.title, panel.ylabel, curve.label])), *heights])
    return csv_bytes(zip_longest(*columns)).decode()


def _titled(plot: Plot) -> Iterator[Panel]:
    """A panel with no title, such as a phase, stands under the title of the one above it."""
    titles: dict[int, str] = {}
    for row in plot.rows:
        for column, panel in enumerate(row):
            if panel:
                titles[column] = panel.title or titles.get(column, "")
                yield replace(panel, title=titles[column])


def _points(curve: Curve, panel: Panel) -> tuple[Array, Array]:
    x, y = curve.true_values or (curve.x, curve.y)
    if panel.plane or curve.style == "scatter":
        return x, y
    kept = worth_keeping(position(x, panel.xlog), y, _BINS)
    return x[kept], y[kept]


def _cells(values: Array) -> list[float | None]:
    return [None if value != value else float(f"{value:.7g}") for value in values.tolist()]
