"""The figures of a stable loop that are RMS values: the residual, the limits by band, and the ranges."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from cavlock.analysis.noise.noisy_loop import NoisyLoop
from cavlock.analysis.noise.noisy_plant import NoisyPlant, straddling
from cavlock.analysis.noise.signal_noise import CREST_FACTOR
from cavlock.arrays import Array
from cavlock.systems.closed_loop import widths
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant
from cavlock.systems.signals import Signal, names
from cavlock.systems.specification import RmsBand, RmsLimit


def rms_figures(
    controller: Controller,
    plants: Sequence[NoisyPlant],
    errors: Sequence[Signal],
    residual: RmsBand | None,
    limits: Sequence[RmsLimit],
    offsets: Array,
    on_points: Callable[[NoisyPlant, Array], tuple[Array, Array]] | None = None,
) -> dict[str, Any]:
    """Return each figure's worst over the plants. `offsets` are the actuators' constant values.

    `on_points` gives a grid through some frequencies and the densities on it, for a loop other than the
    plant's own.
    """
    ranged = [
        (each, offset) for each, offset in zip(controller.actuators, offsets, strict=True) if each.range
    ]
    bands = [*filter(None, [residual]), *limits, *(RmsBand(signal=each.name) for each, _ in ranged)]
    signals = {each.name: each for each in (*errors, *controller.actuators)}
    if not bands:
        return {}
    rows = names([*errors, *controller.actuators])
    if on_points:
        values = [_by_band(*on_points(plant, _edges(bands)), rows, bands) for plant in plants]
    else:
        values = [_rms_values(controller, plant, rows, bands) for plant in plants]
    worst = iter(np.max(values, axis=0).tolist())
    figures: dict[str, Any] = {}
    if residual:
        figures["residual_rms"], figures["residual_rms_of"] = next(worst), residual.signal
        figures["residual_rms_unit"] = signals[residual.signal].unit
        figures["residual_rms_band_hz"] = list(residual.band_hz or (0.0, 0.5 / controller.dt))
    if limits:
        figures["rms"] = [
            each.model_dump(mode="json") | {"rms": next(worst), "unit": signals[each.signal].unit}
            for each in limits
        ]
    return figures | _range_figures({each: (float(offset), next(worst)) for each, offset in ranged})


def band_rms(hz: Array, density: Array, band_hz: tuple[float, float] | None) -> float:
    """Return the RMS of a one-sided power density. The grid must have points `straddling` the band's ends."""
    low, high = band_hz or (0, math.inf)
    return math.sqrt((widths(hz) * density)[(hz >= low) & (hz <= high)].sum())


def _rms_values(
    controller: Controller, plant: NoisyPlant, rows: list[str], bands: list[RmsBand]
) -> list[float]:
    if plant.noise is None and not any(band.band_hz for band in bands):  # then no grid is needed
        assert isinstance(plant.plant, Plant)
        loop = NoisyLoop(plant.plant, controller, plant.instants, plant.roundings)
        return [math.sqrt(loop.variance(rows.index(band.signal))) for band in bands]
    hz, _, signals = plant.in_lock(controller, _edges(bands))
    return _by_band(hz, (signals**2).sum(axis=2), rows, bands)


def _edges(bands: list[RmsBand]) -> Array:
    return straddling(np.ravel([band.band_hz or (0, 0) for band in bands]))


def _by_band(hz: Array, densities: Array, rows: list[str], bands: list[RmsBand]) -> list[float]:
    return [band_rms(hz, densities[:, rows.index(band.signal)], band.band_hz) for band in bands]


def _range_figures(loads: Mapping[Signal, tuple[float, float]]) -> dict[str, Any]:
    shares = {
        signal.name: {"offset": abs(offset) / signal.range, "rms": rms / signal.range}
        for signal, (offset, rms) in loads.items()
        if signal.range
    }
    used = {name: share["offset"] + CREST_FACTOR * share["rms"] for name, share in shares.items()}
    if not used:
        return {}
    worst = max(used, key=used.__getitem__)
    return {"range_used": used[worst], "range_used_at": worst, "range_shares": shares}
