"""What a heading or a preamble states about a spectrum's numbers. What is in doubt is not stated."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from cavlock.errors import CavlockError

_PREFIXES = {"a": 1e-18, "f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "c": 1e-2, "": 1.0}
_PREFIXES |= {"k": 1e3, "M": 1e6, "G": 1e9}
_WORDS = {"pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k"}
_BASES = "V|A|W|m|g|N|K|T|s|Hz|Pa|rad|deg|cyc|counts?|cts|strain|ppm|FS|EU|1"
_OF_SINE = {"": 1.0, "rms": 1.0, "pk": math.sqrt(2), "peak": math.sqrt(2), "pp": math.sqrt(8)}
_UNIT = re.compile(
    rf"(?P<prefix>[{''.join(_PREFIXES)}]??)(?P<base>{_BASES})(?P<early>\^?2)?"
    r"(?P<sine>(?i:rms|pk|peak|pp))?(?P<late>\^?2)?(?P<per>/s(?:\^?[24])?)?"
)
_PER_ROOT_HERTZ = re.compile(
    r"/\(?(?:(?:√|sqrt|rt|root)\.?[({]?hz[)}]?|hz\^?[({]?(?:0?\.5|1/2)[)}]?)\)?$"
    r"|[*·]?hz\^?[({]?-(?:0?\.5|1/2)[)}]?$",
    re.I,
)
_PER_HERTZ = re.compile(r"/hz$|[*·]?hz\^?[({]?-1[)}]?$", re.I)
_NUMBER = r"\d+(?:[.,]\d+)?(?:[eE][-+]?0?\d{1,2})?"
_DECIBELS = re.compile(rf"(?i:db)(?:\(?(?i:re[fl]?)\.?(?P<size>{_NUMBER})?)?(?P<reference>.*)")
_PART_OF_A_UNIT = re.compile(
    r"(?i:(?<![a-z])(?:db|log))|/|\d[eE^][-+]?\d|[x*]\s?10|\([^()]*[^(),:\s]\s+$"
    r"|(?<![A-Za-z])[fpnumkM]?(?:V|W|N|T|m|Pa)[ _]+$|(?<![A-Za-z])[fpnukM][ _]+$"
)
_STATED_UNIT = re.compile(r"(?i)\W*(?:(?:y|vertical|amplitude)[- _]?(?:axis)?[ _]?)?units?\s*[:=,;\t](.*)")
_BANDWIDTHS = (
    r"enbw|(?:equivalent )?noise ?(?:bandwidth|bw)",
    r"rbw|res(?:olution|\.)? ?(?:bandwidth|bw)",
    r"(?:ch ?\d|if) ?(?:bandwidth|bw)",
)
_INTENSITY = re.compile(r"(?i)(?<![a-z])(?:rin|am|intensity|amplitude noise)(?![a-z])")
_HERTZ = r"[mkKM]?(?i:hz)"


@dataclass(frozen=True)
class Unit:
    """A unit that leaves no doubt about the kind."""

    kind: str
    base: str = ""
    """The signal's unit, without a prefix."""
    factor: float = 1.0
    """The prefix, or the reference of decibels, as a factor on the amplitude; for watts, on the watts."""
    crest: float | None = None
    """The numbers' amplitude over the RMS, if that is stated."""


def stated_unit(label: str) -> Unit | None:
    """Return the unit that ends a heading, such as "Ch 1 (nV/rtHz)" or "asd_nV_per_rtHz"."""
    text = _respelt(label[:200])
    if re.search("(?i)dbc", text) and _INTENSITY.search(text):
        return None  # Intensity noise is quoted in dBc/Hz both with and without the factor of two.
    if text.isupper() and re.search("M[A-Z]", text.rpartition("(")[2].replace("RMS", "")):
        return None  # In capitals, milli looks like mega.
    starts = [0, *(found.end() for found in re.finditer(r"[\s(\[,:_]+", text))]
    for start in starts:
        before = text[:start]
        # The tail of a longer unit, as of "dBc (V/rtHz)" or "1e-9 V/rtHz", is not that unit.
        if _PART_OF_A_UNIT.search(before):
            return None
        tail = re.sub(r"[\s_]", "", text[start:])
        # A bare letter or digit, as in "Channel A", is a name.
        is_marked = not start or before.rstrip()[-1:] in "([_" or before.endswith(" in ")
        if (unit := _parsed(_balanced(tail))) and (is_marked or len(tail) > 2):
            return unit
    return None


def signal_unit(label: str) -> Unit:
    """Return the unit in the heading of a record's column, or none with no factor."""
    unit = stated_unit(label) if re.search(r"[(\[_]| in ", label) else None
    return unit or Unit("amplitude-level")


def unknown_unit(label: str, where: str) -> list[str]:
    """Return a warning if a heading that was not understood seems to hold a unit."""
    if not re.search(r"[(\[/]|(?i:hz|db)|_[fpnumkM][A-Z]", label):
        return []
    return [f"The unit of {where} is not known, so no prefix is applied. If need be, give {named('scale')}."]


def _respelt(text: str) -> str:
    text = re.sub(r"[$\\]|mathrm", "", text).translate(str.maketrans("µμ[]", "uu()"))
    for written, plain in {"²": "^2", "⁴": "^4", "**": "^", "½": "1/2", "⁻¹": "^-1", "Ṽ": "Vrms"}.items():
        text = text.replace(written, plain)
    text = re.sub(rf"(?i)({'|'.join(_WORDS)})[- ]?", lambda word: _WORDS[word[1].lower()], text)
    text = re.sub(r"(?i:volts?)\b", "V", re.sub(r"(?i:met(?:er|re)s?)\b", "m", text))
    for word, symbol in {
        "watts?": "W",
        "cycles?|turns?": "cyc",
        "radians?": "rad",
        "degrees?|°": "deg",
    }.items():
        text = re.sub(rf"(?i)(?:{word})(?![a-z])", symbol, text)
    return re.sub(r"[ _]per[ _]|(?<!/)_(?=(?:rt|sqrt)_?[Hh]z)", "/", text).strip(" -")


