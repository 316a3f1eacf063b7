"""The verdict on a loop and its figures, from the model and from every measurement."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cavlock.analysis.estimates.estimated import Estimated, estimated
from cavlock.analysis.loop.gain_range import GAIN_RANGE, gain_figures, narrowest
from cavlock.analysis.loop.margins import classical_margins, disk_margins
from cavlock.analysis.loop.performance import edge_gain, sensitivity_figures
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.analysis.loop.stability import (
    Instability,
    StableLoop,
    count_runaway_poles,
    count_unstable_poles,
    on_estimates,
    on_model,
)
from cavlock.analysis.noise.signal_noise import residual_figure
from cavlock.analysis.verdict.figures import (
    BANDWIDTH,
    FIGURES,
    GAIN_MARGIN,
    NOT_MEASURED,
    OF_MODEL,
    ORDER,
    PEAK,
    Figure,
)
from cavlock.analysis.verdict.open_loop_stability import taken_for_stable
from cavlock.analysis.verdict.warnings import about_figures, about_measurement, about_the_end
from cavlock.errors import CavlockError
from cavlock.systems.controller import Controller
from cavlock.systems.matching import matched_model, matched_response
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

Figures = dict[str, Any]

_LUCK = 1.05  # a little more than the fit's own error, so that the points rule unless they flatter


def verify(
    controller: Controller,
    *,
    model: Plant | None = None,
    measurements: Sequence[Response] = (),
    unstable_poles: int | None = None,
) -> Figures:
    """Say whether a discrete controller gives a stable loop, and with what margins.

    The loop is judged as it runs on a digital board: sampled, held between samples, and delayed.

    Parameters
    ----------
    controller
        A discrete controller. Its `delay_s` is the time from reading the sensors to updating the
        actuators.
    model, measurements
        The whole analogue path from DAC to ADC. The loop is stable only if it is so on each.
    unstable_poles
        How many unstable poles the measured plant has. With a model they are counted from it instead.
        With neither, each measurement is first fitted, to see whether the plant may be taken for stable.

    Returns
    -------
    dict
        Plain JSON values, with None for a margin that is infinite, or not measured if
        `gain_margin_basis` says so. The figures are the worst over the measurements, or the model's if
        there are none; `model` and `measurements` hold each one's own.
        `residual_rms_hz` is the model's, if that has noises and an error `detuning` in Hz. An unstable
        loop has only `stable`, `reasons` and `warnings`.

    Raises
    ------
    CavlockError
        If the controller is continuous, if there is no plant, or if their signals do not match. Also if a
        measurement looks like that of an unstable plant, and nothing gives the number of unstable poles.

    Notes
    -----
    On a model, each pole of the closed loop must have a magnitude below 1 by more than about 1e-11. If the
    ADC samples just as the DAC updates, the sample is taken to come first. On a measurement, Nyquist's
    criterion is applied to det(I + G K), and only the controller's integrators count towards the lock
    bandwidth. Signals of different units are divided by their ranges first.

    A measurement is judged by an estimate of the plant that passes through its points. Between them, that
    follows the model where the model matches them to within their noise. Elsewhere it is a small rational
    function fitted to the 12 nearest points, or straight lines if they show no bend. One lucky point can make
    a narrow feature look harmless, so where the model matches, the lock bandwidth and the peak sensitivity
    are never given as over 5% better than the model's.

    Below the first point, the estimate continues a fit to the first octave, or to at least 8 points:

    - A start that is flat, or near a corner or a resonance, follows that fit down to 0 Hz.
    - A falling slope may either go on, or flatten an octave lower, and the loop must be stable both ways. The
      sign at DC follows from the slope and the phase, or from the model if that has a slow unstable pole.
    - A rising slope is taken for AC coupling.
    - Any other start, such as a creeping piezo's, tends to the real part of its first points.

    Above the last point, a response that ends flat and real keeps that value, and any other is zero. The edge
    gain is the plant's peak gain in the top tenth of the measured band, times the controller's peak gain
    above that band. A disk margin allows any factor (2 + d) / (2 - d) whose complex d is smaller than it. The
    unity-gain frequency ignores crossings of 1 at a notch below it, or at a resonance above it.

    Examples
    --------
    An integrator with a unity-gain frequency of 100 Hz, sampled at 10 kHz, around a 1 kHz low-pass:

    >>> import cavlock
    >>> from cavlock.numerics import bilinear, low_pass, state_space
    >>> controller = cavlock.Controller(bilinear(state_space(0, 1, 628.3, 0), 1e-4))
    >>> figures = cavlock.verify(controller, model=cavlock.Plant(low_pass(1000)))
    >>> figures["stable"], round(figures["phase_margin_deg"])
    (True, 82)
    """
    if model is None and not measurements:
        raise CavlockError("Verification needs a model or a measurement of the plant. Give at least one.")
    if unstable_poles is not None and unstable_poles < 0:
        raise CavlockError(f"The number of unstable poles must be 0 or more; found {unstable_poles}.")
    matched = [matched_response(measurement, controller) for measurement in measurements]
    counted, warnings = unstable_poles or 0, []
    if model is not None:
        model = matched_model(model, controller)
        counted = count_unstable_poles(model)
    if unstable_poles not in (None, 0, counted):
        warnings.append(
            f"You state {unstable_poles} unstable poles, but the model has {counted}, and the model's count "
            "was used. If yours is right, the verdict on stability cannot be trusted. In that case, fit the "
            "plant again with stable = false under [identify]."
        )
    figures = judged(controller, model, [estimated(each, model, counted) for each in matched])
    if model is None and unstable_poles is None:
        warnings += dict.fromkeys(doubt for each in measurements for doubt in taken_for_stable(each))
    return figures | {"warnings": [*warnings, *figures["warnings"]]}


def judged(controller: Controller, model: Plant | None, measured: Sequence[Estimated]) -> Figures:
    """Return the figures of `verify` from estimates that are already made."""
    if not controller.dt:
        raise CavlockError(
            "Only a discrete controller can be verified, and this one is continuous (dt = 0). Discretize it "
            "first."
        )
    reasons: list[str] = []
    warnings: list[str] = []
    of_model, of_measurements = None, []
    residual: Figures = {}

    if model is not None:
        model = matched_model(model, controller)
        verdict = on_model(SampledModel(model, controller.dt, controller.delay_s), controller)
        if isinstance(verdict, Instability):
            reasons.append(f"The loop is unstable on the model: {verdict.reason}.")
        else:
            residual = residual_figure(controller, model)
            of_model = loop_figures(verdict) | {"edge_gain": None, "edge_gain_hz": None} | residual
    for number, each in enumerate(measured, 1):
        verdicts = on_estimates(controller, each.plants, each.unstable_poles)
        measurement = matched_response(each.measurement, controller)
        warnings += about_measurement(controller, each, verdicts)
        if lost := next((one for one in verdicts if isinstance(one, Instability)), None):
            which = f"measurement {number}" if len(measured) > 1 else "the measurement"
            reasons.append(f"The loop is unstable on {which}: {lost.reason}.")
        else:
            found = measured_figures([one for one in verdicts if isinstance(one, StableLoop)], measurement)
            of_measurements.append(found | _tempered(found, of_model, each))
            warnings += about_the_end(controller, measurement, found["edge_gain"])

    warnings = list(dict.fromkeys(warnings))
    if reasons:
        return {"stable": False, "reasons": reasons, "warnings": warnings}
    worst = worst_of(of_measurements) if of_model is None or of_measurements else of_model
    if of_model and measured:
        worst |= (beyond := _gain_margin_beyond(worst, of_model, measured))
        if beyond:
            ranges: list[Any] = [each[GAIN_RANGE] for each in (worst, of_model)]
            worst[GAIN_RANGE] = narrowest([ranges[0], [0.0, ranges[1][1]]])
    notes = {"warnings": [*warnings, *about_figures(worst, of_model)]}
    detail = {"order": controller.order, "model": of_model, "measurements": of_measurements}
    if poles := measured[0].unstable_poles if measured else model and count_unstable_poles(model):
        detail["unstable_plant_poles"] = poles
    return worst | residual | {"unstable_controller_poles": count_runaway_poles(controller)} | detail | notes


def counted_poles(figures: Mapping[str, Any]) -> list[str]:
    """Return the sentence that says so, if a verdict of stable rests on the plant's unstable poles."""
    if poles := figures.get("unstable_plant_poles"):
        counted = f"{poles} unstable pole{'s' * (poles > 1)}"
        return [f"The plant is unstable without the lock, and the verdict counts {counted} in it."]
    return []


