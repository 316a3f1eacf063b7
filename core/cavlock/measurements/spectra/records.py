"""From columns of samples in time to their cross-spectra, by Welch's method."""

from collections.abc import Sequence

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Columns, Outcome
from cavlock.measurements.cleaning import PLACEHOLDER
from cavlock.measurements.spectra.densities import Densities
from cavlock.measurements.spectra.samples import noise_samples
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.measurements.time_records.clock import sample_rate
from cavlock.measurements.time_records.columns import title
from cavlock.measurements.time_records.cross_spectra import diagonal
from cavlock.measurements.time_records.unexcited import unexcited
from cavlock.measurements.time_records.welch import cross_power, default_length, segment_count, usable_bins
from cavlock.measurements.units import named, signal_unit, unknown_unit

_LONGEST_DEFAULT_SEGMENT = 2**18
_HANN_MEAN_SQUARE = 3 / 8
_FEW_SEGMENTS = 8
_SHORT_SEGMENT = 256
_MOST_MISSED = 0.3  # Of a record's variance. Chance moves that of a narrow resonance by less.


def recorded(
    columns: Columns, places: Sequence[int], table: SpectrumTable, excitation: Array | None = None
) -> Outcome[Densities]:
    """Return the cross-spectra of some columns, without their response to the `excitation`."""
    if stray := table.keys_for_tables():
        raise CavlockError(f"It is a record in time, which takes no {stray}.")
    if table.kind not in (None, "record"):
        raise CavlockError(
            f"It has no column of frequencies, so it cannot be a spectrum of the kind {table.kind}. Add that "
            "column, or leave out kind if the file is a record in time."
        )
    notes: list[str] = []
    rate, samples = sample_rate(columns, table.sample_rate_hz, notes), len(columns.numbers)
    if not rate:
        raise CavlockError(
            "It has no column of frequencies, which a spectrum needs, and no column of times. If it is a "
            f"record in time, give {named('sample_rate_hz')}."
        )
    length = table.segment_samples or default_length(samples, 1, 1, _LONGEST_DEFAULT_SEGMENT)
    segments = segment_count(samples, 1, length)[0]
    if segments < (needed := 2 * len(places) - 1 + 2 * (len(places) > 1)):
        raise CavlockError(
            f"Its {samples} samples give {segments} segments of {length}, and {needed} are needed. Record "
            f"for longer, or lower {named('segment_samples')}."
        )
    units = [signal_unit(columns.labels[place]) for place in places]
    signals = np.column_stack(
        [
            noise_samples(np.array(columns.numbers[:, place], float), unit, title(columns, place), notes)
            for place, unit in zip(places, units, strict=True)
        ]
    )
    if excitation is not None:
        signals = unexcited(signals, excitation)
    signals *= [table.scale * unit.factor for unit in units]
    if np.abs(signals).max() > PLACEHOLDER:
        raise CavlockError("Its samples are too large for a noise. Check its scale.")
    titles = [title(columns, place) for place in places]
    densities = welch_densities(signals, rate, length)
    # The short segments of a short record miss slow noise. Some averages are a fair price for seeing it.
    while (
        not table.segment_samples
        and length < _SHORT_SEGMENT
        and segment_count(samples, 1, 2 * length)[0] >= _FEW_SEGMENTS * len(places)
        and _missed(densities, signals.var(axis=0), titles)
    ):
        length *= 2
        segments, densities = segment_count(samples, 1, length)[0], welch_densities(signals, rate, length)
    notes += _missed(densities, signals.var(axis=0), titles)
    for place, unit in zip(places, units, strict=True):
        notes += [] if unit.base else unknown_unit(columns.labels[place], title(columns, place))
    if segments < _FEW_SEGMENTS * len(places):
        notes.append(
            f"Only {segments} segments were averaged, so the spectrum is rough. Record for longer, or lower "
            f"{named('segment_samples')}."
        )
    told = {"values": ", ".join(titles), "kind": "record"}
    told |= {"unit": ", ".join(unit.base for unit in units if unit.base)}
    counts = {"sample_rate_hz": rate, "segment_samples": length, "segments": segments, "rms_from_hz": 0.0}
    return Outcome(densities, {**told, **counts}, tuple(notes))


def welch_densities(signals: Array, rate: float, length: int) -> Densities:
    """Return the cross-spectra of samples x signals, or of several such records along a third axis."""
    records = signals.reshape(*signals.shape[:2], -1, 1)
    bins, (segments, independent) = usable_bins(length), segment_count(len(signals), records.shape[2], length)
    power = cross_power([records], length, bins)
    power *= 2 / (rate * segments * length * _HANN_MEAN_SQUARE)
    return Densities(bins * rate / length, power, True, independent)


def _missed(densities: Densities, variances: Array, titles: Sequence[str]) -> list[str]:
    """Warn where a record's variance is not in its spectrum."""
    hz, power = densities.hz, diagonal(densities.power)
    spacing = hz[1] - hz[0]
    held = power.sum(axis=0) * spacing + power[0] * (hz[0] - spacing / 2)
    return [
        f"The spectrum of {where} holds only {part / variance:.0%} of the record's variance. The rest is a "
        f"transient, or a drift below {hz[0]:g} Hz, and either can leak into the lowest points. Record for "
        "longer, once the signal has settled."
        for where, part, variance in zip(titles, held, variances, strict=True)
        if part < (1 - _MOST_MISSED) * variance
    ]
