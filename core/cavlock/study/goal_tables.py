"""A study's `[goals.NAME]` tables."""

import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

from pydantic import ConfigDict, Field, field_validator

from cavlock.interfaces import Goal
from cavlock.measurements.curves import read_curve
from cavlock.plugin_host.registry import Registry
from cavlock.settings import Settings
from cavlock.systems.measured_noise import Spectrum


class CurveTable(Settings):
    """A limit that depends on frequency."""

    file: Path
    """A table of frequencies and positive limits. Between its points the limit is a straight line on a
    log-log plot, and beyond them there is none."""


class GoalTable(Settings):
    """A figure of the closed loop. Every other key is a setting of its plugin."""

    model_config = ConfigDict(extra="allow")

    method: str
    """The plugin, as `cavlock plugins` lists it."""
    at_most: Annotated[float, Field(gt=0)] | CurveTable | None = None
    """The greatest value allowed, which makes it a requirement. Under ``{ file = "curve.csv" }``, the figure
    is the peak ratio to that curve, and must be at most 1."""

    @field_validator("at_most", mode="before")
    @classmethod
    def _one_form(cls, given: Any) -> Any:
        """Pydantic would complain once for each form of a limit, under its own names for them."""
        if isinstance(given, Mapping):
            return CurveTable.model_validate(given)
        if isinstance(given, CurveTable | None) or (isinstance(given, Real) and 0 < float(given) < math.inf):
            return given
        raise ValueError('it should be a positive number, or a curve as in { file = "mask.csv" }')


def goal_plugins(tables: Mapping[str, GoalTable], registry: Registry) -> dict[str, Goal]:
    """Return each goal's plugin with its settings."""
    return {
        name: registry.create("goal", table.method, table.model_extra or {}, GoalTable.model_fields)
        for name, table in tables.items()
    }


def goal_limits(tables: Mapping[str, GoalTable]) -> dict[str, float | Spectrum]:
    """Return the limit of each goal that has one."""
    limits = {name: table.at_most for name, table in tables.items() if table.at_most is not None}
    return {
        name: read_curve(each.file) if isinstance(each, CurveTable) else each for name, each in limits.items()
    }
