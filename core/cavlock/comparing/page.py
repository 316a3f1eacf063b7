"""A comparison's page: the plot of the residual and the floor, and a row for each set of signals."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cavlock.analysis.verdict.figures import (
    DISK_MARGIN,
    GAIN_MARGIN,
    LIMITED_BY,
    ORDER,
    PEAK,
    WORST_PEAK,
    Figure,
)
from cavlock.analysis.verdict.leading import goals
from cavlock.report.blocks import DASH, Cell, Page, Plot, Section, Table, Tone, Verdict
from cavlock.report.markup import document, fragment
from cavlock.report.panels import AMBER, BLUE, GREY, Curve, Panel, spans_widely
from cavlock.report.quantities import figure_cell
from cavlock.report.terms import terms
from cavlock.report.wording import amount, number

Rows = Sequence[Mapping[str, Any]]
FIGURES, PLOT = "signals-figures", "signals"
_TONES: dict[str, Tone] = {"passed": "good", "missed": "doubtful", "cannot lock": "bad"}
_SHOWN = PEAK, WORST_PEAK, GAIN_MARGIN, DISK_MARGIN, ORDER


def render(record: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """Return the page, and the files of its plot."""
    rows, (low, high) = record["rows"], record["band_hz"]
    limits = [
        f"{figure.noun or figure.label.lower()} {figure.bound} {number(limit, figure.unit)}"
        for key, limit in record["require"].items()
        if (figure := LIMITED_BY.get(key))
    ]
    passed = sum(row["status"] == "passed" for row in rows)
    what = f"The residual is the RMS of {record['error']} from {amount(low, 'Hz')} to {amount(high, 'Hz')}."
    if record["of_goal"]:
        what = f"The rows are compared by the goal {record['error']}."
    page = Page(
        title="What each signal buys" + (f": {record['title']}" if record["title"] else ""),
        verdict=Verdict(
            f"{passed} of {len(rows)} sets of signals have a design that meets the requirements",
            "good" if passed == len(rows) else "doubtful" if passed else "bad",
            [f"{row['label']}: {row['message']}" for row in rows if row["message"]],
            "The plant is simulated." if record["simulated"] else "",
        ),
        warnings=record["warnings"],
        terms=terms(
            *({key: row.get(key) for key in ("residual_rms", *(each.key for each in _SHOWN))} for row in rows)
        ),
        description=f"{what} Every row has the same requirements: {'; '.join(limits)}.",
        sections=[_section(rows, record["error"], record["unit"], record["of_goal"])],
        footer="signals.csv and signals.json hold each row's figures and warnings.",
    )
    return document(page, FIGURES)


def notebook_html(rows: Rows, error: str, unit: str, of_goal: bool) -> str:
    """Return what a notebook shows of a comparison."""
    return fragment(Page(sections=[_section(rows, error, unit, of_goal)]))


def compared(error: str, of_goal: bool) -> str:
    """Return the words for what the rows are compared by."""
    return f"Goal {error}" if of_goal else f"RMS of {error}"


def other_goals(rows: Rows) -> list[Figure]:
    """Return each goal of any row, but for the objective."""
    found = (each for row in rows for each in goals(row) if each.goal != row.get("minimized_goal"))
    return list({each.key: each for each in found}.values())


def _section(rows: Rows, error: str, unit: str, of_goal: bool) -> Section:
    shown, title = (*other_goals(rows), *_SHOWN), compared(error, of_goal) if of_goal else "Residual"

    def rms(value: float | None) -> Cell:
        return DASH if value is None else Cell(number(value, unit))

    lines = [
        [
            Cell(row["label"], "" if at else ", ".join([*row["sensors"], *row["actuators"]])),
            Cell(row["status"], tone=_TONES[row["status"]]),
            rms(row["value"]),
            DASH if row["change"] is None else Cell(f"{row['change']:+.1%}"),
            rms(row["floor_rms"]),
            *(figure_cell(figure, row) for figure in shown),
        ]
        for at, row in enumerate(rows)
    ]
    head = ["Signals", "Status", title, "Change", "Floor", *(figure.title for figure in shown)]
    against = "the row above" if rows[0]["label"] == "base" else "the first row"
    caption = (
        f"The change compares the {'goal' if of_goal else 'residual'} with {against}. A search may miss "
        "the very best controller, so a change of a few per cent may be chance."
    )
    blocks: list[Plot | Table] = [
        *_plot(rows, compared(error, of_goal), unit),
        Table(head, lines, caption).trimmed(),
    ]
    return Section(title if of_goal else "Residual and floor", blocks=blocks)


def _plot(rows: Rows, what: str, unit: str) -> list[Plot]:
    curves = []
    for key, status, label, color in (
        ("floor_rms", None, "Floor", GREY),
        ("value", "passed", "Design", BLUE),
        ("value", "missed", "Design that misses a requirement", AMBER),
    ):
        dots = [
            (row[key], -at) for at, row in enumerate(rows) if row[key] and status in (None, row["status"])
        ]
        if dots:
            x, y = np.array(dots, float).T
            curves.append(Curve(x, y, label, color, "scatter"))
    if not curves:
        return []
    values = np.concatenate([curve.x for curve in curves])
    panel = Panel(
        curves,
        "",
        what + (f" ({unit})" if unit else ""),
        xlog=spans_widely(values),
        categories=[row["label"] for row in rows],
    )
    caption = "No controller with those signals can get below the floor, whatever its order or its margins."
    caption = caption if any(row["floor_rms"] for row in rows) else "Each dot is the best design found."
    return [Plot(PLOT, "What each signal buys", caption, [[panel]])]