def _balanced(text: str) -> str:
    """Drop the brackets that close what began earlier, and those around the whole."""
    while text.endswith(")") and text.count(")") > text.count("("):
        text = text[:-1]
    return text[1:-1] if re.fullmatch(r"\([^()]*\)", text) else text


def _parsed(text: str) -> Unit | None:
    power = re.fullmatch(r"(?i:db)(mW?|W|c)(.*)", text)
    is_density = power and (_PER_HERTZ.fullmatch(power[2]) or _PER_ROOT_HERTZ.fullmatch(power[2]))
    if power and power[1] == "c":
        # A bare dBc is as often short for dBc/Hz as it is a level.
        return Unit("dbc-density", "rad", crest=1.0) if is_density else None
    if power and (is_density or not power[2]):
        factor = math.sqrt(1e3) if power[1] == "W" else 1.0
        return Unit("dbm-density" if is_density else "dbm-level", "V", factor, 1.0)
    if decibels := _DECIBELS.fullmatch(text):
        return _in_decibels(_balanced(decibels["reference"]), decibels["size"])
    amplitude, roots = _PER_ROOT_HERTZ.subn("", text)
    body, per_hertz = (amplitude, 0) if roots else _PER_HERTZ.subn("", text)
    whole_squared = re.fullmatch(r"\((.*)\)\^?2", body)
    found = _UNIT.fullmatch(whole_squared[1] if whole_squared else _balanced(body))
    if not found or (found["base"] == "1" and (found["prefix"] or not (roots or per_hertz))):
        return None
    squared = bool(whole_squared or found["early"] or found["late"] or (per_hertz and found["base"] == "1"))
    if found["base"] == "W" and not (squared or roots or found["sine"] or found["per"]):
        return Unit("watt-density" if per_hertz else "watt-level", "W", _PREFIXES[found["prefix"]])
    if (roots and squared) or (per_hertz and not squared):  # V/Hz is a slip for either kind.
        return None
    per, sine = found["per"] or "", (found["sine"] or "").lower()
    if squared and not whole_squared:
        per = {"/s^2": "/s", "/s2": "/s", "/s^4": "/s^2", "/s4": "/s^2"}.get(per, per)
    kind = f"{'power' if squared else 'amplitude'}-{'density' if roots or per_hertz else 'level'}"
    return Unit(kind, found["base"] + per, _PREFIXES[found["prefix"]], _OF_SINE[sine] if sine else None)


def _in_decibels(reference: str, size: str | None) -> Unit | None:
    body, is_density = _PER_ROOT_HERTZ.subn("", reference)
    if not is_density:
        body, is_density = _PER_HERTZ.subn("", reference)
    form = "density" if is_density else "level"
    if not body:
        return Unit("db-density") if is_density and size is None else None
    # Decibels of an amplitude and of its square are the same number.
    inner = _parsed(_balanced(body))
    if not inner or inner.base in ("W", "FS") or inner.kind.startswith("db"):
        return None
    multiple = float((size or "1").replace(",", ".")) ** (0.5 if inner.kind.startswith("power") else 1)
    return Unit(f"db-{form}", inner.base, inner.factor * multiple, inner.crest) if multiple else None


def preamble_unit(preamble: Sequence[str]) -> Unit | None:
    """Return the one unit that lines such as "Y unit: dBm" state."""
    lines = (found[1] for line in preamble if (found := _STATED_UNIT.match(line)))
    written = {cell.strip(" '") for line in lines for cell in re.split(r'[",;\t]', line)} - {""}
    written = {cell for cell in written if not re.fullmatch(_HERTZ, cell)}
    return stated_unit(written.pop()) if len(written) == 1 else None


def preamble_bandwidth(preamble: Sequence[str]) -> tuple[float, bool] | None:
    """Return the bandwidth that the text states, and whether it is called a noise bandwidth."""
    for names in _BANDWIDTHS:
        stated = preamble_hertz(preamble, names)
        if len(stated) > 1 or not all(stated):
            raise CavlockError(
                f"Its text leaves the resolution bandwidth in doubt. Give {named('resolution_bandwidth_hz')}."
            )
        if stated:
            return stated.pop(), names is _BANDWIDTHS[0]
    return None


def preamble_hertz(preamble: Sequence[str], names: str) -> set[float]:
    """Return the frequencies that the text gives under some names, with 0 for one that is in doubt."""
    pattern = re.compile(
        rf"(?<![\w/])(?i:{names})(?:\s*[(\[_]({_HERTZ})[)\]]?)?[\s:=,;\"]+\+?({_NUMBER})"
        r"(?![.,]?\d| \d{3})[\s,;\"]*([^\W\d]+|%)?"
    )
    return {_hertz(found) for line in preamble for found in pattern.finditer(line[:500])}


def _hertz(found: re.Match[str]) -> float:
    """Return a stated bandwidth, or 0 if it can be read in two ways."""
    number, unit = found[2], found[3] or found[1] or "Hz"
    if not re.fullmatch(_HERTZ, unit) or unit == "mhz" or re.fullmatch(r"[1-9]\d{0,2},\d{3}", number):
        return 0.0
    return float(number.replace(",", ".")) * _PREFIXES[unit[:-2].replace("K", "k")]


def named(key: str) -> str:
    """Return a key for a message, with the option that does the same."""
    option = key.removesuffix("_hz").removesuffix("_ohm").replace("_", "-")
    return f"{key} (--{option} in `cavlock spectrum`)"
