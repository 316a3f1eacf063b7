"""The `example` command."""

import shlex
from typing import Annotated

from typer import Argument

import cavlock
from cavlock.cli.options import NewFolder
from cavlock.errors import CavlockError


def example(
    name: Annotated[str | None, Argument(metavar="NAME", help="The study. Without it, list them.")] = None,
    out: NewFolder = None,
) -> None:
    """Copy a worked study out of the installed package."""
    from cavlock.cli import display
    from cavlock.examples import tables, titles

    if name is not None:
        folder = cavlock.example(name, out)
        display.wrote(folder)
        command = "tune" if "device" in tables(folder) else "run"
        print(f"Next: cavlock {command} {shlex.quote(folder.as_posix())}")
    elif out is not None:
        raise CavlockError(f"Name the example to copy into {out}: one of {', '.join(titles())}.")
    else:
        display.table(titles().items(), ("Name", "Title"))
