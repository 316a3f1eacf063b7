"""`cavlock export`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import cavlock
from cavlock.cli.options import LOOP_FAILED, OutputFolder


def export(
    source: Annotated[Path, Argument(metavar="FOLDER", help="The output of sweep or compare-signals.")],
    row: Annotated[
        str, Argument(metavar="ROW", help="A sweep's point, or a comparison's row by its label or number.")
    ],
    out: OutputFolder = Path("out/chosen"),
    sample: Annotated[
        int, Option(metavar="N", help="Which of the point's samples, in a sweep with --redesign.")
    ] = 0,
    backend: Annotated[
        str | None, Option(metavar="NAME", help="The plugin that writes the export. [default: the study's]")
    ] = None,
) -> None:
    """Verify and export one row of a sweep or of a comparison, with no new search."""
    from cavlock.cli import display

    with display.progress() as (report_stage, _):
        result = cavlock.export(source, row, out, sample=sample, backend=backend, on_stage=report_stage)
    display.result(result, out)
    raise typer.Exit(0 if result.passed else LOOP_FAILED)
