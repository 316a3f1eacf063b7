"""What a column's label says: its role, its unit and its channel."""

import re
from dataclasses import dataclass

from cavlock_plugins.readers.units import (
    DEGREES,
    FREQUENCY_UNIT,
    RADIANS,
    frequency_unit_in,
    phase_unit_in,
    spaced,
    words,
)


@dataclass(frozen=True)
class Column:
    """A column's meaning. What the file does not say is empty."""

    label: str = ""
    role: str = ""
    unit: str = ""
    """A key of HERTZ, or dB, linear, deg or rad; else the unit as it is written."""
    channel: str = ""
    fault: str = ""
    """Why the column cannot be used."""
    cell_unit: str = ""
    """The unit that is written after each number, without its prefix."""


AXES = ("frequency", "time")
# The first role that matches is taken: "Gain: Phase" is a phase, and "Phase std" is not.
_ROLES = {
    "spectrum": re.compile(r"(?<![a-z])[pac]sd(?![a-z])|spectr(um|al)|(/|\brt|√|sqrt)[ (]*hz", re.I),
    "other": words("delay|margin|loss|attenuation|squared|power(?!.*db)|pwr|var|variance|unc|ci|limit|%"),
    # "Error magnitude" is of the error signal; "magnitude error" is a spread.
    "std": words("std|stdev|stddev|sigma|uncertainty|err|error(?!.*(?:mag|amp|gain|phase|real|imag))"),
    "coherence": words("coherence|coh"),
    "phase": words(
        "(?<!^in-)phase|phas|pha|phs|ph|phi|fase|faza?|фаза|d[eé]phasage|phasen[a-z]+|winkel|相位|位相|angle|ang|arg|theta|φ|θ"
    ),
    "real": words("real|re|realteil|^in-phase"),
    "imag": words("imag|imaginary|im|imaginärteil|^quadrature(?! *[a-z])"),
    # Omega is also the ohm: as a capital with anything before it, or in brackets.
    "frequency": words(
        r"freq|frequency|frequencies|freqs|frequenz|fr[eé]quence|frecuencia|frq|(?<![(\[])omega|(?-i:ω)|^Ω"
    ),
    "magnitude": words("magnitude|mag|magn|gain|amplitude|ampl?|abs|modulus|betrag|logmag|linmag|ratio"),
    "time": words("time|seconds?|zeit|^t"),
}
_DECIBELS = words("d ?b(?:m|v|fs|c|vrms|vpk)?|decibels?|logmag|log[ _]mag(?:nitude)?")
_BASE = r"[pnuµmkM]?(?:V|A|W|m|N|Hz|[Oo]hms?|Ω|Omega|U)(?:pp|rms|pk)?"
_LINEAR_UNIT = re.compile(rf"(?:[(\[]|\bin |_)({_BASE}(?:/{_BASE})?)(?:[)\]]|$)")
_LINEAR = re.compile(r"(?i:(?<![a-z])(lin|linear|linmag|abs|ratio|modulus)(?![a-z]))|\((MAG|X)\)")
# "f/Hz" is a frequency in hertz, not a density.
_OVER_HERTZ = re.compile(r"(?i)((?:^|[(\[])f|^freq\w*\.?) ?/ ?(?=hz)")
_LOGARITHM = re.compile(r"(?i)(?<![a-z])(?:log_?10|ln(?![a-z])|lg(?![a-z]))")
_FILLER = words(r"part|unwrapped|wrapped|lin|linear|log|shift|in(?=\s*$)|trace \d+:|display \d+")


def understood(label: str) -> Column:
    """Return what a label says."""
    text = spaced(label[:200])
    text = re.sub(r"(?i)freq\w*\.?[ _]resp\w*", "", text)
    text = _OVER_HERTZ.sub(r"\1 ", text)
    role = next((role for role, names in _ROLES.items() if names.search(text)), "") or _implied_role(text)
    if role == "frequency":
        return Column(label, role, frequency_unit_in(text))
    if role in ("real", "imag") and any(unit.search(text) for unit in (_DECIBELS, DEGREES)):
        role = "other"
    parts = (_DECIBELS, *(_ROLES[part] for part in ("magnitude", "phase", "real", "imag")))
    if role == "std" and any(part.search(text) for part in parts):
        role = "other"
    written = _LINEAR_UNIT.search(text)
    unit = written[1] if written else ""
    if role == "phase":
        unit = phase_unit_in(text)
    elif role == "magnitude":
        unit = "dB" if _DECIBELS.search(text) else "linear" if written or _LINEAR.search(text) else ""
        if unit != "dB" and "20" not in text and _LOGARITHM.search(text):
            fault = f"The column {label!r:.60} holds logarithms that are not decibels."
            return Column(label, role, unit, _channel(text), fault)
    return Column(label, role, unit, _channel(text))


def _implied_role(text: str) -> str:
    """The role of a label that has only a unit or a symbol."""
    if FREQUENCY_UNIT.search(text) or re.fullmatch(r"[fFw]\s*([(\[].*)?|(?i:log(10)?|ln)[ _(]*f\)?", text):
        return "frequency"
    if DEGREES.search(text) or RADIANS.search(text):
        return "phase"
    if _DECIBELS.search(text) or re.match(r"\|.+\|", text):
        return "magnitude"
    lock_in = re.fullmatch(r"([XYR]) ?[(\[][num]?V(rms)?[)\]]", text)
    return {"X": "real", "Y": "imag", "R": "magnitude"}[lock_in[1]] if lock_in else ""


def _channel(text: str) -> str:
    for known in (_LINEAR_UNIT, DEGREES, RADIANS, _DECIBELS, _LINEAR, *_ROLES.values(), _FILLER):
        text = known.sub(" ", text)
    text = re.sub(r"[(\[]\s*[)\]]|(?<=Math) \(.*\)", " ", text)
    text = " ".join(text.split()).strip(" _:.,/|-")
    return text[1:-1].strip() if re.fullmatch(r"[(\[{].*[)\]}]", text) else text
