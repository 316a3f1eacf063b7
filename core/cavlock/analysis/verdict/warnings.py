"""Warnings, given only where the data's doubt could change a verdict or a figure, with what to measure."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cavlock.analysis.estimates.estimated import Estimated
from cavlock.analysis.estimates.extrapolation import feedthrough
from cavlock.analysis.loop.performance import gain_near, sensitivity_figures
from cavlock.analysis.loop.points import Loop, Points, unit_free_size
from cavlock.analysis.loop.sampled_measurement import SampledMeasurement
from cavlock.analysis.loop.stability import Instability, StableLoop, on_estimates
from cavlock.arrays import Array
from cavlock.numerics.matrices import product
from cavlock.numerics.sampling import folded
from cavlock.systems.controller import Controller
from cavlock.systems.matching import matched_response
from cavlock.systems.response import Response

EDGE_GAIN_LIMIT = 0.5
_LEAST_DISK_MARGIN = 0.3
_ROLLED_OFF = 2 / 3  # in an octave; one pole gives 1 / 2
_NOTABLE = 1.1  # a figure that is sure within this factor needs no warning
_WORST_NOISE = 4  # times the RMS, which a sweep of thousands of points does not reach
_LEAST_DAMPING = 0.002  # of a resonance that might hide; that of a good mirror mount or piezo
_HIDDEN_SKIRT = 2.5  # times the noise; a local fit finds a resonance whose skirts are higher
_NYQUIST = 0.4999  # of the rate; a sampled response ends a hair below a half
_HIGH_GAIN, _COARSE = 0.25, 0.04  # in |S|; from one point to the next
_LOW_POINTS_PER_DECADE = 20  # puts enough points in the first octave to fit it
# The two ways in which a falling slope is continued below the first point.
_GOES_ON, _FLATTENS = "the slope goes on below that frequency", "the response levels off just below it"

_ADVICE = re.compile(r"measure (?:again )?from ([\d.e+-]+) to ([\d.e+-]+) Hz", re.IGNORECASE)

Verdicts = Sequence[StableLoop | Instability]


def advised_bands(warnings: Iterable[str]) -> list[tuple[float, float]]:
    """Return the bands that warnings ask to be measured."""
    return [(float(low), float(high)) for each in warnings for low, high in _ADVICE.findall(each)]


def hz_text(hz: float, digits: int = 4) -> str:
    """Return a rounded frequency as it is typed into an analyser: 50000, and not 5e+04."""
    return f"{float(f'{hz:.{digits}g}'):.10g}"


def about_measurement(controller: Controller, measured: Estimated, verdicts: Verdicts) -> Iterator[str]:
    """Say where to measure again, given the verdict on each of a measurement's estimates."""
    best = matched_response(measured.plants[0], controller)
    loop = Loop(SampledMeasurement(best, controller.dt, controller.delay_s), controller)
    if measured.usable_hz >= 0.5 / controller.dt:
        yield (
            f"The measurement starts at {measured.usable_hz:g} Hz, so it has no point below half the sample "
            f"rate, where the controller works. {_measure_lower(0.5 / controller.dt)}"
        )
        return
    yield from _about_wild_points(loop, measured)
    yield from _about_the_start(loop, measured, verdicts)
    steps_hz = best.frequency_hz[best.frequency_hz >= measured.usable_hz]
    resonance = _about_resonances(loop, measured, verdicts[0])
    yield from filter(None, [resonance, _about_noise(loop, measured) or _about_steps(loop, steps_hz)])


def _about_wild_points(loop: Loop, measured: Estimated) -> Iterator[str]:
    hz, best = measured.measurement.frequency_hz, measured.plants[0]
    wild = hz < measured.usable_hz
    gap = np.zeros(measured.noise.shape)
    gap[wild] = np.abs(measured.measurement.values[wild] - best.values[np.isin(best.frequency_hz, hz[wild])])
    if wild.any() and _effect(loop, hz[wild], _matched(gap, measured, loop)[wild]).max() > 1:
        advice = _measure_around(hz, hz[0], measured.usable_hz, resolve=False, finer=4)
        yield (
            f"The points below {hz_text(measured.usable_hz)} Hz were taken for outliers or noise and left "
            f"out. If they are right after all, the verdict on stability may be wrong. {advice}, and average "
            "each point for longer."
        )


