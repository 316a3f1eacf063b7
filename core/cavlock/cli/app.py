"""The commands and their options. Everything heavy is imported inside a command, so that help is instant."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import cavlock
from cavlock.cli.compare_signals import compare_signals
from cavlock.cli.design.command import design
from cavlock.cli.example import example
from cavlock.cli.export import export
from cavlock.cli.firmware import firmware
from cavlock.cli.new_plugin import new_plugin
from cavlock.cli.options import (
    LOOP_FAILED,
    AsJson,
    Band,
    ResponseFile,
    Sampled,
    StudyFile,
    show_suggested_variation,
)
from cavlock.cli.plugins import plugins
from cavlock.cli.reading import Reading, read, reads_files
from cavlock.cli.spectrum import spectrum
from cavlock.cli.sweep import sweep
from cavlock.cli.time_records import estimate, excite
from cavlock.cli.tune import tune

app = typer.Typer(
    name="cavlock",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    epilog="Exit status: 0 done; 2 bad input; 3 the loop is unstable or misses a requirement.",
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"cavlock {version('cavlock')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """From a measured frequency response to a verified real-time controller."""


@app.command()
@reads_files
def run(
    reading: Reading,
    study: StudyFile,
    out: Annotated[Path | None, Option(metavar="DIR", help="The output folder. [default: out/NAME]")] = None,
    plant: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="Use this measurement instead of the study's; repeat for several."),
    ] = None,
) -> None:
    """Run a study: fit, design, verify, report and export."""
    from cavlock.cli import display

    if out is None:
        whole = study.resolve()
        out = Path("out", whole.parent.name if whole.name == "study.toml" else whole.stem)
    with display.progress() as (report_stage, report_search):
        result = cavlock.run(
            study,
            out,
            plant=plant,
            reader=reading.reader,
            options=reading.options,
            on_stage=report_stage,
            progress=report_search,
        )
    display.result(result, out)
    show_suggested_variation(stage.diagnostics for stage in result.stages)
    raise typer.Exit(0 if result.passed else LOOP_FAILED)


app.command()(design)
app.command()(tune)
app.command()(sweep)
app.command()(compare_signals)
app.command()(export)
app.command()(firmware)


@app.command()
@reads_files
def check(
    reading: Reading,
    result: Annotated[Path, Argument(metavar="RESULT", help="A result.json.")],
    plant: Annotated[
        Path, Option(metavar="FILE", help="The measured response from DAC to ADC, with any filter in it.")
    ],
    unstable_poles: Annotated[
        int | None,
        Option(
            min=0,
            metavar="N",
            help="The plant's unstable poles, if the result has no model to count them from.",
        ),
    ] = None,
    sampled: Sampled = None,
    as_json: AsJson = False,
) -> None:
    """Judge a result's controller on a measurement, against the limits of its variation."""
    from cavlock.cli import display

    stored = cavlock.StoredResult(result)
    figures = cavlock.check(
        stored,
        plant,
        unstable_poles=unstable_poles,
        sampled=sampled,
        reader=reading.reader,
        options=reading.options,
    )
    failures = figures["failures" if figures["stable"] else "reasons"]
    display.warn(figures["warnings"])
    if as_json:
        display.json(figures)
    else:
        display.figures(figures, failures)
        show_suggested_variation([figures])
    raise typer.Exit(LOOP_FAILED if failures or not figures["stable"] else 0)


@app.command()
@reads_files
def identify(
    reading: Reading,
    file: ResponseFile,
    order: Annotated[
        int | None, Option(metavar="N", help="The model's number of poles. [default: chosen from the data]")
    ] = None,
    method: Annotated[
        str | None, Option(metavar="NAME", help="The fitting method. [default: the most accurate]")
    ] = None,
    band: Band = None,
    as_json: AsJson = False,
) -> None:
    """Fit a model to a measured frequency response."""
    from cavlock.cli import display
    from cavlock.systems.records import plant_record

    outcome = cavlock.identify(reading(file), order=order, method=method, band_hz=band)
    display.warn(outcome.warnings)
    if as_json:
        display.json(plant_record(outcome.value) | {"diagnostics": outcome.diagnostics})
    else:
        display.model(outcome)


app.command()(read)
app.command()(spectrum)
app.command()(excite)
app.command()(estimate)
app.command()(plugins)
app.command()(new_plugin)
app.command()(example)
