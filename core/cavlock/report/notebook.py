"""What a notebook shows of cavlock's objects."""

from collections.abc import Mapping
from typing import Any

from cavlock.analysis.noise import NoiseBudget
from cavlock.plugin_host.calls import plain
from cavlock.report import bode, loop_plots, tables
from cavlock.report.blocks import Page, Plot, Section, Table
from cavlock.report.diagnostics import diagnostic_blocks
from cavlock.report.markup import fragment
from cavlock.report.noise import noise_section
from cavlock.report.page import main_figures, verdict
from cavlock.results.result import Result
from cavlock.systems.response import Response


def result_html(result: Result) -> str:
    """Return the verdict, the figures after each stage, and the plots that say most."""
    traces = loop_plots.loop_traces(result)
    one_loop = len(result.discrete.sensors) == len(result.discrete.actuators) == 1
    stable = result.figures["stable"]
    blocks: list[Table | Plot] = [tables.stages_table(result)]
    if one_loop or not stable:
        blocks.append(loop_plots.loop_gain_plot(result, traces))
    if stable:
        blocks.append(loop_plots.sensitivity_plot(result, traces))
    return fragment(
        Page(
            title=result.study.report.title,
            verdict=verdict(result),
            warnings=result.warnings,
            headline=main_figures(result),
            sections=[Section("Closed loop", blocks=blocks)],
        )
    )


def budget_html(budget: NoiseBudget) -> str:
    """Return the noise section of the report."""
    return fragment(Page(title="Noise budget", warnings=budget.warnings, sections=[noise_section(budget)]))


def value_html(
    value: object, title: str, diagnostics: Mapping[str, Any], warnings: tuple[str, ...] = ()
) -> str:
    """Return a value's plot if it is a response, with what the stage that made it found."""
    plots = [bode.response_plot(value)] if isinstance(value, Response) else []
    blocks = [*plots, *diagnostic_blocks(plain(diagnostics), "diagnostic", "Diagnostics")]
    return fragment(Page(title=title, warnings=warnings, sections=[Section(title, blocks=blocks)]))
