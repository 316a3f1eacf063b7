"""Which column is the frequency, and which columns make each channel. Columns are counted from 0 here."""

import re
from collections.abc import Sequence

import numpy as np

from cavlock import CavlockError
from cavlock_plugins.readers.table.axis import CENTRE, SHIFT
from cavlock_plugins.readers.table.columns import Column
from cavlock_plugins.readers.table.tables import Table
from cavlock_plugins.readers.unit_guessing import wraps_as_phase
from cavlock_plugins.readers.units import spaced, words

Pair = tuple[int, ...]
"""A channel's two columns, or its one column of complex numbers."""

EXPORT = "Export magnitude and phase, or real and imaginary parts."
_CHOOSE = "Give the frequency's column and two for each channel with --columns F,A,B."
_PARTS = ("real", "imag", "magnitude", "phase")
# The roles that two neighbouring columns may have, if they are to be one channel.
_NEIGHBOURS = {(a, b) for a in ("", "magnitude") for b in ("", "phase")}
_NEIGHBOURS |= {(a, b) for a in ("", "real") for b in ("", "imag")}
_DRIVE = words("drive|source|stimulus|excitation|generator|osc|bias|v_?in|(?:out|in)put level")
_AMPLITUDE = words("amplitude|ampl?|v_?in")
_LEVEL = words("level|m?v(?:pp|rms|pk)?(?<!/v)(?!/)|db[mv]")
_RATIO = re.compile(r"(?i)/|ratio|response|db(?![a-z])")
# A word that says something about a column, unlike "Channel 2" or "Formatted Data".
_TELLING = words(r"(?!(?:col|chan|trace|data|formatted|value|unnamed|field|display))[^\W\d_]{3,}")


def listed(table: Table) -> str:
    """Return the columns' numbers and labels, for a message."""
    return ", ".join(f"{i}: {column.label or '?':.40}" for i, column in enumerate(table.columns[:20], 1))


def given_pairs(table: Table, chosen: Sequence[str | int]) -> tuple[int, list[Pair]]:
    """Return the frequency's column and the channels that the user named."""
    frequency, *rest = places = [_place(table, one) for one in chosen]
    if len(set(places)) < len(places):
        raise CavlockError(f"--columns names a column twice. {_CHOOSE}")
    if all(table.columns[place].role == "complex" for place in rest):
        return frequency, [(place,) for place in rest]
    if len(rest) % 2:
        raise CavlockError(f"--columns names {len(places)} columns, which leaves one over. {_CHOOSE}")
    pairs = zip(rest[::2], rest[1::2], strict=True)
    return frequency, [(b, a) if table.columns[a].role in ("imag", "phase") else (a, b) for a, b in pairs]


def _place(table: Table, chosen: str | int) -> int:
    labels = [column.label.casefold() for column in table.columns]
    text = str(chosen).casefold()
    for places in (
        [i for i in range(len(labels)) if str(i + 1) == text],
        [i for i, label in enumerate(labels) if label == text],
        [i for i, label in enumerate(labels) if label.startswith(text) and not text.isdecimal()],
    ):
        if len(places) == 1:
            return places[0]
    raise CavlockError(f"{chosen!r} in --columns is not one column of these: {listed(table)}.")


