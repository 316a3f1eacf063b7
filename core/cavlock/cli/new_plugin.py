"""The `new-plugin` command."""

import shlex
from typing import Annotated

from typer import Argument, Option

import cavlock
from cavlock.cli.options import NewFolder


def new_plugin(
    name: Annotated[str, Argument(metavar="NAME", help="Its name in study files, such as my-method.")],
    kind: Annotated[
        str,
        Option(
            "--kind",
            metavar="KIND",
            help="reader, identifier, synthesizer, reducer, discretizer, backend, component, goal or device.",
        ),
    ],
    out: NewFolder = None,
) -> None:
    """Write an installable plugin package, with tests."""
    from cavlock.cli import display

    folder = cavlock.new_plugin(name, kind, out)
    display.wrote(folder)
    print(f'Next: cd {shlex.quote(folder.as_posix())} && pip install -e ".[test]" && pytest')
