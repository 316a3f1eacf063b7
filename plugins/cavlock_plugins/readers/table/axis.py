"""From the frequency's column to hertz: its unit, its scale, and the centre that it may be a shift from."""

import re

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array
from cavlock_plugins.readers import units
from cavlock_plugins.readers.frequency_scale import in_hertz, scale_of
from cavlock_plugins.readers.table.cells import quantity
from cavlock_plugins.readers.table.tables import Table

SHIFT = units.words("shift|detuning|offset|deviation|delta|[dΔ]f")
CENTRE = units.words("center|centre")
# After a number, as in "10 MHz clock", a unit belongs to that number.
_OTHER_UNIT = re.compile(r"(?<!\d)(?<!\d )(?:[kmg]hz|rad/s)", re.I)
_STATED_CENTRE = re.compile(
    r"(?im)cent(?:er|re) freq\w*\.? ?(?:[(\[](\w+)[)\]])?[\s:=,;]+(\d[-+.,\de]*(?: ?[kmg]?hz)?)[ \t,;]*$"
)
_SWEEP_END = re.compile(r"(?im)^\W*(?:start|stop)(?: freq\w*)?[\s:=,;]+(\d[-+.,\de]*)[\s,;]*([kmg]?hz)\b")
_FEWEST_TO_JUDGE = 12


def frequencies(
    table: Table, place: int, unit: str | None, scale: str | None, notes: list[str]
) -> tuple[Array, str]:
    """Return the frequencies in hertz, and how they were read. `unit` and `scale` are the user's."""
    shift, centre = _marked(table, SHIFT), _marked(table, CENTRE)
    if len(shift) == len(centre) == 1 and shift != centre and place in shift + centre:
        (low, first), (high, second) = (_in_hertz(table, i, unit, scale, notes) for i in centre + shift)
        notes.append(f"The frequency is {first} plus {second}.")
        return low + high, f"{first} plus {second}"
    hz, how = _in_hertz(table, place, unit, scale, notes)
    if table.columns[place].role != "frequency" and (doubt := _no_axis(table, hz[np.isfinite(hz)])):
        raise CavlockError(
            f"No column is headed as the frequency, and {table.title(place)} {doubt}. Export the table "
            "again, with its frequencies and its headings."
        )
    # The offset from a carrier, as in a phase noise, is itself the frequency that is meant.
    if place in shift and ((hz < 0).any() or "offset" not in table.columns[place].label.lower()):
        if stated := _stated_centre(table):
            notes.append(f"The frequency is the centre above the table, {stated:.10g} Hz, plus {how}.")
            return stated + hz, f"{stated:.10g} Hz plus {how}"
        problem = (
            f"The frequency, {table.title(place)}, is a shift from a centre that the file does not give."
        )
        if (hz < 0).any():
            raise CavlockError(f"{problem} Add a column headed 'Center frequency (Hz)'.")
        notes.append(f"{problem} The centre is taken as 0 Hz.")
    return hz, how


def _no_axis(table: Table, hz: Array) -> str:
    """Return why a column with no heading cannot be the frequencies, or nothing."""
    cells = [quantity("".join(end), table.decimal) for end in _SWEEP_END.findall("\n".join(table.preamble))]
    ends = [cell[0].real for cell in cells if cell]
    if len(ends) == 2 and len(hz) and not 0.99 * min(ends) <= np.median(hz) <= 1.01 * max(ends):
        return f"does not run from {min(ends):g} to {max(ends):g} Hz, as the text above it says"
    steps, gaps = np.diff(hz), np.diff(np.unique(hz))
    if len(gaps) < _FEWEST_TO_JUDGE:
        return ""
    wanders = min((steps < 0).mean(), (steps > 0).mean()) > 0.25
    # A sweep's rows may be in any order, but once sorted they lie on a grid.
    on_a_grid = np.median(np.abs(np.diff(np.log(gaps)))) < 0.5
    return "goes up and down as a signal does" if wanders and not on_a_grid else ""


def _marked(table: Table, word: re.Pattern[str]) -> list[int]:
    return [i for i, one in enumerate(table.columns) if one.role == "frequency" and word.search(one.label)]


def _stated_centre(table: Table) -> float | None:
    """Return the centre in hertz, if the text above the table gives just one, with its unit."""
    centres = set()
    for unit, cell in _STATED_CENTRE.findall("\n".join(table.preamble)):
        number, written = quantity(cell.rstrip(","), table.decimal) or (0, "")
        centres.add(number.real * units.HERTZ.get(units.frequency_spelt(written or unit), 0))
    return centres.pop() if len(centres) == 1 else None


def _in_hertz(
    table: Table, place: int, unit: str | None, scale: str | None, notes: list[str]
) -> tuple[Array, str]:
    column, where, numbers = table.columns[place], table.title(place), table.real(place)
    scale = scale or scale_of(column.label, numbers, where, notes)
    stated = column.unit if column.role == "frequency" else ""
    if not stated and not unit and (hint := _OTHER_UNIT.search("\n".join(table.preamble))):
        raise CavlockError(f"The frequency has no unit, but the text names {hint[0]}. Give --frequency-unit.")
    unit = units.frequency_unit(stated, unit, where, notes)
    return in_hertz(numbers, unit, scale, where)
