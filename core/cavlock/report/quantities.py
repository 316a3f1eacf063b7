"""The loop's figures as a report writes them."""

from collections.abc import Mapping
from typing import Any

from cavlock.analysis.verdict.figures import (
    BANDWIDTH,
    EDGE_GAIN,
    HEADLINE,
    STABLE_WHEN_VARIED,
    WORST_PEAK,
    Figure,
)
from cavlock.analysis.verdict.leading import AIM, described, is_missed, leading
from cavlock.analysis.verdict.requirements import failures, under_each_condition
from cavlock.report.blocks import DASH, Cell
from cavlock.report.wording import amount, band_text, number
from cavlock.results.result import Result
from cavlock.systems.specification import Requirements

# Further below the bandwidth than this, |S| / f is flat, and where it peaks is a matter of rounding.
_TELLING_SHARE = 0.01


def figure_text(figure: Figure, value: float) -> str:
    """Return a value of a figure, with its unit."""
    if isinstance(value, int) and not figure.unit:
        return number(value)
    if figure.decimals is None or not 0.1 <= abs(value) < 1000:
        return _with_degree_sign(amount(value, figure.unit))
    return _with_degree_sign(f"{value:.{figure.decimals}f} {figure.unit}")


def figure_cell(figure: Figure, figures: Mapping[str, Any], name_signal: bool = False) -> Cell:
    """Return a figure with the frequency, and perhaps the signal, that sets it."""
    if figure is WORST_PEAK and figures.get(STABLE_WHEN_VARIED) is False:
        return Cell("unstable", tone="bad")
    if (value := figure.of(figures)) is None:
        return Cell(figure.unbounded(figures)) if figure.key in figures and figure.worse == "lower" else DASH
    if figure.key == AIM:
        return Cell(figure_text(described(figure, figures), value), band_text(figures[f"{AIM}_band_hz"]))
    if figure is BANDWIDTH and not value:
        return Cell("none", "no integrator")
    hz, signal = figures.get(figure.hz_key), figures.get(figure.at_key)
    if figure.goal is not None:
        hz = figures["goal_details"][figure.goal]["hz"]
    remark = "" if hz is None else f"at {amount(hz, 'Hz')}"
    if hz is not None and figure is BANDWIDTH:
        remark = f"set {remark}" if hz > _TELLING_SHARE * value else ""
    if signal and name_signal:
        remark = f"{remark}, on {signal}".removeprefix(", ")
    return Cell(figure_text(figure, value), (remark + figure.origin(figures)).lstrip())


def limit_cell(figure: Figure, result: Result) -> Cell:
    """Return the study's limit on a figure, and whether the stable loop keeps to it."""
    if figure.goal is not None:
        return _goal_limit_cell(figure, result.figures)
    if (limit := getattr(result.study.require, figure.requirement, None)) is None:
        return DASH
    text = _with_degree_sign(f"{figure.bound} {number(limit, figure.unit, 6)}")
    if figure is EDGE_GAIN and not result.measurements:
        return Cell(text, "(not checked)")
    alone = Requirements(**{figure.requirement: limit})
    if failures({**result.figures, "drift": None}, alone):
        return Cell(text, "(missed)", "bad")
    if failures(result.figures, alone):
        return Cell(text, "(missed under drift)", "bad")
    return Cell(text, "(met)", "good")


def _goal_limit_cell(figure: Figure, figures: Mapping[str, Any]) -> Cell:
    if (limit := figures["goal_details"][figure.goal]["at_most"]) is None:
        return DASH
    text = f"{figure.bound} {number(limit, figure.unit, 6)}"
    if is_missed(figure, figures):
        return Cell(text, "(missed)", "bad")
    if any(is_missed(figure, each) for each in under_each_condition(figures)):
        return Cell(text, "(missed under drift or delay)", "bad")
    return Cell(text, "(met)", "good")


def headline(result: Result) -> list[Figure]:
    """Return the main figures, led by a goal that is the objective, and by the residual."""
    judged = [result.figures, *(stage.figures for stage in result.stages if stage.figures)]
    return leading(HEADLINE, next((each for each in judged if each["stable"]), {}))


def _with_degree_sign(text: str) -> str:
    return text.replace(" deg", "\N{DEGREE SIGN}").rstrip()
