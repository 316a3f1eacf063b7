"""From records in time to a frequency response: the settings, and the choice of method."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.measurements.response_files import ReadingTable
from cavlock.measurements.time_records.channels import Experiment
from cavlock.measurements.time_records.cross_spectra import Records
from cavlock.measurements.time_records.periodic import periodic_response, steady_periods
from cavlock.measurements.time_records.records import as_record
from cavlock.measurements.time_records.welch import period_of, welch_response
from cavlock.settings import Settings, validated
from cavlock.systems.response import Response


class Estimation(Settings):
    """How records become a response."""

    sample_rate_hz: PositiveFloat | None = None
    """The records' sample rate. By default it comes from their column of times."""
    method: Literal["periodic", "welch"] | None = None
    """"periodic" is for an excitation that repeats, and "welch" for any other, such as noise. By default it
    is periodic if the excitation repeats, if the records have an axis of periods, or with a periodic setting.
    """
    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The frequencies to keep. By default those that were excited."""
    in_lock: bool = False
    """Whether the records were taken in lock. They then need a reference, or an excitation that repeats."""
    period_samples: int | None = Field(None, ge=8)
    """For the periodic method: the length of a period, if periods follow one another in a record."""
    transient_periods: NonNegativeInt = 0
    """For the periodic method: how many periods to drop at the start of each run, as the plant settles.
    Any more that differ from the later ones are dropped too.
    """
    lines: tuple[PositiveInt, ...] | None = None
    """For the periodic method: the harmonics of the period that were excited. By default they are those
    within 40 dB of the strongest and 13 dB above the noise.
    """
    segment_samples: int | None = Field(None, ge=16)
    """For Welch's method: the length of the segments that are averaged. By default it is a power of two that
    fits the record and the band.
    """

    @property
    def _has_periodic_setting(self) -> bool:
        return bool(self.period_samples or self.transient_periods) or self.lines is not None

    @model_validator(mode="after")
    def _one_method(self) -> Self:
        if (self.method == "periodic" or self._has_periodic_setting) and (
            self.method == "welch" or self.segment_samples
        ):
            raise ValueError(
                "segment_samples belongs to the welch method, and period_samples, transient_periods and "
                "lines to the periodic one; give the settings of one method"
            )
        return self


class RecordsTable(ReadingTable, Estimation):
    """Records in time, from which the plant's response is estimated."""

    file: Path | None = None
    """A capture that holds all the channels. The signals take the names of its columns."""
    input_file: Path | None = None
    """In place of `file`, the plant's inputs: a capture, a table, or .npy (samples x channels x realisations
    x periods). The signals are then called u1, u2, ... and y1, y2, ...
    """
    output_file: Path | None = None
    """With `input_file`, the plant's outputs, sampled at the same instants."""
    reference_file: Path | None = None
    """The excitation that was injected, if the records were taken in lock and it is not in `file`. One
    channel for each input.
    """
    input_columns: tuple[PositiveInt | str, ...] | None = None
    """The channels of the inputs, by name or number from 1. By default all of `input_file` but the times."""
    output_columns: tuple[PositiveInt | str, ...] | None = None
    """The same for the outputs."""
    reference_columns: tuple[PositiveInt | str, ...] | None = None
    """The same for the excitation."""

    @model_validator(mode="after")
    def _columns_have_a_file(self) -> Self:
        if [bool(self.input_file), bool(self.output_file)] != [not self.file] * 2:
            raise ValueError("give either file, or both input_file and output_file")
        if self.reference_columns and not (self.reference_file or self.file):
            raise ValueError("reference_columns needs a reference_file")
        return self

    def file_of(self, role: str) -> Path:
        """Return the file of the "input", the "output" or the "reference"."""
        return Path(getattr(self, f"{role}_file") or self.file or "")


@dataclass(frozen=True)
class Capture:
    """The records that a table names."""

    signals: Records
    rate_hz: float
    has_periods: bool
    """Whether the file has an axis of periods."""
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()


def estimate(
    inputs: ArrayLike,
    outputs: ArrayLike,
    *,
    sample_rate_hz: float,
    reference: ArrayLike | None = None,
    **settings: Any,
) -> Outcome[Response]:
    """Estimate a frequency response, with its standard deviation, from records in time.

    With U and Y the Fourier transforms of input and output, "periodic" averages Y U^-1 over periods and
    blocks. Its `std` is the larger of the scatters between periods and between blocks, averaged over
    neighbouring lines if there are under 12 values. "welch" divides the cross-spectrum S_yu by S_uu, from
    Hann segments that overlap by half, and its `std` comes from the coherence and the number of segments.
    In lock both are biased towards -K^-1, unless a reference r makes the estimate S_yr S_ur^-1.

    Parameters
    ----------
    inputs, outputs
        The plant's signals: samples x channels x realisations x periods. Trailing axes are optional.
        A realisation is one run of the experiment, with an excitation of its own.
    sample_rate_hz
        The records' sample rate.
    reference
        The injected excitation, one channel for each input. It removes the bias of records taken in lock.
    **settings
        `method` ("periodic" or "welch"), `band_hz` and `in_lock`; for the first `period_samples`,
        `transient_periods` and `lines`; for the second `segment_samples`.

    Returns
    -------
    Outcome
        Its value is the `Response`. Its diagnostics say which method was used, and how well it went.

    Raises
    ------
    CavlockError
        If the records differ in length, are too short, or do not excite each input independently.

    Examples
    --------
    A plant that halves its input, driven with noise:

    >>> import numpy as np
    >>> import cavlock
    >>> drive, noise = np.random.default_rng(0).normal(size=(2, 8192))
    >>> found = cavlock.estimate(drive, 0.5 * drive + 0.01 * noise, sample_rate_hz=1e4)
    >>> round(float(np.abs(found.value.values).mean()), 2)
    0.5
    """
    chosen = validated(Estimation, settings | {"sample_rate_hz": sample_rate_hz}, "estimate")
    if chosen.sample_rate_hz is None:
        raise CavlockError("Arrays have no axis of times. Give sample_rate_hz.")
    capture = Capture(_matched(inputs, outputs, reference), chosen.sample_rate_hz, np.ndim(inputs) == 4)
    return estimate_from_records(Outcome(capture), chosen)


