"""Score design methods on simulated lab plants, by the figures that their controllers have on the true plant.

Exits with 1 if cavlock passed a loop that is truly unstable, and with 2 for bad input.
"""

import argparse
import csv
import json
import sys
import tempfile
import time
import tomllib
from contextlib import redirect_stdout
from itertools import product
from pathlib import Path
from typing import NamedTuple

from plants import CASES

import cavlock

USUAL = ["pi", "fastest", "quietest"]
FALSE_PASS = "PASSED BUT UNSTABLE"
PEAK_TOLERANCE = 1.02  # a true peak further over the required one is pointed out
# Each column's key, heading and format. The figures are the true ones, unless they are called reported.
COLUMNS = [
    ("plant", "Plant", "s"),
    ("seed", "Seed", "d"),
    ("method", "Method", "s"),
    ("verdict", "Verdict", "s"),
    ("peak_sensitivity", "Peak", ".2f"),
    ("lock_bandwidth_hz", "Bandwidth/Hz", ".5g"),
    ("reported_bandwidth_hz", "Reported/Hz", ".5g"),
    ("residual_rms", "Residual/V", ".3g"),
    ("rms_over_range", "Drive/range", ".1%"),
    ("order", "Order", "d"),
    ("seconds", "Time/s", ".1f"),
]
KEYS = [*(key for key, _, _ in COLUMNS), "stable", "passed", "reported_peak", "reported_residual_rms", "note"]


class Method(NamedTuple):
    """A synthesizer with its settings."""

    label: str
    table: dict
    needs_noise: bool


