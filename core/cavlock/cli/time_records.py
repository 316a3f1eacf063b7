"""`cavlock excite` and `cavlock estimate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import cavlock
from cavlock.cli.reading import reader_setting
from cavlock.errors import CavlockError

_Columns = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A channel of that file, by name or number; repeat for more."),
]


def excite(
    sample_rate: Annotated[float, Option(metavar="HZ", help="The generator's rate.")],
    band: Annotated[tuple[float, float], Option(metavar="LO HI", help="The band to excite, in Hz.")],
    out: Annotated[Path, Option(metavar="DIR", help="The output folder.")] = Path("out/excitation"),
    period_samples: Annotated[int, Option(metavar="N", help="The length of a period.")] = 8192,
    peak: Annotated[float, Option(metavar="VALUE", help="The largest magnitude of any sample.")] = 1.0,
    inputs: Annotated[int, Option(metavar="N", help="The number of actuators.")] = 1,
    blocks: Annotated[int, Option(metavar="N", help="Two or more show nonlinear distortion.")] = 1,
    periods: Annotated[int, Option(metavar="N", help="Repeats in the .npy file.")] = 1,
    line_count: Annotated[
        int | None, Option(metavar="N", help="How many lines. [default: all, or 200 if log]")
    ] = None,
    spacing: Annotated[str, Option(metavar="linear|log", help="How the lines are spread.")] = "linear",
    seed: Annotated[int, Option(metavar="N", help="Chooses the phases.")] = 0,
) -> None:
    """Write multisines of low crest factor, to measure a plant with."""
    from cavlock.cli import display

    outcome = cavlock.excite(
        sample_rate_hz=sample_rate,
        band_hz=band,
        period_samples=period_samples,
        peak=peak,
        inputs=inputs,
        blocks=blocks,
        periods=periods,
        line_count=line_count,
        spacing=spacing,
        seed=seed,
        out=out,
    )
    display.warn(outcome.warnings)
    hz, crest, rms = (outcome.diagnostics[key] for key in ("frequency_hz", "crest_factor", "rms"))
    print(f"{len(hz)} lines from {hz[0]:g} to {hz[-1]:g} Hz; RMS {rms:.4g}; crest factor {crest:.3f}.")
    print(f"Realisations to play: {inputs * blocks}, with a period of {period_samples / sample_rate:g} s.")
    display.wrote(out)


def estimate(
    input_file: Annotated[
        Path, Argument(metavar="INPUTS", help="The plant's inputs: text, MATLAB, HDF5, NumPy or TDMS.")
    ],
    output_file: Annotated[Path, Argument(metavar="OUTPUTS", help="Its outputs at the same instants.")],
    out: Annotated[Path, Option(metavar="FILE.npz", help="The response to write.")],
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="The records' rate. [default: from their times]")
    ] = None,
    reference: Annotated[
        Path | None, Option(metavar="FILE", help="The injected excitation, for records taken in lock.")
    ] = None,
    method: Annotated[
        str | None,
        Option(metavar="periodic|welch", help="The estimator. [default: periodic, if the period is known]"),
    ] = None,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LO HI", help="The band to keep, in Hz.")
    ] = None,
    period_samples: Annotated[int | None, Option(metavar="N", help="The length of a period.")] = None,
    transient_periods: Annotated[int, Option(metavar="N", help="The periods to drop at the start.")] = 0,
    lines: Annotated[
        Path | None, Option(metavar="FILE", help="The lines.csv of `excite`. [default: found from the data]")
    ] = None,
    segment_samples: Annotated[int | None, Option(metavar="N", help="The length of a Welch segment.")] = None,
    input_column: _Columns = None,
    output_column: _Columns = None,
    reference_column: _Columns = None,
    reader: Annotated[str | None, Option(metavar="NAME", help="The reader. [default: by content]")] = None,
    dataset: Annotated[str | None, Option(metavar="NAME", help="The sheet, group or raster to read.")] = None,
    option: Annotated[
        list[str] | None, Option(metavar="KEY=VALUE", help="Any other setting of the reader.")
    ] = None,
) -> None:
    """Estimate a frequency response from records in time."""
    from cavlock.cli import display
    from cavlock.measurements.time_records.estimation import RecordsTable, estimate_from_files
    from cavlock.measurements.time_records.records import load_record
    from cavlock.settings import validated

    sources = [file.resolve() for file in (input_file, output_file, reference, lines) if file]
    if out.suffix != ".npz" or out.resolve() in sources:
        raise CavlockError(f"{out} must end in .npz, and be none of the files that are read.")
    keys = {
        "input_file": input_file,
        "output_file": output_file,
        "reference_file": reference,
        "input_columns": input_column or None,
        "output_columns": output_column or None,
        "reference_columns": reference_column or None,
        "sample_rate_hz": sample_rate,
        "method": method,
        "band_hz": band,
        "period_samples": period_samples,
        "transient_periods": transient_periods,
        "lines": load_record(lines, (1,)).ravel().tolist() if lines else None,
        "segment_samples": segment_samples,
        "reader": reader,
        "options": ({"dataset": dataset} if dataset else {}) | dict(map(reader_setting, option or ())),
    }
    outcome = estimate_from_files(validated(RecordsTable, keys, "estimate"))
    display.warn(outcome.warnings)
    summary = {
        key: f"{value:.{9 if key.endswith('_hz') else 3}g}" if isinstance(value, float) else value
        for key, value in outcome.diagnostics.items()
        if key != "coherence"
    }
    display.response(replace(outcome, diagnostics=summary))
    outcome.value.save(out)
    display.wrote(out)