def _about_the_start(loop: Loop, measured: Estimated, verdicts: Verdicts) -> Iterator[str]:
    first_hz = measured.usable_hz
    stable = [verdict for verdict in verdicts if isinstance(verdict, StableLoop)]
    start = (
        f"At its low end, {first_hz:g} Hz, the measurement has not reached a flat gain with a phase of 0 or "
        "180 degrees, so the plant's DC gain is a guess"
    )
    if 0 < len(stable) < len(verdicts):
        holds = _GOES_ON if stable[0] is verdicts[0] else _FLATTENS
        yield f"{start}. The loop is stable only if {holds}. {_measure_lower(first_hz)}"
        return
    if len(stable) > 1:
        figures = [sensitivity_figures(each) for each in stable]
        for key, name in (
            ("lock_bandwidth_hz", "lock bandwidth in Hz"),
            ("peak_sensitivity", "peak sensitivity"),
        ):
            going_on, flattening = (each[key] for each in figures)
            if max(going_on, flattening) > _NOTABLE * min(going_on, flattening):
                yield (
                    f"{start}. The {name} is {going_on:.3g} if {_GOES_ON}, and {flattening:.3g} if "
                    f"{_FLATTENS}. The worse of the two is reported. {_measure_lower(first_hz)}"
                )
                return
    # A slope vouches for its continuation only under a loop that has high gain all the way down.
    at_first = loop.at(np.array([first_hz]))
    trusted = bool(stable) and np.abs(np.linalg.eigvals(at_first.loop)).max() > 1
    doubt = _matched(measured.guessed if trusted else measured.not_flat, measured, loop)[0]
    hz = first_hz * np.logspace(-6, 0, 19)
    error = np.abs(loop.plant(hz)) * doubt
    if (not stable and doubt.any()) or _effect(loop, hz, error).max() > 0.5:
        yield f"{start}. Whether the loop is stable depends on that guess. {_measure_lower(first_hz)}"


def _measure_lower(first_hz: float) -> str:
    return (
        f"Measure from {first_hz / 100:.2g} to {first_hz:.3g} Hz, or down to where the response is flat, "
        f"with {_LOW_POINTS_PER_DECADE} points in each decade."
    )


def _about_resonances(loop: Loop, measured: Estimated, verdict: StableLoop | Instability) -> str | None:
    """Warn of a resonance between two points whose height is in doubt, if the loop minds."""
    if measured.sharper is None:
        return None
    controller = loop.controller
    best, sharper = (matched_response(each, controller) for each in (measured.plants[0], measured.sharper))
    gap = np.abs(sharper.values - best.values)
    moved = gap.any(axis=(1, 2))
    effect = _effect(loop, best.frequency_hz[moved], gap[moved])
    if effect.max(initial=0) < (_NOTABLE - 1 if isinstance(verdict, StableLoop) else 1):
        return None
    outcome = "the loop might be stable after all"
    if isinstance(verdict, StableLoop):
        other = on_estimates(controller, [sharper], measured.unstable_poles)[0]
        outcome = "the loop might be unstable"
        if isinstance(other, StableLoop):
            peak, worse = (sensitivity_figures(each)["peak_sensitivity"] for each in (verdict, other))
            if worse < _NOTABLE * peak:
                return None
            outcome = f"the peak sensitivity might be {worse:.3g}"
    at_hz = best.frequency_hz[moved][effect.argmax()]
    return (
        f"The measured points are too far apart to show the height of a resonance near {hz_text(at_hz)} Hz, "
        f"so {outcome}. {_measure_around(measured.measurement.frequency_hz, at_hz, at_hz)}."
    )


