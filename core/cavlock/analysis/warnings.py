"""Warnings about what a stable verdict takes on trust."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cavlock.analysis.estimates import Estimated
from cavlock.analysis.loop import unit_free_size
from cavlock.analysis.performance import gain_near, sensitivity_size
from cavlock.analysis.stability import StableLoop
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response

EDGE_GAIN_LIMIT = 0.5
_LEAST_DISK_MARGIN = 0.3
_ROLLED_OFF = 2 / 3  # in an octave; one pole gives 1 / 2


def about_ends(measured: Estimated) -> Iterator[str]:
    """Say where the measurement was continued in other than the plain way."""
    if not measured.starts_flat:
        yield (
            f"The measurement is not yet flat and real at {measured.usable_hz:g} Hz, so its DC gain is a "
            "guess. Measure from a lower frequency to be sure."
        )


def about_loop(stable: StableLoop, measurement: Response, edge_gain: float) -> Iterator[str]:
    """Say where a stable verdict rests on frequencies that were not measured."""
    hz, controller = measurement.frequency_hz, stable.loop.controller
    if edge_gain > EDGE_GAIN_LIMIT:
        yield (
            f"The edge gain is {edge_gain:.2g}: stability rests on the plant above {hz[-1]:g} Hz, which was "
            "not measured. Measure to a higher frequency, or roll the controller off sooner."
        )
    elif edge_gain > EDGE_GAIN_LIMIT / 2 and _ends_early(measurement, controller):
        yield (
            f"The plant has not rolled off where the measurement ends, at {hz[-1]:g} Hz, and the edge gain "
            f"is {edge_gain:.2g}. A resonance further up could make the loop unstable. Measure to a higher "
            "frequency."
        )
    points = stable.loop.at(hz[hz < 0.5 / controller.dt])
    if len(points.hz) < 2:
        yield f"The measurement starts at {hz[0]:g} Hz, and leaves the band below Nyquist unmeasured."
        return
    at_dc, at_first = sensitivity_size(controller, np.array([stable.dc_sensitivity, points.sensitivity[0]]))
    if at_dc < 0.5 and at_first > 0.9:
        yield f"The loop crosses over below the first measured point, {hz[0]:g} Hz. Measure from lower down."
    jump = unit_free_size(points.sensitivity[:-1] @ np.diff(points.plant, axis=0) @ points.gain[:-1])
    if jump.max() > 1:
        yield (
            f"Near {points.hz[jump.argmax()]:.4g} Hz the loop moves further from one measured point to the "
            "next than its distance from instability. Measure more finely there, or with less noise."
        )


def _ends_early(measurement: Response, controller: Controller) -> bool:
    hz = measurement.frequency_hz
    octave_below = hz[np.abs(hz - hz[-1] / 2).argmin()]
    last, before = (gain_near(measurement, at, controller) for at in (hz[-1], octave_below))
    return bool(hz[-1] < 0.5 / controller.dt and last > _ROLLED_OFF * before)


def about_figures(figures: Mapping[str, Any], of_model: Mapping[str, Any] | None) -> Iterator[str]:
    """Say where a loop is nearer to instability than its peak sensitivity suggests."""
    if of_model and of_model["peak_sensitivity"] > 2 * figures["peak_sensitivity"]:
        yield (
            f"The peak sensitivity is {figures['peak_sensitivity']:.3g} on the measurement, but "
            f"{of_model['peak_sensitivity']:.3g} on the model, at {of_model['peak_sensitivity_hz']:.4g} Hz. "
            "Either the measurement misses a resonance there, or the model fits poorly. Compare the two, and "
            "measure more finely there."
        )
    if figures["disk_margin"] < _LEAST_DISK_MARGIN:
        yield (
            f"The disk margin is only {figures['disk_margin']:.2g}, at {figures['disk_margin_hz']:.4g} Hz: "
            f"changes beyond {figures['disk_gain_margin_db']:.2g} dB or "
            f"{figures['disk_phase_margin_deg']:.2g} degrees in the sensors or actuators may make the loop "
            "unstable. Require gain and phase margins."
        )
