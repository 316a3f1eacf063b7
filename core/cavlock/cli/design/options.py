"""The options of `cavlock design` that describe the lab's lock, and those that hold several values."""

from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from cavlock.cli.reading import plugin_setting
from cavlock.errors import CavlockError

Pi = Annotated[
    tuple[float, float] | None,
    Option(
        metavar="P I",
        help="The PI that holds the lock now: drive = -(P error + I times its integral over seconds).",
    ),
]
Existing = Annotated[
    Path | None,
    Option(metavar="FILE", help="In place of --pi, that controller's response, or its design's folder."),
]
InLock = Annotated[
    str | None,
    Option(
        metavar="RATIO",
        help="Which response of that lock FILE holds: S, T, L, SG, Si, Ti or Li, or a negative such as -T.",
    ),
]
Excitation = Annotated[
    list[str] | None,
    Option(
        metavar="COLUMN", help="If FILE is a capture in time: the test signal that was added to the drive."
    ),
]
Drive = Annotated[
    list[str] | None,
    Option(metavar="COLUMN", help="In a capture: all that reaches the actuator, test signal included."),
]
Error = Annotated[
    list[str] | None,
    Option(metavar="COLUMN", help="In a capture: the error signal. Name two or all of these three."),
]
CaptureRate = Annotated[
    float | None, Option(metavar="HZ", help="The capture's sample rate. [default: from its times]")
]
PeriodSamples = Annotated[
    int | None,
    Option(metavar="N", help="The period of the capture's test signal. [default: found from the data]"),
]
NoiseInLock = Annotated[
    Path | None,
    Option(
        metavar="FILE",
        help="In place of --noise, the error's spectrum or record in lock. It may be the capture itself.",
    ),
]


def existing_of(pi: tuple[float, float] | None, file: Path | None) -> dict[str, float] | Path | None:
    """Return the existing controller as `cavlock.design` takes it."""
    if pi and file:
        raise CavlockError("--pi and --existing both give the existing controller. Give one of them.")
    return {"proportional": pi[0], "integral": pi[1]} if pi else file


def ranges_of(texts: list[str]) -> dict[str, float]:
    """Return each --range by its actuator."""
    ranges: dict[str, float] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.rpartition("="))
        if name in ranges:
            raise CavlockError(f"--range is given twice for {name!r}.")
        try:
            ranges[name] = float(value if name else "")
        except ValueError:
            raise CavlockError(
                f"--range takes an actuator's name and a number, as in piezo=10; found {text!r}."
            ) from None
    return ranges


def variation_of(texts: list[str], is_off: bool) -> dict[str, Any] | Literal[False]:
    """Return the keys of [variation], or False for none."""
    if is_off and texts:
        raise CavlockError("--no-variation and --variation contradict each other. Give one of them.")
    table: dict[str, Any] = {}
    for text in texts:
        key, value = plugin_setting(text, "--variation takes a key of [variation]", ())
        holder = table
        if key.startswith("gains.") and isinstance(table.setdefault("gains", {}), dict):
            holder, key = table["gains"], key.removeprefix("gains.")
        if key in holder:
            raise CavlockError(f"--variation is given twice for {key!r}.")
        holder[key] = value
    return False if is_off else table
