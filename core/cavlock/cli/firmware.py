"""`cavlock firmware`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import cavlock
from cavlock.cli.options import StudyFile


def firmware(
    study: StudyFile,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the C files.")] = Path("out/firmware"),
) -> None:
    """Write C whose controller `tune` can measure and replace while it runs."""
    from cavlock.cli import display

    made = cavlock.firmware(study, out)
    display.warn(made.warnings)
    print(f"Wrote {', '.join(made.value.files)} in {out}.")
    for name, value in made.diagnostics.items():
        print(f"  {name}: {value}")
