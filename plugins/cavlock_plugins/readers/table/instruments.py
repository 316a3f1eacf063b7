"""The few exports whose columns no ordinary header describes."""

import re

from cavlock import CavlockError
from cavlock_plugins.readers.table.cells import split
from cavlock_plugins.readers.table.columns import Column, understood

_HP_FORMATS = {"LOGM": "magnitude (dB)", "LINM": "linear magnitude", "REAL": "real", "IMAG": "imag"}
_HP_FORMATS |= {"PHAS": "phase (deg)", "EXPP": "phase (deg)", "SPECT": "spectrum", "NOISE": "spectrum"}
_ZURICH_PAIRS = {
    ("x", "y"): "real\timag",
    ("realz", "imagz"): "real\timag",
    ("r", "phase"): "linear magnitude\tphase (rad)",
    ("absz", "phasez"): "linear magnitude\tphase (rad)",
}


def ltspice(lines: list[str]) -> tuple[list[str], list[Column]]:
    """Give each of the two numbers in LTspice's cells a column. Other files come back as they are."""
    first = next((line for line in lines[1:4] if line[:1].isdecimal()), "")
    names = lines[0].rstrip().split("\t")
    if names[0] != "Freq." or not re.search(r"\t\(?[^\t,]*\.[^\t,]*,", first):
        return lines, []
    kinds = [("real", ""), ("imag", "")]
    if "(" in first:
        kinds = [("magnitude", "dB" if "dB" in first else "linear"), ("phase", "deg")]
    columns = [Column(f"{name} {role}", role, unit, name) for name in names[1:] for role, unit in kinds]
    rows = [
        re.sub(r"[^-+.\deE\t]", "", line.replace(",", "\t")) if line[:1].isdecimal() else line
        for line in lines
    ]
    return rows, [Column("Freq.", "frequency", "Hz"), *columns]


def zurich_sweeps(lines: list[str]) -> list[tuple[str, list[str]]]:
    """Turn LabOne's sweeps, which have a row for each quantity, into tables. Other files give none."""
    start = re.match(r"chunk(.)timestamp.size.fieldname", lines[0])
    if not start:
        return []
    chunks: list[tuple[str, dict[str, list[str]]]] = []
    for cells in (split(line.rstrip(f"{start[1]} "), start[1]) for line in lines[1:]):
        if len(cells) > 4 and cells[0] != "chunk":
            name = f"chunk {cells[0]}"
            fields = next((fields for known, fields in reversed(chunks) if known == name), None)
            # Saves that are appended to one file may each count their chunks from 0.
            if fields is None or cells[3] in fields:
                chunks.append((name, fields := {}))
            fields[cells[3]] = cells[4:]
    sweeps = []
    for name, fields in chunks:
        pair = next((pair for pair in _ZURICH_PAIRS if fields.keys() >= set(pair)), None)
        axis = fields.get("frequency", fields.get("grid"))
        if not pair or not axis or any(len(fields[key]) != len(axis) for key in pair):
            raise CavlockError(f"Its {name} needs whole rows for frequency, x and y; it has {list(fields)}.")
        rows = map("\t".join, zip(axis, fields[pair[0]], fields[pair[1]], strict=True))
        sweeps.append((name, [f"frequency (Hz)\t{_ZURICH_PAIRS[pair]}", *rows, ""]))
    return sweeps


def analyser_labels(settings: list[str], width: int) -> list[str]:
    """Return the labels that follow from the display settings of an SR785 or a 4395A, if they are given."""
    text = "\n".join(settings)
    views, units, measured = (_quoted(key, text) for key in ("Views?", "Units?", "Measurements?"))
    formats = re.findall(
        rf"\b({'|'.join(_HP_FORMATS)})\b", " ".join(re.findall(r"(?i)format\s*[:=].*", text))
    )
    if any(re.match(r"FFT|(Linear |Power )?Spectrum", one) for one in measured):
        labels = ["spectrum"] * (width - 1)
    elif views and len(views) == len(units):
        # "Log Magnitude" is only the axis; the unit tells whether the numbers are in decibels.
        labels = [
            f"{'linear ' * ('db' not in unit.lower())}magnitude ({unit})"
            if re.fullmatch("(Log|Linear) Mag(nitude)?", view)
            else f"{view} ({unit})"
            for view, unit in zip(views, units, strict=True)
        ]
    else:
        labels = [_HP_FORMATS[one] for one in formats]
    fits = len(labels) == width - 1 and all(understood(label).role for label in labels)
    return ["Frequency (Hz)", *labels] if fits else []


def _quoted(key: str, text: str) -> list[str]:
    line = re.search(rf"(?m)^[#\s]{{0,9}}{key}\s*:(.*)", text)
    return [one.strip() for one in re.findall(r'"([^"]*)"', line[1])] if line else []