def found_pairs(table: Table, has_phase: bool, notes: list[str]) -> tuple[int, list[Pair]]:
    """Return the frequency's column and every complete channel. `has_phase` is the user's word."""
    roles = [column.role for column in table.columns]
    frequency = _frequency(table)
    rest = [place for place, role in enumerate(roles) if place != frequency and role != "frequency"]
    if table.counts_rows() and frequency == 0 and roles[0] and len(roles) > 3 and not table.columns[-1].label:
        raise CavlockError(
            f"Column 1 counts the rows and the last has no label ({listed(table)}), so the labels may stand "
            "one column too far left. Give every column a label."
        )
    if pairs := _labelled_pairs(table, rest, notes):
        return frequency, _without_drive(table, pairs)
    if "spectrum" in roles or re.search(r"(?i)(rt|√)hz|\b[pa]sd\b", "\n".join(table.preamble)):
        raise CavlockError(
            "It holds a spectrum, not a frequency response: a spectrum has no phase, and is not a ratio of "
            "output to input. Export the transfer function."
        )
    rest = [place for place in rest if place > frequency and roles[place] in ("", *_PARTS)]
    if len(rest) < 2 and "other" in roles and len(roles) > 2:
        raise CavlockError(f"No two columns make a response ({listed(table)}). {_CHOOSE}")
    if len(rest) < 2 or not any(_may_give_phase(table, place, rest, has_phase) for place in rest):
        raise CavlockError(
            f"It holds no phase (its columns are {listed(table)}). A magnitude alone, a spectrum or a time "
            f"trace does not fix a response. {EXPORT} If one of these is a phase, head it 'Phase (deg)' or "
            "'Phase (rad)'."
        )
    pairs = list(zip(rest[::2], rest[1::2], strict=False))
    alike = not any(roles[place] for place in rest) and all(_alike(table, pair) for pair in pairs)
    swapped = roles[rest[0]] in ("phase", "imag") and roles[rest[1]] in ("", "real")
    if len(rest) % 2 or (len(rest) > 2 and not alike) or swapped:
        raise _unpaired(table)
    if any((roles[pair[0]], roles[pair[1]]) not in _NEIGHBOURS for pair in pairs):
        raise CavlockError(f"No two columns make a response ({listed(table)}). {EXPORT}")
    return frequency, _without_drive(table, pairs)


def _unpaired(table: Table) -> CavlockError:
    return CavlockError(f"It is unclear which columns belong together ({listed(table)}). {_CHOOSE}")


def _alike(table: Table, pair: Pair) -> bool:
    """Say whether two labels with no role say nothing, or share a word."""
    first, second = (set(_TELLING.findall(spaced(table.columns[place].label))) for place in pair)
    return first == second or bool(first & second)


def _may_give_phase(table: Table, place: int, others: list[int], has_phase: bool) -> bool:
    """Say whether a column may be a phase or an imaginary part."""
    column = table.columns[place]
    if column.role:
        return column.role in ("phase", "imag")
    if not any(table.columns[other].role == "magnitude" for other in others):
        return True
    # Beside a magnitude, a column that is called something else is something else, unless it wraps.
    in_a_unit = column.unit or re.search(r"[(\[]\D+[)\]]", column.label)
    named = in_a_unit or (not has_phase and _TELLING.search(column.label))
    return wraps_as_phase(table.numbers[:, place].real) or not (named or table.is_constant(place))


def _without_drive(table: Table, pairs: list[Pair]) -> list[Pair]:
    """Return the pairs, unless one would take the level of the drive for a part of the response."""
    for pair in pairs:
        own = len({table.columns[place].channel.casefold() for place in pair}) == 1
        for place in pair:
            column, label = table.columns[place], spaced(table.columns[place].label)
            # A reference channel may well be constant, but it has a name, and a phase of that name.
            if column.role not in ("", "magnitude") or (own and column.channel) or "gain" in label.lower():
                continue
            level, driven = _LEVEL.search(label), _DRIVE.search(label)
            if table.is_constant(place):
                is_drive = driven or (level and len(pairs) == 1)
            else:
                # A drive may be shaped over the sweep, but it is never a ratio.
                is_drive = driven and (level or _AMPLITUDE.search(label)) and not _RATIO.search(label)
            if is_drive:
                missing = "magnitude" if table.columns[pair[-1]].role == "phase" else "phase"
                raise CavlockError(
                    f"It holds no {missing} of a response: {table.title(place)} looks like the level of the "
                    f"drive. {EXPORT} If it is the response, head it 'Gain'."
                )
    return pairs


