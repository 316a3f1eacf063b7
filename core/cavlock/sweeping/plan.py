"""What a sweep varies: the grid, the random draws, and the study that each stands for."""

import itertools
import math
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from cavlock.errors import CavlockError
from cavlock.settings import Settings
from cavlock.study.file import Study

MOST_CASES = 100_000
SPREADS = ("gain_spread", "frequency_spread", "damping_spread")


class Plan(Settings):
    """The arguments of `sweep` that decide its cases."""

    vary: dict[str, list[Any]]
    random: dict[str, tuple[float, float]]
    samples: int = Field(ge=0)
    seed: int = Field(ge=0)
    gain_spread: float = Field(ge=0, lt=1)
    frequency_spread: float = Field(ge=0, lt=1)
    damping_spread: float = Field(ge=0, lt=1)
    redesign: bool

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        spread = any(getattr(self, name) for name in SPREADS)
        if not (self.vary or self.samples):
            raise ValueError("there is nothing to sweep; give --vary KEY=VALUES or --samples N")
        if bool(self.samples) != bool(spread or self.random):
            raise ValueError("give --samples together with a spread, such as --gain-spread, or with --random")
        if self.redesign and (spread or not self.random):
            raise ValueError("--redesign goes with --random keys, and not with the spreads")
        for key, (low, high) in self.random.items():
            if key in self.vary:
                raise ValueError(f"{key} is both on the grid and random; choose one")
            if not (self.redesign or key.startswith("bench.")):
                raise ValueError(f"only bench keys can vary under a fixed design; for {key} add --redesign")
            if not 0 < high - low < math.inf:
                raise ValueError(f"the range of {key} must run from low to high; found {low:g}:{high:g}")
        _check_count(math.prod(map(len, self.vary.values())) * (1 + self.samples))
        return self

    def grid(self) -> list[dict[str, Any]]:
        """Return the settings of each point. The last key changes fastest."""
        return [dict(zip(self.vary, each, strict=True)) for each in itertools.product(*self.vary.values())]

    def drawn(self, sample: int) -> dict[str, float]:
        """Return a sample's value of each random key."""
        return {
            key: float(stream(self.seed, sample, key).uniform(*ends)) for key, ends in self.random.items()
        }


def stream(seed: int, sample: int, quantity: str) -> np.random.Generator:
    """Return one quantity's random numbers in one sample, which nothing else in the sweep can shift."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(sample, *quantity.encode())))


def grid_values(key: str, given: str | Iterable[Any]) -> list[Any]:
    """Return a key's values from a collection, or from `1,2,3`, `lin:LOW:HIGH:N` or `log:LOW:HIGH:N`."""
    if isinstance(given, str):
        given = _range(key, given) if given.startswith(("lin:", "log:")) else _listed(given)
    if not isinstance(given, Iterable):
        raise CavlockError(f"{key} needs a list of values; found {given!r:.60}.")
    values = list(itertools.islice(given, MOST_CASES + 1))
    if not values:
        raise CavlockError(f"{key} has no values. Write them as in {key}=1,2,3.")
    return [value.tolist() if isinstance(value, np.ndarray | np.generic) else value for value in values]


def changed(study: Study, settings: Mapping[str, Any]) -> Study:
    """Return the study with dotted keys set. A number in a key counts the items of a list from 1."""
    tables = study.model_dump(exclude_unset=True)
    changes: dict[str, Any] = {}
    for key, value in settings.items():
        if "." not in key or not all(key.split(".")):
            raise CavlockError(f"{key!r} must name a table and a key, as in synthesize.control_weight.")
        changes = _with_value(changes, tables, key.split("."), value, key)
    # `updated` reads a table called "self" as its own argument.
    if "self" in changes:
        raise CavlockError("A study has no table 'self'.")
    return study.updated(**changes)


def _with_value(changes: Any, old: Any, parts: Sequence[str], value: Any, key: str) -> Any:
    if not parts:
        return value
    head, rest = parts[0], parts[1:]
    if isinstance(old, list | tuple):
        # A list is replaced whole, so it takes its other items along.
        items = list(changes or old)
        if not (head.isdecimal() and 1 <= int(head) <= len(items)):
            raise CavlockError(f"In {key}, {head!r} must be the number of an item, from 1 to {len(items)}.")
        item = items[int(head) - 1]
        items[int(head) - 1] = _with_value(item, item, rest, value, key)
        return items
    table = dict(changes) if isinstance(changes, Mapping) else {}
    inner = old.get(head) if isinstance(old, Mapping) else None
    return table | {head: _with_value(table.get(head), inner, rest, value, key)}


def _check_count(count: int) -> None:
    if count > MOST_CASES:
        raise CavlockError(f"A sweep may have {MOST_CASES:,} cases, and this has more. Use fewer values.")


def _listed(text: str) -> list[Any]:
    """Read TOML values, or failing that, values and bare words between commas."""
    try:
        return list(tomllib.loads(f"values = [{text}]")["values"])
    except (ValueError, RecursionError):
        words = [word.strip() for word in text.split(",")]
    if len(words) > 1:
        return [value for word in words for value in _listed(word)]
    try:
        return [float(text)]  # TOML does not take ".5"
    except ValueError:
        return words


def _range(key: str, text: str) -> list[Any]:
    kind, *fields = text.split(":")
    try:
        low, high, count = map(float, fields)
    except ValueError:
        low = high = count = math.nan
    if not (math.isfinite(high - low) and count.is_integer() and count >= 2):
        raise CavlockError(f"{key}={text} should be {kind}:LOW:HIGH:N, with a whole N of 2 or more.")
    if kind == "log" and min(low, high) <= 0:
        raise CavlockError(f"{key}={text}: both ends of a log range must be positive.")
    _check_count(int(count))
    spaced = np.geomspace(low, high, int(count)) if kind == "log" else np.linspace(low, high, int(count))
    values = [float(f"{value:.14g}") for value in spaced]
    return [int(value) if value.is_integer() and abs(value) < 2**53 else value for value in values]
