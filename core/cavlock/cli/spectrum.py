"""`cavlock spectrum`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from cavlock.cli.options import AsJson, ReaderName, ReaderSettings, SegmentSamples, check_output_file
from cavlock.cli.reading import reader_setting


def spectrum(
    file: Annotated[Path, Argument(metavar="FILE", help="A noise's spectrum, or its record in time.")],
    kind: Annotated[
        str | None,
        Option(
            "--kind",
            metavar="KIND",
            help="What the numbers are: amplitude-density, power-density, db-density, dbm-density, "
            "watt-density or dbc-density; the same with -level, for values per resolution bandwidth; or "
            "record, for samples in time.",
        ),
    ] = None,
    column: Annotated[
        str | None, Option(metavar="NAME", help="The column of values, by heading or number.")
    ] = None,
    scale: Annotated[float, Option(metavar="FACTOR", help="Multiplies the amplitude.")] = 1.0,
    resolution_bandwidth: Annotated[
        float | None,
        Option(metavar="HZ", help="The analyser's noise bandwidth, which turns a level into a density."),
    ] = None,
    impedance: Annotated[
        float | None, Option(metavar="OHM", help="The load that turns dBm or watts into volts.")
    ] = None,
    peak: Annotated[
        bool | None, Option("--peak/--rms", help="Whether the numbers are peak or RMS values.")
    ] = None,
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="The sample rate of a record in time.")
    ] = None,
    segment_samples: SegmentSamples = None,
    reader: ReaderName = None,
    frequency_unit: Annotated[str | None, Option(metavar="UNIT", help="Such as Hz or kHz.")] = None,
    dataset: Annotated[str | None, Option(metavar="NAME", help="The sheet or table to read.")] = None,
    option: ReaderSettings = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Save it as frequency_hz,density.")] = None,
    as_json: AsJson = False,
) -> None:
    """Show how a noise's spectrum or record is understood, and its RMS."""
    from cavlock.cli import display
    from cavlock.files import spectrum_csv, write_atomically
    from cavlock.measurements.spectra.reading import spectrum_from
    from cavlock.measurements.spectra.table import SpectrumTable
    from cavlock.settings import validated

    check_output_file(out, ".csv", [file])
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
        write_atomically(out, spectrum_csv(hz, density))
    if as_json:
        found = {"frequency_hz": hz, "density": density, "warnings": list(outcome.warnings)}
        display.json({**outcome.diagnostics, **found})
        return
    told = dict(outcome.diagnostics)
    rms = f"{told.pop('rms'):.4g} {told['unit']}".rstrip()
    low_hz = told.pop("rms_from_hz")
    display.table(
        [
            *((key, f"{one:g}" if isinstance(one, float) else str(one)) for key, one in told.items() if one),
            ("points", f"{len(hz):,} from {hz[0]:g} to {hz[-1]:g} Hz"),
            ("rms", f"{rms} from {low_hz:g} to {hz[-1]:g} Hz"),
        ]
    )
    if out:
        display.wrote(out)
