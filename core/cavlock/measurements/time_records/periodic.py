"""The response to periodic excitation, free of leakage.

The method is the "robust" one of Pintelon and Schoukens, System Identification: A Frequency Domain
Approach (2012). Periods differ by noise; blocks of realisations differ by nonlinear distortion too.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.measurements.time_records.cross_spectra import (
    Records,
    adjoint,
    check_independence,
    condition,
    in_band,
    pooled,
)
from cavlock.measurements.time_records.records import batches
from cavlock.systems.response import Response

_WEAKEST_LINE = 1e-4  # In power, of the strongest: below it lie distortion and a converter's rounding.
_ABOVE_NOISE = 20.0  # Noise passes this on about one line in 100,000.
_REMEDY = "Give each block of realisations orthogonal inputs, as `cavlock excite` does."


def steady_periods(record: Array, period_samples: int | None, transient_periods: int) -> Array:
    """Return a view of the whole periods that follow the transient."""
    samples, channels, realisations, periods = record.shape
    if period_samples is not None and period_samples != samples:
        if periods > 1 or period_samples > samples:
            raise CavlockError(
                f"period_samples is {period_samples}, but the records hold {periods} x {samples} samples."
            )
        periods = samples // period_samples
        whole = record[: periods * period_samples, :, :, 0]
        record = np.moveaxis(whole.reshape(periods, period_samples, channels, realisations), 0, 3)
    if transient_periods >= periods:
        raise CavlockError(
            f"transient_periods is {transient_periods}, which leaves none of the {periods} periods. Lower "
            "it, or record for longer."
        )
    return record[..., transient_periods:]


def periodic_response(
    records: Records, sample_rate_hz: float, lines: Sequence[int] | None, band_hz: tuple[float, float] | None
) -> Outcome[Response]:
    """Return Y U^-1 at the excited lines, averaged over periods and over blocks of realisations."""
    samples, channels, realisations, periods = records.inputs.shape
    if realisations < channels:
        raise CavlockError(
            f"Too few realisations: {channels} inputs need {channels} or more, on the records' third axis, "
            f"and there are {realisations}. {_REMEDY}"
        )
    bins, warnings = _excited_lines(records.drive) if lines is None else (_given_lines(lines, samples), [])
    bins = bins[in_band(bins * sample_rate_hz / samples, band_hz)]
    hz = bins * sample_rate_hz / samples
    u, y, drive = (_mean_spectrum(one)[bins] for one in (records.inputs, records.outputs, records.drive))
    # Spare realisations join the last block, which is then solved by least squares.
    blocks = np.split(np.arange(realisations), channels * np.arange(1, realisations // channels))
    conditions = np.max([condition(x[..., b] @ adjoint(x[..., b])) for b in blocks for x in (u, drive)], 0)
    warnings += check_independence(conditions, hz, _REMEDY)

    # Dividing by the drive first averages closed-loop noise away before the inputs are inverted.
    # Each channel is scaled to unit size, so that its units cannot spoil an inverse.
    drive = drive / np.linalg.norm(drive, axis=2, keepdims=True)
    u_size = np.linalg.norm(u, axis=2, keepdims=True)
    weights = np.concatenate([np.linalg.pinv(drive[..., block]) for block in blocks], axis=1)
    weights = weights @ np.linalg.inv(u / u_size @ weights) / u_size.swapaxes(1, 2)
    values = y @ weights
    amplification = (np.abs(weights) ** 2).sum(axis=1, keepdims=True)
    error = y - values @ u
    variances = {}
    if periods > 1:
        noise, unsettled = _noise_variance(records, bins, values, error)
        if unsettled:
            later = {name: one[..., 1:] for name, one in vars(records).items() if one is not None}
            found = periodic_response(replace(records, **later), sample_rate_hz, lines, band_hz)
            dropped = found.diagnostics.get("unsettled_periods", 0) + 1
            return replace(found, diagnostics={**found.diagnostics, "unsettled_periods": dropped})
        variances["noise"] = noise[:, :, None] * amplification
    if len(blocks) > 1:
        scatter = sum(np.abs(error[..., block] @ weights[:, block]) ** 2 for block in blocks)
        total = pooled(scatter / amplification, len(blocks) - 1) * amplification
        variances["total"] = total * len(blocks) / (len(blocks) - 1)
    if not variances:
        warnings.append(
            "One period of one block gives no standard deviation, and no check that the records are "
            "periodic. Record more periods; if these records hold several, give period_samples."
        )
    size = np.maximum(np.abs(values), np.finfo(float).tiny ** 0.5)
    diagnostics = {"method": "periodic", "lines": len(bins), "periods": periods, "blocks": len(blocks)}
    diagnostics |= {"input_condition": float(conditions.max())} | {
        f"median_relative_{name}_std": float(np.median(np.sqrt(variance) / size))
        for name, variance in variances.items()
    }
    std = np.sqrt(np.max(list(variances.values()), axis=0)) if variances else None
    return Outcome(Response(hz, values, std=std), diagnostics, tuple(warnings))


def _mean_spectrum(record: Array) -> Array:
    return np.fft.rfft(record.mean(axis=3, dtype=float), axis=0)


def _period_spectra(record: Array, values_each: int) -> Iterator[Array]:
    """Spectra of a few periods at a time."""
    for some in batches(record.shape[3], values_each):
        yield np.fft.rfft(record[..., some].astype(float), axis=0)


def _given_lines(lines: Sequence[int], samples: int) -> Array:
    if len(set(lines)) < 2 or 2 * max(lines) >= samples:
        raise CavlockError(
            f"lines must hold 2 or more harmonic numbers (not Hz) from 1 to {(samples - 1) // 2}, for a "
            f"period of {samples} samples. Found {len(set(lines))}, up to {max(lines, default=0)}."
        )
    return np.unique(lines)


def _excited_lines(drive: Array) -> tuple[Array, list[str]]:
    """The lines where every channel stands clear of its noise, and is not far below its strongest."""
    samples, _, realisations, periods = drive.shape
    usable = slice(1, (samples + 1) // 2)
    mean = _mean_spectrum(drive)[usable]
    power = (np.abs(mean) ** 2).mean(axis=2)
    floor = _WEAKEST_LINE * power.max(axis=0)
    if periods > 1:
        scatter = sum(
            (np.abs(spectra[usable] - mean[..., None]) ** 2).mean(axis=2).sum(axis=2)
            for spectra in _period_spectra(drive, drive[..., 0].size)
        )
        variance = np.asarray(scatter) / (periods - 1)
        if (variance.sum(axis=0) > 2 * power.sum(axis=0)).any():
            raise CavlockError(
                f"The excitation does not repeat every {samples} samples. Check period_samples, give the "
                'lines if it is buried in noise, or use method = "welch".'
            )
        floor = np.maximum(floor, _ABOVE_NOISE * pooled(variance, realisations * (periods - 1)) / periods)
    clearance = (power / np.maximum(floor, np.finfo(float).tiny)).min(axis=1)
    bins = np.flatnonzero(clearance > 1) + 1
    if len(bins) < 2:
        raise CavlockError(
            f"Found {len(bins)} lines at which every input is excited above its noise, in a period of "
            f"{samples} samples, and 2 are needed. Check period_samples, or give the lines."
        )
    doubtful = int(((clearance > 0.5) & (clearance < 2)).sum())
    warning = (
        f"{len(bins)} frequencies (lines) were taken as excited, but {doubtful} lie within 3 dB of the "
        "threshold for that, and could be either. Check the period, and give the lines."
    )
    return bins, [warning] if doubtful > 0.02 * len(bins) else []


def _noise_variance(records: Records, bins: Array, values: Array, mean: Array) -> tuple[Array, bool]:
    """The variance of the period average of Y - G U, and whether the first period is a transient.

    Noise on both sides counts, as correlated.
    """
    _, _, realisations, periods = records.inputs.shape
    each = records.inputs[..., 0].size + records.outputs[..., 0].size
    scatter, first = np.zeros(mean.shape[:2]), None
    for u, y in zip(
        _period_spectra(records.inputs, each), _period_spectra(records.outputs, each), strict=True
    ):
        error = y[bins] - np.einsum("foi,firp->forp", values, u[bins]) - mean[..., None]
        energy = (np.abs(error) ** 2).sum(axis=2)
        first = energy[..., 0] if first is None else first
        scatter += energy.sum(axis=2)
    assert first is not None
    residuals = realisations * (periods - 1)
    others = (scatter - first).sum(axis=0) / (periods - 1)
    unsettled = periods > 2 and len(bins) * realisations >= 20 and (first.sum(axis=0) > 3 * others).any()
    return pooled(scatter / residuals, residuals) / periods, bool(unsettled)