def _frequency(table: Table) -> int:
    roles = [column.role for column in table.columns]
    places = [place for place, role in enumerate(roles) if role == "frequency"]
    # A constant is a setting, such as a bandwidth; and a frequency goes before a shift from a centre.
    places = [place for place in places if not table.is_constant(place)] or places
    for relative in (CENTRE, SHIFT):
        places = [place for place in places if not relative.search(table.columns[place].label)] or places
    if places:
        axis = table.numbers[:, places[0]]
        for place in places[1:]:
            # The same frequencies in another unit are no rival.
            with np.errstate(all="ignore"):
                other = table.numbers[:, place] * (axis[-1] / table.numbers[-1, place])
            same_unit = table.columns[place].unit == table.columns[places[0]].unit
            if not np.allclose(axis, table.numbers[:, place] if same_unit else other, 1e-3, 0, True):
                raise CavlockError(
                    f"Several columns hold different frequencies ({listed(table)}). Give one of them, and "
                    "the two columns that were measured at it, with --columns F,A,B."
                )
        return places[0]
    if "time" in roles:
        raise CavlockError(
            f"It holds a time trace ({listed(table)}), not a frequency response. Export the transfer "
            "function, or estimate one with `cavlock estimate`. Or give `design` its --drive and --error."
        )
    first = table.numbers[:, 0].real
    counts = len(roles) > 3 and table.counts_rows()
    if roles[0] not in ("", "complex") or counts or not np.isfinite(first).any():
        raise CavlockError(f"It is unclear which column is the frequency ({listed(table)}). {_CHOOSE}")
    return 0


def _labelled_pairs(table: Table, places: list[int], notes: list[str]) -> list[Pair]:
    columns = table.columns
    pairs: list[Pair] = [(place,) for place in places if columns[place].role == "complex"]
    left: list[int] = []
    for channel in dict.fromkeys(columns[place].channel.casefold() for place in places):
        own = [i for i in places if columns[i].channel.casefold() == channel and columns[i].role in _PARTS]
        found = _within_channel(table, own)
        pairs += found
        left += [] if found else own
    kinds = sorted(columns[place].role for place in left)
    numbered = [place for place in left if re.search(r"\d|\b[A-D]$", columns[place].channel)]
    if kinds == ["magnitude", "phase"] and len(numbered) < 2 and not pairs:
        return [tuple(sorted(left, key=lambda place: columns[place].role))]
    for place in left if pairs else ():
        if columns[place].unit == "dB" and any(_is_drive(columns[pair[0]]) for pair in pairs):
            raise CavlockError(f"It is unclear which magnitude is the response ({listed(table)}). {_CHOOSE}")
        notes.append(f"Left out the column {columns[place].label!r}, since its channel is not complete.")
    return sorted(pairs)


def _is_drive(column: Column) -> bool:
    """Say whether an unnamed linear magnitude might be the drive's amplitude."""
    return column.role == "magnitude" and column.unit != "dB" and not column.channel


def _within_channel(table: Table, places: list[int]) -> list[Pair]:
    columns = table.columns
    real, imag, magnitude, phase = ([i for i in places if columns[i].role == role] for role in _PARTS)
    # Beside a gain, an amplitude is the drive's; and a phase may be given in two units.
    magnitude = (
        [i for i in magnitude if columns[i].unit == "dB"]
        or [i for i in magnitude if "gain" in columns[i].label.lower()]
        or magnitude
    )
    phase = [i for i in phase if columns[i].unit == columns[phase[0]].unit]
    phase = [i for i in phase if "unwrap" not in columns[i].label.lower()] or phase
    for firsts, seconds in ((real, imag), (magnitude, phase)):
        if firsts and seconds:
            if len(firsts) != len(seconds):
                raise _unpaired(table)
            pairs = list(zip(firsts, seconds, strict=True))
            # Each trace of a Bode 100 repeats the same real and imaginary parts.
            copies = [np.array_equal(table.numbers[:, a], table.numbers[:, firsts[0]]) for a in firsts[1:]]
            return [pairs[0]] if all(copies) and firsts is real else list(pairs)
    return []
