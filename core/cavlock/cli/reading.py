"""`cavlock read`, and the options with which every command reads a file."""

import functools
import inspect
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import cavlock
from cavlock.cli.options import AsJson, ReaderName, ReaderSettings, check_output_file
from cavlock.errors import CavlockError

if TYPE_CHECKING:
    from cavlock import Response


@dataclass(frozen=True)
class Reading:
    """How to read a file: the reader, if one was named, and its options."""

    reader: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def __call__(self, file: Path) -> "Response":
        return cavlock.read(file, reader=self.reader, **self.options)


def _reading(
    reader: ReaderName = None,
    channel: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="An output to keep, by name or number; repeat for more."),
    ] = None,
    inputs: Annotated[
        list[str] | None,
        Option("--input", metavar="NAME", help="An input to keep, by name or number; repeat for more."),
    ] = None,
    reference: Annotated[
        str | None, Option(metavar="NAME", help="The channel that the others are divided by.")
    ] = None,
    columns: Annotated[
        str | None,
        Option(metavar="F,A,B", help="The column of frequencies, then two columns for each channel."),
    ] = None,
    values: Annotated[
        str | None,
        Option(
            metavar="FORM", help="What a channel's two columns hold: real-imag, db-phase or magnitude-phase."
        ),
    ] = None,
    frequency_unit: Annotated[
        str | None, Option(metavar="UNIT", help="mHz, Hz, kHz, MHz, GHz or rad/s.")
    ] = None,
    phase_unit: Annotated[str | None, Option(metavar="UNIT", help="deg or rad.")] = None,
    dataset: Annotated[
        str | None, Option(metavar="NAME", help="The array, record or sheet that holds the response.")
    ] = None,
    frequency_dataset: Annotated[str | None, Option(metavar="NAME", help="The array of frequencies.")] = None,
    option: ReaderSettings = None,
) -> Reading:
    named = {
        "channels": channel,
        "inputs": inputs,
        "reference": reference,
        "columns": columns
        and [int(one) if one.strip().isdecimal() else one.strip() for one in columns.split(",")],
        "values": values,
        "frequency_unit": frequency_unit,
        "phase_unit": phase_unit,
        "dataset": dataset,
        "frequency_dataset": frequency_dataset,
    }
    return Reading(
        reader,
        {key: value for key, value in named.items() if value} | dict(map(reader_setting, option or ())),
    )


def reader_setting(text: str) -> tuple[str, Any]:
    """Return the key and the value of one --option."""
    return plugin_setting(text, "--option takes a reader's setting", ("file", "reader", "shape"))


def plugin_setting(text: str, usage: str, reserved: tuple[str, ...]) -> tuple[str, Any]:
    """Return the key and the value of KEY=VALUE. The value is read as TOML, or else is text."""
    key, equals, value = text.partition("=")
    if not equals or key.strip() in reserved:
        raise CavlockError(f"{usage} as KEY=VALUE; found {text!r}.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def reads_files(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options above in place of its parameter `reading`."""
    shared = inspect.signature(_reading).parameters
    own = [
        parameter
        for parameter in inspect.signature(command).parameters.values()
        if parameter.name != "reading"
    ]

    @functools.wraps(command)
    def with_options(**arguments: Any) -> None:
        reading = _reading(**{name: arguments.pop(name) for name in shared})
        command(**arguments, reading=reading)

    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (*own, *shared.values())
    ]
    with_options.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(with_options)["__signature__"] = inspect.Signature(parameters)
    return with_options


@reads_files
def read(
    reading: Reading,
    files: Annotated[
        list[Path], Argument(metavar="FILE", help="A response, or sweeps of it over adjoining bands.")
    ],
    shape: Annotated[
        tuple[int, int] | None,
        Option(metavar="OUTPUTS INPUTS", help="Join the files into a matrix of this size, row by row."),
    ] = None,
    plot: Annotated[bool, Option("--plot", help="Plot it to FILE.svg, in the current folder.")] = False,
    plot_to: Annotated[Path | None, Option(metavar="FILE.svg", help="Plot it to this file.")] = None,
    save: Annotated[Path | None, Option(metavar="FILE.npz", help="Save it in cavlock's own format.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show what a measurement file holds."""
    from cavlock.cli import display
    from cavlock.files import write_atomically
    from cavlock.measurements.reading import read_files

    plot_to = plot_to or (Path(f"{files[0].name}.svg") if plot else None)
    check_output_file(plot_to, ".svg", files)
    check_output_file(save, ".npz", files)
    outcome = read_files(files, reading.reader, shape, reading.options)
    response = outcome.value
    display.warn(outcome.warnings)
    if as_json:
        arrays = {
            "frequency_hz": response.frequency_hz,
            "real": response.values.real,
            "imag": response.values.imag,
        }
        lists = {
            name: array.tolist()
            for name, array in (arrays | {"std": response.std}).items()
            if array is not None
        }
        display.json(
            lists | {"inputs": response.inputs, "outputs": response.outputs, "warnings": outcome.warnings}
        )
    else:
        display.response(outcome)
    if save:
        response.save(save)
        display.wrote(save)
    if plot_to:
        from cavlock.report.bode import response_plot
        from cavlock.report.drawing import draw

        write_atomically(plot_to, draw(response_plot(response)))
        display.wrote(plot_to)
