"""The [errors], [noises] and [existing] tables of a study."""

import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, field_validator, model_validator

from cavlock.measurements.known_controllers import PiTable
from cavlock.measurements.response_files import FileTable, ReadingTable
from cavlock.measurements.spectra.table import SpectrumTable


class _FileOr(ReadingTable):
    """A table that gives a response as a file, or in one other way."""

    file: Path | None = None

    def _check_one(self, other: str) -> Self:
        if (self.file is None) == (getattr(self, other) is None):
            raise ValueError(f"give either {other} or file")
        if self.file is None and (self.reader or self.options):
            raise ValueError("reader and options go with file")
        return self


class ErrorTable(_FileOr):
    """A signal that the lock should keep small, whether or not a sensor reads it."""

    like: str | None = None
    """The sensor that the actuators move as they move this error."""
    file: Path | None = None
    """Or the response from the actuators to this error."""
    unit: str = ""
    """Its unit. By default that of the sensor that it is like."""

    @model_validator(mode="after")
    def _has_one_response(self) -> Self:
        return self._check_one("like")


def _factor_or_file(given: Any) -> Any:
    # Left to the union, each slip would be reported twice, once for each of its members.
    if isinstance(given, Mapping | FileTable):
        return FileTable.model_validate(given)
    if isinstance(given, bool) or not (isinstance(given, Real) and math.isfinite(given)):
        raise ValueError('it should be a finite number, or a response as { file = "..." }')
    return given


class NoiseTable(SpectrumTable):
    """One source of noise, independent of all others."""

    file: Path | None = None  # type: ignore[assignment]
    """Its spectrum, or its record in time."""
    density: NonNegativeFloat | None = None
    """Or a one-sided amplitude density that is flat up to Nyquist."""
    to: dict[str, Annotated[float | FileTable, BeforeValidator(_factor_or_file)]] = Field(min_length=1)
    """Each sensor, error or actuator that it adds to, with a factor or the file of a response."""

    @model_validator(mode="after")
    def _has_one_spectrum(self) -> Self:
        if (self.file is None) == (self.density is None):
            raise ValueError("give either file or density")
        stray = self.model_dump(exclude_defaults=True, include=set(SpectrumTable.model_fields))
        if self.file is None and stray:
            raise ValueError(f"{', '.join(stray)} can only say how to read a file; density is taken as it is")
        return self


class ExistingTable(_FileOr):
    """The controller in use, with u = -K y."""

    file: Path | None = None
    """Its response from sensors to actuators, or the `result.json` of its design."""
    pi: PiTable | None = None
    """Or its gains, if it is a PI."""

    @field_validator("file")
    @classmethod
    def _not_a_folder(cls, path: Path | None) -> Path | None:
        # Only a file is hashed, and sent to a sweep's workers.
        return path / "result.json" if path and path.is_dir() else path

    @model_validator(mode="after")
    def _has_one_controller(self) -> Self:
        return self._check_one("pi")
