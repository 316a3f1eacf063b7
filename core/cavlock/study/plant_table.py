"""The [plant] table of a study."""

from collections.abc import Sequence
from pathlib import Path
from typing import Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from cavlock.measurements.closed_loop import ClosedLoopTable
from cavlock.measurements.filters import FilterTable
from cavlock.measurements.response_files import PartTable, ReadingTable
from cavlock.measurements.time_records.estimation import RecordsTable
from cavlock.study.paths import paths_in, public_name
from cavlock.study.simulated import SimulateTable


class PlantTable(ReadingTable):
    """Where the plant's response comes from, and which part of it to fit."""

    file: Path | tuple[Path, ...] | None = None
    """The measurement. Several files are one plant under several conditions; the first is fitted."""
    parts: tuple[PartTable, ...] = ()
    """In place of one file, several that make up one response: entries of a matrix, or adjoining bands."""
    records: RecordsTable | None = None
    """In place of a response, time records to estimate it from."""
    sampled: bool | None = None
    """Whether the response runs from the controller's own u to its own y, at the study's sample rate. It then
    holds the hold, the delay and the aliases already, and they are not counted again. By default it does not.
    """
    source: str = ""
    """A sentence on where to get the measurement, which is shown if the file is missing."""
    simulate: SimulateTable | None = None
    """In place of a file, a simulated measurement."""
    keep_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The band in which the measurement can be trusted. Points outside it are used neither to fit nor to
    verify.
    """
    closed_loop: ClosedLoopTable | None = None
    """For a measurement made in lock, how to recover the plant."""
    filter: FilterTable | None = None
    """An anti-aliasing filter that will be in the loop but was not in the measurement."""
    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The band in which the model is fitted. The loop is still verified on every point."""
    sensors: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The sensors that the controller may read. By default all of them."""
    actuators: tuple[str, ...] | None = Field(default=None, min_length=1)
    """The actuators that the controller may drive. By default all of them."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(self.origins) > 1:
            raise ValueError(f"give either {self.origins[0]} or {self.origins[1]}, not both")
        if (self.parts or self.records) and (self.reader or self.options):
            raise ValueError("reader and options go with file; each of the parts has its own")
        if self.sampled and (self.filter or self.simulate):
            raise ValueError(
                "a sampled response has the whole loop in it, so it takes neither filter nor simulate"
            )
        for key, band in (("band_hz", self.band_hz), ("keep_hz", self.keep_hz)):
            if band and band[0] >= band[1]:
                raise ValueError(f"{key} must run from low to high; found {list(band)}")
        return self

    @property
    def origins(self) -> list[str]:
        """The key that gives the response, if there is one."""
        return [key for key in ("file", "parts", "records", "simulate") if getattr(self, key)]

    @property
    def files(self) -> list[Path]:
        """The measurement files that come with the study. Public data does not."""
        return [path for path in paths_in(self.model_dump(include={*self.origins})) if not public_name(path)]

    @property
    def conditions(self) -> tuple[Path, ...]:
        """What `file` names."""
        return (self.file,) if isinstance(self.file, Path) else self.file or ()

    def swapped(self, files: Sequence[Path]) -> "PlantTable":
        """Return the table for another plant response: `sampled`, the filter, band and signals are kept."""
        kept = {key: getattr(self, key) for key in ("sampled", "filter", "band_hz", "sensors", "actuators")}
        paths = tuple(file.resolve() for file in files)
        return PlantTable(file=paths[0] if len(paths) == 1 else paths or None, **kept)
