"""The export stage: a backend's files, and the verdict on the loop that the target will really run."""

from dataclasses import replace
from functools import partial

from cavlock.analysis.cases.case_set import same_delay
from cavlock.analysis.verdict.verification import Figures, worst_of
from cavlock.interfaces import Export, Outcome
from cavlock.pipeline.checks import as_in_problem, final_figures
from cavlock.plugin_host.calls import Chosen
from cavlock.problem import Problem
from cavlock.results.result import Stage
from cavlock.simulation.recovery import choose_limiter
from cavlock.systems.controller import Controller
from cavlock.systems.specification import Timing
from cavlock.systems.target import Target


def export_stage(chosen: Chosen, discrete: Controller, problem: Problem) -> tuple[Export, Stage, list[str]]:
    """Return the backend's export, the record of this stage, and each reason why it may not be written."""
    outcome = chosen.call(lambda plugin: plugin.export(replace(discrete)), Export)
    export, figures, reasons = _on_target(outcome.value, discrete, problem, chosen)
    for fallback in export.fallbacks if reasons else ():
        other = chosen.call(partial(_returned, fallback), Export)
        if not (tried := _on_target(other.value, discrete, problem, chosen))[2]:
            outcome, (export, figures, reasons) = other, tried
            break
    export = replace(export, fallbacks=())
    diagnostics, warnings = dict(outcome.diagnostics), outcome.warnings
    if not reasons:
        limited = _at_the_limits(export, discrete, problem, chosen)
        export, warnings = limited.value, (*warnings, *limited.warnings)
        diagnostics["limits"], reasons = limited.diagnostics, limited.diagnostics["failures"]
    summary = ", ".join(map(str, export.files))
    return export, Stage("export", chosen.name, summary, diagnostics, warnings, figures), reasons


def _returned(outcome: Outcome[Export], plugin: object) -> Outcome[Export]:
    return outcome


def _on_target(
    export: Export, discrete: Controller, problem: Problem, chosen: Chosen
) -> tuple[Export, Figures | None, list[str]]:
    """Return the export with `realized` at the target's delay, that loop's figures, and its failures."""
    if export.timing:
        problem = replace(problem, timing=export.timing, target=_delayed(problem.target, export.timing))
    own_s = problem.target.delay_s if problem.target else None
    is_retimed = own_s is not None and not same_delay(own_s, problem.timing)
    if export.realized is None and not is_retimed:
        return export, None, []
    realized = as_in_problem(export.realized or discrete, problem, chosen, discrete, must_be_discrete=True)
    figures = final_figures(problem.verify(realized), realized, problem)
    reasons = [f"As {chosen.name} runs it: {reason}" for reason in problem.failures(figures)]
    delayed = figures.get("target_delays", [])
    if is_retimed and figures["stable"]:
        figures, *delayed = delayed
        realized = replace(realized, delay_s=figures["delay_s"])
    if delayed and not reasons:  # the lab may meet any of the target's delays
        figures = figures | worst_of([figures, *delayed])
    return replace(export, realized=realized), figures, reasons


def _delayed(target: Target | None, timing: Timing) -> Target | None:
    """Return what is left to check at an export's own timing: how much shorter the delay may be."""
    if target is None or target.delay_s is None or target.least_delay_s is None:
        return None
    least_s = max(timing.delay_s - (target.delay_s - target.least_delay_s), 0)
    return Target(delay_s=timing.delay_s, least_delay_s=least_s)


def _at_the_limits(export: Export, discrete: Controller, problem: Problem, chosen: Chosen) -> Outcome[Export]:
    """Return the export with the anti-windup that a simulation picks, and how the loop recovers under it."""
    for limiter in export.limiters:
        as_in_problem(Controller(limiter.system), problem, chosen, discrete, must_be_discrete=True)
    choice = choose_limiter(export.limiters, discrete, problem.model)
    kept = export.limiters[choice.value : choice.value + 1]
    files = export.files
    remake = kept[0].files if choice.value else None
    if (samples := choice.diagnostics.get("fade_samples")) and kept[0].faded:
        remake = partial(kept[0].faded, samples)
    if remake:
        files = chosen.call(lambda _: Outcome(Export({**export.files, **remake()})), Export).value.files
    taken = replace(
        export, files=files, limiters=tuple(replace(each, files=None, faded=None) for each in kept)
    )
    return Outcome(taken, choice.diagnostics, choice.warnings)
