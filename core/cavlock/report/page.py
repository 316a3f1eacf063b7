"""From a result to the report's files."""

from dataclasses import replace

from cavlock.analysis.verdict.derived import lower_gain_text, with_derived
from cavlock.analysis.verdict.figures import GAIN_DOWN, GAIN_MARGIN, GAIN_UP, PEAK, UNITY_GAIN, WORST_PEAK
from cavlock.analysis.verdict.leading import AIM
from cavlock.analysis.verdict.verification import counted_poles
from cavlock.report.as_exported import worse_as_exported
from cavlock.report.blocks import Cell, Page, Verdict
from cavlock.report.markup import document
from cavlock.report.quantities import figure_cell, headline, limit_cell
from cavlock.report.sections import SECTIONS
from cavlock.report.terms import terms
from cavlock.report.tuning import tuning_text
from cavlock.report.variation import variation_text, varied_limit
from cavlock.results.result import Result
from cavlock.results.writing import UNWRITTEN


def render(result: Result) -> dict[str, str]:
    """Return `report.html`, and each of its plots as `figures/NAME.svg` and `.csv`, by relative path."""
    page = Page(
        title=result.study.report.title or "Lock design report",
        verdict=verdict(result),
        warnings=result.warnings,
        headline=main_figures(result),
        terms=terms(result.figures),
        description=result.study.report.description,
        sections=[section for make in SECTIONS for section in make(result)],
        footer="result.json holds the figures and systems in full, and study.toml repeats the run.",
    )
    html, plots = document(page, "figures")
    return {"report.html": html} | plots


def verdict(result: Result) -> Verdict:
    """Say whether the loop passed, and why. A poor fit comes before the other reasons."""
    found = _loop_verdict(result)
    if result.tuning:
        heading = found.heading if result.passed else "Not kept: the earlier controller is in place"
        found = replace(found, heading=heading, reasons=[*tuning_text(result), *found.reasons])
        if result.tuning["after"]:
            found = replace(
                found, basis="Only the figures under Before and after were measured on the device."
            )
    if not result._poor_fit:
        return found
    if result.passed:
        found = replace(found, heading="Passed, but on a model that is not to be trusted", tone="doubtful")
    poor = "The model fits the measurement poorly. The first warning says by how much, and what to do."
    return replace(found, reasons=[poor, *found.reasons])


def _loop_verdict(result: Result) -> Verdict:
    caveat = ""
    if result.study.plant.simulate is not None:
        caveat = "The measurement is simulated: it comes from a model, not from an instrument."
    elif not result.measurements:
        caveat = "There is no measurement: the plant is simulated, and the loop was judged on its model."
    if UNWRITTEN in result.failures:
        return Verdict("Failed: nothing was exported", "bad", result.failures, caveat)
    if not result.passed:
        # Rounding in the export can make a stable design unstable.
        judged = [stage.figures for stage in result.stages if stage.figures]
        stable = all(figures["stable"] for figures in (result.figures, *judged[-1:]))
        heading = "Failed: a requirement is missed" if stable else "Failed: the loop is unstable"
        return Verdict(
            heading,
            "bad",
            [
                *result.failures,
                *lower_gain_text(result.figures),
                *variation_text(result),
                "Nothing was exported.",
            ],
            caveat,
        )
    measured = ("", " and on the measurement", " and on every measurement")[min(len(result.measurements), 2)]
    required = any(result.study.require.model_dump(exclude_defaults=True).values())
    required |= any(goal.at_most is not None for goal in result.study.goals.values())
    besides = "It meets every requirement." if required else "The study requires nothing more."
    stable_on = f"The sampled loop is stable on the model{measured}. {besides}"
    remarks = [
        stable_on,
        *lower_gain_text(result.figures),
        *counted_poles(result.figures),
        *worse_as_exported(result),
        *variation_text(result),
    ]
    return Verdict("Passed", "good", remarks, caveat)


def main_figures(result: Result) -> list[tuple[str, Cell]]:
    """Return the figures that stand under the verdict, each with its requirement."""
    tiles, found = [], with_derived(result.figures)
    for figure in headline(result) if result.figures["stable"] else ():
        required = limit_cell(figure, result)
        remark = f"{required.text} {required.remark}" if required.remark else ""
        cell = figure_cell(figure, result.figures)
        if figure.key == AIM:
            remark = f"{cell.remark}, in-loop" if result.noise and result.noise.in_loop else cell.remark
        if figure is GAIN_MARGIN and GAIN_UP.key in found:
            up, down = (figure_cell(each, found).text for each in (GAIN_UP, GAIN_DOWN))
            remark = "; ".join(filter(None, [f"up {up}, down {down}", remark]))
        title = figure.title + " (the model's)" * bool(figure.origin(result.figures))
        tiles.append((title, Cell(cell.text, remark, required.tone)))
        if figure is PEAK and WORST_PEAK.key in found:
            limit = varied_limit(PEAK, result)
            remark = f"{limit.text} {limit.remark}" if limit.remark else ""
            tiles.append((WORST_PEAK.title, Cell(figure_cell(WORST_PEAK, found).text, remark, limit.tone)))
    if UNITY_GAIN.key in found:
        tiles.append((UNITY_GAIN.title, figure_cell(UNITY_GAIN, found)))
    return tiles
