"""What the variation does to a loop, and what it cost. The terminal prints the same sentences."""

from collections.abc import Iterator

import numpy as np

from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.analysis.verdict.derived import with_derived
from cavlock.analysis.verdict.figures import (
    BANDWIDTH,
    DISK_MARGIN,
    GAIN_DOWN,
    GAIN_UP,
    PEAK,
    PHASE_MARGIN,
    RESIDUAL_RMS,
    UNITY_GAIN,
    Figure,
)
from cavlock.analysis.verdict.leading import described, goal_key, goals
from cavlock.analysis.verdict.requirements import under_each_condition
from cavlock.analysis.verdict.variation import envelope
from cavlock.plugin_host.registry import Registry
from cavlock.problem import cases_of
from cavlock.report.blocks import DASH, Cell, Plot, Section, Table
from cavlock.report.curves import lowest_hz
from cavlock.report.loop_plots import loop_traces
from cavlock.report.panels import AMBER, FREQUENCY, GREY, RED, Curve, Mark, Panel
from cavlock.report.quantities import figure_cell, figure_text
from cavlock.report.residual import yardstick_values
from cavlock.report.wording import number
from cavlock.results.result import Result
from cavlock.systems.specification import Variation

EXACT = (
    "The plant was taken as exact. Nothing shows how the loop fares if its resonances, gain or delay move."
)
_SHOWN = PEAK, BANDWIDTH, GAIN_UP, GAIN_DOWN, PHASE_MARGIN, UNITY_GAIN, DISK_MARGIN
_LEAST_COST = 0.01


def variation_section(result: Result) -> Iterator[Section]:
    """Yield the section, if a stable loop was varied."""
    if not (varied := result.figures.get("variation")):
        return
    blocks: list[Table | Plot] = [_worst_table(result), *envelope_plots(result)] if varied["stable"] else []
    text = varied.get("reasons") or variation_text(result)
    yield Section("Under the variation", [_spreads_text(_variation(result)), *text], blocks)


def variation_text(result: Result) -> list[str]:
    """Return the sentences on a stable loop's worst case and its cost. A failure has its own."""
    if not result.figures["stable"]:
        return []
    if not (varied := result.figures.get("variation")):
        return [EXACT]
    if not varied["stable"]:
        return []
    return [f"The worst case under the variation has {varied['case']['words']}.", *_cost_text(result)]


def varied_limit(figure: Figure, result: Result) -> Cell:
    """Return the limit on a figure under the variation, and whether the loop keeps to it."""
    varied = result.figures["variation"]
    limit = getattr(_variation(result), figure.key, None)
    if not varied["stable"]:
        return Cell("must be stable", "(missed)", "bad")
    if not limit:
        return DASH
    text = f"{figure.bound} {number(limit, figure.unit)}"
    is_met = figure.sign * varied[figure.key] <= figure.sign * limit
    return Cell(text, "(met)", "good") if is_met else Cell(text, "(missed)", "bad")


def objective(result: Result) -> Figure:
    """Return the figure that the study's search aims at."""
    assert result.problem
    found = next((each.figures for each in result.stages if each.figures and each.figures["stable"]), {})
    if name := result.problem.minimize:
        unnamed = Figure(goal_key(name), name, "", "higher", goal=name)
        return next((each for each in goals(found) if each.goal == name), unnamed)
    method = result.study.synthesize.method
    if Registry.discover().has_role("synthesizer", method, "least-noise") or yardstick_values(result):
        return described(RESIDUAL_RMS, found)
    return BANDWIDTH


def envelope_plots(result: Result) -> list[Plot]:
    """Plot the least and the greatest sensitivity at each frequency, if the loop is stable throughout."""
    varied, controller = result.figures.get("variation", {}), result.discrete
    if not (varied.get("stable") and result.problem):
        return []
    hz, least, most = envelope(controller, cases_of(result.problem))
    shown, traces = hz >= lowest_hz(result), loop_traces(result)
    curves = [
        Curve(hz[shown], most[shown], "Greatest", AMBER),
        Curve(hz[shown], least[shown], "Least", GREY),
        *(
            each.curve(sensitivity_size(controller, each.points.sensitivity))
            for each in traces[:-1] or traces
        ),
    ]
    if limit := _variation(result).peak_sensitivity:
        curves.append(
            Curve(hz[shown][[0, -1]], np.full(2, limit), f"Limit: at most {limit:.4g}", RED, "dashed")
        )
    peak, cell = varied[PEAK.key], figure_cell(PEAK, varied)
    mark = Mark(varied[PEAK.hz_key], peak, f"Worst peak {cell.text} {cell.remark}")
    heights = max(least[shown].min(), 0.05), 2.5 * max(peak, limit or 0)
    panel = Panel(curves, "Sensitivity |S|", FREQUENCY, marks=[mark], level=1, ylog=True, ylim=heights)
    caption = (
        "About the least and the greatest |S| that the variation gives at each frequency. No single plant "
        "follows either curve throughout."
    )
    return [Plot("envelope", "Envelope of the sensitivity", caption, [[panel]])]


def _variation(result: Result) -> Variation:
    """A search's own limits are in the problem, and not in the study."""
    return (result.problem and result.problem.variation) or result.study.variation or Variation()


def _spreads_text(variation: Variation) -> str:
    shares = {
        "each resonance": variation.resonances,
        "each damping": variation.damping,
        "the gain": variation.gain,
        **{f"the gain of {name!r}": share for name, share in variation.gains.items()},
    }
    parts = [f"{subject} by up to {100 * share:g}%" for subject, share in shares.items() if share]
    parts += [f"the delay by up to {variation.delay_samples:g} samples"] * bool(variation.delay_samples)
    listed = " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]])) or "nothing"
    return f"Your lab will not stay as it was measured. The variation changes {listed}."


def _cost_text(result: Result) -> list[str]:
    stage = next((each for each in result.stages if each.name == "synthesize"), None)
    estimate = stage and stage.diagnostics.get("estimate_without_variation")
    if not (estimate and stage and stage.figures and stage.figures["stable"] and result.problem):
        return []
    figure = objective(result)
    values = [value for each in under_each_condition(stage.figures) if (value := figure.of(each))]
    if not values:
        return []
    own = max(values, key=lambda value: figure.sign * value)
    noun = figure.label[0].lower() + figure.label[1:]
    if figure.sign * (own / estimate - 1) < _LEAST_COST:
        return [f"A brief tuning with the plant taken as exact gained under {_LEAST_COST:.0%} in the {noun}."]
    return [
        f"This safety cost about {abs(own / estimate - 1):.0%} in the {noun}: a brief tuning with the plant "
        f"taken as exact reached {figure_text(figure, estimate)}. That is an estimate, and was not verified."
    ]


def _worst_table(result: Result) -> Table:
    sides = [with_derived(each) for each in (result.figures, result.figures["variation"])]
    rows = [
        [Cell(figure.title), *(figure_cell(figure, side) for side in sides), varied_limit(figure, result)]
        for figure in _SHOWN
        if figure is not BANDWIDTH or result.figures[BANDWIDTH.key]
    ]
    caption = (
        "Each figure has its own worst case. Those of the peak and the disk margin are searched for. The "
        "others are the worst over a few telling cases, so they can be somewhat worse."
    )
    today = "As measured" if result.measurements else "On the model"
    return Table(["Figure", today, "At worst", "Limit at worst"], rows, caption).trimmed()
