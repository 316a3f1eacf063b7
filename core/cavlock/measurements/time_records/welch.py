"""The response to any broadband excitation, from averaged cross-spectra.

G = S_yr S_ur^-1, where r is the reference. Noise that goes round a loop is not correlated with r, so it
leaves no bias (the joint input-output estimate). With no reference r = u, and this is the H1 estimate.
"""

from itertools import product

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.measurements.time_records.cross_spectra import (
    Records,
    adjoint,
    check_independence,
    condition,
    diagonal,
    in_band,
    pooled,
)
from cavlock.measurements.time_records.records import batches
from cavlock.systems.response import Response

_SEGMENTS_PER_INPUT = 32
_LONGEST_DEFAULT_SEGMENT = 2**14
_SEARCHED_SAMPLES = 2**17
_OVERLAP_CORRELATION = 1 / 6  # Between Hann windows that overlap by half.
_FEW_SEGMENTS_PER_INPUT = 8
_LINES_IN_BAND = 16
_MOST_UNRELATED = 0.1
_SHORT_SEGMENT = 256
_FINER = "raise segment_samples, with a longer record if need be"
_REMEDY = "Drive each input with its own noise over the whole band, or narrow band_hz."


def welch_response(
    records: Records, sample_rate_hz: float, segment_samples: int | None, band_hz: tuple[float, float] | None
) -> Outcome[Response]:
    """Return the estimate from Hann-windowed segments that overlap by half."""
    samples, channels, realisations, periods = records.inputs.shape
    length = segment_samples or _fitting_length(
        samples, realisations * periods, channels, sample_rate_hz, band_hz
    )
    segments, independent = segment_count(samples, realisations * periods, length)
    if independent < channels + 2:
        raise CavlockError(
            f"Too few segments: records of {samples} samples give {segments} of {length} samples, and "
            f"{channels} inputs need {channels + 3}. Record for longer, or lower segment_samples."
        )
    bins = usable_bins(length)
    bins = bins[in_band(bins * sample_rate_hz / length, band_hz, _FINER)]
    hz = bins * sample_rate_hz / length

    signals = [one for one in (records.outputs, records.inputs, records.reference) if one is not None]
    power = cross_power(signals, length, bins)
    outputs = records.outputs.shape[1]
    y, u, r = slice(outputs), slice(outputs, outputs + channels), slice(-channels, None)
    conditions = np.maximum(condition(power[:, u, u]), condition(power[:, r, r]))
    warnings = _repetition(records.drive)
    warnings += check_independence(conditions, hz, warnings[0] if warnings else _REMEDY)
    inverse = _inverse(power, u, r)
    values = power[:, y, r] @ inverse

    # The power of y - G u. For H1 it is (1 - multiple coherence) S_yy.
    mixing = np.concatenate([np.tile(np.eye(outputs), (len(hz), 1, 1)), -values], axis=2)
    output_power = diagonal(power[:, y, y])
    residual = diagonal(mixing @ power[:, : u.stop, : u.stop] @ adjoint(mixing))
    residual = np.maximum(residual, np.finfo(float).eps * output_power)
    freedom = independent - channels
    amplification = diagonal(adjoint(inverse) @ power[:, r, r] @ inverse)
    std = np.sqrt(pooled(residual / freedom, freedom)[:, :, None] * amplification[:, None, :])

    explained = diagonal(power[:, y, r] @ _inverse(power, r, r) @ power[:, r, y])
    coherence = explained / np.maximum(output_power, np.finfo(float).tiny)
    if independent < _FEW_SEGMENTS_PER_INPUT * channels:
        warnings.append(
            f"Only {segments} segments were averaged for {channels} inputs, so the coherence reads high and "
            "the standard deviation is rough. Record for longer, or lower segment_samples."
        )
    # Chance alone leaves the drive a share of channels / independent in any signal.
    unrelated = (coherence < min(3 * channels / independent, 0.5)).all(axis=1)
    # Chance passes this in one record of a hundred. Beyond the lines that pass, there is only noise.
    clear = hz[coherence.max(axis=1) > -np.expm1(-channels * np.log(100 * coherence.size) / freedom)]
    if records.reference is not None and len(clear) < 2 and independent >= _FEW_SEGMENTS_PER_INPUT * channels:
        raise CavlockError(
            "No output follows the excitation at any frequency, so these records show the controller and not "
            "the plant. Check that the excitation was on and its column is right, or drive harder."
        )
    if band_hz is None and unrelated.mean() > _MOST_UNRELATED and len(clear) >= _LINES_IN_BAND:
        return welch_response(records, sample_rate_hz, length, (clear[0], clear[-1]))
    if unrelated.mean() > _MOST_UNRELATED:
        warnings.append(
            f"No output is coherent with the excitation at {unrelated.sum()} of {len(hz)} frequencies, so "
            "the estimate there is noise. Narrow band_hz, or drive harder."
        )
    if records.reference is None:
        warnings.append(
            "With no reference this estimate is biased if the records were taken in lock. In that case, "
            "also record the injected signal, and give it as the reference."
        )
    diagnostics = {
        "method": "welch",
        "segment_samples": length,
        "segments": segments,
        "input_condition": float(conditions.max()),
        "median_coherence": float(np.median(coherence)),
        "coherence": coherence,
    }
    return Outcome(Response(hz, values, std=std), diagnostics, (*warnings, *_unresolved(hz, values, std)))


