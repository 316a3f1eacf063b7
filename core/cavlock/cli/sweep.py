"""`cavlock sweep`."""

import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import cavlock
from cavlock.cli.options import LOOP_FAILED, OutputFolder, StudyFile
from cavlock.errors import CavlockError

_INTERRUPTED = 130


def sweep(
    study: StudyFile,
    out: OutputFolder = Path("out/sweep"),
    plant: Annotated[
        Path | None, Option(metavar="FILE", help="Use this measurement instead of the study's.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(
            metavar="KEY=VALUES",
            help="Run the study for each value of a key, such as require.drift. Write VALUES as A,B,C or "
            "lin:LOW:HIGH:N or log:LOW:HIGH:N.",
        ),
    ] = None,
    samples: Annotated[
        int, Option(metavar="N", help="How many randomly varied plants to verify each design on.")
    ] = 0,
    seed: Annotated[int, Option(metavar="S", help="The seed of the random numbers.")] = 0,
    gain_spread: Annotated[
        float, Option(metavar="FRACTION", help="Vary each actuator's gain by up to this.")
    ] = 0.0,
    frequency_spread: Annotated[
        float, Option(metavar="FRACTION", help="Vary all frequencies together by up to this.")
    ] = 0.0,
    damping_spread: Annotated[
        float, Option(metavar="FRACTION", help="Vary each resonance's damping by up to this.")
    ] = 0.0,
    random: Annotated[
        list[str] | None,
        Option(metavar="KEY=LOW:HIGH", help="Draw this key of the bench at random for each varied plant."),
    ] = None,
    redesign: Annotated[
        bool, Option("--redesign", help="Design anew for each varied plant. --random then takes any key.")
    ] = False,
    workers: Annotated[
        int | None, Option(metavar="N", help="How many processes. [default: one per core]")
    ] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
) -> None:
    """Run a study over a grid of settings, or on randomly varied plants."""
    from cavlock.cli import display
    from cavlock.sweeping.tally import summary

    try:
        with display.progress() as (_, move):
            done = cavlock.sweep(
                study,
                out,
                plant=plant,
                vary=_by_key("--vary", vary),
                samples=samples,
                seed=seed,
                gain_spread=gain_spread,
                frequency_spread=frequency_spread,
                damping_spread=damping_spread,
                random={key: _ends(key, text) for key, text in _by_key("--random", random).items()},
                redesign=redesign,
                workers=workers,
                scheduler=scheduler,
                progress=move,
            )
    except KeyboardInterrupt:
        print("Interrupted. Repeat the command to go on from here.", file=sys.stderr)
        raise typer.Exit(_INTERRUPTED) from None
    errors = dict.fromkeys(row["message"] for row in done.rows if row["status"] == "error")
    display.warn(f"A case has no verdict: {message}" for message in list(errors)[:3])
    if done.reused:
        print(f"Reused {done.reused:,} of {len(done.rows):,} cases from {out / 'cases'}.")
    print(summary(done.rows), f"Table: {out / 'sweep.csv'}", f"Report: {out / 'sweep.html'}", sep="\n")
    print(f"To export a point: cavlock export {out} POINT")
    raise typer.Exit(0 if done.counts["passed"] else LOOP_FAILED)


def _by_key(flag: str, options: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for option in options or ():
        key, equals, text = (part.strip() for part in option.partition("="))
        if not equals or key in found:
            raise CavlockError(f"{flag} {option}: write KEY=VALUES, and give each key once.")
        found[key] = text
    return found


def _ends(key: str, text: str) -> tuple[float, float]:
    try:
        low, high = map(float, text.split(":"))
    except ValueError:
        raise CavlockError(f"--random {key}={text}: write the range as LOW:HIGH.") from None
    return low, high
