"""From the rows of a file to a response, with a sentence for those that were set aside or averaged."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.systems.response import Response

# Instruments write 9.9e37, or 9.91e37, for an overload or a missing value.
PLACEHOLDER = 1e30
MAX_VALUES = 20_000_000


def clean(
    frequency_hz: ArrayLike,
    values: ArrayLike,
    *,
    std: ArrayLike | None = None,
    inputs: Sequence[str] = (),
    outputs: Sequence[str] = (),
) -> Outcome[Response]:
    """Make a response of raw rows, as a reader should.

    Rows at 0 Hz, with NaN, or with a placeholder (0 in every channel, or above 1e30) are set aside. The
    rest are sorted, and repeated frequencies are averaged. Outliers are kept.

    Parameters
    ----------
    frequency_hz, values, std, inputs, outputs
        As for `Response`, with one row for each frequency.

    Returns
    -------
    Outcome
        Its value is the `Response`, and it has a warning for rows that were set aside or averaged.

    Raises
    ------
    CavlockError
        If a frequency is negative, or fewer than half of the rows can be used.

    Examples
    --------
    >>> import cavlock
    >>> cleaned = cavlock.clean([0, 10, 20, 30], [1, 1, 0.9 - 0.1j, 0.8 - 0.2j])
    >>> cleaned.warnings
    ('Set aside 1 row at 0 Hz, first at data row 1.',)
    """
    hz, table = np.asarray(frequency_hz), np.asarray(values)
    spread = None if std is None else np.asarray(std)
    if table.size > MAX_VALUES:
        raise CavlockError(f"It holds {table.size:,} values, and at most {MAX_VALUES:,} can be read.")
    numeric = hz.dtype.kind in "iuf" and all(
        part.dtype.kind in "iufc" for part in (table, spread) if part is not None
    )
    shaped = hz.ndim == 1 and table.size and table.shape[:1] == hz.shape
    notes: list[str] = []
    # Whatever is not a table of numbers is left for Response to refuse.
    if numeric and shaped and (spread is None or spread.size == table.size):
        spread = None if spread is None else spread.reshape(table.shape) if spread.ndim == 1 else spread
        kept = _usable_rows(hz, table, spread, notes)
        hz, table, spread = _merged(hz[kept], table[kept], None if spread is None else spread[kept], notes)
    response = Response(hz, table, std=spread, inputs=inputs, outputs=outputs)
    return Outcome(response, warnings=tuple(notes))


def _usable_rows(hz: Array, table: Array, spread: Array | None, notes: list[str]) -> Array:
    size = np.abs(table).reshape(len(hz), -1)
    if (hz < 0).any():
        raise CavlockError(
            f"Frequencies cannot be negative, but one is {hz[hz < 0][0]:g} Hz. Is that column the frequency?"
        )
    broken = ~(np.isfinite(hz) & np.isfinite(size).all(axis=1))
    if spread is not None:
        broken |= ~np.isfinite(spread).reshape(len(hz), -1).all(axis=1)
    reasons = {
        "at 0 Hz": hz == 0,
        "with NaN or infinity": broken,
        "with a placeholder for a value": (size > PLACEHOLDER).any(axis=1)
        | ~size.any(axis=1)
        | (hz > PLACEHOLDER),
    }
    kept = np.ones(len(hz), bool)
    for reason, rows in reasons.items():
        if (rows := rows & kept).any():
            notes.append(
                f"Set aside {_count(rows.sum(), 'row')} {reason}, first at data row {rows.argmax() + 1}."
            )
            kept &= ~rows
    if notes and kept.sum() < max(len(hz) / 2, 2):
        raise CavlockError(f"Only {kept.sum()} of its {len(hz)} rows can be used. {' '.join(notes)}")
    return kept


def _merged(
    hz: Array, table: Array, spread: Array | None, notes: list[str]
) -> tuple[Array, Array, Array | None]:
    steps = np.diff(hz.astype(float))
    if (steps > 0).all():
        return hz, table, spread
    order = np.argsort(hz, kind="stable")
    distinct, starts, counts = np.unique(hz[order], return_index=True, return_counts=True)
    if (counts > 1).any():
        repeats = _count((counts > 1).sum(), "repeated frequency", "repeated frequencies")
        notes.append(f"Averaged the rows at {repeats}.")
    counts = counts.reshape(-1, *[1] * (table.ndim - 1))
    if spread is not None:
        spread = np.sqrt(np.add.reduceat(spread[order] ** 2, starts)) / counts
    return distinct, np.add.reduceat(table[order], starts) / counts, spread


def _count(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
