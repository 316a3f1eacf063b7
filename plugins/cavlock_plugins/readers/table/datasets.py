"""Choosing among a file's tables, by the keys and names that the question itself lists."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Generic, NoReturn, TypeVar

from cavlock import CavlockError

Item = TypeVar("Item")
_LISTED = 12


@dataclass(frozen=True)
class Dataset(Generic[Item]):
    """One choice. It is loaded only if it is chosen, so that a fault in another does not matter."""

    key: str
    name: str
    load: Callable[[], Item]


def chosen(datasets: Sequence[Dataset[Item]], wanted: str | int | None) -> Item:
    """Return the dataset with that key or name, or the only one."""
    if len(datasets) == 1 and wanted in (None, 1, "1"):
        return datasets[0].load()
    text = str(wanted)
    for matches in (
        [one for one in datasets if one.key == text],
        [one for one in datasets if one.name == text],
        [one for one in datasets if text in one.name.split()],
    ):
        if wanted is not None and len(matches) == 1:
            return matches[0].load()
    listed = "; ".join(f"{one.key}: {one.name:.60}" for one in datasets[:_LISTED])
    problem = f"It holds {len(datasets)} tables" if wanted is None else f"{text!r} is not one of its tables"
    raise CavlockError(f"{problem} ({listed}). Choose one by name or number with --dataset.")


def in_sheets(
    sheets: dict[str, list[str]], find: Callable[[list[str]], list[Dataset[Item]]]
) -> list[Dataset[Item]]:
    """Return every sheet's tables. The key 2/1 is the first of several tables on the second sheet."""
    found: dict[str, list[Dataset[Item]]] = {}
    for name, lines in sheets.items():
        try:
            found[name] = find(lines)
        except CavlockError as error:
            found[name] = [Dataset("1", name, partial(_refuse, error))]
    alone = sum(map(bool, found.values())) == 1
    datasets = []
    for number, (name, tables) in enumerate(found.items(), 1):
        # Where sheets are named with numbers, counting them too would make "2" mean two things.
        key = name if any(map(str.isdecimal, sheets)) else str(number)
        if len(tables) == 1:
            datasets.append(replace(tables[0], key=key, name=name))
        elif alone:
            datasets += tables
        else:
            datasets += [replace(one, key=f"{key}/{one.key}", name=f"{name}, {one.name}") for one in tables]
    return datasets


def _refuse(error: CavlockError) -> NoReturn:
    raise error
