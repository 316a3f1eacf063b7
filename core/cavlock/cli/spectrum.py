"""`cavlock spectrum`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cavlock.cli.options import AsJson
from cavlock.cli.reading import reader_setting
from cavlock.errors import CavlockError


def spectrum(
    file: Annotated[Path, Argument(metavar="FILE", help="A noise's spectrum, or its record in time.")],
    kind: Annotated[
        str | None,
        Option(
            "--kind",
            metavar="KIND",
            help="amplitude-, power-, db- or dbm-density; the same with -level; or record.",
        ),
    ] = None,
    column: Annotated[str | None, Option(metavar="NAME", help="The values, by heading or number.")] = None,
    scale: Annotated[float, Option(metavar="FACTOR", help="Multiplies the amplitude.")] = 1.0,
    resolution_bandwidth: Annotated[
        float | None, Option(metavar="HZ", help="The noise bandwidth that a level lies in.")
    ] = None,
    impedance: Annotated[float | None, Option(metavar="OHM", help="Turns dBm into volts.")] = None,
    peak: Annotated[bool | None, Option("--peak/--rms", help="Whether the numbers are peak values.")] = None,
    sample_rate: Annotated[float | None, Option(metavar="HZ", help="A record's rate.")] = None,
    segment_samples: Annotated[int | None, Option(metavar="N", help="The length of a Welch segment.")] = None,
    reader: Annotated[str | None, Option(metavar="NAME", help="The reader. [default: by content]")] = None,
    frequency_unit: Annotated[str | None, Option(metavar="UNIT", help="Such as Hz or kHz.")] = None,
    dataset: Annotated[str | None, Option(metavar="NAME", help="The sheet or table to read.")] = None,
    option: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="Any other setting of the reader.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Write it in the plain format.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show how a noise's spectrum or record is understood, and its RMS."""
    from cavlock.cli import display
    from cavlock.files import write_atomically
    from cavlock.measurements.spectra.reading import spectrum_from
    from cavlock.measurements.spectra.table import SpectrumTable
    from cavlock.settings import validated

    if out and (out.suffix.lower() != ".csv" or out.resolve() == file.resolve()):
        raise CavlockError(f"{out} must end in .csv, and not be the file that is read.")
    options = {
        key: value for key, value in (("frequency_unit", frequency_unit), ("dataset", dataset)) if value
    }
    keys = {
        "file": file,
        "kind": kind,
        "column": column,
        "scale": scale,
        "resolution_bandwidth_hz": resolution_bandwidth,
        "impedance_ohm": impedance,
        "peak": peak,
        "sample_rate_hz": sample_rate,
        "segment_samples": segment_samples,
        "reader": reader,
        "options": options | dict(map(reader_setting, option or ())),
    }
    outcome = spectrum_from(validated(SpectrumTable, keys, "spectrum"))
    display.warn(outcome.warnings)
    hz, density = outcome.value.frequency_hz.tolist(), outcome.value.density.tolist()
    if out:
        rows = (f"{one!r},{value!r}\n" for one, value in zip(hz, density, strict=True))
        write_atomically(out, "frequency_hz,density\n" + "".join(rows))
    if as_json:
        found = {"frequency_hz": hz, "density": density, "warnings": list(outcome.warnings)}
        display.json({**outcome.diagnostics, **found})
        return
    told = dict(outcome.diagnostics)
    rms = f"{told.pop('rms'):.4g} {told['unit']}".rstrip()
    display.table(
        [
            *((key, f"{one:g}" if isinstance(one, float) else str(one)) for key, one in told.items() if one),
            ("points", f"{len(hz):,} from {hz[0]:g} to {hz[-1]:g} Hz"),
            ("rms", f"{rms} from 0 to {hz[-1]:g} Hz"),
        ]
    )
    if out:
        display.wrote(out)
