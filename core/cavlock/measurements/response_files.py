"""The tables of a study that name a response file and say how to read it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import Field

from cavlock.errors import CavlockError
from cavlock.settings import Settings
from cavlock.systems.response import Response


class ReadingTable(Settings):
    """How to read a file."""

    reader: str | None = None
    """The reader plugin. By default it is chosen by the file's content."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The reader's settings."""


def check_has_file(table: ReadingTable, file: Path | None) -> None:
    """Refuse, within a validator, a table that says how to read a file and names none."""
    if file is None and (table.reader or table.options):
        raise ValueError("reader and options go with file; give a file, or remove them")


class FileTable(ReadingTable):
    """A response in a file."""

    file: Path
    """The file."""


class PartTable(FileTable):
    """A piece of the plant's response: some of its signals, or some of its band."""

    output: str | tuple[str, ...] | None = Field(default=None, min_length=1)
    """The sensor that was recorded, or one for each channel. By default the file's own names."""
    input: str | tuple[str, ...] | None = Field(default=None, min_length=1)
    """The actuator that was driven, or one for each of the file's inputs."""

    def named(self, response: Response) -> Response:
        """Return the file's response with these names."""
        sides = {}
        for key, given, own in (
            ("output", self.output, response.outputs),
            ("input", self.input, response.inputs),
        ):
            labels = sides[key] = (given,) if isinstance(given, str) else given or own
            if len(labels) != len(own):
                raise CavlockError(
                    f"{self.file} has the {key}s {list(own)}, but its part names {list(labels)}. "
                    "Name each, or choose among them with the options channels and inputs."
                )
        return replace(response, inputs=sides["input"], outputs=sides["output"])
