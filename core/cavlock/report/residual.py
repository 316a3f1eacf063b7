"""How quiet the design is, how quiet any could be, and what holds it back. The terminal says the same."""

from collections.abc import Iterator, Mapping
from typing import Any

from cavlock.analysis.verdict.leading import AIM
from cavlock.report.blocks import Cell, Section, Table
from cavlock.report.wording import amount, band_text, words_and_unit
from cavlock.results.result import Result

IN_LOOP = (
    "The study names no errors, so these figures are in-loop: they are what the sensors read. A lock can "
    "make its own sensor read far less than the true error."
)
YARDSTICKS = (
    ("floor_rms", "Floor", "no controller can leave less, even with no stability margins"),
    (
        "best_at_these_margins_rms",
        "Best at these margins",
        "an estimate of what a controller of any order could reach",
    ),
)
_LIMITS = {"max_order": "controller's order", "max_gain": "controller's gain", "handover": "hand-over"}


def yardsticks(result: Result) -> list[tuple[str, float, str]]:
    """Return the label, value and meaning of each bound on the objective that the synthesizer gives."""
    found = yardstick_values(result)
    return [(label, found[key], text) for key, label, text in YARDSTICKS if key in found]


def yardstick_values(result: Result) -> dict[str, float]:
    """Return those bounds by their keys."""
    found = _of_the_search(result)
    return {key: found[key] for key, *_ in YARDSTICKS if isinstance(found.get(key), float)}


def binding_limits(result: Result) -> str:
    """Return the limits that the search ended against, in words. It is empty if the search does not say."""
    rows = _of_the_search(result).get("binding")
    if not isinstance(rows, list) or not all(isinstance(row, Mapping) and "limit" in row for row in rows):
        return ""
    keys = dict.fromkeys(str(row["limit"]) for row in rows)
    words = (_LIMITS.get(key, words_and_unit(key)[0].lower()) if key.isidentifier() else key for key in keys)
    return "; ".join(words) or "none"


def residual_section(result: Result) -> Iterator[Section]:
    """Yield the section, if there is more to say than the residual itself."""
    figures, bounds = result.figures, yardsticks(result)
    if AIM not in figures:
        return
    is_objective = "minimized_goal" not in figures
    bounds = bounds if is_objective else []
    unit, residual = figures[f"{AIM}_unit"], figures[AIM]
    text = [IN_LOOP] if result.noise and result.noise.in_loop else []
    if is_objective and (binding := binding_limits(result)):
        meaning = "The design has reached these limits, so loosening one may lower the residual."
        text.append(f"Limits that bind: {binding}. {meaning if binding != 'none' else ''}".rstrip())
    rows = [[Cell("This design"), Cell(amount(residual, unit)), Cell("")]]
    rows += [
        [Cell(label, meaning), Cell(amount(value, unit)), Cell(f"{value / residual:.0%}" if residual else "")]
        for label, value, meaning in bounds
    ]
    caption = f"From {band_text(figures[f'{AIM}_band_hz'])}"
    caption += ", at worst over the measurements." if len(result.measurements) > 1 else "."
    head = [f"Residual {figures[f'{AIM}_of']}", "RMS", "Relative to this design"]
    blocks = [Table(head, rows, caption)] if bounds else []
    if limits := figures.get("rms"):
        rows = [[rms_label(row), rms_cell(row), rms_limit(row)] for row in limits]
        blocks.append(Table(["RMS limit", "This design", "Requirement"], rows))
    if text or blocks:
        yield Section("Residual", text, blocks)


def rms_label(row: Mapping[str, Any]) -> Cell:
    """Return the signal and the band of a row of the figure `rms`."""
    return Cell(f"RMS of {row['signal']}", band_text(row["band_hz"]))


def rms_cell(row: Mapping[str, Any]) -> Cell:
    """Return its value, and how much of the limit that takes."""
    if row["rms"] is None:
        return Cell("not covered")
    share = row["rms"] / row["at_most"]
    return Cell(amount(row["rms"], row["unit"]), f"{share:.1%} of the limit", "" if share <= 1 else "bad")


def rms_limit(row: Mapping[str, Any]) -> Cell:
    """Return its limit, and whether that is kept."""
    text = f"at most {amount(row['at_most'], row['unit'], 6)}"
    return Cell(text, "(met)", "good") if row["rms"] <= row["at_most"] else Cell(text, "(missed)", "bad")


def _of_the_search(result: Result) -> Mapping[str, Any]:
    return next((stage.diagnostics for stage in result.stages if stage.name == "synthesize"), {})
