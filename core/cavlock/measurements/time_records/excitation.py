"""Multisines of low crest factor, orthogonal across realisations.

The phases minimise an l_p norm of rising p, after Guillaume, Schoukens, Pintelon and Kollar, "Crest-factor
minimization using nonlinear Chebyshev approximation methods" (1991), here by L-BFGS with FFT gradients.
"""

from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.files import File
from cavlock.interfaces import Outcome
from cavlock.measurements.time_records.cross_spectra import in_band
from cavlock.measurements.time_records.generator_files import write_excitation
from cavlock.measurements.time_records.records import MAX_CHANNELS
from cavlock.settings import Settings, validated

_MAX_VALUES = 2**25
_NORMS = (4, 16, 64, 256)
_STEPS_PER_NORM = 40
_SAMPLES_PER_CYCLE = 8  # Of the highest line, so that the peak between samples is lowered too.


class _Request(Settings):
    sample_rate_hz: PositiveFloat
    period_samples: int = Field(ge=8, le=2**20)
    band_hz: tuple[NonNegativeFloat, PositiveFloat]
    peak: PositiveFloat
    inputs: int = Field(ge=1, le=MAX_CHANNELS)
    blocks: PositiveInt
    periods: PositiveInt
    line_count: int | None = Field(ge=2)
    spacing: Literal["linear", "log"]
    seed: NonNegativeInt


def excite(
    *,
    sample_rate_hz: float,
    band_hz: tuple[float, float],
    period_samples: int = 8192,
    peak: float = 1.0,
    inputs: int = 1,
    blocks: int = 1,
    periods: int = 1,
    line_count: int | None = None,
    spacing: str = "linear",
    seed: int = 0,
    out: File | None = None,
) -> Outcome[Array]:
    """Make a test signal for measuring a plant: a periodic sum of sines (a multisine) with a low peak.

    Parameters
    ----------
    sample_rate_hz, period_samples
        The generator's rate and the length of a period. Their ratio is the frequency resolution.
    band_hz
        The lowest and highest frequency.
    peak
        The largest magnitude of any sample.
    inputs
        The number of actuators. Telling them apart takes that many runs (realisations), which make a
        block.
    blocks
        The number of blocks. Each has its own phases, so two or more show nonlinear distortion.
    periods
        How often each period is repeated.
    line_count, spacing
        How many sines of equal amplitude, spaced "linear" or "log". By default all, or 200 if "log".
    seed
        Chooses the starting phases.
    out
        A folder for `excitation.npy`, `lines.csv`, and a CSV file of each realisation for a generator.

    Returns
    -------
    Outcome
        Its value is samples x inputs x realisations x periods, with `inputs * blocks` realisations. Its
        diagnostics hold `lines` (the harmonic numbers), `frequency_hz`, `rms` and `crest_factor` (the peak
        over the RMS).

    Raises
    ------
    CavlockError
        If fewer than 2 sines fit in the band, or the signal would be too large to hold.

    Examples
    --------
    >>> import cavlock
    >>> drive = cavlock.excite(sample_rate_hz=1024, band_hz=(16, 64), period_samples=64, periods=3)
    >>> drive.value.shape, drive.diagnostics["frequency_hz"].tolist()
    ((64, 1, 1, 3), [16.0, 32.0, 48.0, 64.0])
    """
    request = validated(_Request, {key: value for key, value in locals().items() if key != "out"}, "excite")
    if (size := request.period_samples * request.inputs**2 * request.blocks * request.periods) > _MAX_VALUES:
        raise CavlockError(
            f"The excitation would hold {size} values, and the limit is {_MAX_VALUES}. Ask for fewer "
            "samples, blocks or periods."
        )
    lines, warnings = _lines(request)
    random = np.random.default_rng(request.seed)
    waves = np.concatenate([_block(lines, request, random) for _ in range(request.blocks)], axis=2)
    waves = waves / np.abs(waves).max() * request.peak
    rms = float(np.sqrt(np.mean(waves**2)))
    diagnostics = {
        "lines": lines,
        "frequency_hz": lines * request.sample_rate_hz / request.period_samples,
        "rms": rms,
        "crest_factor": request.peak / rms,
    }
    outcome = Outcome(np.repeat(waves[..., None], request.periods, axis=3), diagnostics, tuple(warnings))
    if out is not None:
        write_excitation(outcome, Path(out))
    return outcome


