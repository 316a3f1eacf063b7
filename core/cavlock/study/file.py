"""The study file: its tables, and how it is read and written."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

import tomli_w
from pydantic import ConfigDict, Field, field_validator, model_validator

from cavlock.errors import CavlockError, suggestion
from cavlock.files import FORMAT, File, check_format, read_text
from cavlock.plugin_host.registry import for_role
from cavlock.settings import Settings, validated
from cavlock.study.goal_tables import GoalTable
from cavlock.study.noise_tables import ErrorTable, ExistingTable, NoiseTable
from cavlock.study.paths import absolute, map_paths, public_name, relative
from cavlock.study.plant_table import PlantTable
from cavlock.study.public_data import DataName, DataTable
from cavlock.study.report_table import ReportTable
from cavlock.study.toml_advice import toml_advice
from cavlock.systems.specification import Requirements, Timing, Variation


class StageTable(Settings):
    """A plugin's name. Every other key is a setting of that plugin."""

    model_config = ConfigDict(extra="allow")

    method: str
    """The plugin, as `cavlock plugins` lists it."""


class DiscretizeTable(Timing):
    """The timing and the discretiser. Every other key is a setting of that plugin."""

    model_config = ConfigDict(extra="allow")

    delay_s: float | None = Field(default=None, ge=0)  # type: ignore[assignment]
    """The time from an ADC sample to the DAC update that it causes. By default it is the delay that the
    backend states for its hardware, or else one sample. cavlock adds the half sample of the hold itself.
    """
    method: str = Field(default_factory=lambda: for_role("discretizer"))
    """The plugin, as `cavlock plugins` lists it."""

    @property
    def timing(self) -> Timing:
        """The rate and the delay. Until a run has asked the target, a missing delay is one sample."""
        delay_s = self.dt if self.delay_s is None else self.delay_s
        return Timing(sample_rate_hz=self.sample_rate_hz, delay_s=delay_s)


class ExportTable(Settings):
    """The backend. Every other key is a setting of that plugin."""

    model_config = ConfigDict(extra="allow")

    backend: str = Field(default_factory=lambda: for_role("backend"))
    """The plugin, as `cavlock plugins` lists it."""


class DeviceTable(Settings):
    """The hardware that `tune` measures and loads. Every other key is a setting of that plugin."""

    model_config = ConfigDict(extra="allow")

    method: str = Field(default_factory=lambda: for_role("device"))
    """The plugin, as `cavlock plugins` lists it."""
    sensors: tuple[str, ...] = Field(min_length=1)
    """The names of its sensors, in its own order."""
    actuators: tuple[str, ...] = Field(min_length=1)
    """The names of its actuators, in its own order. Each needs a range under [signals]."""
    drive: float = Field(default=0.1, gt=0, le=0.5)
    """The share of an actuator's range that an excitation may take."""
    record_s: float = Field(default=4.0, gt=0, le=1e4)
    """About the longest record of the noise. The other measurements last in proportion, so raise it for a
    slow or noisy plant."""


class SignalTable(Settings):
    """What a measurement file does not say about a signal."""

    unit: str = ""
    """The signal's unit, such as "V"."""
    range: float | None = Field(default=None, gt=0)
    """How far the signal can go either way from zero, in its unit."""
    linear_range: float | None = Field(default=None, gt=0)
    """For a sensor, how far from zero its reading is linear. By default that is its range."""
    bits: int | None = Field(default=None, ge=2, le=52)
    """The resolution of its converter over that range, where the target's is not known. By default an
    actuator with a range has 16 bits, and a sensor is not rounded."""


