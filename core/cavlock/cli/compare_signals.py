"""`cavlock compare-signals`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import cavlock
from cavlock.cli.options import LOOP_FAILED, OutputFolder, StudyFile


def compare_signals(
    study: StudyFile,
    out: OutputFolder = Path("out/signals"),
    add: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Begin without this signal, and add it in its turn; repeat for several."),
    ] = None,
    leave_out: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="Design without this signal; repeat for several. [default: each in turn]"
        ),
    ] = None,
    effort: Annotated[
        float | None,
        Option(metavar="FACTOR", help="Multiplies the length of each search. [default: the study's]"),
    ] = None,
    plant: Annotated[
        list[Path] | None, Option(metavar="FILE", help="Use this measurement instead of the study's.")
    ] = None,
) -> None:
    """Find how much each sensor or actuator lowers the noise in lock."""
    from cavlock.analysis.verdict.figures import WORST_PEAK
    from cavlock.cli import display
    from cavlock.comparing.page import compared, other_goals
    from cavlock.report.quantities import figure_cell
    from cavlock.report.wording import number

    with display.progress() as (_, move):
        done = cavlock.compare_signals(
            study, out, add=add or (), leave_out=leave_out or (), effort=effort, plant=plant, progress=move
        )
    display.warn(done.warnings)
    display.warn(dict.fromkeys(each for row in done.rows for each in row.get("warnings", ())))
    shown = other_goals(done.rows) + [WORST_PEAK] * any(WORST_PEAK.key in row for row in done.rows)
    lines = [
        (
            row["label"],
            row["status"],
            "" if row["value"] is None else number(row["value"], done.unit),
            "" if row["change"] is None else f"{row['change']:+.1%}",
            "" if row["floor_rms"] is None else number(row["floor_rms"], done.unit),
            str(row.get("order", "")),
            *(figure_cell(figure, row).text for figure in shown),
        )
        for row in done.rows
    ]
    head = "Signals", "Status", compared(done.error, done.of_goal), "Change", "Floor", "Order"
    display.table(lines, (*head, *(figure.label for figure in shown)))
    for row in done.rows:
        if row["message"]:
            print(f"{row['label']}: {row['message']}")
    print(f"Table: {out / 'signals.csv'}", f"Report: {out / 'signals.html'}", sep="\n")
    print(f"To export a row: cavlock export {out} ROW")
    raise typer.Exit(0 if any(row["status"] == "passed" for row in done.rows) else LOOP_FAILED)