def _about_noise(loop: Loop, measured: Estimated) -> str | None:
    """Warn where the noise, or a resonance that it hides between two points, could reach instability."""
    hz = measured.measurement.frequency_hz
    effect = _effect(loop, hz, _matched(measured.noise, measured, loop)) * (hz >= measured.usable_hz)
    # Midway between two points, a resonance is step / (2 damping) times as high as its skirts there.
    steps = np.gradient(np.log(hz))
    hidden = effect * _HIDDEN_SKIRT * steps / (2 * _LEAST_DAMPING)
    # No lab would look for one between close points, or far below the crossover.
    hidden *= (steps > _COARSE) & (unit_free_size(_folded_at(loop, hz).narrow_side.sensitivity) > _HIGH_GAIN)
    # The advice leaves a factor of 2 to spare, so that the next measurement ends the doubt.
    if effect.max() * _WORST_NOISE > 1:
        noisy = hz[2 * effect * _WORST_NOISE > 1]
        return (
            f"Near {hz_text(hz[effect.argmax()])} Hz the measurement is so noisy that the verdict on "
            f"stability could be wrong. {_measure_around(hz, noisy[0], noisy[-1], resolve=False)}, and with "
            f"{2 * _WORST_NOISE * effect.max():.2g} times less noise."
        )
    if hidden.max() > 1:
        coarse, finer = hz[2 * hidden > 1], 2 * hidden.max()
        return (
            f"Near {hz_text(hz[hidden.argmax()])} Hz a sharp resonance (Q = {0.5 / _LEAST_DAMPING:.0f}) "
            "could hide between the measured points, and change whether the loop is stable. "
            f"{_measure_around(hz, coarse[0], coarse[-1], resolve=False, finer=finer)}."
        )
    return None


def _about_steps(loop: Loop, hz: Array) -> str | None:
    """Warn where the points are too few for any fit to follow the response."""
    points = loop.at(hz[hz < 0.5 / loop.controller.dt])
    back, step = _back(points)[:-1], np.diff(points.plant, axis=0)
    jump = unit_free_size(back @ step if step.shape[1] > step.shape[2] else step @ back)
    if jump.max(initial=0) <= 1:
        return None
    at_hz = points.hz[jump.argmax()]
    return (
        f"Near {hz_text(at_hz)} Hz the measured points are too far apart to tell whether the loop is stable: "
        "the response changes more from one point to the next than the loop's margin allows. "
        f"{_measure_around(hz, at_hz, at_hz, resolve=False, finer=4 * jump.max())}."
    )


def _measure_around(
    hz: Array, low_hz: float, high_hz: float, *, resolve: bool = True, finer: float = 1
) -> str:
    """Name a band two points wider either way, and points that resolve any resonance or are `finer`."""
    low, high = np.clip(np.searchsorted(hz, [low_hz, high_hz]) + np.array([-2, 2]), 0, len(hz) - 1)
    count = finer * (high - low)
    if resolve:
        count = max(4 * count, 2 * np.log(hz[high] / hz[low]) / _LEAST_DAMPING)
    band = f"from {hz_text(hz[low])} to {hz_text(hz[high])} Hz"
    return f"Measure again {band} with {np.ceil(count) + 1:.0f} points"


def _matched(entries: Array, measured: Estimated, loop: Loop) -> Array:
    """Return a number for each measured value, or for each entry, in the order of the loop's signals."""
    values = np.broadcast_to(entries, measured.measurement.values.shape).astype(float)
    return matched_response(replace(measured.measurement, values=values), loop.controller).values.real


def _effect(loop: Loop, hz: Array, error: Array) -> Array:
    """Return by what share of itself det(I + G K) moves under independent errors in the plant's entries."""
    back = np.abs(_back(_folded_at(loop, hz))).transpose(0, 2, 1)
    return np.asarray(np.linalg.norm(back * error, axis=(1, 2)) * np.abs(np.sinc(hz * loop.controller.dt)))


