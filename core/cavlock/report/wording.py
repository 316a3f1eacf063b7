"""Numbers, units and keys as a reader would write them."""

import math
import re
from collections.abc import Sequence

_PREFIXES = {"Hz": {1: "k", 2: "M", 3: "G"}, "s": {-1: "m", -2: "\N{MICRO SIGN}", -3: "n"}}
_UNITS = {"_hz": "Hz", "_db": "dB", "_deg": "deg", "_per_s": "1/s", "_s": "s", "_m": "m"}
_WORDS = {word: word.upper() for word in ("adc", "dac", "dc", "lqg", "pi", "rms")} | {"std": "SD"}


def number(value: object, unit: str = "", digits: int = 4) -> str:
    """Return a value with this many significant digits, and large numbers in full up to ten million."""
    if isinstance(value, bool):
        text = "yes" if value else "no"
    elif isinstance(value, float):
        whole = 10.0 ** min(digits, 3) - 0.5 <= abs(value) < 1e7
        text = f"{value:,.0f}" if whole else re.sub(r"e\+?(-?)0*", r"e\1", f"{value:.{digits}g}")
    elif isinstance(value, int):
        text = f"{value:,}"
    else:
        text = "none" if value is None else str(value)
        unit = unit if text[-1:].isdigit() else ""  # as after "520, 2100", but not after "not given"
    return text if unit == "1" else f"{text} {unit}".rstrip()  # "1" is the unit of a ratio


def amount(value: float, unit: str, digits: int = 3) -> str:
    """Return a quantity, with a prefix if it is a high frequency or a short time."""
    value = float(f"{value:.{digits}g}")
    thousands = math.floor(math.log10(abs(value)) / 3) if 0 < abs(value) < math.inf else 0
    if prefix := _PREFIXES.get(unit, {}).get(thousands):
        value, unit = value / 1000.0**thousands, prefix + unit
    return number(value, unit, digits)


def band_text(band_hz: Sequence[float] | None) -> str:
    """Return a band of frequencies. None is the whole of them."""
    return " to ".join(amount(float(edge), "Hz", 6) for edge in band_hz) if band_hz else "0 Hz to Nyquist"


def unit_ratio(above: str, below: str) -> str:
    """Return one unit divided by another."""
    return f"{above}/({below})" if re.search(r"[/ *]", below) else f"{above}/{below}"


def words_and_unit(key: object) -> tuple[str, str]:
    """Return a key as words, and apart from them the unit that it ends with."""
    name = str(key)
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    if "_per_" in name.removesuffix(suffix) + "_":  # the end of a compound unit, as in v_per_hz
        suffix = ""
    words = " ".join(_WORDS.get(word, word) for word in name.removesuffix(suffix).split("_"))
    return words[:1].upper() + words[1:], _UNITS.get(suffix, "")


def left_out(why: str, names: list[str]) -> str:
    """Return the sentence of a caption that names what is not drawn, if there is any."""
    return f" Not drawn, because {why}: {', '.join(names)}." if names else ""
