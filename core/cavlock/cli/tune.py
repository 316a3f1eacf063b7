"""`cavlock tune`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import cavlock
from cavlock.cli.options import LOOP_FAILED, OutputFolder, StudyFile


def tune(
    study: StudyFile,
    out: OutputFolder = Path("out/tune"),
    dry_run: Annotated[bool, Option("--dry-run", help="Measure and design, but load nothing.")] = False,
    watch: Annotated[
        bool,
        Option(
            "--watch", help="Then check the lock until Ctrl-C, and tune again when its margins have worn."
        ),
    ] = False,
    interval: Annotated[float, Option(min=0, metavar="S", help="The wait before each check.")] = 600.0,
    checks: Annotated[int | None, Option(min=0, metavar="N", help="End after this many checks.")] = None,
) -> None:
    """Improve a device's lock in place: measure, design, load and confirm."""
    from cavlock.cli import display

    with display.progress() as (report_stage, report_work):
        result = cavlock.tune(
            study,
            out,
            dry_run=dry_run,
            watch=watch,
            interval_s=interval,
            checks=checks,
            on_stage=report_stage,
            progress=report_work,
        )
    display.result(result, out)
    raise typer.Exit(0 if result.passed else LOOP_FAILED)
