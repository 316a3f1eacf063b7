"""Plots of the plant, the fit and the controller."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cavlock.arrays import Array
from cavlock.report.blocks import Plot
from cavlock.report.curves import broken_at_wraps, decibels, lowest_hz, measurement_looks
from cavlock.report.grids import matrix, on_one_scale
from cavlock.report.panels import BLUE, EXISTING, FREQUENCY, GREEN, GREY, ORANGE, Curve, Panel, Rows
from cavlock.report.uncertainty import uncertainty_curves
from cavlock.report.wording import amount, left_out, unit_ratio
from cavlock.results.result import Result
from cavlock.systems.controller import Controller
from cavlock.systems.matching import aligned
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import Signal, names, signal_scales

# Beyond this many degrees an unwrapped phase shows only a delay, or a random walk through noise.
_LONGEST_PHASE = 1800
# A computed path that is everywhere this far below the strongest one is rounding.
_ROUNDING = 1e-14
_DEEPEST_DB = 160


def plant_plots(result: Result) -> list[Plot]:
    """Plot the plant and its fit. A grid is not drawn twice over, and crowded points are spread out."""
    if not result.measurements:
        return [plant_plot(result)]
    fit, hz = fit_plot(result), result.measurements[0].frequency_hz
    repeats = result.study.plant.filter is None and len(fit.rows[0]) > 1
    plots = [fit] if repeats else [plant_plot(result), fit]
    if np.median(hz) > hz[-1] / 3 > 10 * hz[0]:
        rows = [[panel and replace(panel, xlog=False) for panel in row] for row in fit.rows]
        plots.append(
            Plot(
                "fit-linear",
                "Fit, on a linear axis",
                "The same fit again, since most of the points lie at high frequencies.",
                rows,
            )
        )
    return plots


def plant_plot(result: Result) -> Plot:
    """Plot the plant as measured, or the model if nothing was."""
    model = result.model
    if not result.unfiltered:
        curve = replace(_model_curve(model, lowest_hz(result), 0.5 / result.discrete.dt), style="solid")
        rows, note = _computed_bode([curve], model.actuators, model.sensors)
        return Plot("plant", "Plant", "The model, from actuators to sensors." + note, rows)
    caption = (
        "The simulated measurement" if result.study.plant.simulate is not None else "The plant as measured"
    )
    caption += "." if result.study.plant.filter is None else ", before the anti-aliasing filter."
    curves = _measured_curves(result.unfiltered, result)
    drawn, note = _measured_paths(curves, model.actuators, model.sensors)
    return Plot("plant", "Plant", caption + note, _bode(curves, model.actuators, model.sensors, drawn=drawn))


def response_plot(response: Response) -> Plot:
    """Plot a response on its own."""
    inputs, outputs = ([Signal(name) for name in side] for side in (response.inputs, response.outputs))
    spread = (
        []
        if response.std is None
        else [Curve(response.frequency_hz, response.std, "Standard deviation", GREY)]
    )
    curves = [Curve(response.frequency_hz, response.values, "Response", BLUE)]
    drawn, note = _measured_paths(curves, inputs, outputs)
    caption = "Its gain and phase at each frequency." + note
    return Plot("response", "Response", caption, _bode(curves, inputs, outputs, spread, drawn))


def fit_plot(result: Result) -> Plot:
    """Plot the model against the measurements, with the error."""
    model, band = result.model, result.study.plant.band_hz
    measured = _measured_curves(result.measurements, result)
    fitted = _model_curve(model, min(c.x[0] for c in measured), max(c.x[-1] for c in measured))
    errors = [Curve(c.x, c.y - model.response(c.x), "Error", GREY) for c in measured]
    caption = "The model against the measurement"
    caption += "." if result.study.plant.filter is None else " with the anti-aliasing filter multiplied in."
    caption += " The error is the magnitude of their complex difference."
    if len(measured) > 1:
        caption += " The model was fitted to the first measurement."
    if band is not None:
        caption += f" Only {amount(band[0], 'Hz', 6)} to {amount(band[1], 'Hz', 6)} was fitted."
    limits, explanation = uncertainty_curves(result)
    drawn, note = _measured_paths(measured, model.actuators, model.sensors)
    rows = _bode([*measured, fitted], model.actuators, model.sensors, [*errors, *limits], drawn)
    return Plot("fit", "Fit", caption + explanation + note, rows)


def controller_plot(result: Result) -> Plot:
    """Plot the full, reduced and discrete controllers."""
    full, reduced, discrete = result.controller, result.reduced, result.discrete
    low_hz, nyquist_hz = lowest_hz(result), 0.5 / discrete.dt

    def curve(controller: Controller, label: str, color: str) -> Curve:
        hz = _resolving(controller.system.A, controller.dt, low_hz, 0.98 * nyquist_hz)
        return Curve(hz, controller.response(hz), f"{label}, order {controller.order}", color)

    curves = [curve(full, "Controller" if full is discrete else "Full", BLUE)]
    if reduced is not full:
        curves.append(replace(curve(reduced, "Reduced", ORANGE), style="dashed"))
    if discrete is not reduced:
        curves.append(replace(curve(discrete, "Discrete", GREEN), style="dotted"))
    if found := result._comparison:
        curves[:0] = _existing_curves(found.controller, low_hz)
    caption = (
        "The controller's response K after each stage, without the loop's delay. It sets the actuators "
        "u from the sensors y as u = \N{MINUS SIGN}K y."
    )
    rows, note = _computed_bode(curves, full.sensors, full.actuators)
    return Plot("controller", "Controller", caption + note, rows)


def _existing_curves(given: Controller | Response, low_hz: float) -> list[Curve]:
    if isinstance(given, Response):
        return [Curve(given.frequency_hz, given.values, *EXISTING)]
    if not given.dt:  # it could not be judged
        return []
    hz = _resolving(given.system.A, given.dt, low_hz, 0.49 / given.dt)
    return [Curve(hz, given.response(hz), *EXISTING)]


def _resolving(a: Array, dt: float, low_hz: float, high_hz: float) -> Array:
    """Return a logarithmic grid with further points on each resonance."""
    poles = np.linalg.eigvals(a).astype(complex)
    poles = (np.log(poles[poles != 0]) / dt if dt else poles) / (2 * np.pi)
    near = (poles.imag[:, None] + poles.real[:, None] * np.sinh(np.linspace(-3, 3, 25))).ravel()
    return np.unique(np.r_[np.geomspace(low_hz, high_hz, 1500), near[(near > low_hz) & (near < high_hz)]])


def _model_curve(model: Plant, low_hz: float, high_hz: float) -> Curve:
    hz = _resolving(model.system.A, 0, low_hz, high_hz)
    return Curve(hz, model.response(hz), f"Model, order {model.order}", ORANGE, "dashed")


def _measured_curves(responses: Sequence[Response], result: Result) -> list[Curve]:
    model = result.model
    lined_up = (aligned(r, names(model.actuators), names(model.sensors), "the plant") for r in responses)
    return [
        Curve(response.frequency_hz, response.values, *look)
        for response, look in zip(lined_up, measurement_looks(result), strict=True)
    ]


def _computed_bode(
    curves: Sequence[Curve], inputs: Sequence[Signal], outputs: Sequence[Signal]
) -> tuple[Rows, str]:
    """Return the Bode plot without the paths that are zero but for rounding, and a note that names them."""
    sizes = np.concatenate([np.abs(curve.y) for curve in curves])
    sizes = sizes * signal_scales(inputs) / signal_scales(outputs)[:, None]
    drawn = (sizes > _ROUNDING * sizes.max(axis=(1, 2), keepdims=True)).any(axis=0) | (not sizes.any())
    return _bode(curves, inputs, outputs, drawn=drawn), _about_gaps(drawn, inputs, outputs)


def _measured_paths(
    curves: Sequence[Curve], inputs: Sequence[Signal], outputs: Sequence[Signal]
) -> tuple[Array, str]:
    """Return which paths to draw, and a note that names the others: those that are zero, as to a witness."""
    drawn = np.any([curve.y.any(axis=0) for curve in curves], axis=0)
    drawn |= not drawn.any()
    return drawn, _about_gaps(drawn, inputs, outputs)


def _about_gaps(drawn: Array, inputs: Sequence[Signal], outputs: Sequence[Signal]) -> str:
    absent = [f"from {inputs[j].name}" for j in np.flatnonzero(~drawn.any(axis=0)).tolist()]
    absent += [f"to {outputs[i].name}" for i in np.flatnonzero(~drawn.any(axis=1)).tolist()]
    note = left_out("the response is zero", [f"every path {end}" for end in absent])
    if not drawn[drawn.any(axis=1)][:, drawn.any(axis=0)].all():
        note += " A gap is a path that is zero."
    return note


def _bode(
    curves: Sequence[Curve],
    inputs: Sequence[Signal],
    outputs: Sequence[Signal],
    errors: Sequence[Curve] = (),
    drawn: Array | None = None,
) -> Rows:
    """Lay out curves of complex matrices as gain over phase, with a row for each output."""
    paths = [path for path in np.ndindex(len(outputs), len(inputs)) if drawn is None or drawn[path]]
    gains, phases = [], []
    for i, j in paths:
        sizes = [replace(curve, y=decibels(curve.y[:, i, j])) for curve in (*errors, *curves)]
        title = f"{inputs[j].name} \N{RIGHTWARDS ARROW} {outputs[i].name}"
        label, limits = _gain_label(inputs[j], outputs[i]), _gain_range(sizes, len(errors))
        gains.append(Panel(sizes, label, title=title, ylim=limits))
        angles = _phases([replace(curve, y=curve.y[:, i, j]) for curve in curves])
        phases.append(Panel(angles, "Phase (deg)", FREQUENCY, degrees=True))
    spans = np.array([gain.ylim for gain in gains])
    # One scale shows the coupling at a glance, unless it would flatten every curve.
    if len({gain.ylabel for gain in gains}) == 1 and np.ptp(spans) < 2 * np.median(np.diff(spans)):
        gains = on_one_scale(gains)
    return matrix({(i, j): stack for (i, j), *stack in zip(paths, gains, phases, strict=True)})


def _gain_label(source: Signal, target: Signal) -> str:
    if source.unit and target.unit and source.unit != target.unit:
        return f"Gain (dB re {unit_ratio(target.unit, source.unit)})"
    return "Gain (dB)"


def _gain_range(curves: Sequence[Curve], errors: int) -> tuple[float, float]:
    """Leave out the depths of the first curves, which are errors, and of a gain that is all but zero."""
    ends = [
        np.percentile(finite, [5 if position < errors else 0, 100])
        for position, curve in enumerate(curves)
        if len(finite := curve.y[np.isfinite(curve.y)])
    ] or [np.zeros(2)]
    high = np.max(ends)
    low = max(np.min(ends), high - _DEEPEST_DB)
    room = max(0.05 * (high - low), 1)
    return low - room, high + room


def _phases(curves: Sequence[Curve]) -> list[Curve]:
    """Unwrap the last curve, and keep the others near it so that no slip of a turn looks like misfit."""
    guide = curves[-1]
    unwrapped = np.unwrap(np.nan_to_num(np.angle(guide.y, deg=True)), period=360)
    if np.ptp(unwrapped) > _LONGEST_PHASE:
        unwrapped = np.zeros_like(unwrapped)
    phases = []
    for curve in curves:
        near = np.interp(curve.x, guide.x, unwrapped)
        offset = broken_at_wraps((np.angle(curve.y, deg=True) - near + 180) % 360 - 180)
        phases.append(replace(curve, y=near + offset))
    return phases
