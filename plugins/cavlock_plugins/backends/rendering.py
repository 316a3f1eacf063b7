"""Filling the templates with numbers that round-trip and text that stays text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

from cavlock import Signal

if TYPE_CHECKING:
    from jinja2 import Environment


def render(file_names: Iterable[str], **values: Any) -> dict[str, str]:
    """Return each named file, made from the template of that name."""
    return {name: _templates().get_template(f"{name}.jinja").render(values) for name in file_names}


@cache
def _templates() -> Environment:
    """One environment keeps its compiled templates, and compiling takes longer than the rest of an export."""
    from jinja2 import Environment, PackageLoader, StrictUndefined

    environment = Environment(
        loader=PackageLoader("cavlock_plugins.backends"),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters.update(double=_double, initializer=_initializer, label=_label)
    return environment


def _double(value: float) -> str:
    """A C literal with the 17 digits that identify a double. C89 has no infinity."""
    if math.isinf(value):
        return "DBL_MAX" if value > 0 else "-DBL_MAX"
    return f"{value:.16e}" if value else "0.0"


def _float(value: float) -> str:
    """A C literal with the 9 digits that identify a float."""
    if math.isinf(value):
        return "FLT_MAX" if value > 0 else "-FLT_MAX"
    return f"{value:.8e}f" if value else "0.0f"


def _initializer(values: Iterable[float], precision: str = "double") -> str:
    literals = [_float(value) if precision == "float" else _double(value) for value in values]
    lines = (", ".join(literals[start : start + 4]) for start in range(0, len(literals), 4))
    return "{" + ",\n     ".join(lines) + "}"


def _label(signal: Signal) -> str:
    """A signal's name and unit for a comment: ASCII with no asterisk, backslash, trigraph or newline."""
    text = f"{signal.name} [{signal.unit}]" if signal.unit else signal.name
    harmless = re.sub(r"[^A-Za-z0-9 _.,:+=%^/()\[\]-]", lambda found: f"<U+{ord(found[0]):04X}>", text)
    return harmless if len(harmless) <= 200 else harmless[:200] + "..."
