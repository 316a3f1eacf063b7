"""One response from several: sweeps over adjoining bands, and single loops that make up a matrix."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.systems.response import Response

_SAME_FREQUENCY = 1e-7
_AGREEMENT = 0.1


def combine(parts: Sequence[Response]) -> Outcome[Response]:
    """Join the parts that have the same signal names along frequency, and set the others side by side."""
    sweeps: dict[tuple[str, str], list[Response]] = defaultdict(list)
    for part in parts:
        for (row, output), (column, source) in product(enumerate(part.outputs), enumerate(part.inputs)):
            sweeps[output, source].append(part.part([row], [column]))
    outputs, inputs = (list(dict.fromkeys(side)) for side in zip(*sweeps, strict=True))
    if missing := [pair for pair in product(outputs, inputs) if pair not in sweeps]:
        raise CavlockError(
            f"No part gives the response of {missing[0][0]!r} to {missing[0][1]!r}. Every sensor needs a "
            "response to every actuator, so add a part for that pair."
        )
    notes: list[str] = []
    entries = [_joined(sweeps[pair], notes) for pair in product(outputs, inputs)]
    hz = _common_frequencies(entries, notes)

    def matrix(columns: list[Array]) -> Array:
        each = [
            np.interp(hz, entry.frequency_hz, column.ravel())
            for entry, column in zip(entries, columns, strict=True)
        ]
        return np.array(each).T.reshape(len(hz), len(outputs), len(inputs))

    stds = [entry.std for entry in entries if entry.std is not None]
    std = matrix(stds) if len(stds) == len(entries) else None
    if std is None and any(part.std is not None for part in parts):
        notes.append("Only some parts have a standard deviation (std), so none is kept.")
    response = Response(
        hz,
        matrix([entry.values for entry in entries]),
        std=std,
        inputs=inputs,
        outputs=outputs,
        records_rate_hz=next(filter(None, (part.records_rate_hz for part in parts)), None),
    )
    return Outcome(response, warnings=tuple(dict.fromkeys(notes)))


def _joined(sweeps: list[Response], notes: list[str]) -> Response:
    """Where sweeps overlap, the one with more points there is used: interleaving them would add a zigzag."""
    whole, *others = sorted(sweeps, key=lambda sweep: sweep.frequency_hz[0])
    for sweep in others:
        _check_seam(whole, sweep, notes)
        old, new = whole.frequency_hz, sweep.frequency_hz
        covered = (old >= new[0] * (1 - _SAME_FREQUENCY)) & (old <= new[-1] * (1 + _SAME_FREQUENCY))
        known = new <= old[-1] * (1 + _SAME_FREQUENCY)
        new_wins = known.sum() > covered.sum()
        kept = ~np.r_[covered & new_wins, known & ~new_wins]
        std = None if whole.std is None or sweep.std is None else np.concatenate([whole.std, sweep.std])[kept]
        whole = Response(np.r_[old, new][kept], np.concatenate([whole.values, sweep.values])[kept], std=std)
    return whole


def _check_seam(lower: Response, upper: Response, notes: list[str]) -> None:
    old, new = lower.frequency_hz, upper.frequency_hz
    shared = new <= old[-1] * (1 + _SAME_FREQUENCY)
    if not shared.any():
        if np.log(new[0] / old[-1]) > 5 * max(np.log(old[-1] / old[-2]), np.log(new[1] / new[0])):
            notes.append(
                f"Nothing was measured between {old[-1]:g} and {new[0]:g} Hz, where two sweeps join."
            )
        return
    theirs, ours = np.interp(new[shared], old, lower.values.ravel()), upper.values.ravel()[shared]
    gap = np.median(np.abs(ours - theirs) / np.maximum(np.abs(ours) + np.abs(theirs), 1e-300)) * 2
    if gap > _AGREEMENT and shared.all() and new[0] <= old[1] and new[-1] >= old[-2]:
        raise CavlockError(
            f"Two parts cover the same band but differ by {gap:.0%}, so they are not sweeps of one response. "
            "To make a matrix of them give --shape, or in a study each part's input and output."
        )
    if gap > _AGREEMENT:
        notes.append(
            f"Two sweeps differ by {gap:.0%} where they overlap, above {new[0]:g} Hz. Check their gains."
        )


def _common_frequencies(entries: list[Response], notes: list[str]) -> Array:
    """Every part's points within the band that all cover, so that no part loses a resonance."""
    grids = [entry.frequency_hz for entry in entries]
    low, high = max(grid[0] for grid in grids), min(grid[-1] for grid in grids)
    hz = np.unique(np.concatenate(grids))
    hz = hz[(hz >= low * (1 - _SAME_FREQUENCY)) & (hz <= high * (1 + _SAME_FREQUENCY))]
    if len(hz) < 2:
        raise CavlockError(
            "The parts of the matrix have no band in common. Measure them over the same frequencies."
        )
    hz = hz[np.r_[True, np.diff(hz) > _SAME_FREQUENCY * hz[1:]]] if len(grids) > 1 else hz
    if any(len(grid) != len(hz) for grid in grids):
        notes.append(
            f"The parts have different frequencies, and were interpolated from {low:g} to {high:g} Hz."
        )
    return np.asarray(hz)
