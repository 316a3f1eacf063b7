"""Keeps the API page to exactly the public names, and pydantic's machinery out of it."""

from importlib import import_module
from typing import Any

from numpy.typing import ArrayLike
from pydantic import BaseModel
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.typing import stringify_annotation

from cavlock.arrays import Array
from cavlock.files import File

_MODULES = ("cavlock", "cavlock.numerics", "cavlock.search", "cavlock.testing")
# Only cavlock makes these, so their constructors are not promised.
_ONLY_RETURNED = {
    "Candidate",
    "NoiseBudget",
    "Result",
    "SignalComparison",
    "SignalNoise",
    "Simulation",
    "Stage",
    "Sweep",
}
_SHORTER = {
    stringify_annotation(alias, "smart"): name
    for name, alias in {"ArrayLike": ArrayLike, "Array": Array, "File": File}.items()
} | {"<factory>": "..."}


def _compare(app: Sphinx, environment: BuildEnvironment) -> None:
    public = {f"{module}.{name}" for module in _MODULES for name in import_module(module).__all__}
    documented = {
        name
        for name, entry in environment.domains.python_domain.objects.items()
        if name.rpartition(".")[0] in _MODULES and entry.objtype != "module" and not entry.aliased
    }
    for name in sorted(public ^ documented):
        fault = "is public, but is not on the page" if name in public else "is on the page, but is not public"
        logging.getLogger(__name__).warning(f"{name} {fault}.", location="api")


def _signature(
    app: Sphinx, what: str, name: str, member: Any, options: Any, signature: str | None, returns: str | None
) -> tuple[str | None, str | None]:
    """Leave out a constructor that only repeats the fields below it, and give long aliases their names."""
    if isinstance(member, type) and (issubclass(member, BaseModel) or member.__name__ in _ONLY_RETURNED):
        return "", None
    for long, short in _SHORTER.items():
        signature, returns = (text and text.replace(long, short) for text in (signature, returns))
    return signature, returns


def _not_a_type(app: Sphinx, what: str, name: str, member: Any, options: Any, lines: list[str]) -> None:
    """Napoleon takes what comes before a colon in an attribute's first line for its type."""
    if what in ("attribute", "data", "property") and lines and ":" in lines[0]:
        lines[:0] = ["..", ""]


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _not_a_type, priority=400)
    app.connect("env-check-consistency", _compare)
    app.connect("autodoc-process-signature", _signature)
