"""The table that sets a run beside the published values which its study lists."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

from cavlock.analysis.verdict.figures import UNBOUNDED
from cavlock.report.blocks import Cell, Table
from cavlock.report.wording import number
from cavlock.results.result import Result
from cavlock.study.report_table import Comparison


def comparison_table(result: Result) -> Table:
    """Return a row for each. One that is called stated, but is not what was published, says so."""
    rows = []
    for row in result.study.report.compare:
        value = _value(row, result)
        published, own = _text(row.published, row.unit, 6), _text(value, row.unit, 3 if row.figure else 6)
        status = Cell(row.status, tone="bad" if row.status == "unmatched" else "")
        if row.status == "stated" and not isinstance(row.published, str) and value != row.published:
            status = Cell("changed", tone="doubtful")
        rows.append([Cell(row.quantity, row.note), Cell(published), Cell(own), status])
    return Table(["Quantity", "Published", "This run", "Status"], rows)


def _value(row: Comparison, result: Result) -> Any:
    if row.setting is not None:
        found: Any = reduce(_within, row.setting.split("."), result.study.model_dump(mode="json"))
        return "not set" if found is None else tuple(found) if isinstance(found, list) else found
    if row.figure is None:
        return row.value
    known = {
        "model_order": result.model.order,
        "controller_order": result.controller.order,
        "reduced_order": result.reduced.order,
        **result.figures,
    }
    if (found := known.get(row.figure)) is not None:
        return found
    margin = UNBOUNDED.get(row.figure) if row.figure in known else None
    return margin.unbounded(known) if margin else "not available"


def _within(table: Any, key: str) -> Any:
    if isinstance(table, list):
        return [_within(each, key) for each in table]
    return table.get(key) if isinstance(table, Mapping) else None


def _text(value: Any, unit: str, digits: int) -> str:
    if isinstance(value, tuple):
        return number("; ".join(number(each, digits=digits) for each in value), unit)
    return number(value, unit, digits)