def _tempered(found: Figures, of_model: Figures | None, measured: Estimated) -> Figures:
    """Where a fit explains the points, let no figure owe much to their noise: one point may be lucky."""
    hz = measured.measurement.frequency_hz
    changes: Figures = {}
    # The first point's noise fades out over the decade below it. Under a slope, a fit is no guide there.
    lowest_hz = hz[0] if measured.not_flat.any() else hz[0] / 10
    for figure in (BANDWIDTH, PEAK) if of_model and measured.is_explained else ():
        assert of_model
        best, where = of_model[figure.key] / _LUCK**figure.sign, of_model[figure.hz_key]
        if figure.sign * found[figure.key] < figure.sign * best and lowest_hz <= where <= hz[-1]:
            changes |= {figure.key: best, figure.hz_key: where}
    return changes


def _gain_margin_beyond(worst: Figures, of_model: Figures, measured: Sequence[Estimated]) -> Figures:
    """Return the model's gain margin, if the measurements show none, or it is a lesser one above them."""
    figure, last_hz = GAIN_MARGIN, max(each.measurement.frequency_hz[-1] for each in measured)
    if (margin := of_model[figure.key]) is None:
        return {}
    lesser_above = of_model[figure.hz_key] > last_hz and margin < _size(figure, worst)
    if lesser_above or figure.basis_key in worst:
        return _entries(figure, of_model) | {figure.basis_key: OF_MODEL}
    return {}


