"""What several commands share."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from cavlock.errors import CavlockError

LOOP_FAILED = 3
AsJson = Annotated[bool, Option("--json", help="Print strict JSON, and nothing else, to standard output.")]
ResponseFile = Annotated[Path, Argument(metavar="FILE", help="A frequency response.")]
Band = Annotated[tuple[float, float] | None, Option(metavar="LO HI", help="The band to fit, in Hz.")]
Sampled = Annotated[
    bool | None,
    Option(
        "--sampled/--analogue",
        help="Whether the response runs from the controller's own output values to its own input values, and "
        "so has the hold and the delay in it. [default: analogue]",
    ),
]
StudyFile = Annotated[Path, Argument(metavar="STUDY", help="A TOML file, or a folder with study.toml.")]
OutputFolder = Annotated[Path, Option(metavar="DIR", help="The output folder.")]
NewFolder = Annotated[Path | None, Option(metavar="DIR", help="A new or empty folder. [default: NAME]")]
ReaderName = Annotated[
    str | None,
    Option(metavar="NAME", help="The plugin that reads the file. [default: chosen by its content]"),
]
ReaderSettings = Annotated[
    list[str] | None, Option(metavar="KEY=VALUE", help="Any other setting of the reader; repeat for more.")
]
SegmentSamples = Annotated[
    int | None,
    Option(
        metavar="N", help="The length of the pieces of a record whose spectra are averaged (Welch's method)."
    ),
]


def show_suggested_variation(records: Iterable[Mapping[str, Any]]) -> None:
    """Print the variation that covers several measurements, if one of these records holds it."""
    from cavlock.study.seen_variation import SUGGESTED, suggestion_text

    for record in records:
        if SUGGESTED in record:
            print(f"\n{suggestion_text(record)}", end="")


def check_output_file(path: Path | None, suffix: str, sources: Iterable[Path | None]) -> None:
    """Refuse a file to write that has the wrong ending, or would replace one that the command reads."""
    if path and path.suffix.lower() != suffix:
        raise CavlockError(f"{path} must end in {suffix}.")
    if path and path.resolve() in [source.resolve() for source in sources if source]:
        raise CavlockError(f"{path} would be lost. Choose a name that none of the files to be read has.")
