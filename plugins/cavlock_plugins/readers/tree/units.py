"""What a named array states of its unit: by an attribute, else by its name."""

from dataclasses import dataclass, field

from cavlock import CavlockError
from cavlock.numerics import Array
from cavlock_plugins.readers import units
from cavlock_plugins.readers.frequency_scale import in_hertz, scale_of
from cavlock_plugins.readers.tree.leaves import Leaf

_FREQUENCY_WORDS = {"f", "ff", "freq", "freqs", "frq", "frequency", "frequencies", "fvec", "freqvec"}
_FREQUENCY_WORDS |= {"angular", *units.ANGULAR_WORDS}


@dataclass
class Notes:
    """What was understood, and what was only assumed."""

    diagnostics: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def is_frequency(leaf: Leaf) -> bool:
    """Say whether an array is named like frequencies."""
    return any(word in _FREQUENCY_WORDS or word.endswith("hz") for word in leaf.words)


def frequencies(leaf: Leaf, given: str | None, scale: str | None, notes: Notes) -> Array:
    """Return an array of frequencies in hertz."""
    stated = units.frequency_spelt(leaf.unit) or units.frequency_unit_in(leaf.label)
    unit = units.frequency_unit(stated, given, f"the array {leaf.path!r}", notes.warnings)
    numbers, label = leaf.load().ravel().astype(float), f"{leaf.label} {leaf.unit}"
    scale = scale or scale_of(label, numbers, f"the array {leaf.path!r}", notes.warnings)
    hz, notes.diagnostics["frequency"] = in_hertz(numbers, unit, scale, leaf.path)
    return hz


def radians(leaf: Leaf, hz: Array, phase: Array, given: str | None, notes: Notes) -> Array:
    """Return in radians the leaf's `phase`, whose first axis runs over `hz`."""
    stated = units.phase_spelt(leaf.unit) or units.phase_unit_in(leaf.label)
    phase, unit = units.radians(hz, phase, stated, given, f"the array {leaf.path!r}", notes.warnings)
    notes.diagnostics["phase"] = f"{leaf.path} in {unit}"
    return phase


def magnitudes(leaf: Leaf, form: str | None, notes: Notes) -> tuple[Array, bool]:
    """Return an array of magnitudes as plain ratios, and whether it was in decibels."""
    size, words, stated = leaf.load().astype(float), set(leaf.words), ""
    if {*words, leaf.unit.lower()} & {"db", "magdb", "logmag"} or leaf.unit.lower().startswith("db"):
        stated = "db-phase"
    elif leaf.unit or words & {"lin", "linear", "abs"}:
        stated = "magnitude-phase"
    if form := units.overridden(stated, form, f"the array {leaf.path!r}", notes.warnings):
        in_db = form == "db-phase"
    else:
        in_db = bool((size < 0).any())
        advice = "--values db-phase or --values magnitude-phase"
        if not in_db and words & {"gain", "log"}:
            raise CavlockError(f"The array {leaf.path!r} could be in dB or linear. Give {advice}.")
        notes.warnings.append(
            f"{leaf.path!r} states no unit, so is taken as {'dB' if in_db else 'linear'}. To say which it "
            f"is, give {advice}."
        )
    if not in_db and (size < 0).any():
        raise CavlockError(
            f"The magnitude {leaf.path!r} is negative. If it is in dB, give --values db-phase."
        )
    notes.diagnostics["magnitude"] = f"{leaf.path}, {'in dB' if in_db else 'linear'}"
    return 10 ** (size / 20) if in_db else size, in_db