def method_of(text):
    """Return the method that "pi notches=2" stands for. A wrong name or setting is refused at once."""
    words = []
    for word in text.split():
        # A list or a table may have spaces in it.
        is_open = words and sum(map(words[-1].count, "[{")) > sum(map(words[-1].count, "]}"))
        words.append(f"{words.pop()} {word}" if is_open else word)
    name, *pairs = words or [""]
    settings = {}
    for key, _, value in (pair.partition("=") for pair in pairs):
        if not (key and value):
            raise cavlock.CavlockError(f"Write each setting in {text!r} as key=value, as in 'pi notches=2'.")
        try:
            settings[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            settings[key] = value  # text needs no quotes
    plugin = cavlock.create("synthesizer", name, **settings)
    return Method(" ".join(words), {**settings, "method": name}, hasattr(plugin, "minimize"))


def built_in():
    """Return the names of cavlock's own synthesizers."""
    return [one.name for one in cavlock.plugins() if (one.kind, one.provider) == ("synthesizer", "cavlock")]


def scored(case, study, method, out=None):
    """Run one method through the whole pipeline, and return its verdict and figures."""
    ended = {}

    def on_stage(stage):
        ended[stage.name] = time.perf_counter()
        if stage.diagnostics.get("cut_short"):  # the search took the Ctrl-C, and its design would mislead
            raise KeyboardInterrupt

    try:
        with redirect_stdout(sys.stderr):  # a method that prints must not spoil the JSON
            result = cavlock.run(study.updated(synthesize=method.table), out, on_stage=on_stage)
    except Exception as error:
        cause = error
        while isinstance(cause, cavlock.CavlockError):
            cause = cause.__cause__
        verdict = "refused" if cause is None else "crashed"
        return {"verdict": verdict, "passed": False, "note": f"It {verdict}: {error}"}
    true, reported = case.judged(result.discrete), result.figures
    row = true | {
        "passed": result.passed,
        "reported_bandwidth_hz": reported.get("lock_bandwidth_hz"),
        "reported_peak": reported.get("peak_sensitivity"),
        "reported_residual_rms": reported.get("residual_rms"),
        "order": result.discrete.order,
        "seconds": ended["synthesize"] - ended["identify"],
    }
    if not result.passed:
        note = f"cavlock rejected it: {' '.join(result.failures)}"
        return row | {"verdict": "rejected" if true["stable"] else "unstable", "note": note}
    if not true["stable"]:
        return row | {"verdict": FALSE_PASS, "note": "CAVLOCK PASSED A LOOP THAT IS TRULY UNSTABLE."}
    if (limit := study.require.peak_sensitivity) and true["peak_sensitivity"] > PEAK_TOLERANCE * limit:
        note = f"cavlock passed it, but its true peak sensitivity is over the required {limit:g}."
        return row | {"verdict": "over the peak", "note": note}
    return row | {"verdict": "passed"}


def scores(methods, plants, seeds, keep=None):
    """Yield a row for each plant, seed and method. All methods see the same measurements."""
    for plant, seed in product(plants, seeds):
        case = CASES[plant]
        with tempfile.TemporaryDirectory() as scratch:
            folder = keep / f"{plant}-seed{seed}" if keep else Path(scratch)
            folder.mkdir(parents=True, exist_ok=True)
            study = case.study(seed, folder)
            for number, method in enumerate(methods, 1):
                if case.noises or not method.needs_noise:
                    print(f"{plant}, seed {seed}: {method.label}", file=sys.stderr, flush=True)
                    out = keep and folder / f"{number}-{method.table['method'].rpartition(':')[2]}"
                    row = {"plant": plant, "seed": seed, "method": method.label}
                    yield dict.fromkeys(KEYS) | row | scored(case, study, method, out)


def table(rows):
    """Return the rows as text, without the columns that say nothing, and with their notes below."""
    one_seed = len({row["seed"] for row in rows}) == 1
    columns = []
    for key, heading, style in COLUMNS:
        if any(row[key] is not None for row in rows) and not (key == "seed" and one_seed):
            cells = [heading, *("-" if row[key] is None else format(row[key], style) for row in rows)]
            width = max(map(len, cells))
            columns.append([cell.ljust(width) if style == "s" else cell.rjust(width) for cell in cells])
    lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
    notes = ["{plant}, seed {seed}, {method}. {note}".format(**row) for row in rows if row["note"]]
    return "\n".join([*lines, *[""] * bool(notes), *notes])


def show(rows, style):
    """Print the rows as a table, JSON or CSV."""
    if style == "json":
        print(json.dumps(rows, indent=1, allow_nan=False))
    elif style == "csv":
        writer = csv.DictWriter(sys.stdout, KEYS, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    else:
        print(table(rows))


def options():
    """Return the parser of the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("methods", nargs="*", metavar="METHOD", help='a synthesizer, with any settings: "pi notches=2"')
    rivals = parser.add_mutually_exclusive_group().add_argument
    usual = f"the methods to compare with, if any (default: {' '.join(USUAL)})"
    rivals("--against", nargs="*", default=USUAL, metavar="METHOD", help=usual)
    rivals("--all", action="store_true", help="compare with every built-in method")
    every = f"some of {', '.join(CASES)} (default: all)"
    add("--plants", nargs="+", choices=CASES, default=list(CASES), metavar="PLANT", help=every)
    add("--seeds", nargs="+", type=int, default=[1], metavar="N", help="a measurement for each (default: 1)")
    add("--format", choices=["table", "json", "csv"], default="table", help="what to print (default: table)")
    add("--keep", type=Path, metavar="DIR", help="keep the measurements, and each design's report, here")
    return parser


def main(arguments=None):
    """Print the scorecard, and return the exit status."""
    parser, rows, status = options(), [], 0
    given = parser.parse_args(arguments)
    if min(given.seeds) < 0:
        parser.error("a seed must be 0 or more")
    try:
        named = [method_of(text) for text in [*given.methods, *(built_in() if given.all else given.against)]]
        methods = list({method.label: method for method in named}.values())
        for row in scores(methods, dict.fromkeys(given.plants), dict.fromkeys(given.seeds), given.keep):
            rows.append(row)
        if not rows:
            raise cavlock.CavlockError(
                "There is nothing to score. Name a method, and a plant with noise if the method needs one."
            )
    except (cavlock.CavlockError, OSError) as error:
        print(f"Error: {error}", file=sys.stderr)
        status = 2
    except KeyboardInterrupt:
        print("Stopped by Ctrl-C. The scorecard has only the designs that were finished.", file=sys.stderr)
        status = 130
    if rows:
        show(rows, given.format)
    if count := sum(row["verdict"] == FALSE_PASS for row in rows):
        print(f"WARNING: cavlock passed {count} truly unstable loop(s). Please report this.", file=sys.stderr)
        return 1
    return status


if __name__ == "__main__":
    sys.exit(main())