def estimate_from_files(table: RecordsTable) -> Outcome[Response]:
    """Return the response from the records that a table names."""
    return estimate_from_records(read_records(table), table)


def read_records(table: RecordsTable) -> Outcome[Capture]:
    """Return the records that a table names, and how their files were understood."""
    experiment, file = Experiment(table, table.sample_rate_hz), table.file_of("input")
    if file == table.file_of("output") and not (table.input_columns and table.output_columns):
        raise CavlockError(
            f"{file} is both the input and the output record. Say which columns are which with "
            "input_columns and output_columns (--input-column, --output-column)." + experiment.choices(file)
        )
    inputs = experiment.record("input", file, table.input_columns)
    outputs = experiment.record("output", table.file_of("output"), table.output_columns)
    reference = None
    if table.reference_file or table.reference_columns:
        reference = experiment.record("reference", table.file_of("reference"), table.reference_columns)
    rate = experiment.sample_rate_hz()
    capture = Capture(_matched(inputs, outputs, reference), rate, np.ndim(inputs) == 4)
    ins, outs = (experiment.names.get(role, ()) for role in ("input", "output"))
    if table.file and all(ins + outs) and len({*ins, *outs}) == len(ins + outs):
        capture = replace(capture, inputs=ins, outputs=outs)
    told = experiment.diagnostics | ({} if table.sample_rate_hz else {"sample_rate_hz": rate})
    return Outcome(capture, told, tuple(experiment.warnings))


def estimate_from_records(
    read: Outcome[Capture], how: Estimation, input_is_excitation: bool = False
) -> Outcome[Response]:
    """Return the response. An input that is the excitation of a closed loop is its own reference."""
    capture, records = read.value, read.value.signals
    if input_is_excitation:  # It is not one of the plant's signals, so its name is not kept.
        capture, records = replace(capture, inputs=()), replace(records, reference=records.drive)
    if not (how.method == "welch" or how.segment_samples or how.period_samples or capture.has_periods):
        how = how.model_copy(update={"period_samples": period_of(records.drive)})
    if how.in_lock and records.reference is None and not (how.period_samples or capture.has_periods):
        raise CavlockError(
            "In lock, the drive and the error alone give the plant only if the excitation repeats, and no "
            "period was found. Give period_samples (--period-samples), or record the excitation too."
        )
    found = _estimated(records, capture.rate_hz, how, capture.has_periods)
    response = replace(
        found.value, inputs=capture.inputs, outputs=capture.outputs, records_rate_hz=capture.rate_hz
    )
    return Outcome(response, {**read.diagnostics, **found.diagnostics}, (*read.warnings, *found.warnings))


def _estimated(records: Records, rate_hz: float, how: Estimation, has_periods: bool) -> Outcome[Response]:
    looks_periodic = how._has_periodic_setting or (has_periods and not how.segment_samples)
    try:
        if (how.method or ("periodic" if looks_periodic else "welch")) == "welch":
            return welch_response(records, rate_hz, how.segment_samples, how.band_hz)
        steady = {
            name: steady_periods(record, how.period_samples, how.transient_periods)
            for name, record in vars(records).items()
            if record is not None
        }
        outcome = periodic_response(Records(**vars(records) | steady), rate_hz, how.lines, how.band_hz)
    except np.linalg.LinAlgError:
        raise CavlockError(
            "The inputs do not follow the excitation: their cross-spectrum is singular. Check that each "
            "input was driven, and that the right channels were chosen."
        ) from None
    if spare := len(records.inputs) % len(steady["inputs"]):
        dropped = f"The last {spare} samples are less than a period, and were dropped."
        return replace(outcome, warnings=(*outcome.warnings, dropped))
    return outcome


def _matched(inputs: ArrayLike, outputs: ArrayLike, reference: ArrayLike | None) -> Records:
    u, y = as_record(inputs, "input"), as_record(outputs, "output")
    r = None if reference is None else as_record(reference, "reference")
    if u[:, 0].shape != y[:, 0].shape:
        raise CavlockError(
            f"Mismatched sizes: the input record is {u.shape} and the output record {y.shape} (samples, "
            "channels, realisations, periods). They may differ only in their channels."
        )
    if r is not None and r.shape != u.shape:
        raise CavlockError(
            f"Mismatched sizes: the reference is {r.shape}, and must be {u.shape} as the input is."
        )
    return Records(u, y, r)
