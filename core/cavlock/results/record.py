"""A result as the plain record that `result.json` holds."""

import platform
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

from cavlock.analysis.noise.signal_noise import NoiseBudget, SignalNoise
from cavlock.analysis.verdict.figures import UNBOUNDED
from cavlock.analysis.verdict.leading import goal_key
from cavlock.files import FORMAT, csv_bytes
from cavlock.plugin_host.calls import plain
from cavlock.results.result import Result
from cavlock.study.file import study_tables
from cavlock.study.paths import seen_from
from cavlock.systems.records import controller_record, plant_record

_RECORDED_PACKAGES = ("cavlock", "numpy", "scipy", "control", "slycot")


def result_record(result: Result, folder: Path) -> dict[str, Any]:
    """Return the content of `result.json`."""
    versions = {name: metadata.version(name) for name in _RECORDED_PACKAGES}
    record = {
        "format": FORMAT,
        "passed": result.passed,
        "failures": result.failures,
        "warnings": result.warnings,
        "figures": result.figures,
        "model": plant_record(result.model),
        "controller": controller_record(result.controller),
        "reduced": controller_record(result.reduced),
        "discrete": controller_record(result.discrete),
        "stages": [asdict(stage) for stage in result.stages],
        "study": study_tables(result.study, folder),
        "input_sha256": {
            seen_from(folder, Path(name)).as_posix(): digest for name, digest in result.input_sha256.items()
        },
        "versions": versions | {"python": platform.python_version()},
    }
    if result.export and result.export.realized:
        record["realized"] = controller_record(result.export.realized)
    if result.handovers:
        record["handovers"] = result.handovers
    if result.sensor_noise_rms:
        record["sensor_noise_rms"] = result.sensor_noise_rms
    if result.best_pi:
        record["best_pi"] = result.best_pi
    if result.tuning:
        record["tuning"] = result.tuning
    if budget := result.noise:
        record["noise"] = _noise_record(budget)
    if (existing := result.existing) and (found := result._comparison):
        sides = {"noise": found.existing, "design_noise": found.design}
        budgets = {key: _noise_record(side.noise) for key, side in sides.items() if side and side.noise}
        record["existing"] = {**existing, **budgets}
    return dict(plain(record))


def rows_csv(rows: Iterable[Mapping[str, Any]], columns: Sequence[str]) -> bytes:
    """Return rows of figures as CSV. An infinite margin is "inf", so as not to look like a missing one."""
    rows = [{**row, **{goal_key(name): each for name, each in row.get("goals", {}).items()}} for row in rows]
    goals = dict.fromkeys(goal_key(name) for row in rows for name in row.get("goals", ()))
    instead = {"goals": list(goals), "goal_details": [], "minimized_goal": []}
    columns = [each for key in columns for each in instead.get(key, [key])]
    cells = ([_csv_value(row, key) for key in columns] for row in rows)
    return csv_bytes([columns, *cells])


def _csv_value(row: Mapping[str, Any], key: str) -> Any:
    if key in UNBOUNDED and row.get(key, 0) is None and not row.get(UNBOUNDED[key].basis_key):
        return "inf"
    return row.get(key)


def _noise_record(budget: NoiseBudget) -> dict[str, Any]:
    """Return the budget's totals, without its spectra."""
    aim = budget.residual
    return {
        "limit_band_hz": budget.limit_band_hz,
        "in_loop": budget.in_loop,
        "residual": aim and _totals(aim) | {"signal": aim.signal.name, "band_hz": aim.band_hz},
        "errors": {
            name: _totals(each) | {"limit_rms": each.limit_rms} for name, each in budget.errors.items()
        },
        "actuators": {
            name: _totals(each) | {"range": each.signal.range, "range_used": each.range_used}
            for name, each in budget.actuators.items()
        },
    }


def _totals(noise: SignalNoise) -> dict[str, Any]:
    return {
        "unit": noise.signal.unit,
        "rms": noise.rms,
        "offset": noise.offset,
        "rms_by_source": noise.rms_by_source,
        "open_loop_rms": noise.open_loop_rms,
        "measurement": noise.measurement,
    }
