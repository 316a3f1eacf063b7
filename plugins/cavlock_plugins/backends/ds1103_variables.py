"""The variables that ControlDesk sees. One list makes both the C globals and the .trc file."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from cavlock import Signal

HIGHEST_GAIN = 10.0
_LONGEST_TEXT = 60


class Variable(NamedTuple):
    """A C global. Its name never holds a study's text; its alias and unit do, made harmless."""

    name: str
    alias: str
    meaning: str
    unit: str = ""
    initial: float = 0.0
    whole: bool = False


def variable_groups(
    sensors: Sequence[Signal],
    actuators: Sequence[Signal],
    safe: Sequence[float],
    *,
    supervised: bool,
    with_gain: bool = True,
) -> dict[str, list[Variable]]:
    """Return the variables by group. The host may write only those in Settings."""
    manual = _each("manual", actuators, "The output while the loop is open")
    groups = {
        "Settings": [
            _whole("enable", "1 closes the loop, 0 opens it"),
            _real("gain", f"A factor on the controller, 0 to {HIGHEST_GAIN:g}", initial=1.0),
            *(variable._replace(initial=value) for variable, value in zip(manual, safe, strict=True)),
        ],
        "Status": [
            _whole("state", "0 open, 1 running, 2 at a limit, 3 stopped by an overrun"),
            _whole("rejected", "1 while a setting is out of range"),
            _real("gain_in_use", "The last gain that was in range", initial=1.0),
            _real("delay_s", "From ADC start to DAC strobe", "s"),
            _real("busy_s", "From ADC start to the end of the work on a sample", "s"),
        ],
        "Signals": [*_each("y", sensors, "A sensor"), *_each("u", actuators, "An actuator")],
    }
    if supervised:
        groups["Status"].append(_whole("phase", "As in supervisor.h; -1 while it is not running", -1))
        groups["Signals"].append(_real("monitor", "The signal that shows resonance"))
    if not with_gain:
        return {
            name: [each for each in group if each.alias not in ("gain", "gain_in_use")]
            for name, group in groups.items()
        }
    return groups


def _whole(alias: str, meaning: str, initial: int = 0) -> Variable:
    return Variable(f"cavlock_{alias}", alias, meaning, initial=initial, whole=True)


def _real(alias: str, meaning: str, unit: str = "", initial: float = 0.0) -> Variable:
    return Variable(f"cavlock_{alias}", alias, meaning, unit, initial)


def _each(stem: str, signals: Sequence[Signal], meaning: str) -> list[Variable]:
    """Number the signals, so that aliases differ even where two names become the same."""
    variables = []
    for number, signal in enumerate(signals, 1):
        short, name = f"{stem}{number}", _harmless(signal.name, r"\W")
        alias = short if name == short else f"{short}_{name}"
        variables.append(Variable(f"cavlock_{short}", alias, meaning, _harmless(signal.unit, r"[^\w /^%.]")))
    return variables


def _harmless(text: str, forbidden: str) -> str:
    """Short ASCII with no quote, brace, newline or `--`, which starts a comment."""
    plain = unicodedata.normalize("NFKC", text).replace("\N{GREEK SMALL LETTER MU}", "u")
    return re.sub(forbidden, "_", plain, flags=re.ASCII)[:_LONGEST_TEXT]
