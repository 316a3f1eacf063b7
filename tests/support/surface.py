"""Everything that users' programs can rely on, a line each. Run this file to print it."""

import dataclasses
import inspect
import re

import typer.main
from pydantic import BaseModel

import cavlock
import cavlock.numerics
import cavlock.search
import cavlock.testing
from cavlock.cli.app import app
from cavlock.numerics.riccati import RiccatiSolution

# Only cavlock makes these, so their constructors are not promised.
ONLY_RETURNED = {
    "Candidate",
    "NoiseBudget",
    "Result",
    "SignalComparison",
    "SignalNoise",
    "Simulation",
    "Stage",
    "Sweep",
}

# Released as required keys. A default breaks no study, so their released lines still hold.
_ONCE_REQUIRED = {
    f"cavlock.Study {key}" for key in ("data.sha256", "data.url", "plant.records.sample_rate_hz")
}


def surface():
    lines = []
    for module in (cavlock, cavlock.numerics, cavlock.search, cavlock.testing):
        for name in module.__all__:
            lines += _described(f"{module.__name__}.{name}", getattr(module, name))
    lines += [f"cavlock.numerics.solve_riccati().{each.name}" for each in dataclasses.fields(RiccatiSolution)]
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for one in command.params for flag in (*one.opts, *one.secondary_opts)]
        lines += [f"command {name}", *(f"command {name} {flag}" for flag in flags if flag.startswith("-"))]
    for plugin in cavlock.plugins():
        if plugin.provider == "cavlock":
            lines += [
                f"{plugin.kind} {plugin.name}",
                *_keys(f"{plugin.kind} {plugin.name} ", plugin.settings),
            ]
    return sorted(set(lines))


def _described(name, thing):
    yield name
    if inspect.isfunction(thing):
        yield from _parameters(name, thing)
    if not inspect.isclass(thing) or not thing.__module__.startswith("cavlock"):
        return
    if issubclass(thing, BaseModel):
        yield from _keys(f"{name} ", thing)
    elif (
        "__init__" in vars(thing)
        and thing.__name__ not in ONLY_RETURNED
        and not getattr(thing, "_is_protocol", False)
    ):
        yield from _parameters(name, thing.__init__)
    if dataclasses.is_dataclass(thing):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(thing) if field.name[0] != "_")
    attributes = (thing.__doc__ or "").partition("Attributes\n    ----------\n")[2].partition("\n\n")[0]
    yield from (
        f"{name}.{word}" for line in re.findall(r"^    (\w.*)", attributes, re.M) for word in line.split(", ")
    )
    for member in vars(thing):
        if not member.startswith(("_", "model_config")):
            found = getattr(thing, member)
            yield from _described(f"{name}.{member}", getattr(found, "__func__", found))


def _parameters(name, function):
    parameters = [
        one for one in inspect.signature(function).parameters.values() if one.name not in ("self", "cls")
    ]
    for place, one in enumerate(parameters, 1):
        label = {one.VAR_POSITIONAL: "*", one.VAR_KEYWORD: "**"}.get(one.kind, one.name)
        position = f"{place}: " if one.kind <= one.POSITIONAL_OR_KEYWORD else ""
        yield f"{name}({position}{label}{'' if one.default is one.empty else '=' + _shown(one.default)})"


def _keys(prefix, model):
    """A default is pinned too: a stored study leaves out the keys that it did not set."""
    for key, field in model.model_fields.items():
        default = "" if field.is_required() else " = " + _shown(field.get_default(call_default_factory=True))
        yield f"{prefix}{key}{default}"
        if default and prefix + key in _ONCE_REQUIRED:
            yield prefix + key
        for table in _tables(field.annotation):
            yield from _keys(f"{prefix}{key}.", table)


def _tables(annotation):
    if arguments := getattr(annotation, "__args__", ()):
        return [table for argument in arguments for table in _tables(argument)]
    return [annotation] if inspect.isclass(annotation) and issubclass(annotation, BaseModel) else []


def _shown(value):
    return repr(value) if value is None or isinstance(value, int | float | str | tuple | dict) else "..."


if __name__ == "__main__":
    print(*surface(), sep="\n")
