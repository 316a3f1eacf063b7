"""A stage's diagnostics, shown by their shape alone, since any plugin may supply them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.report.blocks import Cell, Plot, Table
from cavlock.report.panels import BLUE, Curve, Panel
from cavlock.report.uncertainty import UNCERTAINTY
from cavlock.report.wording import amount, number, words_and_unit
from cavlock.systems.specification import Requirements

_SHORTEST_PLOTTED = 4
_MOST_ITEMS = 100


def diagnostic_blocks(diagnostics: Mapping[str, Any], name: str, title: str) -> list[Table | Plot]:
    """Return a table of labelled values, then plots of lists of numbers and tables of lists of rows."""
    blocks: list[Table | Plot] = []
    scalars = []
    for within, key, value in _flattened(diagnostics):
        items = value if isinstance(value, list | tuple) else ()
        label = within + label_of(key)
        if is_rows(value):
            table = rows_table(label, value)
            blocks.append(replace(table, title=f"{title}: {table.caption}", caption=""))
        elif len(items) >= _SHORTEST_PLOTTED and all(isinstance(item, int | float | None) for item in items):
            blocks.append(_series_plot(f"{name}-{len(blocks) + 1}", f"{title}: {label}", label, value))
        else:
            scalars.append(_labelled(within, key, value))
    return [Table([], scalars, title=title), *blocks] if scalars else blocks


def settings_text(settings: Mapping[str, Any]) -> str:
    """Return a method's settings in a line."""
    pairs = (_labelled(*each, digits=6) for each in _flattened(settings))
    return "; ".join(f"{label.text} = {value.text}" for label, value in pairs)


def _labelled(within: str, key: str, value: Any, digits: int = 3) -> list[Cell]:
    words, unit = words_and_unit(key)
    if isinstance(value, float):
        return [Cell(within + words), Cell(amount(value, unit, digits))]
    return [Cell(within + label_of(key)), Cell(_text(value))]


def is_rows(value: Any) -> bool:
    """Return whether a diagnostic is a list of rows."""
    return isinstance(value, list | tuple) and bool(value) and all(isinstance(row, Mapping) for row in value)


def label_of(key: object) -> str:
    """Return a key as words, with its unit in brackets."""
    words, unit = words_and_unit(key)
    return f"{words} ({unit})" if unit else words


def _flattened(diagnostics: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, str, Any]]:
    for key, value in diagnostics.items():
        if key == UNCERTAINTY and isinstance(value, Mapping) and "frequency_hz" in value:
            continue  # it is drawn with the fit
        if key == "limits" and isinstance(value, Mapping) and "recovers" in value:
            continue  # it has a section of its own
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{within}{label_of(key)}: ")
        else:
            yield within, key, value


def _text(value: Any) -> str:
    if isinstance(value, str) and value in Requirements.model_fields:
        return words_and_unit(value)[0].lower()
    if not isinstance(value, list | tuple):
        return number(value)
    if not value:
        return "none"
    if sum(len(item) if isinstance(item, list) else 1 for item in value) > _MOST_ITEMS:
        return f"{len(value)} entries, in result.json"
    return "; ".join(f"[{_text(item)}]" if isinstance(item, list) else _text(item) for item in value)


def rows_table(label: str, rows: list[Mapping[str, Any]]) -> Table:
    """Return a list of rows as a table, with a column for each key."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    cells = [[_row_cell(row, key) for key in keys] for row in rows[:_MOST_ITEMS]]
    if len(rows) > _MOST_ITEMS:
        label += f": the first {_MOST_ITEMS} of {len(rows)} rows in result.json"
    return Table([label_of(key) for key in keys], cells, label)


def _row_cell(row: Mapping[str, Any], key: str) -> Cell:
    """A value with a standard error beside it gets the digits that the error leaves meaningful."""
    value = row.get(key)
    std = row.get(f"{key}_std", row.get("_std_".join(str(key).rsplit("_", 1))) if "_" in str(key) else None)
    if isinstance(value, float) and isinstance(std, float) and 0 < std < 1e-3 * abs(value):
        digits = min(2 + int(np.floor(np.log10(abs(value))) - np.floor(np.log10(std))), 9)
        return Cell(f"{value:#,.{digits}g}".rstrip("."))
    if isinstance(value, float) and "std" in str(key).split("_"):
        return Cell(number(value, digits=2))
    return Cell("-" if value is None else _text(value))


def _series_plot(name: str, title: str, label: str, items: list[float | None]) -> Plot:
    values = np.array(items, float)
    log = bool((values > 0).any() and not (values < 0).any())
    curve = Curve(
        np.arange(1, len(values) + 1), values, "", BLUE, "points" if len(values) <= _MOST_ITEMS else "solid"
    )
    caption = "Zeros are left out." if log and (values == 0).any() else ""
    return Plot(name, title, caption, [[Panel([curve], label, "Index", xlog=False, ylog=log)]])