def _folded_at(loop: Loop, hz: Array) -> Points:
    """Return the loop where it meets each frequency, which above Nyquist is at its alias."""
    return loop.at(np.maximum(folded(hz, loop.controller.dt), 1e-9 * hz))


def _back(points: Points) -> Array:
    """K S, which an error in the plant meets on its way round the loop."""
    side = points.narrow_side
    return (
        product(points.gain, side.sensitivity) if side is points else product(side.sensitivity, points.gain)
    )


def about_the_end(controller: Controller, measurement: Response, edge_gain: float) -> Iterator[str]:
    """Say where a stable verdict rests on frequencies above the measurement."""
    hz = measurement.frequency_hz
    top_hz = max(4 * hz[-1], 1 / controller.dt)
    count = max(int((hz > hz[-1] / 2).sum() * np.log2(top_hz / hz[-1])), _LOW_POINTS_PER_DECADE)
    advice = f"Measure from {hz[-1]:g} to {hz_text(top_hz)} Hz with {count} points"
    if edge_gain > EDGE_GAIN_LIMIT:
        yield (
            f"Stability depends on the plant above {hz[-1]:g} Hz, which was not measured. The edge gain, "
            f"which estimates the loop gain up there, is {edge_gain:.2g} and should be under "
            f"{EDGE_GAIN_LIMIT:g}. {advice}, or lower the controller's gain at those frequencies."
        )
    elif edge_gain > EDGE_GAIN_LIMIT / 2 and _ends_early(measurement, controller):
        yield (
            f"The plant has not rolled off where the measurement ends, at {hz[-1]:g} Hz, and the loop gain "
            f"beyond that point (the edge gain) is about {edge_gain:.2g}. A resonance further up could make "
            f"the loop unstable. {advice}."
        )
    elif edge_gain > EDGE_GAIN_LIMIT / 2 and feedthrough(hz, measurement.values).any():
        yield (
            f"The response is flat where the measurement ends, at {hz[-1]:g} Hz, and was taken to stay flat "
            f"at all higher frequencies. The loop still has gain there. {advice}."
        )


def _ends_early(measurement: Response, controller: Controller) -> bool:
    hz = measurement.frequency_hz
    octave_below = hz[np.abs(hz - hz[-1] / 2).argmin()]
    last, before = (gain_near(measurement, at, controller) for at in (hz[-1], octave_below))
    return bool(hz[-1] < _NYQUIST / controller.dt and last > _ROLLED_OFF * before)


def about_figures(figures: Mapping[str, Any], of_model: Mapping[str, Any] | None) -> Iterator[str]:
    """Say where a loop is nearer to instability than its peak sensitivity suggests."""
    if of_model and of_model["peak_sensitivity"] > 2 * figures["peak_sensitivity"]:
        yield (
            f"The peak sensitivity is {figures['peak_sensitivity']:.3g} on the measurement, but "
            f"{of_model['peak_sensitivity']:.3g} on the model, at {of_model['peak_sensitivity_hz']:.4g} Hz. "
            "The fitted model and the measured points disagree there. If the plant has not changed since "
            "the fit, compare their plots, and measure again within 5% of that frequency with 100 points."
        )
    if figures["disk_margin"] < _LEAST_DISK_MARGIN:
        yield (
            f"The disk margin is only {figures['disk_margin']:.2g}, at {figures['disk_margin_hz']:.4g} Hz. "
            "This means that the loop may go unstable if the gains of the sensors or of the actuators "
            f"change by more than {figures['disk_gain_margin_db']:.2g} dB, or their phases by more than "
            f"{figures['disk_phase_margin_deg']:.2g} degrees. Require a disk margin of "
            f"{_LEAST_DISK_MARGIN:g} or more (--disk-margin, or disk_margin under [require])."
        )
