"""The noise bandwidth that turns a level into a density: given, stated, or that of a named window."""

import re
from collections.abc import Sequence

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.measurements.spectra.bins import line_spacing
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.measurements.units import named, preamble_bandwidth, preamble_hertz

# SciPy's name for each window, and how files spell it without spaces or hyphens.
_WINDOWS = {
    "boxcar": "boxcar|rect(angle|angular)?|uniform|none",
    "hann": "(von)?hann(ing)?",
    "hamming": "hamming",
    "blackman": "blackman",
    "blackmanharris": "blackmanharris|bmh",
    "nuttall": "(blackman)?nutt?all",
    "flattop": "flattop",
    "bartlett": "bartlett|triang(le|ular)",
    "cosine": "cosine",
}
_USUAL = {"boxcar": "no window", "hann": "Hann", "blackmanharris": "Blackman-Harris", "flattop": "flat top"}
_NAMED_WINDOW = re.compile(
    r"(?i)\bwindow(?:ing|s)?(?:[ _]?(?:type|function))?[\s\"]*[:=,;\t][\s\"']*([a-z][\w -]*)"
)
_SAMPLES = re.compile(r"(?i)\W*samples\s*[:=,;\t]\s*([1-9]\d{0,11})\W*$")
_SAME = 0.02


def noise_bandwidth(
    hz: Array, kind: str, preamble: Sequence[str], table: SpectrumTable, notes: list[str]
) -> Array | float:
    """Return the bandwidth of all the points, or of each where FFTs of several spans are joined."""
    spacing = line_spacing(hz)
    is_joined = spacing is not None and np.ptp(spacing) > _SAME * spacing.max()
    given = table.resolution_bandwidth_hz
    stated, is_for_noise = (given, True) if given else preamble_bandwidth(preamble) or (0.0, False)
    name = _window_name(preamble)
    window = next(
        (key for key, form in _WINDOWS.items() if re.fullmatch(form, re.sub(r"[ _-]", "", name), re.I)), None
    )
    if window and spacing is not None and not is_for_noise:
        # A record that was padded with zeros has closer lines, but no finer resolution.
        resolution = np.maximum(spacing, _record_resolution(preamble))
        # Some instruments call the spacing of their lines the resolution bandwidth.
        if not stated or np.isclose(resolution, stated, _SAME, 0).any():
            lines = _window_lines(window)
            notes.append(
                f"The noise bandwidth is taken as {lines:.3g} lines, which is that of the file's window, "
                f"{name}. If the rows are not the FFT's own lines, give {named('resolution_bandwidth_hz')}."
            )
            return lines * resolution if is_joined else lines * float(resolution.mean())
    if not stated:
        raise CavlockError(
            f"{_question(name, spacing, is_joined)} Only if the analyser was set to show a density, give "
            f"{named('kind')} as {kind.replace('level', 'density')}."
        )
    if not is_for_noise:
        notes.append(
            f"The file's resolution bandwidth of {stated:g} Hz is taken as the noise bandwidth. If the "
            f"analyser's manual gives another, use {named('resolution_bandwidth_hz')}."
        )
    if is_joined:
        notes.append(
            f"The spacing of its lines changes, but {stated:g} Hz is taken as the bandwidth of them all. If "
            "it joins several FFTs, that is wrong: export a density."
        )
    return stated


def _window_lines(window: str) -> float:
    """Return a window's equivalent noise bandwidth, in lines."""
    from scipy.signal import get_window

    weights = get_window(window, 4096)
    return float(np.mean(weights**2) / np.mean(weights) ** 2)


def _window_name(preamble: Sequence[str]) -> str:
    names = {found[1].strip() for line in preamble if (found := _NAMED_WINDOW.search(line[:500]))}
    return " or ".join(sorted(names))[:60]


def _record_resolution(preamble: Sequence[str]) -> float:
    """Return one over the length of the transformed record, or 0 if the text does not give it."""
    counts = {int(found[1]) for line in preamble if (found := _SAMPLES.match(line))}
    rates = preamble_hertz(preamble, r"(?:sampl(?:e|ing) ?)?rate")
    return rates.pop() / counts.pop() if len(counts) == len(rates) == 1 else 0.0


def _question(window: str, spacing: Array | None, is_joined: bool) -> str:
    problem = "It holds levels, which depend on the analyser's bandwidth."
    if is_joined:
        return (
            f"{problem} It joins several spans, and each has its own. Export a density, or put a line such "
            "as 'Window: Hann' above the table, with the window that the FFTs used."
        )
    advice = f"{problem} Give {named('resolution_bandwidth_hz')}."
    if window:
        return f"{advice} It is the noise bandwidth of the window {window!r} in the analyser's manual."
    advice += " For a swept analyser it is the RBW that was set."
    if spacing is None:
        return advice
    each = (f"{_window_lines(key) * spacing.mean():.4g} Hz for {name}" for key, name in _USUAL.items())
    return f"{advice} For an FFT with these lines it depends on the window: {', '.join(each)}."
