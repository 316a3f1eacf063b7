"""The names, options and keys that a released manual shows still work."""

import inspect
import re
import tomllib
from pathlib import Path
from pkgutil import resolve_name
from typing import get_args

from pydantic import BaseModel
from typer.main import get_command

import cavlock
from cavlock.cli.app import app

DOCUMENTED = tomllib.loads(Path(__file__).with_name("documented.toml").read_text())


def missing(table, offered):
    return [
        f"{owner} {name}"
        for owner, names in DOCUMENTED[table].items()
        for name in set(names.split()) - set(offered(owner))
    ]


def keys(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for key, field in annotation.model_fields.items():
            yield from (key, *(f"{key}.{inner}" for inner in keys(field.annotation)))
    for argument in get_args(annotation):
        yield from keys(argument)


def test_names():
    def members(owner):
        thing = resolve_name(owner)
        described = (
            (inspect.getdoc(thing) or "").partition("Attributes\n----------\n")[2].partition("\n\n")[0]
        )
        attributes = ", ".join(re.findall(r"^\w.*", described, re.M)).split(", ")
        return [*dir(thing), *keys(thing), *getattr(thing, "__dataclass_fields__", ()), *attributes]

    assert not missing("names", members)


def test_calls():
    for owner, parameters in DOCUMENTED["parameters"].items():
        by_place, _, by_name = (part.split() for part in parameters.partition("*"))
        signature = inspect.signature(resolve_name(owner))
        by_place = ["self", *by_place] if "self" in signature.parameters else by_place
        bound = signature.bind(*by_place, **{name: name for name in by_name})
        assert bound.arguments == {name: name for name in by_place + by_name}, owner


def test_commands_and_options():
    commands = get_command(app).commands
    assert DOCUMENTED["options"].keys() <= commands.keys()
    assert not missing(
        "options",
        lambda name: [flag for one in commands[name].params for flag in one.opts + one.secondary_opts],
    )


def test_keys_of_a_study():
    tables = cavlock.Study.model_fields
    assert DOCUMENTED["study"].keys() <= tables.keys()
    assert not missing("study", lambda table: keys(tables[table].annotation))


def test_plugins_and_their_settings():
    settings = {f"{plugin.kind} {plugin.name}": plugin.settings for plugin in cavlock.plugins()}
    assert DOCUMENTED["settings"].keys() <= settings.keys()
    assert not missing("settings", lambda plugin: keys(settings[plugin]))
