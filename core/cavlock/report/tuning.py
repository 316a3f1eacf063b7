"""The lock as `tune` measured it, before and after. The terminal prints the same table."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cavlock.analysis.verdict.figures import BANDWIDTH
from cavlock.analysis.verdict.leading import AIM
from cavlock.report.blocks import DASH, Cell, Plot, Section, Table
from cavlock.report.panels import BLUE, FREQUENCY, INK, PURPLE, Curve, Panel
from cavlock.report.wording import amount
from cavlock.results.result import Result

_SIDES = {"before": ("Before", PURPLE), "after": ("After", BLUE)}


def tuning_text(result: Result) -> list[str]:
    """Return the sentences that say which controller holds the lock, if the run was a tuning."""
    if not (tuning := result.tuning):
        return []
    return [
        tuning["summary"],
        *["The device is simulated, and so is every measurement."] * tuning["simulated"],
    ]


def tuning_table(result: Result) -> Table:
    """Return what was measured under each controller, and what follows from the last measurement."""
    assert result.tuning
    tuning, sides = result.tuning, [result.tuning[key] for key in _SIDES]
    rows = [
        [
            Cell(f"RMS that {each.name} reads", "measured"),
            *(Cell(amount(side["sensor_rms"][each.name], each.unit)) if side else DASH for side in sides),
        ]
        for each in result.discrete.sensors
    ]
    peaks = (
        Cell(amount(max(side["sensitivity"]), "")) if side and side["sensitivity"] else DASH for side in sides
    )
    rows.append([Cell("Peak sensitivity", "measured"), *peaks])
    figures = [tuning.get(key) or {} for key in ("earlier_figures", "figures")]
    for label, key, unit in (
        ("Residual", AIM, result.figures.get(f"{AIM}_unit", "")),
        ("Lock bandwidth", BANDWIDTH.key, "Hz"),
    ):
        cells = (Cell(amount(each[key], unit)) if each.get(key) else DASH for each in figures)
        rows.append([Cell(label, "computed from the trial"), *cells])
    return Table(["", *(label for label, _ in _SIDES.values())], rows, wide=True).trimmed()


def tuning_section(result: Result) -> Iterator[Section]:
    """Yield the section, if the run was a tuning."""
    if not (tuning := result.tuning):
        return
    sides = [(tuning[key], *style) for key, style in _SIDES.items() if tuning[key]]
    noises = [
        Panel(
            [_curve(side["noise_hz"], side["noise_density"][each.name], *style) for side, *style in sides],
            f"{each.name} ({each.unit or '1'}/\N{SQUARE ROOT}Hz)",
            FREQUENCY,
            ylog=True,
        )
        for each in result.discrete.sensors
    ]
    caption = "What each sensor read in lock, with no excitation. That includes the detector's own noise."
    plots = [Plot("tuning-noise", "Noise in lock", caption, [[panel] for panel in noises])]
    if curves := [
        _curve(side["sensitivity_hz"], side["sensitivity"], *style)
        for side, *style in sides
        if side["sensitivity"]
    ]:
        panel = Panel(
            [*curves, *_predicted(tuning)], "Sensitivity |S|", FREQUENCY, level=1, ylog=True, ylim=(0.01, 5)
        )
        caption = "The lock multiplies a disturbance by |S|. Frequencies that are lost in noise are left out."
        plots.append(Plot("tuning-sensitivity", "Measured sensitivity", caption, [[panel]]))
    rounds = ["This is the second design, made from the measurement under the first."] * (
        tuning["rounds"] > 1
    )
    yield Section("Before and after", [*tuning_text(result), *rounds], [tuning_table(result), *plots])


def _curve(hz: list[float], values: list[float], label: str, color: str) -> Curve:
    return Curve(np.array(hz), np.array(values), label, color)


def _predicted(tuning: Mapping[str, Any]) -> Iterator[Curve]:
    if after := tuning["after"]:
        yield Curve(np.array(after["predicted_hz"]), np.array(after["predicted"]), "Predicted", INK, "dotted")
