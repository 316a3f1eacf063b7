"""A sweep's page: the share of stable loops, the trade-off, and a row for each point of the grid."""

import math
from collections.abc import Mapping
from itertools import groupby
from typing import Any

from cavlock.analysis.verdict.figures import HEADLINE, PEAK, WORST_PEAK
from cavlock.analysis.verdict.leading import and_goals
from cavlock.report.blocks import DASH, Cell, Page, Section, Table, Tone, Verdict
from cavlock.report.markup import document, fragment
from cavlock.report.quantities import figure_cell
from cavlock.report.terms import terms
from cavlock.report.wording import number
from cavlock.sweeping import plots
from cavlock.sweeping.plan import SPREADS
from cavlock.sweeping.tally import Rows, counts, stable_share, summary

FIGURES = "sweep-figures"
_MOST_POINTS, _MOST_POINTS_IN_A_NOTEBOOK = 200, 20


def render(record: Mapping[str, Any]) -> tuple[str, dict[str, str]]:
    """Return the page, and the files of its plots."""
    rows, study, plan = record["rows"], record["study"], record["plan"]
    measured = any(study.get("plant", {}).get(key) for key in ("file", "parts", "records"))
    title = study.get("report", {}).get("title")
    varied = [f"{key.removesuffix('_spread')} by up to {100 * plan[key]:g}%" for key in SPREADS if plan[key]]
    varied += [f"{key} from {low:g} to {high:g}" for key, (low, high) in plan["random"].items()]
    page = Page(
        title=f"Sweep: {title}" if title else "Sweep",
        verdict=_verdict(rows, "" if measured else "The plant is simulated."),
        terms=terms({figure.key: rows[0].get(figure.key) for figure in (*HEADLINE, WORST_PEAK)}),
        description=f"The samples are simulated. They vary {', '.join(varied)}." if varied else "",
        sections=_sections(rows, _MOST_POINTS),
        footer="sweep.csv and sweep.json hold every case, with its warnings and the reason for each failure.",
    )
    return document(page, FIGURES)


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
    lines, shown = [], and_goals(plots.main_figures(rows), plots.first_stable(rows))
    shown.insert(shown.index(PEAK) + 1, WORST_PEAK)
    for nominal, *samples in points[:most_points]:
        label, _, tone = plots.LOOKS[nominal["status"]]
        lines.append(
            [
                *(Cell(number(nominal[key])) for key in ("point", *keys)),
                Cell(label, nominal.get("message", ""), tone),
                *(figure_cell(figure, nominal) for figure in shown),
                Cell(f"{math.floor(1000 * stable_share(samples) + 1e-9) / 10:g}%") if samples else DASH,
            ]
        )
    head = [
        "Point",
        *map(plots.label, keys),
        "Nominal case",
        *(each.title for each in shown),
        "Stable samples",
    ]
    caption = "The nominal case has the plant as it is in the study, and a sample has it varied at random."
    caption = caption if rows[-1]["sample"] else ""
    if len(points) > most_points:
        caption = f"The first {most_points} of {len(points):,} points. {caption}".rstrip()
    drawn = list(plots.plots(rows, keys))
    table = Section("Points of the grid", blocks=[Table(head, lines, caption).trimmed()])
    return [Section("Cases", blocks=drawn), table] if drawn else [table]
