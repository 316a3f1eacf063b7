"""From what a lab measured, and the controller that it has, to a study's [plant] and [existing]."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self, get_args

from pydantic import PositiveFloat, field_validator, model_validator

from cavlock.errors import CavlockError
from cavlock.files import File
from cavlock.measurements.known_controllers import PiTable, is_result
from cavlock.measurements.reading import Measurement, as_response
from cavlock.measurements.recovery import Measured
from cavlock.plugin_host.registry import Registry
from cavlock.results.writing import store_response
from cavlock.settings import Settings, validated
from cavlock.study.loading import Loader
from cavlock.study.plant_table import PlantTable
from cavlock.systems.response import Response

_Columns = tuple[int | str, ...]


class CaptureColumns(Settings):
    """Which columns of a record hold what."""

    excitation: _Columns = ()
    drive: _Columns = ()
    error: _Columns = ()
    sample_rate_hz: PositiveFloat | None = None
    period_samples: int | None = None

    @field_validator("excitation", "drive", "error", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str | int) else given

    @model_validator(mode="after")
    def _has_two_signals(self) -> Self:
        if sum(map(bool, (self.excitation, self.drive, self.error))) < 2:
            raise ValueError("name the columns of at least two of --excitation, --drive and --error")
        every = [str(column) for column in (*self.excitation, *self.drive, *self.error)]
        if len(set(every)) < len(every):
            raise ValueError(f"each signal needs a column of its own; found {', '.join(every)}")
        return self


@dataclass(frozen=True)
class Lab:
    """The arguments of `design` that say what the lab has."""

    measurements: Sequence[Measurement]
    reader: str | None
    options: Mapping[str, Any]
    existing: Mapping[str, Any] | File | None
    in_lock: str | None
    capture: Mapping[str, Any] | None
    folder: Path
    """Where to store a measurement that is not a file."""

    def __post_init__(self) -> None:
        if not self.measurements:
            raise CavlockError("There is no measurement. Give at least one.")
        if not isinstance(self.existing, Mapping | str | os.PathLike | None):
            raise CavlockError(
                f"The existing controller must be a PI's gains or a file; found {self.existing!r:.60}."
            )

    @cached_property
    def columns(self) -> CaptureColumns | None:
        """The capture's columns, if the measurement is one."""
        return None if self.capture is None else validated(CaptureColumns, self.capture, "The capture")

    @cached_property
    def existing_table(self) -> dict[str, Any]:
        """[existing], if a controller was given."""
        if self.existing is None:
            return {}
        if isinstance(self.existing, Mapping):
            return {"existing": {"pi": validated(PiTable, self.existing, "The PI").model_dump()}}
        file = Path(self.existing).resolve()
        return {"existing": {"file": file / "result.json" if file.is_dir() else file}}

    def held_by(self, needed_for: str) -> dict[str, Any]:
        """Return the keys that name the existing controller as the one that held a lock."""
        if not (table := self.existing_table.get("existing")):
            raise CavlockError(
                f"{needed_for} needs the controller that held the lock. Give its gains with --pi, or its "
                "file with --existing."
            )
        if "pi" in table:
            return dict(table)
        return {"result_file": table["file"]} if is_result(table["file"]) else {"controller": table}

    @cached_property
    def plant_table(self) -> dict[str, Any]:
        """The keys of [plant] for a capture or a sweep in lock. A plain response needs none."""
        reading = ({"reader": self.reader} if self.reader else {}) | (
            {"options": dict(self.options)} if self.options else {}
        )
        if self.columns:
            return self._captured(self.columns, reading)
        if self.in_lock is None:
            return {}
        closed_loop = self._closed_loop(self.in_lock, "A sweep taken in lock")
        if all(isinstance(each, str | os.PathLike) for each in self.measurements):
            files = [Path(str(each)).resolve() for each in self.measurements]
        else:
            responses = [as_response(each, self.reader, self.options) for each in self.measurements]
            files, reading = [store_response(each, self.folder).resolve() for each in responses], {}
        return {"file": files if files[1:] else files[0], **reading, "closed_loop": closed_loop}

    @cached_property
    def plant(self) -> Response:
        """The first measurement's plant, for the names of its signals."""
        # The run reads the files again, and reports what there is to say of them.
        if self.plant_table:
            return Loader(Registry.discover()).plant(validated(PlantTable, self.plant_table, "The plant"))[0]
        with warnings.catch_warnings(action="ignore"):
            return as_response(self.measurements[0], self.reader, self.options)

    def _captured(self, columns: CaptureColumns, reading: Mapping[str, Any]) -> dict[str, Any]:
        file, *others = self.measurements
        if others or not isinstance(file, str | os.PathLike):
            raise CavlockError(
                "A capture is one file. For several, or for arrays, make responses with `estimate` first."
            )
        records = {"file": Path(file).resolve(), **reading}
        records |= columns.model_dump(include={"sample_rate_hz", "period_samples"}, exclude_none=True)
        if not (columns.drive and columns.error):
            records |= {"input_columns": columns.excitation, "output_columns": columns.error or columns.drive}
            ratio = self.in_lock or ("SG" if columns.error else "Si")
            return {
                "records": records,
                "closed_loop": self._closed_loop(ratio, "A capture without both the drive and the error"),
            }
        if self.in_lock:
            raise CavlockError("The drive and the error give the plant itself, so leave --in-lock out.")
        records |= {"input_columns": columns.drive, "output_columns": columns.error}
        if columns.excitation:
            records["reference_columns"] = columns.excitation
        elif self.existing is not None:
            records["in_lock"] = True
        return {"records": records}

    def _closed_loop(self, ratio: str, what: str) -> dict[str, Any]:
        measured = str(ratio).removeprefix("-")
        if measured not in get_args(Measured):
            raise CavlockError(
                f"--in-lock takes one of {', '.join(get_args(Measured))}, with a minus sign if the file "
                f"holds its negative; found {ratio!r:.40}."
            )
        return {"measured": measured, "gain": 1.0 if measured == ratio else -1.0, **self.held_by(what)}
