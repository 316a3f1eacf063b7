"""`cavlock excite` and `cavlock estimate`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import cavlock
from cavlock.cli.options import OutputFolder, ReaderName, ReaderSettings, SegmentSamples, check_output_file
from cavlock.cli.reading import reader_setting

_Columns = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A channel of that file, by name or number; repeat for more."),
]


def excite(
    sample_rate: Annotated[float, Option(metavar="HZ", help="The sample rate of the signal generator.")],
    band: Annotated[tuple[float, float], Option(metavar="LO HI", help="The band to excite, in Hz.")],
    out: OutputFolder = Path("out/excitation"),
    period_samples: Annotated[int, Option(metavar="N", help="The length of a period.")] = 8192,
    peak: Annotated[float, Option(metavar="VALUE", help="The largest magnitude of any sample.")] = 1.0,
    inputs: Annotated[int, Option(metavar="N", help="The number of actuators.")] = 1,
    blocks: Annotated[
        int,
        Option(
            metavar="N",
            help="How many sets of signals with different phases. Two or more show nonlinear distortion.",
        ),
    ] = 1,
    periods: Annotated[int, Option(metavar="N", help="How many periods the .npy file holds.")] = 1,
    line_count: Annotated[
        int | None,
        Option(
            metavar="N",
            help="How many sine waves. [default: all that fit the period, or 200 with log spacing]",
        ),
    ] = None,
    spacing: Annotated[
        str, Option(metavar="linear|log", help="How their frequencies are spread.")
    ] = "linear",
    seed: Annotated[int, Option(metavar="N", help="The seed of their random phases.")] = 0,
) -> None:
    """Write test signals to measure a plant with: sums of sine waves with low peaks."""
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
    print(f"{len(hz)} lines (sine waves) from {hz[0]:g} to {hz[-1]:g} Hz.")
    print(f"RMS {rms:.4g}; crest factor {crest:.3f}, which is the peak divided by the RMS.")
    period_s = period_samples / sample_rate
    print(f"Signals to play, one after another: {inputs * blocks}, each with a period of {period_s:g} s.")
    display.wrote(out)


def estimate(
    input_file: Annotated[
        Path,
        Argument(
            metavar="FILE",
            help="The capture, or the plant's inputs alone: text, MATLAB, HDF5, NumPy, TDMS or WAV.",
        ),
    ],
    out: Annotated[Path, Option(metavar="FILE.npz", help="The response to write.")],
    output_file: Annotated[
        Path | None,
        Argument(metavar="OUTPUTS", help="The plant's outputs, if they are in a file of their own."),
    ] = None,
    sample_rate: Annotated[
        float | None, Option(metavar="HZ", help="The records' sample rate. [default: from their times]")
    ] = None,
    reference: Annotated[
        Path | None,
        Option(metavar="FILE", help="The excitation of records taken in lock, if it is not in FILE."),
    ] = None,
    method: Annotated[
        str | None,
        Option(metavar="periodic|welch", help="The estimator. [default: periodic, if the drive repeats]"),
    ] = None,
    band: Annotated[
        tuple[float, float] | None, Option(metavar="LO HI", help="The band to keep, in Hz.")
    ] = None,
    period_samples: Annotated[int | None, Option(metavar="N", help="The length of a period.")] = None,
    transient_periods: Annotated[int, Option(metavar="N", help="The periods to drop at the start.")] = 0,
    lines: Annotated[
        Path | None, Option(metavar="FILE", help="The lines.csv of `excite`. [default: found from the data]")
    ] = None,
    segment_samples: SegmentSamples = None,
    input_column: _Columns = None,
    output_column: _Columns = None,
    reference_column: _Columns = None,
    reader: ReaderName = None,
    dataset: Annotated[str | None, Option(metavar="NAME", help="The sheet, group or raster to read.")] = None,
    option: ReaderSettings = None,
) -> None:
    """Estimate a frequency response from records in time."""
    from cavlock.cli import display
    from cavlock.measurements.time_records.estimation import RecordsTable, estimate_from_files
    from cavlock.measurements.time_records.records import load_record
    from cavlock.settings import validated

    check_output_file(out, ".npz", [input_file, output_file, reference, lines])
    keys = {
        "input_file" if output_file else "file": input_file,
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
    print(
        "If these records are a controller's own u and y, the response has its hold and delay in it. Then "
        "give --sampled to `design` and `check`."
    )
    display.wrote(out)
