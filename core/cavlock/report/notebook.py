"""What a notebook shows of cavlock's objects."""

from cavlock.analysis.noise.signal_noise import NoiseBudget
from cavlock.interfaces import Outcome, short_repr
from cavlock.plugin_host.calls import plain
from cavlock.report import bode, loop_plots, tables
from cavlock.report.blocks import Page, Plot, Section, Table
from cavlock.report.diagnostics import diagnostic_blocks
from cavlock.report.goals import goal_section
from cavlock.report.markup import fragment
from cavlock.report.noise import noise_section
from cavlock.report.page import main_figures, verdict
from cavlock.report.terms import terms
from cavlock.report.variation import envelope_plots
from cavlock.results.result import Result
from cavlock.systems.response import Response


def html(value: Result | NoiseBudget | Outcome[object] | Response) -> str:
    """Return a fragment of a page."""
    if isinstance(value, Result):
        return fragment(_result_page(value))
    if isinstance(value, NoiseBudget):
        return fragment(Page(title="Noise budget", warnings=value.warnings, sections=[noise_section(value)]))
    return fragment(_outcome_page(value if isinstance(value, Outcome) else Outcome(value)))


def _result_page(result: Result) -> Page:
    """Return the verdict, the figures after each stage, and the plots that say most."""
    traces = loop_plots.loop_traces(result)
    one_loop = len(result.discrete.sensors) == len(result.discrete.actuators) == 1
    stable = result.figures["stable"]
    blocks: list[Table | Plot] = [tables.stages_table(result)]
    if one_loop or not stable:
        blocks.append(loop_plots.loop_gain_plot(result, traces))
    if stable:
        blocks += [loop_plots.sensitivity_plot(result, traces), *envelope_plots(result)]
    return Page(
        title=result.study.report.title,
        verdict=verdict(result),
        warnings=result.warnings,
        headline=main_figures(result),
        terms=terms(result.figures),
        sections=[*goal_section(result), Section("Closed loop", blocks=blocks)],
    )


def _outcome_page(outcome: Outcome[object]) -> Page:
    """Return a value's plot if it is a response, with what the stage that made it found."""
    title = short_repr(outcome.value)
    plots = [bode.response_plot(outcome.value)] if isinstance(outcome.value, Response) else []
    blocks = [*plots, *diagnostic_blocks(plain(outcome.diagnostics), "diagnostic", "Diagnostics")]
    return Page(title=title, warnings=outcome.warnings, sections=[Section(title, blocks=blocks)])
