"""What the terminal shows. Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from contextvars import ContextVar
from json import dumps
from typing import TYPE_CHECKING, Any, TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn
from rich.table import Table
from rich.text import Text

from cavlock.analysis.verdict.figures import BANDWIDTH, PEAK, STABLE_WHEN_VARIED, SUMMARY, WORST_PEAK, Figure
from cavlock.analysis.verdict.leading import AIM, goals, is_missed, leading, with_companions

if TYPE_CHECKING:
    from pathlib import Path

    from cavlock import Outcome, Plant, Response, Result
    from cavlock.report import blocks
    from cavlock.results.result import Stage

Row = tuple[str, str, str]
_JSON_STREAM: ContextVar[TextIO | None] = ContextVar("json_stream", default=None)


def _console(*, errors: bool = False) -> Console:
    # Users' names and paths are text, never markup; and what goes to a pipe is never wrapped.
    stream = sys.stderr if errors else sys.stdout
    return Console(
        file=stream, markup=False, emoji=False, highlight=False, width=None if stream.isatty() else 1000
    )


def table(rows: Iterable[Sequence[str]], heading: Sequence[str] = ()) -> None:
    """Print rows in columns."""
    grid = Table(*heading, box=None, show_header=bool(heading), pad_edge=False)
    for row in rows:
        grid.add_row(*row)
    for column in grid.columns:
        column.overflow = "fold"  # a name that is cut short cannot be typed
    console = _console()
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _number(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.4g}"


def _in_brief(found: Mapping[str, Any]) -> str:
    parts = [f"lock bandwidth {_number(hz)} Hz"] if (hz := found["lock_bandwidth_hz"]) else []
    parts.append(f"peak sensitivity {found['peak_sensitivity']:.3f}")
    for figure in goals(found)[: "minimized_goal" in found]:
        parts.insert(0, f"{figure.goal} {_amount(figure.of(found), figure.unit)}")
    for figure in [each for each in leading(SUMMARY, found) if each.rms][:1]:
        parts.append(f"residual {_amount(found[figure.key], figure.unit)}")
    return ", ".join(parts)


def _amount(value: float, unit: str) -> str:
    return f"{_number(value)} {unit}".rstrip()


def _band(band_hz: Sequence[float] | None) -> str:
    return "from {} to {} Hz".format(*map(_number, band_hz)) if band_hz else "up to Nyquist"


@contextmanager
def only_json() -> Iterator[None]:
    """Keep standard output for `json`. Whatever else is printed, as by a plugin, goes to standard error."""
    stream = sys.stdout
    if own_process := stream is sys.__stdout__:
        # Compiled code writes to the descriptor, as late as at exit, so this is never undone.
        stream = os.fdopen(os.dup(1), "w")
        os.dup2(2, 1)
    token = _JSON_STREAM.set(stream)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _JSON_STREAM.reset(token)
        if own_process:
            with suppress(BrokenPipeError):
                stream.close()


def json(content: Any) -> None:
    """Print strict JSON."""
    print(dumps(content, allow_nan=False), file=_JSON_STREAM.get(), flush=True)


def warn(messages: Iterable[str]) -> None:
    """Print warnings."""
    for message in messages:
        _console(errors=True).print(f"Warning: {message}", style="yellow", soft_wrap=True)


@contextmanager
def progress() -> Iterator[tuple[Callable[[Stage], None], Callable[[float, str], None]]]:
    """Show a progress bar. Give the functions that print a stage as it ends, and that move the bar."""
    console = _console(errors=True)

    def report(stage: Stage) -> None:
        line = f"{stage.name:<11}{stage.method or '-':<19}{stage.summary}"
        if (found := stage.figures) is not None and found["stable"]:
            line += f": {_in_brief(found)}"
        elif found is not None:
            line += ": UNSTABLE"
        console.print(line, soft_wrap=True)
        bar.reset(task, description="working", start=False)

    def move(share: float, text: str) -> None:
        bar.start_task(task)
        bar.update(task, completed=share, description=text)

    columns = BarColumn(), TextColumn("{task.description}", markup=False)
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("working", total=1, start=False)
        yield report, move


def figures(
    found: Mapping[str, Any],
    failures: Sequence[str],
    bounds: Sequence[Row] = (),
    *,
    poor_fit: bool = False,
    worst_limit: str = "",
) -> None:
    """Print the verdict on a loop, then its figures. The `bounds` on the objective stand right under it."""
    from cavlock.analysis.verdict.derived import lower_gain_text, with_derived
    from cavlock.analysis.verdict.verification import counted_poles

    found = with_derived(found)
    remarks = [*failures, *lower_gain_text(found), *counted_poles(found)]
    verdict = "UNSTABLE" if not found["stable"] else "STABLE, but fails" if failures else "STABLE"
    if poor_fit:
        verdict += ", on a model that is NOT TO BE TRUSTED"
    colour = "red" if failures else "yellow" if poor_fit else "green"
    _console().print(Text(verdict, f"bold {colour}"), *remarks, sep="\n", soft_wrap=True)
    shown = with_companions(leading(SUMMARY, found)) if found["stable"] else []
    named = [_goal_row(figure, found) for figure in goals(found)]
    rows = [named.pop(0), *bounds] if "minimized_goal" in found else []
    for figure in (each for each in shown if each.rms):
        band = _band(found[f"{AIM}_band_hz"] if figure.key == AIM else None)
        rows.append((figure.label, f"{_amount(found[figure.key], figure.unit)} RMS", band))
        rows += bounds if len(rows) == 1 else ()
    for row in found.get("rms", ()):
        limit = f"{_band(row['band_hz'])}; at most {_amount(row['at_most'], row['unit'])}"
        verdict = "met" if row["rms"] <= row["at_most"] else "MISSED"
        rows.append((f"RMS of {row['signal']}", _amount(row["rms"], row["unit"]), f"{limit}: {verdict}"))
    rows += named
    for figure in (each for each in shown if not each.rms and each.goal is None):
        if figure is WORST_PEAK and STABLE_WHEN_VARIED in found:
            text = _number(found[figure.key]) if found[STABLE_WHEN_VARIED] else "UNSTABLE"
            hz = found["variation"].get(PEAK.hz_key)
            rows.append(
                (figure.label, text, "; ".join(filter(None, [hz and f"at {_number(hz)} Hz", worst_limit])))
            )
        elif (value := found.get(figure.key)) is not None:
            text = _amount(value, figure.unit)
            hz = None if figure is BANDWIDTH else found.get(figure.hz_key)
            where = "" if hz is None else f"at {_number(hz)} Hz"
            rows.append((figure.label, text, (where + figure.origin(found)).lstrip()))
        elif figure.worse == "lower" and figure.key in found:
            rows.append((figure.label, figure.unbounded(found), ""))
    if rows:
        table(rows)


def _goal_row(figure: Figure, found: Mapping[str, Any]) -> Row:
    row = found["goal_details"][figure.goal]
    remarks = ["the objective" * (figure.goal == found.get("minimized_goal")), row["label"]]
    if row["hz"] is not None:
        remarks.append(f"at {_number(row['hz'])} Hz")
    if row["at_most"] is not None:
        verdict = "MISSED" if is_missed(figure, found) else "met"
        remarks.append(f"at most {_amount(row['at_most'], figure.unit)}: {verdict}")
    return figure.label, _amount(figure.of(found), figure.unit), "; ".join(filter(None, remarks))


def result(done: Result, folder: Path) -> None:
    """Print the summary of a run."""
    from cavlock.analysis.verdict.survival import survival_text
    from cavlock.report.as_exported import worse_as_exported
    from cavlock.report.residual import IN_LOOP
    from cavlock.report.variation import variation_text

    warn(done.warnings)
    figures(
        done.figures,
        done.failures,
        _bounds(done),
        poor_fit=bool(done._poor_fit),
        worst_limit=_worst_limit(done),
    )
    for sentence in (*variation_text(done), *worse_as_exported(done)):
        print(sentence)
    if done.noise and done.noise.in_loop:
        print(IN_LOOP)
    if done.figures["stable"] and 0 < len(held := done.discrete.integrated) < len(done.discrete.sensors):
        print(
            f"Held at zero: {', '.join(held)}. The lock bandwidth and the peak sensitivity do not count the "
            "other sensors."
        )
    for each in done.handovers:
        where = f" on {each['sensor']}" if len(done.discrete.sensors) > 1 else ""
        print(
            f"Hand-over from {each['from']} to {each['to']}{where} at {_number(each['hz'])} Hz; its least "
            f"margin is {each['margin_deg']:.1f} deg, at {_number(each['margin_hz'])} Hz."
        )
    if (drift := done.figures.get("drift")) and drift["stable"]:
        print(f"At worst under a drift of {100 * drift['fraction']:g}%: {_in_brief(drift)}.")
    if "drift_survived" in done.figures and "variation" not in done.figures:  # the report has it always
        print(survival_text(done.figures["drift_survived"]))
    if done.best_pi and done.best_pi["failures"]:
        print("No plain PI was found that meets the requirements.")
    elif (
        done.best_pi and done.figures["stable"] and (residual := done.best_pi["figures"].get("residual_rms"))
    ):
        unit, signal = done.figures[f"{AIM}_unit"], done.figures[f"{AIM}_of"]
        whose = "" if unit else f", in the unit of {signal}"
        print(f"The fastest plain PI leaves {_amount(residual, unit)} RMS{whose}.")
    elif done.best_pi:
        print(
            "The best plain PI reaches a lock bandwidth of "
            f"{_number(done.best_pi['figures']['lock_bandwidth_hz'])} Hz."
        )
    if done.best_pi and not done.best_pi["failures"]:
        of_pi = done.best_pi["figures"]
        if peak := of_pi.get("variation", {}).get(PEAK.key):
            print(f"Under the variation, that PI's peak is {_number(peak)}.")
        for figure in goals(of_pi):
            print(f"{figure.label} with that PI: {_amount(figure.of(of_pi), figure.unit)}")
    _existing(done)
    if done.limits:
        print(done.limits["summary"])
    _tuning(done)
    print(f"Report: {folder / 'report.html'}")
    if done.export is not None:
        was_loaded = bool(done.tuning and done.tuning["after"])
        print(f"Export: {folder / 'export'}" + " (not run on any board)" * (not was_loaded))
    elif not done.passed:
        print("Nothing was exported.")


def _worst_limit(done: Result) -> str:
    from cavlock.report.variation import varied_limit

    limit = varied_limit(PEAK, done) if "variation" in done.figures else None
    return f"{limit.text}: {'met' if limit.tone == 'good' else 'MISSED'}" if limit and limit.tone else ""


def _bounds(done: Result) -> list[Row]:
    from cavlock.report.residual import binding_limits, yardsticks

    unit, binding = done.figures.get(f"{AIM}_unit", ""), binding_limits(done)
    unit = goals(done.figures)[0].unit if "minimized_goal" in done.figures else f"{unit} RMS".lstrip()
    rows = [(label, _amount(value, unit), meaning) for label, value, meaning in yardsticks(done)]
    return [*rows, ("Limits that bind", "", binding)] if binding else rows


def _tuning(done: Result) -> None:
    from cavlock.report.tuning import tuning_table, tuning_text

    if done.tuning:
        print()
        _labelled(tuning_table(done))
        print(*tuning_text(done), sep="\n")


def _labelled(shown: blocks.Table) -> None:
    rows = []
    for label, *cells in shown.rows:
        values = (cell.text + " (misses)" * (cell.tone == "bad") for cell in cells)
        rows.append([", ".join(filter(None, [label.text, label.remark])), *values])
    table(rows, shown.head)


def _existing(done: Result) -> None:
    from cavlock.report.existing import existing_table, fade_text, gain_text, worst_case_text

    if (found := done._comparison) is None:
        return
    print(f"\n{found.summary}")
    if found.existing:
        _labelled(existing_table(found, done.study.require, details=False))
    print(*gain_text(found), *worst_case_text(found), *fade_text(done), "", sep="\n")


def model(outcome: Outcome[Plant]) -> None:
    """Print a fitted model's poles, and its identifier's figures and tables."""
    from cavlock.report.diagnostics import is_rows, label_of, rows_table
    from cavlock.study.poor_fit import POOR_FIT

    plant = outcome.value
    if POOR_FIT in outcome.diagnostics:
        _console().print("POOR FIT: this model is not to be trusted", style="bold red")
    print(f"Order {plant.order}, {len(plant.sensors)}x{len(plant.actuators)}, delay {plant.delay_s:.4g} s")
    scalars = {
        key: value for key, value in outcome.diagnostics.items() if isinstance(value, int | float | str)
    }
    table(
        (key.replace("_", " "), _number(value) if isinstance(value, float) else str(value))
        for key, value in scalars.items()
    )
    tables = {key: value for key, value in outcome.diagnostics.items() if is_rows(value)}
    for key, value in tables.items():
        shown = rows_table(label_of(key), value)
        print(f"\n{shown.caption}")
        table(([cell.text for cell in row] for row in shown.rows), shown.head)
    if "modes" in tables:
        return
    poles = sorted((pole for pole in plant.system.poles() if pole.imag >= 0), key=abs)
    rows = [(_number(abs(p) / math.tau), f"{-p.real / abs(p):.4g}" if p.imag else "real") for p in poles]
    table(rows, ("Pole (Hz)", "Damping"))


def response(outcome: Outcome[Response]) -> None:
    """Print what a file was understood to hold."""
    measured = outcome.value
    hz = measured.frequency_hz
    rows = [
        *((key.replace("_", " ").capitalize(), str(value)) for key, value in outcome.diagnostics.items()),
        ("Points", f"{len(hz):,} from {hz[0]:.6g} to {hz[-1]:.6g} Hz"),
        ("Inputs", ", ".join(measured.inputs)),
        ("Outputs", ", ".join(measured.outputs)),
        ("First value", f"{measured.values[0, 0, 0]:.6g}"),
        ("Standard deviations", "no" if measured.std is None else "yes"),
    ]
    table(rows)


def wrote(path: Path) -> None:
    """Say that a file was written."""
    print(f"Wrote {path}", file=sys.stderr)