def measured_figures(loops: Sequence[StableLoop], measurement: Response) -> Figures:
    """Return the worst figures over the stable loops on a measurement's estimates."""
    figures = worst_of([loop_figures(each) for each in loops]) | edge_gain(loops[0], measurement)
    if figures[GAIN_MARGIN.key] is None and measurement.frequency_hz[-1] < 0.5 / loops[0].loop.controller.dt:
        figures[GAIN_MARGIN.basis_key] = NOT_MEASURED
    return figures


def loop_figures(stable: StableLoop) -> Figures:
    """Return the figures that one stable loop has by itself."""
    return (
        {"stable": True}
        | sensitivity_figures(stable)
        | classical_margins(stable)
        | disk_margins(stable)
        | gain_figures(stable)
    )


def worst_of(each: Sequence[Mapping[str, Any]]) -> Figures:
    """Return the worst of each figure over several stable loops."""
    worst: Figures = {"stable": True}
    # The order is the controller's, and the same in every loop.
    for figure in (one for one in FIGURES if one.key in each[0] and one is not ORDER):
        values = np.array([_size(figure, one) for one in each])
        worst |= _entries(figure, each[int((figure.sign * values).argmax())])
    if GAIN_RANGE in each[0]:
        worst[GAIN_RANGE] = narrowest([one[GAIN_RANGE] for one in each])
    return worst


def _size(figure: Figure, figures: Mapping[str, Any]) -> float:
    """Return a figure's rank. A margin that is not measured comes just before an infinite one."""
    if (value := figures[figure.key]) is None:
        return float(np.finfo(float).max) if figure.basis_key in figures else np.inf
    return float(value)


def _entries(figure: Figure, figures: Mapping[str, Any]) -> Figures:
    keys = figure.key, figure.hz_key, figure.at_key, figure.basis_key
    return {key: figures[key] for key in keys if key in figures}
