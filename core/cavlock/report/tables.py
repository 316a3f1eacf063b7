"""The tables of a result."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from cavlock.analysis.verdict.derived import with_derived
from cavlock.analysis.verdict.figures import FIGURES, ORDER, WORST_PEAK
from cavlock.analysis.verdict.leading import and_goals, with_companions
from cavlock.plugin_host.calls import plain
from cavlock.report.blocks import DASH, Cell, Table
from cavlock.report.curves import measurement_looks
from cavlock.report.diagnostics import settings_text
from cavlock.report.quantities import figure_cell, headline, limit_cell
from cavlock.report.wording import amount
from cavlock.results.result import Result

_OF_NOISE = ("residual_rms", "range_used")


def figures_table(result: Result) -> Table:
    """Set a stable loop's figures on each measurement and on the model beside the requirements."""
    figures, controller = result.figures, result.discrete
    labels = [label for label, _ in measurement_looks(result)]
    columns = dict(zip(labels, figures["measurements"], strict=True)) | {"Model": figures["model"]}
    if len(labels) > 1:
        columns = {"Worst measured": figures} | columns
    else:  # The figures that rest on noise stand with the plant that the noise is known on.
        noisy = labels[0] if labels and not result.model.noises else "Model"
        columns[noisy] = {key: figures[key] for key in figures if key.startswith(_OF_NOISE)} | columns[noisy]
    if figures.get("drift", {}).get("stable"):
        columns[f"Worst with {100 * figures['drift']['fraction']:g}% drift"] = figures["drift"]
    several, main = len(controller.sensors) + len(controller.actuators) > 2, headline(result)
    rows = [
        [
            Cell(figure.title),
            *(
                figure_cell(figure, {"order": figures["order"], **with_derived(each)}, several)
                for each in columns.values()
            ),
            limit_cell(figure, result),
        ]
        for figure in with_companions([*main, *(each for each in FIGURES if not (each.rms or each in main))])
        if figure.goal is None and figure is not WORST_PEAK  # these have tables of their own
    ]
    caption = (
        "The small print gives the frequency that decides each figure. The margins up and down are for the "
        "gain of the whole loop. The disk gain and phase margins are the disk margin in dB and in degrees."
    )
    return Table(["Figure", *columns, "Requirement"], rows, caption).trimmed()


def pi_table(result: Result, best_pi: Mapping[str, Any]) -> Table:
    """Set the design beside the best plain PI."""
    sides = [with_derived(each) for each in (result.figures, best_pi["figures"])]
    rows = [
        [Cell(figure.title), *(figure_cell(figure, side) for side in sides)]
        for figure in (*with_companions(and_goals(headline(result), result.figures)), ORDER)
    ]
    gains = (("proportional", "Proportional gain", ""), ("integral", "Integral gain", "per second"))
    rows += [
        [Cell(label), DASH, Cell(amount(value, unit))]
        for key, label, unit in gains
        if isinstance(value := best_pi["diagnostics"].get(key), float)
    ]
    caption = "The PI's response is proportional gain + integral gain / s, in actuator units per sensor unit."
    return Table(["Figure", "This design", "Best plain PI"], rows, caption).trimmed()


def methods_table(result: Result) -> Table:
    """List each stage's method, the settings that the study gave it, and what it made."""
    rows = []
    for stage in result.stages:
        given = getattr(getattr(result.study, stage.name, None), "model_extra", None) or {}
        settings = {
            key: PurePath(str(value)).name if key.endswith("file") else value for key, value in given.items()
        }
        method = Cell(stage.method, settings_text(plain(settings))) if stage.method else DASH
        if stage.name != "export":
            rows.append([Cell(stage.name.capitalize()), method, Cell(stage.summary)])
        elif result.export is not None:
            rows.append([Cell("Export"), method, Cell("not run on any board", stage.summary)])
    return Table(["Stage", "Method and settings", "Outcome"], rows, wide=True)


def stages_table(result: Result) -> Table:
    """List the loop's figures after each stage that made a controller."""
    shown = (ORDER, *and_goals(headline(result), result.figures))
    rows = [
        [
            Cell(stage.name.capitalize(), stage.method),
            Cell("stable", tone="good") if stage.figures["stable"] else Cell("unstable", tone="bad"),
            *(figure_cell(figure, stage.figures) for figure in shown),
        ]
        for stage in result.stages
        if stage.figures is not None
    ]
    caption = (
        "Each row is judged with the loop's whole delay, even if its controller is not yet sampled. The "
        "change from the row above is therefore what that stage cost."
    )
    return Table(["After", "Loop", *(figure.title for figure in shown)], rows, caption).trimmed()
