"""The noise budget from spectra on a grid, with each signal under the condition that is worst for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cavlock.analysis.noise.open_loop import OpenLoopNoise
from cavlock.analysis.noise.rms import band_rms
from cavlock.analysis.noise.signal_noise import NoiseBudget, SignalNoise, about_ranges, is_detuning
from cavlock.arrays import Array
from cavlock.systems.closed_loop import widths
from cavlock.systems.signals import Signal, names
from cavlock.systems.specification import RmsBand


@dataclass(frozen=True, eq=False)
class InLock:
    """What `NoisyPlant.in_lock` returns, and the number of its measurement if there are several."""

    hz: Array
    noise: OpenLoopNoise
    signals: Array
    measurement: int | None = None

    def rms(self, row: int, band_hz: tuple[float, float] | None) -> float:
        """Return the RMS of one of the errors and actuators."""
        return band_rms(self.hz, (np.abs(self.signals[:, row]) ** 2).sum(axis=1), band_hz)


def cumulative_rms(hz: Array, density: Array, band_hz: tuple[float, float] | None = None) -> Array:
    """Return the RMS from each frequency upwards, within a band."""
    low, high = band_hz or (0, np.inf)
    power = widths(hz) * density * ((hz >= low) & (hz <= high))
    return np.asarray(np.sqrt(np.cumsum(power[::-1])[::-1]))


def over_band(noise: SignalNoise, hz: Array, band_hz: tuple[float, float] | None) -> SignalNoise:
    """Return a signal's noise with each RMS integrated from its spectrum, over a band."""
    shares = {source: band_rms(hz, each, band_hz) for source, each in noise.spectrum_by_source.items()}
    shares = dict(sorted(shares.items(), key=lambda item: -item[1]))
    free = noise.open_loop_spectrum
    return replace(
        noise,
        rms=band_rms(hz, noise.spectrum, band_hz),
        rms_by_source=shares,
        spectrum_by_source={source: noise.spectrum_by_source[source] for source in shares},
        open_loop_rms=None if free is None else band_rms(hz, free, band_hz),
        cumulative_rms=cumulative_rms(hz, noise.spectrum, band_hz),
        band_hz=band_hz,
    )


def completed(exact: NoiseBudget, residual: RmsBand | None) -> NoiseBudget:
    """Return a model's exact budget with the figures that only a grid gives."""
    hz = exact.frequency_hz
    errors, actuators = (
        {
            name: replace(over_band(each, hz, None), rms=each.rms, rms_by_source=each.rms_by_source)
            for name, each in side.items()
        }
        for side in (exact.errors, exact.actuators)
    )
    aim = errors[residual.signal] if residual else None
    if aim and residual and residual.band_hz:
        aim = over_band(aim, hz, residual.band_hz)
    return replace(exact, errors=errors, actuators=actuators, residual=aim)


def spectral_budget(
    locks: Sequence[InLock],
    errors: Sequence[Signal],
    actuators: Sequence[Signal],
    residual: RmsBand | None,
    *,
    settles: bool,
) -> NoiseBudget:
    """Return the budget. Only a plant that `settles` with no controller has noise in the open loop."""
    signals = [*errors, *actuators]
    wanted: list[tuple[int, tuple[float, float] | None]] = [(row, None) for row in range(len(signals))]
    wanted += [(names(signals).index(residual.signal), residual.band_hz)] if residual else []
    worst = [locks[int(np.argmax([lock.rms(*each) for lock in locks]))] for each in wanted]
    # Straight lines through more points keep each condition's integral.
    hz = np.unique(np.concatenate([lock.hz for lock in worst]))

    def on_grid(lock: InLock, amplitudes: Array) -> Array:
        return np.asarray(np.interp(hz, lock.hz, (np.abs(amplitudes) ** 2).sum(axis=1)))

    found = []
    for lock, (row, band_hz) in zip(worst, wanted, strict=True):
        sources = np.array(lock.noise.sources)
        spectra = {
            str(name): on_grid(lock, lock.signals[:, row, sources == name]) for name in dict.fromkeys(sources)
        }
        free = np.interp(hz, lock.hz, lock.noise.unlocked[:, row]) if settles and row < len(errors) else None
        whole = SignalNoise(signals[row], 0.0, {}, spectra, 0.0, open_loop_spectrum=free)
        found.append(replace(over_band(whole, hz, band_hz), measurement=lock.measurement))
    driven = {each.signal.name: each for each in found[len(errors) : len(signals)]}
    return NoiseBudget(
        {each.signal.name: each for each in found[: len(errors)]},
        driven,
        hz,
        (0.0, float(hz[-1])),
        tuple(about_ranges(driven)),
        residual=found[-1] if residual else None,
        residual_rms_hz=next((each.rms for each in found[: len(errors)] if is_detuning(each.signal)), None),
    )