class Study(Settings):
    """A study: a plant, and the method and settings of each stage. `Study.load` reads one.

    Examples
    --------
    >>> from cavlock import Study
    >>> study = Study(
    ...     format=1,
    ...     plant={"file": "plant.csv"},
    ...     identify={"method": "maximum-likelihood"},
    ...     synthesize={"method": "fastest"},
    ...     discretize={"sample_rate_hz": 50e3},
    ... )
    >>> study.updated(require={"max_order": 8}).require.max_order
    8
    """

    format: Literal[1]
    """The version of the file format."""
    plant: PlantTable = Field(default_factory=PlantTable)
    """Where the plant's response comes from."""
    data: dict[DataName, DataTable] = Field(default_factory=dict)
    """Public files, each checked against its hash. Any path in the study can name one as ``data:NAME``."""
    signals: dict[str, SignalTable] = Field(default_factory=dict)
    """Units and ranges, by signal name."""
    bench: dict[str, dict[str, Any]] = Field(default_factory=dict)
    """In place of a fit, a physical model: a table for each component."""
    errors: dict[str, ErrorTable] = Field(default_factory=dict)
    """The signals that the lock should keep small, by name. By default they are the sensors' own readings."""
    noises: dict[str, NoiseTable] = Field(default_factory=dict)
    """The measured noises, by name."""
    existing: ExistingTable | None = None
    """The controller that the lab uses now. The design is compared with it, and may start from it."""
    device: DeviceTable | None = None
    """The hardware that `tune` measures and loads, in place of [plant] and [noises]."""
    identify: StageTable | None = None
    """How a model is fitted to the measurement. Without this table or a bench, the default method does it."""
    synthesize: StageTable = Field(default_factory=lambda: StageTable(method=usual_method(has_noise=False)))
    """How the controller is designed. The default method finds the fastest lock, or with [noises] or a
    [device] the quietest.
    """
    reduce: StageTable | None = None
    """How the controller is simplified to a lower order."""
    discretize: DiscretizeTable
    """The sample rate and delay, and how the controller is converted to run on samples."""
    export: ExportTable | None = None
    """The hardware or language that the controller is written for."""
    require: Requirements = Field(default_factory=Requirements)
    """What the loop must meet to be exported."""
    variation: Variation | Literal[False] = Field(default_factory=Variation)
    """How the lab may differ from its measurement. ``variation = false`` takes the measurement as exact."""
    goals: dict[str, GoalTable] = Field(default_factory=dict)
    """Further figures of the loop, by name. Each may be limited, minimised or only reported."""
    report: ReportTable = Field(default_factory=ReportTable)
    """What the report says besides the results."""

    @model_validator(mode="before")
    @classmethod
    def _with_usual_methods(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        tables = {"synthesize": {}, **given}
        for stage in ("identify", "synthesize"):
            if isinstance(table := tables.get(stage), Mapping) and "method" not in table:
                has_noise = bool(given.get("noises") or given.get("device"))
                method = for_role("identifier") if stage == "identify" else usual_method(has_noise=has_noise)
                tables[stage] = {"method": method, **table}
        return tables

    @field_validator("variation", mode="before")
    @classmethod
    def _table_or_false(cls, given: Any) -> Any:
        if not (given is False or isinstance(given, Mapping | Variation)):
            raise ValueError("it should be a table, or false; leave it out for the default variation")
        # Left to the union, each slip would also be reported as not being false.
        return given if given is False else Variation.model_validate(given)

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        if self.bench and self.identify is not None:
            raise ValueError("the model comes from either [identify] or [bench]; give one of them")
        if self.bench and self.plant.filter:
            raise ValueError("on a bench, give the filter in each sensor's table and not as [plant.filter]")
        if self.bench and (self.noises or self.errors):
            raise ValueError("a bench has its own noises and errors; remove [noises] and [errors]")
        if self.errors and not self.noises:
            raise ValueError("[errors] needs at least one noise; add a [noises.NAME] table")
        return self

    @classmethod
    def load(cls, path: File) -> Study:
        """Read a study.

        Parameters
        ----------
        path
            A TOML file, or a folder with `study.toml`.

        Returns
        -------
        Study
            Its paths are absolute.

        Raises
        ------
        CavlockError
            If the file is not valid TOML, or a key is unknown, missing or out of range.
        """
        file = study_file(path)
        return validated(cls, _read_tables(file, ()), str(file))

    def updated(self, **tables: Mapping[str, Any] | Literal[False] | None) -> Study:
        """Return a copy with keys changed, as in ``study.updated(reduce={"order": 8})``.

        Parameters
        ----------
        **tables
            The keys to change in each table. None removes a table or a key. Naming another method or
            backend drops the old one's settings.

        Returns
        -------
        Study

        Raises
        ------
        CavlockError
            If the result is not a valid study.
        """
        return validated(
            Study, _merged(self.model_dump(exclude_unset=True), absolute(tables, Path())), "The study"
        )


def usual_method(*, has_noise: bool) -> str:
    """Return the synthesizer that runs if none is named."""
    return for_role("synthesizer", "least-noise" if has_noise else "highest-bandwidth")


def study_file(path: File) -> Path:
    """Return the study file that a file or folder name stands for."""
    return Path(path) / "study.toml" if Path(path).is_dir() else Path(path)


def with_local_data(study: Study) -> Study:
    """Return the study with a file on this machine for each `data:NAME`, downloaded if need be."""
    found: dict[str, Path] = {}

    def local(path: Path) -> Path:
        if (name := public_name(path)) is None:
            return path
        if name not in study.data:
            raise CavlockError(f"The study's [data] has no file {name!r}. {suggestion(name, study.data)}")
        if name not in found:
            found[name] = study.data[name].local_copy(name, study.plant.source)
        return found[name]

    tables = map_paths(study.model_dump(exclude_unset=True, exclude={"data"}), local)
    return validated(Study, tables, "The study") if found else study


def study_tables(study: Study, folder: Path) -> dict[str, Any]:
    """Return the study as plain values, with its paths relative to `folder` where that is possible."""
    tables = study.model_dump(mode="json", exclude_unset=True, exclude_none=True)
    # In full, so that the study means the same if a default changes.
    tables["variation"] = study.variation and study.variation.model_dump(mode="json", exclude_none=True)
    return {"format": FORMAT, **relative(tables, folder)}


def study_text(study: Study, folder: Path) -> str:
    """Return the study file that, stored in `folder`, repeats this study."""
    return tomli_w.dumps(study_tables(study, folder))


def _read_tables(file: Path, readers: tuple[Path, ...]) -> dict[str, Any]:
    """Return a file's tables, laid over those of the study that its key `base` names."""
    text = read_text(file)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise CavlockError(f"{file} is not valid TOML: {error}. {toml_advice(text, error)}".strip()) from None
    check_format({"format": FORMAT, **tables} if "base" in tables else tables, file)
    base, tables = tables.pop("base", None), absolute(tables, file.parent)
    if base is None:
        return dict(tables)
    if not isinstance(base, str) or file.resolve() in readers:
        raise CavlockError(
            f"{file}: base must be the path of another study, and that study cannot in turn have this one as "
            "its base."
        )
    return _merged(_read_tables(study_file(file.parent / base), (*readers, file.resolve())), tables)


def _merged(old: Mapping[str, Any], changes: Mapping[str, Any], path: tuple[str, ...] = ()) -> dict[str, Any]:
    if _names_another_plugin(old, changes, path):
        shared = {"discretize": Timing.model_fields, "device": DeviceTable.model_fields}
        old = {key: old[key] for key in shared.get(path[0], ()) if key in old}
    if _names_another_origin(old, changes, path):
        old = {key: old[key] for key in ("to", "unit") if key in old}
    merged = dict(old)
    for key, value in changes.items():
        if isinstance(value, Mapping) and isinstance(old.get(key), Mapping):
            value = _merged(old[key], value, (*path, key))
        # False removes a table. With no [variation] there would be the default one, so that false stays.
        is_removed = value is False and isinstance(old.get(key), Mapping) and (*path, key) != ("variation",)
        merged[key] = None if is_removed else value
    return {key: value for key, value in merged.items() if value is not None}


def _names_another_origin(old: Mapping[str, Any], changes: Mapping[str, Any], path: tuple[str, ...]) -> bool:
    match path:
        case ("errors" | "noises", _) | ("existing",):
            return any(
                changes.get(key) is not None and key not in old for key in ("file", "like", "density", "pi")
            )
        case _:
            return False


def _names_another_plugin(old: Mapping[str, Any], changes: Mapping[str, Any], path: tuple[str, ...]) -> bool:
    match path:
        case ("identify" | "synthesize" | "reduce" | "device",) | ("goals", _):
            key, default = "method", changes.get("method")
        case ("discretize",):
            key, default = "method", for_role("discretizer")
        case ("export",):
            key, default = "backend", for_role("backend")
        case ("bench", name):
            key, default = "component", name
        case _:
            return False
    return key in changes and changes[key] != old.get(key, default)
