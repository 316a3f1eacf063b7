"""An excitation as files: for NumPy, and for a waveform generator."""

import io
from pathlib import Path

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.files import write_together
from cavlock.interfaces import Outcome


def write_excitation(excitation: Outcome[Array], folder: Path) -> None:
    """Write `excitation.npy`, `lines.csv`, and one period of each realisation as CSV."""
    waves = excitation.value
    paths = [folder / f"realisation-{number + 1}.csv" for number in range(waves.shape[2])]
    if stale := sorted(set(folder.glob("realisation-*.csv")) - set(paths)):
        raise CavlockError(f"{stale[0]} is from another excitation. Remove it, or choose another --out.")
    content = io.BytesIO()
    np.save(content, waves)
    lines = np.column_stack([excitation.diagnostics["lines"], excitation.diagnostics["frequency_hz"]])
    files = {path.name: _csv(waves[:, :, number, 0]) for number, path in enumerate(paths)}
    files["lines.csv"] = _csv(lines, "line,frequency_hz")
    write_together(folder, {**files, "excitation.npy": content.getvalue()})


def _csv(rows: Array, header: str = "") -> str:
    text = io.StringIO()
    np.savetxt(text, rows, fmt="%.10g", delimiter=",", header=header, comments="")
    return text.getvalue()
