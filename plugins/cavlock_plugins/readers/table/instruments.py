"""The few exports whose columns no ordinary header describes."""

import re

from cavlock import CavlockError
from cavlock_plugins.readers.table.cells import decimal_marks, split
from cavlock_plugins.readers.table.columns import Column, understood

_HP_FORMATS = {"LOGM": "magnitude (dB)", "LINM": "linear magnitude", "REAL": "real", "IMAG": "imag"}
_HP_FORMATS |= {"PHAS": "phase (deg)", "EXPP": "phase (deg)", "SPECT": "spectrum", "NOISE": "spectrum"}
_UNIT_CELL = re.compile(r"[kMG]?Hz|dB[\w/√]*|[mµμun]?(?:V|W|s|Volts?|Watts?)(?:rms|pk)?(?:/\S*Hz)?|deg|rad|°")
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


def units_as_headings(lines: list[str]) -> list[str]:
    """Move into the header the units that follow each number in cells of their own, as on a Rigol DSA."""
    for separator in ",;\t":

        def cells(line: str, separator: str = separator) -> list[str]:
            return split(line.rstrip(f"{separator} "), separator)

        units = cells(lines[len(lines) // 2])[1::2]
        if len(units) < 2 or not all(map(_UNIT_CELL.fullmatch, units)):
            continue
        moved: list[str] = []
        was_row = False
        for line, row in zip(lines, map(cells, lines), strict=True):
            is_row = row[1::2] == units and bool(decimal_marks(row[0]))
            if not is_row and len(row) == 2 * len(units) and all(map(decimal_marks, row[::2])):
                raise CavlockError(
                    f"The row {line!r:.80} is not in {' and '.join(units)}, as others are. Mend it."
                )
            if is_row and not was_row:
                names = cells(moved[-1]) if moved else []
                is_header = len(names) >= 2 * len(units) - 1 and not any(map(decimal_marks, names))
                names = cells(moved.pop())[::2] if is_header else [""] * len(units)
                moved.append(separator.join(f"{a} ({b})" for a, b in zip(names, units, strict=False)))
            moved.append(separator.join(row[::2]) if is_row else line)
            was_row = is_row or (was_row and not any(row))
        return moved
    return lines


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
    """Return the labels that follow from the settings of an SR785, a 4395A or a Rohde & Schwarz, if given."""
    text = "\n".join(settings)
    x_unit, y_unit = (re.findall(rf'(?im)^"?{axis}-Unit"?[;,\t] *"?([^;,\t\n"]+)', text) for axis in "xy")
    if x_unit and y_unit and re.match(r'(?i)"?Values\b', settings[-1]):
        axis = "Time" if x_unit[-1].strip() == "s" else "Frequency"
        return [f"{axis} ({x_unit[-1].strip()})", *[f"Trace ({y_unit[-1].strip()})"] * (width - 1)]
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
