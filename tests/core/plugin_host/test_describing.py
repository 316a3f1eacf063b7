from dataclasses import astuple
from enum import Enum
from pathlib import Path
from typing import Annotated, Literal

import pytest
from pydantic import Field, PositiveFloat

import cavlock
from cavlock.plugin_host.describing import describe_settings


class Colour(Enum):
    RED = "red"
    BLUE = "blue"


class Branch(cavlock.Settings):
    share: float = Field(ge=0, lt=1)
    """Its share,
    of the whole."""
    branches: "tuple[Branch, ...]" = ()


class Tree(cavlock.Settings):
    trunk: Branch | None = None
    named: dict[str, Branch] = Field(default_factory=dict)
    count: Annotated[int, Field(le=8)] | Literal["auto"] = "auto"
    band_hz: tuple[PositiveFloat, PositiveFloat] = (0.1234567891, 1e7)
    file: Path = Path("k.csv")
    colour: Colour = Colour.RED
    lambda_: bool = Field(default=True, alias="lambda")


def test_each_key_has_its_type_default_bounds_and_documentation():
    assert [astuple(row) for row in describe_settings(Tree)] == [
        ("trunk", "table", "unset", "", ""),
        ("trunk.share", "number", "required", ">= 0, < 1", "Its share, of the whole."),
        ("trunk.branches", "list of table", "[]", "", ""),
        ("named", "table of table", "{}", "", ""),
        ("named.NAME.share", "number", "required", ">= 0, < 1", "Its share, of the whole."),
        ("named.NAME.branches", "list of table", "[]", "", ""),
        ("count", 'integer or "auto"', '"auto"', "<= 8", ""),
        ("band_hz", "[number, number]", "[0.1234567891, 1e+07]", "each > 0", ""),
        ("file", "path", '"k.csv"', "", ""),
        ("colour", '"red" or "blue"', '"red"', "", ""),
        ("lambda", "true or false", "true", "", ""),
    ]


def test_every_key_of_a_study_and_of_a_built_in_plugin_is_documented():
    models = [cavlock.Study, *(one.settings for one in cavlock.plugins() if one.provider == "cavlock")]
    assert not [(model, row.key) for model in models for row in describe_settings(model) if not row.doc]


def test_the_command_shows_a_plugins_settings(command):
    lines = command("plugins", "c").out.splitlines()
    assert lines[0] == "c: backend, provided by cavlock"
    assert '  precision: "double" or "float"; default "double"' in lines
    assert "  supervisor.lock_level: number; default 0.8; > 0, < 1" in lines
    assert "  order: integer; required; >= 0" in command("plugins", "weighted-balanced").out.splitlines()


@pytest.mark.parametrize("name", ["tustn", "nobody:tustin"])
def test_an_unknown_name_suggests_the_nearest(command, name):
    done = command("plugins", name)
    assert (done.status, done.out) == (2, "")
    assert "The nearest is 'tustin'" in done.err
