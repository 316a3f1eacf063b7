"""The true plant, as far as a measurement shows it: through its points, between them and below them."""

from dataclasses import dataclass

import numpy as np

from cavlock.analysis.estimates.extrapolation import continued
from cavlock.analysis.estimates.interpolation import filled, scatter
from cavlock.arrays import Array
from cavlock.systems.matching import aligned
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import names

_EXACT = 0.01  # Errors of far less power than the noise are rounding, and may be anything.
_WHITE = 0.25  # A fit explains the data if its neighbouring errors are correlated by less than this.


@dataclass(frozen=True, eq=False)
class Estimated:
    """A measurement, the plants that a loop is judged on in its place, and what they leave in doubt."""

    measurement: Response
    plants: tuple[Response, ...]
    """The best estimate of the true plant, then any other continuation below the first point."""
    unstable_poles: int
    sharper: Response | None
    """The best estimate with each unresolved resonance as sharp as the points allow, if there is one."""
    noise: Array
    """The RMS scatter of each measured value."""
    usable_hz: float
    """The first point that is neither an outlier nor lost in noise."""
    not_flat: Array
    """The entries whose first points do not show their DC gain."""
    guessed: Array
    """Those of them that show no slope or corner to continue either."""
    is_explained: bool
    """Whether the model meets the points to within their noise."""


def estimated(measurement: Response, model: Plant | None = None, unstable_poles: int = 0) -> Estimated:
    """Return the estimates of the true plant, with what the warnings need.

    Each passes through the measured points, but for wild first ones, and ends at the last. Points are added
    where the plant leaves the straight line: from the model where that explains their neighbours, and else
    from a local rational fit. The first two points hold the DC gain. A measurement that starts on a falling
    slope has two estimates, on the same frequencies: the slope goes on, or the magnitude soon flattens.
    """
    if model is not None:
        measurement = aligned(measurement, names(model.actuators), names(model.sensors), "the measurement")
    hz, shape = measurement.frequency_hz, measurement.values.shape
    entries = measurement.values.reshape(len(hz), -1)
    noise = scatter(hz, entries)
    low = continued(hz, measurement.values, model, unstable_poles)
    first, below = int(np.searchsorted(hz, low.usable_hz)), low.hz < low.usable_hz
    dense = filled(hz[first:], entries[first:], noise[first:], model, stable=not unstable_poles)

    def joined(start: Array, rest: Array) -> Response:
        values = np.concatenate([start[below], rest.reshape(-1, *shape[1:])])
        every = np.r_[low.hz[below], dense.hz]
        return Response(every, values, inputs=measurement.inputs, outputs=measurement.outputs)

    # A tenth more at a peak changes no verdict that has any margin.
    doubted = not np.allclose(dense.sharper, dense.values, rtol=0.1, atol=0)
    return Estimated(
        measurement,
        tuple(joined(start, dense.values) for start in low.values),
        unstable_poles,
        joined(low.values[0], dense.sharper) if doubted else None,
        noise.reshape(shape),
        float(low.usable_hz),
        np.reshape([not end.flat for end in low.ends], shape[1:]),
        np.reshape([end.guessed for end in low.ends], shape[1:]),
        model is not None and _is_explained(measurement, model, noise.reshape(shape)),
    )


def _is_explained(measurement: Response, model: Plant, scatter: Array) -> bool:
    """Say whether a fit's errors, over their noise, are of about that size and unlike their neighbours."""
    noise = scatter if measurement.std is None else measurement.std
    whitened = (measurement.values - model.response(measurement.frequency_hz)) / np.where(
        noise > 0, noise, np.inf
    )
    # Each counts for no more than noise could give, as the noise is known only roughly on a sharp peak.
    limited = whitened / np.maximum(np.abs(whitened) / 2, 1)
    power = (np.abs(limited) ** 2).mean()
    return bool(power < 2 and (limited[1:] * limited[:-1].conj()).real.mean() < _WHITE * max(power, _EXACT))
