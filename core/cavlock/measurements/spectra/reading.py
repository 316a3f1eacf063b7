"""From a file to a spectrum."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cavlock.arrays import Array
from cavlock.files import File
from cavlock.interfaces import Outcome
from cavlock.measurements.reading import value_with_warnings
from cavlock.measurements.spectra.densities import Densities, as_spectrum, total_rms
from cavlock.measurements.spectra.records import recorded
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.measurements.spectra.tabulated import tabulated
from cavlock.measurements.time_records.columns import chosen_column, naming, read_columns
from cavlock.settings import validated
from cavlock.systems.measured_noise import Spectrum


def read_spectrum(file: File, **settings: Any) -> Spectrum:
    """Read a noise's spectrum, or estimate it from a record in time.

    In an FFT, the first lines are set aside as an offset's leakage if they have the shape of a window and
    stand far above the lines that follow. Where several spans are joined, each line keeps its own width, and
    the finer span is used where they overlap.

    In a record, a phase in `rad`, `deg` or `cyc` is unwrapped, and a steady ramp is removed. Up to 10 samples
    that lie far from their neighbours are replaced by the neighbours' median, and more are kept as noise. The
    spectrum is then Welch's, starting at two cycles per segment.

    Dense spectra are averaged into 150 bands a decade, in a way that keeps their power and their narrow
    peaks. Whatever was cleaned or had to be guessed is given as a Python warning.

    Parameters
    ----------
    file
        A table in text or xlsx, or a MATLAB, HDF5, NumPy, TDMS or WAV file. A CSV with the header
        ``frequency_hz,density`` is a one-sided amplitude density.
    **settings
        What the file does not state: `kind`, `column`, `scale`, `resolution_bandwidth_hz`, `impedance_ohm`
        and `peak`; for a record `sample_rate_hz` and `segment_samples`; and `reader` with its `options`.

    Returns
    -------
    Spectrum
        The one-sided amplitude density, in the file's unit without its prefix.

    Raises
    ------
    CavlockError
        If the file leaves open what its numbers are. The message names the setting to give.

    Examples
    --------
    >>> import numpy as np
    >>> import cavlock
    >>> header = "Frequency (Hz),Noise (nV/rtHz)"
    >>> np.savetxt("noise.csv", [[1, 400], [100, 4]], delimiter=",", header=header, comments="")
    >>> print(f"{cavlock.read_spectrum('noise.csv')(10):.3g} V/rtHz")
    4e-08 V/rtHz
    """
    outcome = spectrum_from(validated(SpectrumTable, settings | {"file": Path(file)}, "read_spectrum"))
    return value_with_warnings(outcome)


def spectrum_from(table: SpectrumTable, excitation: Array | None = None) -> Outcome[Spectrum]:
    """Return the spectrum that a table names. The diagnostics say how the file was understood."""
    read = densities_from(table, excitation)
    spectrum = as_spectrum(read.value)
    rms = total_rms(spectrum, read.diagnostics["rms_from_hz"])
    return Outcome(spectrum, {**read.diagnostics, "rms": rms}, read.warnings)


def densities_from(table: SpectrumTable, excitation: Array | None = None) -> Outcome[Densities]:
    """Return the power density of the table's column, at every frequency that the file gives.

    A record is first freed of its response to the `excitation`.
    """
    with naming(table.file):
        read = read_columns(table, table.is_record or excitation is not None)
        columns, place = read.value, chosen_column(read.value, table.column)
        is_record = columns.frequency_hz is None
        found = (
            recorded(columns, [place], table, excitation) if is_record else tabulated(columns, place, table)
        )
    return Outcome(found.value, {**read.diagnostics, **found.diagnostics}, (*read.warnings, *found.warnings))


def records_from(
    table: SpectrumTable, wanted: Mapping[str, str | int], excitation: Array | None = None
) -> Outcome[tuple[Densities, dict[str, int]]]:
    """Return the cross-spectra of the columns that some signals name, and each signal's place among them."""
    with naming(table.file):
        read = read_columns(table, is_record=True)
        chosen = {name: chosen_column(read.value, column) for name, column in wanted.items()}
        places = list(dict.fromkeys(chosen.values()))
        found = recorded(read.value, places, table, excitation)
    rows = {name: places.index(place) for name, place in chosen.items()}
    return Outcome((found.value, rows), found.diagnostics, (*read.warnings, *found.warnings))