def segment_count(samples: int, records: int, length: int) -> tuple[int, float]:
    """Return how many segments the records hold, and how many independent ones those are worth."""
    in_a_row = max(0, (samples - length) // (length // 2) + 1)
    segments = in_a_row * records
    return segments, segments / (1 + 2 * _OVERLAP_CORRELATION**2 * (1 - 1 / max(in_a_row, 1)))


def usable_bins(length: int) -> Array:
    """Return a segment's lines below Nyquist. Removing its mean disturbs line 1 too, through the window."""
    return np.arange(2, (length + 1) // 2)


def default_length(samples: int, records: int, channels: int, longest: int = _LONGEST_DEFAULT_SEGMENT) -> int:
    """Return the longest power of two that leaves enough segments to average."""
    length = longest
    while length > 16 and (2 * samples // length - 1) * records < _SEGMENTS_PER_INPUT * channels:
        length //= 2
    return length


def _fitting_length(
    samples: int, records: int, channels: int, sample_rate_hz: float, band_hz: tuple[float, float] | None
) -> int:
    """Lengthen the default segment of a short record, as far as that can spare averages.

    A short segment smears the response and misses the band's low end, and the std shows neither.
    """
    length = default_length(samples, records, channels)
    low, high = band_hz or (0, np.inf)
    while True:
        hz = usable_bins(length) * sample_rate_hz / length
        lines = ((hz >= low) & (hz <= high)).sum()
        segments, independent = segment_count(samples, records, 2 * length)
        if lines < 2:  # A rough estimate, with its warning, is better than none.
            is_better = independent >= channels + 2
        elif lines < _LINES_IN_BAND:
            is_better = segments >= _FEW_SEGMENTS_PER_INPUT * channels
        else:
            is_better = length < _SHORT_SEGMENT and independent >= _FEW_SEGMENTS_PER_INPUT * channels
        if not is_better:
            return length
        length *= 2


def _inverse(power: Array, rows: slice, columns: slice) -> Array:
    """Invert a block with its signals scaled to unit size, so that their units do not choose the pivots."""
    size = np.sqrt(diagonal(power))
    scale = size[:, rows, None] * size[:, None, columns]
    return np.asarray(np.linalg.inv(power[:, rows, columns] / scale) / scale.swapaxes(1, 2))


def cross_power(signals: list[Array], length: int, bins: Array) -> Array:
    """Return the sum over Hann-windowed segments of z z^H, where z stacks the records' channels."""
    channels = sum(one.shape[1] for one in signals)
    window = np.hanning(length + 1)[:-1]
    power = np.zeros((len(bins), channels, channels), complex)
    for realisation, period in product(*map(range, signals[0].shape[2:])):
        views = [
            np.lib.stride_tricks.sliding_window_view(one[..., realisation, period], length, 0)[:: length // 2]
            for one in signals
        ]
        for some in batches(len(views[0]), channels * length):
            segments = np.concatenate([view[some] for view in views], axis=1, dtype=float)
            segments -= segments.mean(axis=2, keepdims=True)
            spectra = np.ascontiguousarray(np.fft.rfft(segments * window)[..., bins].T)
            power += spectra @ adjoint(spectra)
    return power


def _unresolved(hz: Array, values: Array, std: Array) -> list[str]:
    """Warn where the response bends so sharply between lines that the window must have smoothed it."""
    bend = np.abs(np.diff(values, 2, axis=0))
    largest = np.maximum(np.abs(values[:-2]), np.maximum(np.abs(values[1:-1]), np.abs(values[2:])))
    sharp = (bend > 0.5 * largest) & (bend > 6 * np.maximum(std[:-2], std[2:]))
    if not sharp.any():
        return []
    return [
        f"The response changes too fast for the resolution near {hz[1 + np.argwhere(sharp)[0, 0]]:g} Hz, so "
        "a resonance there reads too low. Raise segment_samples, or use a periodic excitation."
    ]


def _repetition(drive: Array) -> list[str]:
    """Warn of a periodic drive, between whose lines there is only leakage, coherent but wrong."""
    if not (period := period_of(drive)):
        return []
    return [
        f"The excitation seems to repeat every {period} samples, and Welch's estimate is wrong between the "
        "lines of a periodic one. Give period_samples instead."
    ]


def period_of(drive: Array) -> int | None:
    """Return after how many samples a record's first channel repeats, if it does."""
    start = drive[:_SEARCHED_SAMPLES, 0, 0, 0]
    wave = start - start.mean(dtype=float)
    lags = np.arange(len(wave) // 2 + 1)
    products = np.fft.irfft(np.abs(np.fft.rfft(wave, 2 * len(wave))) ** 2)[lags]
    energy = np.concatenate([[0], np.cumsum(wave**2)])
    overlap = energy[len(wave) - lags] + energy[-1] - energy[lags]
    likeness = 2 * products / np.maximum(overlap, np.finfo(float).tiny)
    repeats = (likeness > 0.99) & (np.minimum.accumulate(likeness) < 0)
    if not repeats.any():
        return None
    # Noise makes any multiple of the period the best by chance.
    best = likeness[repeats].max()
    return int(np.flatnonzero(repeats & (1 - likeness < 1.2 * (1 - best) + 1e-4))[0])
