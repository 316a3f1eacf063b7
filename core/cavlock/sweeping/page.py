"""A sweep's page: the share of stable loops, the trade-off, and a row for each point of the grid."""

import math
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

import numpy as np

from cavlock.analysis.verdict.figures import BANDWIDTH, HEADLINE, PEAK, RESIDUAL
from cavlock.report.blocks import DASH, Cell, Page, Plot, Section, Table, Tone, Verdict
from cavlock.report.diagnostics import label_of
from cavlock.report.markup import document, fragment
from cavlock.report.panels import AMBER, BLUE, GREY, INK, RED, Curve, Mark, Panel, spans_widely
from cavlock.report.quantities import figure_cell
from cavlock.report.terms import terms
from cavlock.report.wording import number
from cavlock.sweeping.outputs import Rows, counts, stable_share, summary
from cavlock.sweeping.plan import SPREADS

_MOST_DOTS, _MOST_POINTS, _MOST_POINTS_IN_A_NOTEBOOK, _MOST_MARKS = 2000, 200, 20, 10
_LOOKS: dict[str, tuple[str, str, Tone]] = {
    "passed": ("Passed", BLUE, "good"),
    "missed": ("Missed", AMBER, "doubtful"),
    "unstable": ("Unstable", RED, "bad"),
    "error": ("No verdict", GREY, "bad"),
    "nominal": ("Nominal", INK, ""),
}


def render(record: Mapping[str, Any]) -> str:
    """Return the page."""
    rows, study, plan = record["rows"], record["study"], record["plan"]
    measured = any(study.get("plant", {}).get(key) for key in ("file", "parts", "records"))
    title = study.get("report", {}).get("title")
    varied = [f"{key.removesuffix('_spread')} by up to {100 * plan[key]:g}%" for key in SPREADS if plan[key]]
    varied += [f"{key} from {low:g} to {high:g}" for key, (low, high) in plan["random"].items()]
    page = Page(
        title=f"Sweep: {title}" if title else "Sweep",
        verdict=_verdict(rows, "" if measured else "The plant is simulated."),
        terms=terms({figure.key: rows[0].get(figure.key) for figure in HEADLINE}),
        description=f"The samples are simulated. They vary {', '.join(varied)}." if varied else "",
        sections=_sections(rows, _MOST_POINTS),
        footer="sweep.csv and sweep.json hold every case, with its warnings and the reason for each failure.",
    )
    return document(page)[0]


def notebook_html(rows: Rows) -> str:
    """Return what a notebook shows of a sweep."""
    caveat = "The samples are simulated." if rows[-1]["sample"] else ""
    return fragment(
        Page(verdict=_verdict(rows, caveat), sections=_sections(rows, _MOST_POINTS_IN_A_NOTEBOOK))
    )


def _verdict(rows: Rows, caveat: str) -> Verdict:
    found = counts(rows)
    tone: Tone = (
        "good" if found["passed"] == sum(found.values()) else "doubtful" if found["passed"] else "bad"
    )
    share, _, detail = summary(rows).partition(". ")
    return Verdict(share, tone, [detail], caveat)


def _sections(rows: Rows, most_points: int) -> list[Section]:
    keys = [key for key in rows[0] if "." in key]  # the first case is nominal, so these are the grid's
    points = [list(group) for _, group in groupby(rows, lambda row: row["point"])]
    lines = []
    for nominal, *samples in points[:most_points]:
        label, _, tone = _LOOKS[nominal["status"]]
        lines.append(
            [
                *(Cell(number(nominal[key])) for key in ("point", *keys)),
                Cell(label, nominal.get("message", ""), tone),
                *(figure_cell(figure, nominal) for figure in HEADLINE),
                Cell(f"{math.floor(1000 * stable_share(samples) + 1e-9) / 10:g}%") if samples else DASH,
            ]
        )
    head = ["Point", *map(_label, keys), "Nominal case", *(each.title for each in HEADLINE), "Stable samples"]
    caption = "The nominal case has the plant as it is in the study, and a sample has it varied at random."
    caption = caption if rows[-1]["sample"] else ""
    if len(points) > most_points:
        caption = f"The first {most_points} of {len(points):,} points. {caption}".rstrip()
    plots = list(_plots(rows, keys))
    table = Section("Points of the grid", blocks=[Table(head, lines, caption).trimmed()])
    return [Section("Cases", blocks=plots), table] if plots else [table]


def _label(key: str) -> str:
    """Return a column of the sweep as words."""
    if key == RESIDUAL.key:
        return f"{RESIDUAL.label} ({RESIDUAL.unit} RMS)"
    quantity, factor, signal = key.partition("_factor_")
    if factor and "." not in quantity:
        return f"{label_of(quantity)} factor, {signal}"
    return ": ".join(map(label_of, key.split(".")))


def _plots(rows: Rows, keys: list[str]) -> Iterator[Plot]:
    sampled = any(row["sample"] for row in rows)
    shown = rows
    if len(rows) > _MOST_DOTS:  # at random, since a stride could fall in step with the grid
        shown = [rows[i] for i in np.random.default_rng(0).choice(len(rows), _MOST_DOTS, replace=False)]
    note = f" {len(shown):,} of the {len(rows):,} cases are drawn." if len(shown) < len(rows) else ""
    labelled = keys[0] if len(keys) == 1 and rows[-1]["point"] <= _MOST_MARKS else None
    for y in (PEAK.key, RESIDUAL.key):
        if panel := _scatter(shown, BANDWIDTH.key, y, sampled, labelled):
            caption = "Each dot is a stable loop; lower right is better."
            caption += f' Labels give "{_label(labelled)}".' if labelled else ""
            yield Plot(y, "Trade-off", caption + note, [[panel]])
    inputs = [
        key for key, value in rows[-1].items() if ("." in key or "_factor" in key) and _is_number(value)
    ]
    # Study keys first; then frequency, which decides stability more often than gain or damping.
    inputs.sort(key=lambda key: (key.startswith("damping_factor"), key.startswith("gain_factor")))
    x, y = [*inputs, BANDWIDTH.key, ""][:2]
    if panel := _scatter(shown, x, y, sampled, None):
        caption = "Each dot is a stable loop." if y == BANDWIDTH.key else "The verdict at each value tried."
        yield Plot("inputs", "By setting", caption + note, [[panel]])


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _scatter(rows: Rows, x: str, y: str, sampled: bool, labelled: str | None) -> Panel | None:
    rows = [row for row in rows if _is_number(row.get(x)) and _is_number(row.get(y))]
    if not rows:
        return None
    looks = ["nominal" if sampled and not row["sample"] else row["status"] for row in rows]
    curves = []
    for look, (label, color, _) in _LOOKS.items():
        if dots := [row for row, own in zip(rows, looks, strict=True) if own == look]:
            xs, ys = (np.array([row[key] for row in dots]) for key in (x, y))
            curves.append(Curve(xs, ys, label, color, "scatter"))
    nominal = [row for row in rows if not row["sample"]]
    marks = [Mark(row[x], row[y], number(row[labelled]), beside=True) for row in nominal if labelled]
    xlog, ylog = (spans_widely([row[key] for row in rows]) for key in (x, y))
    return Panel(curves, _label(y), _label(x), marks=marks, xlog=xlog, ylog=ylog)
