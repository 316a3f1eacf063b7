"""A positive function of frequency from a table, such as a limit or a weight."""

import re
from pathlib import Path

import numpy as np

from cavlock.errors import CavlockError
from cavlock.files import File
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.measurements.time_records.columns import chosen_column, naming, read_columns
from cavlock.systems.measured_noise import Spectrum


def read_curve(file: File) -> Spectrum:
    """Read a limit or a weight over frequency. The numbers are taken as they stand, with no unit applied.

    Parameters
    ----------
    file
        A table with a column of frequencies and one of positive values, such as a CSV with the header
        ``frequency_hz,limit``.

    Returns
    -------
    Spectrum
        Call it for its value at any frequencies. It is a straight line between its points on a log-log plot.

    Raises
    ------
    CavlockError
        If the file is not such a table.

    Examples
    --------
    >>> import numpy as np
    >>> import cavlock
    >>> np.savetxt("mask.csv", [[1, 4], [100, 0.04]], delimiter=",", header="frequency_hz,limit", comments="")
    >>> print(f"{cavlock.read_curve('mask.csv')(10):.3g}")
    0.4
    """
    with naming(Path(file)):
        columns = read_columns(SpectrumTable(file=Path(file)), is_record=False).value
        hz, place = columns.frequency_hz, chosen_column(columns, None)
        if "db" in re.findall("[a-z]+", columns.labels[place].lower()):
            raise CavlockError(f"Its column {columns.labels[place]!r} is in decibels. Give plain factors.")
        values = columns.numbers[:, place]
        if hz is None or len(hz) < 2 or not (np.isfinite(values) & (values > 0) & (hz > 0)).all():
            raise CavlockError("A curve needs two or more rows, each with a positive frequency and value.")
        return Spectrum(hz, values)
