"""The keys that say how to read a spectrum."""

from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from cavlock.measurements.response_files import FileTable

Kind = Literal[
    "amplitude-density",
    "power-density",
    "db-density",
    "dbm-density",
    "watt-density",
    "dbc-density",
    "amplitude-level",
    "power-level",
    "db-level",
    "dbm-level",
    "watt-level",
    "dbc-level",
    "record",
]
_ONLY_FOR_TABLES = ("resolution_bandwidth_hz", "impedance_ohm", "peak")


class SpectrumTable(FileTable):
    """A noise's spectrum in a file, or its record in time. What the file states needs no key."""

    kind: Kind | None = None
    """What the numbers are. A density is per hertz or root hertz, a level is what lies within the resolution
    bandwidth, and a record has a row for each instant."""
    column: str | int | None = None
    """Which column to read, by its heading or its number from 1."""
    scale: PositiveFloat = 1.0
    """A factor on the amplitude, such as one over an amplifier's gain. A prefix in the file's unit is applied
    besides.
    """
    resolution_bandwidth_hz: PositiveFloat | None = None
    """For a level: the noise bandwidth of the analyser's filter or window. For an FFT it is the spacing of
    the lines times a factor for the window, such as 1.5 for Hann or 3.77 for flat top."""
    impedance_ohm: PositiveFloat | None = None
    """For dBm or watts: the resistance that turns the power into volts."""
    peak: bool | None = None
    """Whether the numbers are peak values, as in Vpk, and not RMS ones."""
    sample_rate_hz: PositiveFloat | None = None
    """For a record with no column of times: its sample rate."""
    segment_samples: int | None = Field(default=None, ge=16)
    """For a record: the length of the segments whose spectra are averaged. Longer ones resolve finer detail.
    By default it is the longest power of two that gives 32 segments, or as few as 8 if a short record
    has slow noise.
    """

    @property
    def is_record(self) -> bool:
        """Whether the keys say that the file is a record in time."""
        return self.kind == "record" or bool(self.sample_rate_hz or self.segment_samples)

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if self.is_record and self.kind not in (None, "record"):
            raise ValueError(f"sample_rate_hz and segment_samples are for a record, not for {self.kind}")
        if self.is_record and (stray := self.keys_for_tables()):
            raise ValueError(f"a record takes no {stray}")
        return self

    def keys_for_tables(self) -> str:
        """Return those of the given keys that mean nothing for a record."""
        return " or ".join(key for key in _ONLY_FOR_TABLES if getattr(self, key) is not None)