def _lines(request: _Request) -> tuple[Array, list[str]]:
    resolution = request.sample_rate_hz / request.period_samples
    lines = np.arange(1, (request.period_samples + 1) // 2)
    lines = lines[in_band(lines * resolution, request.band_hz)]
    warnings = []
    if 0 < request.band_hz[0] < resolution * (1 - 1e-12) or request.band_hz[1] > request.sample_rate_hz / 2:
        warnings.append(
            f"The band was narrowed to {lines[0] * resolution:g} to {lines[-1] * resolution:g} Hz, by the "
            "length of the period and by half the sample rate."
        )
    if (request.line_count or 0) > len(lines):
        warnings.append(f"The band holds only {len(lines)} lines. For more, lengthen the period.")
    count = min(request.line_count or (200 if request.spacing == "log" else len(lines)), len(lines))
    spaced = np.geomspace if request.spacing == "log" else np.linspace
    # Where the wanted lines are closer than the grid, each takes the next free one.
    rank = np.arange(count)
    wanted = np.rint(spaced(lines[0], lines[-1], count)).astype(int)
    return np.maximum.accumulate(wanted - rank) + rank, warnings


def _block(lines: Array, request: _Request, random: np.random.Generator) -> Array:
    """Samples x inputs x realisations: at each line, a DFT matrix with a phase for each input."""
    count = request.inputs
    turns = np.exp(2j * np.pi * np.outer(np.arange(count), np.arange(count)) / count)
    spectra = np.zeros((count, count, request.period_samples // 2 + 1), complex)
    for channel, row in enumerate(turns):
        # A turn by half a cycle changes only the sign, so it needs no place in the search.
        distinct = np.exp(2j * np.pi * np.unique(2 * channel * np.arange(count) % count) / (2 * count))
        phases = _low_crest_phases(lines, distinct, random.uniform(0, 2 * np.pi, len(lines)))
        spectra[channel][:, lines] = row[:, None] * np.exp(1j * phases)
    return np.moveaxis(np.fft.irfft(spectra, request.period_samples), 2, 0)


def _low_crest_phases(lines: Array, turns: Array, phases: Array) -> Array:
    """Lower the common peak of the multisines whose spectra are exp(i phases) times each of `turns`."""
    from scipy.fft import next_fast_len
    from scipy.optimize import minimize

    samples = next_fast_len(max(256, _SAMPLES_PER_CYCLE * int(lines[-1])), real=True)
    spectra = np.zeros((len(turns), samples // 2 + 1), complex)

    def log_norm(trial: Array, p: int) -> tuple[float, Array]:
        spectra[:, lines] = phasors = turns[:, None] * np.exp(1j * trial)
        waves = np.fft.irfft(spectra, samples)
        peak = np.abs(waves).max()
        waves /= peak
        # The clip keeps the powers out of the slow subnormal range.
        slope = np.maximum(np.abs(waves), 1e-100 ** (1 / p)) ** (p - 2) * waves
        total = (slope * waves).sum()
        gradient = -(phasors * np.fft.rfft(slope)[:, lines].conj()).imag.sum(axis=0)
        return np.log(peak) + np.log(total) / p, gradient * 2 / (samples * peak * total)

    options = {"maxiter": _STEPS_PER_NORM, "gtol": 0, "ftol": 0}
    for p in _NORMS:
        phases = minimize(log_norm, phases, args=(p,), jac=True, method="L-BFGS-B", options=options).x
    return phases
