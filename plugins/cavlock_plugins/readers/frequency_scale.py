"""Whether an axis holds frequencies or their logarithms."""

import math
import re
from typing import Literal

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array
from cavlock_plugins.readers import units

FrequencyScale = Literal["linear", "log10", "ln"]
_LOGARITHM = units.words(r"(?:log|lg|ln)(?:f|w|freq\w*|hz)?|logarithm(?:ic)?")
# A bare "log" may be any base, or only the sweep's spacing. "Log(Hz)" is how PicoScope's analyser says log10.
_STATED_SCALES = {
    "log10": re.compile(r"log[ _]?(?:10|₁₀)|(?<![a-z])lg|log ?\([kmg]?hz\)", re.I),
    "ln": re.compile(r"(?<![a-z])ln", re.I),
}
_BASES = {"log10": 10.0, "ln": math.e}
_HIGHEST_FREQUENCY = 1e12


def in_hertz(numbers: Array, unit: str, scale: str, where: str) -> tuple[Array, str]:
    """Return the frequencies, and how they were read."""
    if scale == "linear":
        return numbers * units.HERTZ[unit], f"{where} in {unit}"
    return _BASES[scale] ** numbers * units.HERTZ[unit], f"{where} as {scale} of {unit}"


def scale_of(label: str, numbers: Array, where: str, notes: list[str]) -> str:
    """Return the scale that a label states, and ask if it only hints at one."""
    if not _LOGARITHM.search(units.spaced(label)):
        return "linear"
    stated = next((scale for scale, form in _STATED_SCALES.items() if form.search(label)), "")
    known = numbers[np.isfinite(numbers)]
    too_large = known.size and np.median(known) > math.log(_HIGHEST_FREQUENCY, _BASES[stated or "ln"])
    if stated and not too_large:
        notes.append(
            f"Read {where} as {stated} of the frequency. If that is wrong, set the option frequency_scale."
        )
        return stated
    if too_large and not re.match("(?i)log10|ln|lg", label):
        return "linear"
    raise CavlockError(
        f"It is unclear whether {where} holds frequencies or their logarithms. Give --option "
        "frequency_scale=linear, frequency_scale=log10 or frequency_scale=ln."
    )
