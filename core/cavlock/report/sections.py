"""The sections of the page. To add one, write a function like these and list it in `SECTIONS`."""

from collections.abc import Callable, Iterator
from pathlib import PurePath

from cavlock.analysis.verdict.survival import survival_text
from cavlock.report import bode, loop_plots, tables
from cavlock.report.actuators import actuator_section
from cavlock.report.blocks import Cell, Section, Table
from cavlock.report.comparison import comparison_table
from cavlock.report.curves import lowest_hz
from cavlock.report.diagnostics import diagnostic_blocks, rows_table
from cavlock.report.existing import existing_section
from cavlock.report.goals import goal_section
from cavlock.report.noise import noise_section
from cavlock.report.nyquist import nyquist_plot
from cavlock.report.residual import residual_section
from cavlock.report.step import step_plot
from cavlock.report.tuning import tuning_section
from cavlock.report.variation import variation_section
from cavlock.report.wording import amount
from cavlock.results.result import Result

_TRIALS = (
    "Each trial disturbs the model by so much that cancelling it takes the given share of the actuators' "
    "range. An actuator at its limit is railed. The error is a fraction of the disturbance, and its area is "
    "its integral over time. Anti-windup keeps the integrators from running away while an actuator is "
    "railed; the last column is without it."
)
_SAMPLED = (
    "The plant is a sampled response, so its hold and delay are not counted again. It cannot show the motion "
    "between samples, and no RMS includes that."
)


def _figures(result: Result) -> Iterator[Section]:
    controller, delay_s = result.discrete, result.discrete.delay_s
    if result.figures["stable"]:
        judged = "measurement" if result.measurements else "model, since there is no measurement"
        text = (
            f"These are for the loop sampled at {amount(1 / controller.dt, 'Hz', 6)}, with "
            f"{amount(delay_s, 's', 4) + ' of' if delay_s else 'no'} delay from ADC to DAC. The DAC then "
            "holds each value until the next, which adds half a sample of delay. "
            f"Requirements are judged on the {judged}."
        )
        survived = result.figures.get("drift_survived")
        drift = [] if survived is None else [survival_text(survived)]
        sampled = [_SAMPLED] if result.study.plant.sampled else []
        yield Section("Figures", [text, *sampled, *drift], [tables.figures_table(result)])


def _best_pi(result: Result) -> Iterator[Section]:
    if best := result.best_pi:
        text = (
            "This is the PI with the highest lock bandwidth that a search found under the same requirements."
        )
        if best["failures"]:
            text = f"No plain PI was found that meets the requirements. {' '.join(best['failures'])}"
        blocks = [tables.pi_table(result, best)] if best["figures"]["stable"] else []
        yield Section("Beside a PI", [text], blocks)


def _stages(result: Result) -> Iterator[Section]:
    yield Section("Stage by stage", blocks=[tables.methods_table(result), tables.stages_table(result)])


def _comparison(result: Result) -> Iterator[Section]:
    if result.study.report.compare:
        yield Section("Beside the published design", blocks=[comparison_table(result)])


def _noise(result: Result) -> Iterator[Section]:
    if result.noise:
        existing = found.existing.noise if (found := result._comparison) and found.existing else None
        yield noise_section(result.noise, existing, lowest_hz(result) if result.measurements else 0.0)


def _limits(result: Result) -> Iterator[Section]:
    if limits := result.limits:
        trials = limits.get("trials")
        caption = f"{_TRIALS} The anti-windup is: {limits.get('anti_windup')}."
        yield Section("At the limits", [limits["summary"]], [rows_table(caption, trials)] if trials else [])


def _plant(result: Result) -> Iterator[Section]:
    yield Section("Plant and model", blocks=bode.plant_plots(result))


def _controller(result: Result) -> Iterator[Section]:
    yield Section("Controller", blocks=[bode.controller_plot(result)])


def _loop(result: Result) -> Iterator[Section]:
    traces = loop_plots.loop_traces(result)
    gains = [loop_plots.loop_gain_plot(result, traces), nyquist_plot(result, traces)]
    if result.figures["stable"]:
        plots = [*gains, loop_plots.sensitivity_plot(result, traces), step_plot(result)]
        yield Section("Closed loop", blocks=plots)
    else:
        yield Section(
            "Closed loop",
            ["The loop is unstable, so it has no margins, sensitivity or step response to show."],
            gains,
        )


def _actuators(result: Result) -> Iterator[Section]:
    if result.figures["stable"]:
        yield actuator_section(result)


def _diagnostics(result: Result) -> Iterator[Section]:
    blocks = [
        block
        for position, stage in enumerate(result.stages, 1)
        for block in diagnostic_blocks(
            stage.diagnostics, f"stage-{position}-{stage.name}", stage.name.capitalize()
        )
    ]
    if blocks:
        yield Section(
            "Diagnostics",
            ["These are what each stage's method reports of its own work. They help to trace a poor result."],
            blocks,
        )


def _inputs(result: Result) -> Iterator[Section]:
    # By name alone: the page is passed around, and the folders are its author's own business.
    hashes = [[Cell(PurePath(name).name), Cell("", digest)] for name, digest in result.input_sha256.items()]
    if hashes:
        yield Section("Input files", blocks=[Table(["File", "SHA-256"], hashes)])


SECTIONS: tuple[Callable[[Result], Iterator[Section]], ...] = (
    tuning_section,
    goal_section,
    residual_section,
    existing_section,
    _figures,
    variation_section,
    _loop,
    _actuators,
    _noise,
    _limits,
    _best_pi,
    _comparison,
    _plant,
    _controller,
    _stages,
    _diagnostics,
    _inputs,
)
