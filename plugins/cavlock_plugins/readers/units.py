"""The units of frequency and phase, for every reader: given by the user, stated by the file, or evident."""

import math
import re
from typing import Annotated, Literal

import numpy as np
from pydantic import BeforeValidator

from cavlock import CavlockError
from cavlock.numerics import Array
from cavlock_plugins.readers.unit_guessing import phase_unit_of

HERTZ = {"mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "rad/s": 1 / (2 * math.pi)}
# These are mostly in rad/s, but often enough in Hz.
ANGULAR_WORDS = ("w", "ww", "wout", "om", "omega", "omegas", "ω")

FrequencyUnit = Annotated[
    Literal["mHz", "Hz", "kHz", "MHz", "GHz", "rad/s"],
    BeforeValidator(lambda unit: frequency_spelt(str(unit))),
]
Form = Literal["real-imag", "db-phase", "magnitude-phase"]
PhaseUnit = Annotated[Literal["deg", "rad"], BeforeValidator(lambda unit: phase_spelt(str(unit)))]


def words(pattern: str) -> re.Pattern[str]:
    """Return a pattern that matches in either case, with no letter on either side."""
    return re.compile(rf"(?<![^\W\d_])(?:{pattern})(?![^\W\d_])", re.I)


DEGREES = re.compile(r"(?<![a-z])(deg|degs|degrees?|grad)(?![a-z])|Â?[°º˚]|\([*?\ufffd]\)", re.I)
RADIANS = words("rad|rads|radians?")
_MILLI_ANGLE = words("m(rad|deg)")
_TURNS = words(r"(?:cycles?|turns?)(?=\W*$)")
_RADIANS_IN = {"rad": 1.0, "deg": math.pi / 180, "mrad": 1e-3, "mdeg": math.pi / 180e3, "turns": 2 * math.pi}
_PER_SECOND = r"rad(?:ian)?s?(?:[ _]?(?:/|per|p)?[ _]?(?:s|sec|seconds?|timeunit))"
# Unknown prefixes match too, so that they are refused and not taken for Hz.
FREQUENCY_UNIT = words(
    rf"(?:(?:[kmg]|kilo|mega|milli|giga)[ _]|[^\W\d_]{{0,40}})(?:hz|hertz)|[kmg]?{_PER_SECOND}"
)
_OTHER_RATE = words(r"rpm|[kmg]rads?|rad ?(?:/|_?per)[ _]?[a-z]+")
_BRACKET = re.compile(r"[(\[]\s*([^()\[\]]*[^\W\d][^()\[\]]*)[)\]]\s*$")
_STEM = re.compile(
    r"(?<![^\W\d_])(?:(?i:freq(?:uency|uencies|s)?|frq|f(?!(?-i:m)))(?=(?i:[^\W\d_]?hz))|[fw](?=[A-Z]))"
)
# The k of peakHz and the m of fmHz may or may not be prefixes, so such words stay whole and unclear.
_HUMP = re.compile(r"(?<=[A-Za-z])(?=dB)|(?<=[a-z])(?=[A-Z]Hz)|(?<=[a-z]{2})(?=[A-Z])(?!(?<=d)B|(?<=[km])Hz)")


def spaced(name: str) -> str:
    """Return a name with a space before each word or unit that was run on, as in freqKHz and gaindB."""
    return _HUMP.sub(" ", _STEM.sub(r"\g<0> ", name))


def frequency_spelt(unit: str) -> str:
    """Return a frequency's unit as a key of HERTZ, or as it is if it is unclear."""
    if re.fullmatch(f"rad|{_PER_SECOND}", unit, re.I):
        return "rad/s"
    # Only the case tells milli from mega, so "mhz" is unclear.
    if re.fullmatch("M(?i:hz)", unit):
        return "MHz"
    return {"hz": "Hz", "hertz": "Hz", "khz": "kHz", "ghz": "GHz"}.get(unit.lower(), unit)


def phase_spelt(unit: str) -> str:
    """Return a phase's unit as deg or rad, or as it is if it is neither."""
    return phase_unit_in(unit) or unit


def frequency_unit_in(name: str) -> str:
    """Return the unit in a frequency's spaced name, or the word that leaves it unclear, or nothing."""
    if found := FREQUENCY_UNIT.search(name) or _OTHER_RATE.search(name):
        return frequency_spelt(found[0])
    if RADIANS.search(name):
        return "rad/s"
    if bracket := _BRACKET.search(name):
        return bracket[1]
    if words("angular").search(name):
        return "rad/s"
    return found[0] if (found := words("|".join(ANGULAR_WORDS)).search(name)) else ""


def phase_unit_in(name: str) -> str:
    """Return the unit in a phase's spaced name, or nothing."""
    if milli := _MILLI_ANGLE.search(name):
        return milli[0].lower()
    forms = {"deg": DEGREES, "rad": RADIANS, "turns": _TURNS}
    return next((unit for unit, form in forms.items() if form.search(name)), "")


def overridden(stated: str, given: str | None, where: str, notes: list[str]) -> str:
    """Return what the user gives or else what the file states, with a note if they differ."""
    if given and stated and given != stated:
        notes.append(f"Read {where} as {given}, as asked, though the file says {stated}.")
    return given or stated


def frequency_unit(stated: str, given: str | None, where: str, notes: list[str]) -> str:
    """Return the key of HERTZ to read frequencies in."""
    if given:
        return overridden(stated if stated in HERTZ else "", given, where, notes)
    if not stated:
        notes.append(f"No unit is given for {where}, so it is taken as Hz. If not, give --frequency-unit.")
    elif stated not in HERTZ:
        raise CavlockError(
            f"The unit of {where} is unclear from {stated!r:.40}. Give --frequency-unit: {', '.join(HERTZ)}."
            " If it is none of these, convert the numbers to Hz."
        )
    return stated or "Hz"


def radians(
    hz: Array, phase: Array, stated: str, given: str | None, where: str, notes: list[str]
) -> tuple[Array, str]:
    """Return phases in radians, and the unit that they were in. Their first axis runs over `hz`."""
    unit = overridden(stated, given, where, notes)
    if not unit:
        evident = {phase_unit_of(hz, one) for one in phase.reshape(len(hz), -1).T[:100]} - {""}
        if len(evident) == 1:
            unit = evident.pop()
            notes.append(
                f"No unit is given for {where}; the numbers point to {unit}. If that is wrong, give "
                "--phase-unit."
            )
    if unit not in _RADIANS_IN:
        raise CavlockError(
            f"It is unclear whether {where} is in degrees or radians. Give --phase-unit deg or rad."
        )
    phase = np.where(np.abs(phase) < 1e30, phase, np.nan)
    return phase * _RADIANS_IN[unit], unit
