"""The [errors], [noises] and [existing] tables of a study."""

import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, field_validator, model_validator

from cavlock.measurements.known_controllers import PiTable
from cavlock.measurements.response_files import FileTable, ReadingTable, check_has_file
from cavlock.measurements.spectra.in_lock import InLockTable
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.systems.measured_noise import LARGEST_NOISE


class _FileOr(ReadingTable):
    """A table that gives a response as a file, or in one other way."""

    file: Path | None = None

    def _check_one(self, other: str) -> Self:
        if (self.file is None) == (getattr(self, other) is None):
            raise ValueError(f"give either {other} or file")
        check_has_file(self, self.file)
        return self


class ErrorTable(_FileOr):
    """A signal that the lock should keep small, whether or not a sensor reads it."""

    like: str | None = None
    """A sensor that responds to the actuators in the same way as this error does."""
    file: Path | None = None
    """In place of `like`, a file with the response from the actuators to this error."""
    actuators: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The only actuators that move this error, as for the stroke of one stage. By default all of them."""
    unit: str = ""
    """The error's unit. By default it is that of the sensor named in `like`."""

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
    """One source of noise, or those in one set of records, independent of all others."""

    file: Path | None = None  # type: ignore[assignment]
    """A file with the noise's spectrum, or with a record of it in time."""
    density: NonNegativeFloat | None = None
    """In place of a file, a one-sided amplitude density that is flat up to half the sample rate."""
    to: dict[str, Annotated[float | FileTable, BeforeValidator(_factor_or_file)]] = Field(
        default_factory=dict
    )
    """Each sensor, error or actuator that the noise adds to, with a factor or the file of a response."""
    records: dict[str, str | int] = Field(default_factory=dict)
    """In place of `to`, for signals that were recorded together: the column of each sensor or error. List
    first the witnesses, which are the sensors that no actuator moves. How the noise gets from one signal
    to another is estimated from the records.
    """
    in_lock: InLockTable | None = None
    """For noise that was measured in lock, the controller that held the lock. Its effect is undone."""
    includes: tuple[str, ...] | Literal["auto"] | None = None
    """The noises that this spectrum was read through, such as the detector's. They are subtracted in power.
    "auto" takes those that go to its sensor alone, unless it lies clearly below them. That is the default
    for a spectrum taken in lock, and otherwise there are none.
    """

    @field_validator("includes", mode="before")
    @classmethod
    def _lists_names(cls, given: Any) -> Any:
        if isinstance(given, str) and given != "auto":
            raise ValueError(f'it should be a list of noises, as in ["{given}"], or "auto"')
        return given

    @property
    def is_plain(self) -> bool:
        """Whether it is one source whose spectrum is taken as it is."""
        return not (self.records or self.in_lock or self.includes)

    @property
    def is_record(self) -> bool:
        """Whether the keys say that the file is a record in time."""
        return bool(self.records) or super().is_record

    @model_validator(mode="after")
    def _goes_somewhere(self) -> Self:
        if bool(self.to) == bool(self.records):
            raise ValueError(
                "give either the key `to`, with at least 1 signal that the noise adds to, or the key "
                "`records`"
            )
        if self.file is None and not self.is_plain:
            raise ValueError("records, includes and in_lock go with file")
        if self.records and self.column is not None:
            raise ValueError("records names the columns, so leave column out")
        return self

    @model_validator(mode="after")
    def _has_one_spectrum(self) -> Self:
        if (self.file is None) == (self.density is None):
            raise ValueError("give either file or density")
        if (self.density or 0) > LARGEST_NOISE:
            raise ValueError(f"a density of {self.density:g} is too large for a noise; check its unit")
        stray = self.model_dump(exclude_defaults=True, include=set(SpectrumTable.model_fields))
        if self.file is None and stray:
            raise ValueError(f"{', '.join(stray)} can only say how to read a file; density is taken as it is")
        return self


class ExistingTable(_FileOr):
    """The controller in use, with u = -K y."""

    file: Path | None = None
    """A file with the controller's response from sensors to actuators, or the `result.json` of its design."""
    pi: PiTable | None = None
    """In place of a file, the gains of a PI controller."""

    @field_validator("file")
    @classmethod
    def _not_a_folder(cls, path: Path | None) -> Path | None:
        # Only a file is hashed, and sent to a sweep's workers.
        return path / "result.json" if path and path.is_dir() else path

    @model_validator(mode="after")
    def _has_one_controller(self) -> Self:
        return self._check_one("pi")
