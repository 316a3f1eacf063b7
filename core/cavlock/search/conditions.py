"""A design problem as sampled responses in scaled signals, each with its limits."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from cavlock import Controller, Plant, Problem, Response
from cavlock.numerics import Array, bilinear, state_space
from cavlock.numerics.matrices import largest_singular_value as norm
from cavlock.search.candidates import LOOSE_PEAK, end_gain, goals, peak_on_model, signal_scales
from cavlock.search.inequalities import Ceiling, Condition, Limits
from cavlock.search.shape import Shape

# A replica adds its own error to the measurement's, so it is allowed a little more.
_REPLICA_ALLOWANCE = 1.03
# The next measurement's noise is another draw, and may be larger: one draw must stand for them all.
_REPLICA_NOISE = 2
_BELOW_NYQUIST = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Scaling:
    """The size of each signal. The held sensors keep the ratios in which the core judges S."""

    problem: Problem
    held: list[int]
    sensors: Array
    actuators: Array

    @classmethod
    def of(cls, problem: Problem, held: list[int]) -> Scaling:
        """Give every actuator, and every extra sensor, a typical gain of 1."""
        gain = np.abs(problem.sampled(problem.conditions()[0]).values)
        judged = signal_scales(tuple(problem.model.sensors[i] for i in held))
        actuators = 1 / _typical(np.linalg.norm(gain[:, held] / judged[:, None], axis=1))
        sensors = _typical(np.linalg.norm(gain * actuators, axis=2))
        sensors[held] = judged
        return cls(problem, held, sensors, actuators)

    def controller(self, shape: Shape) -> Controller:
        """Return a shape as a discrete controller in the plant's units."""
        k, out = shape.discrete(self.problem.timing.dt), self.actuators[:, None]
        system = state_space(k.A, k.B / self.sensors, out * k.C, out * k.D / self.sensors, k.dt)
        return self.problem.controller(system, [self.problem.model.sensors[i].name for i in self.held])

    def shape(self, controller: Controller) -> Shape | None:
        """Return a controller as a shape, if it has one integrator for each held sensor."""
        k, out = discrete(controller, self.problem).system, self.actuators[:, None]
        try:
            return Shape.of(
                state_space(k.A, k.B * self.sensors, k.C / out, k.D * self.sensors / out, k.dt), self.held
            )
        except np.linalg.LinAlgError:
            return None


def discrete(controller: Controller, problem: Problem) -> Controller:
    """Return a controller at the problem's rate, by Tustin's rule if it is continuous."""
    system = controller.system if controller.dt else bilinear(controller.system, problem.timing.dt)
    return problem.controller(system, controller.integrated)


def conditions(scaling: Scaling, max_gain: float) -> list[Condition]:
    """Return the problem's conditions, then the fitted model and the replicas, whose limits are looser."""
    problem, wanted = scaling.problem, goals(scaling.problem)
    plants, peak = problem.conditions(), wanted.peak_sensitivity or LOOSE_PEAK
    log_gain_margin = (wanted.gain_margin_db or 0) * np.log(10) / 20
    limits = Limits(
        peak, log_gain_margin, np.radians(wanted.phase_margin_deg or 0), counts_for_bandwidth=True
    )
    edges = [_edge(problem, plant) for plant in plants if isinstance(plant, Response)]
    names = [f"measurement {i + 1}" for i in range(len(problem.measurements))] or ["model"]
    names += [f"{name}, drifted" for name in names] * (len(plants) // len(names) - 1)
    found = [
        _condition(scaling, name, plant, limits, [hz for hz, _ in edges])
        for name, plant in zip(names, plants, strict=True)
    ]
    if problem.measurements:
        found.append(_condition(scaling, "model", problem.model, Limits(peak_on_model(wanted)), []))
    for condition, measurement in zip(found[: len(problem.measurements)], problem.measurements, strict=True):
        found += _replicas(scaling, condition, measurement)
    found[0] = replace(found[0], limits=replace(limits, ceiling=_ceiling(scaling, found[0], edges, max_gain)))
    return found


def _typical(gains: Array) -> Array:
    size = np.quantile(gains, 0.6, axis=0)
    return np.where(size > 0, size, 1.0)


def _condition(
    scaling: Scaling, name: str, plant: Plant | Response, limits: Limits, also_hz: list[float]
) -> Condition:
    problem = scaling.problem
    dt, own = problem.timing.dt, problem.sampled(plant).frequency_hz
    # Even steps in log w resolve the controller's sharpest poles, which crowd together near Nyquist.
    for_poles = np.arctan(np.geomspace(1e-4, 20, 1500)) / (np.pi * dt)
    hz = np.r_[own[0] * np.logspace(-3, 0, 18, endpoint=False), own, for_poles, also_hz]
    hz = np.unique(np.minimum(hz, _BELOW_NYQUIST / (2 * dt)))
    values = problem.sampled(plant, hz).values * scaling.actuators / scaling.sensors[:, None]
    return Condition(name, hz, 1j * np.tan(np.pi * hz * dt), values, limits)


def _edge(problem: Problem, measurement: Response) -> tuple[float, float]:
    """Return where the edge gain starts to apply, and the gain that it leaves K."""
    hz, top = measurement.frequency_hz, max(end_gain(measurement, problem.model), 1e-200)
    return min(hz[-1], _BELOW_NYQUIST / (2 * problem.timing.dt)), (goals(problem).edge_gain or np.inf) / top


def _ceiling(
    scaling: Scaling, condition: Condition, edges: list[tuple[float, float]], max_gain: float
) -> Ceiling:
    """Allow `max_gain` times the gain that a loop needs to cross over in the plant's weakest direction."""
    log_hz = np.arange(np.log(condition.hz[0]), np.log(condition.hz[-1]), 0.1)
    at = np.searchsorted(condition.hz, np.exp(log_hz))
    weakest = np.log(np.linalg.svd(condition.plant[at][:, scaling.held], compute_uv=False)[:, -1] + 1e-100)
    smooth = np.convolve(np.pad(weakest, 7, "edge"), np.ones(15) / 15, "valid")
    model = scaling.problem.model
    return Ceiling(
        log_hz,
        np.log(max_gain) - np.minimum.accumulate(smooth),
        edges,
        scaling.actuators / signal_scales(model.actuators),
        signal_scales(model.sensors) / scaling.sensors,
    )


def _replicas(scaling: Scaling, condition: Condition, measurement: Response) -> list[Condition]:
    """Return what other measurements of the same plant might give, where that differs enough to matter."""
    limits, found = Limits(condition.limits.peak * _REPLICA_ALLOWANCE), []
    for name, change in (("with more noise", _noise), ("continued by the model", _unmeasured)):
        added = (
            change(scaling.problem, measurement, condition.hz) * scaling.actuators / scaling.sensors[:, None]
        )
        if (norm(added) > 1e-3 * norm(condition.plant)).any():
            plant = condition.plant + added
            found.append(replace(condition, name=f"{condition.name}, {name}", plant=plant, limits=limits))
    return found


def _noise(problem: Problem, measurement: Response, hz: Array) -> Array:
    """Draw the measurement's noise anew."""
    std = _scatter(measurement, problem.model) if measurement.std is None else measurement.std
    noise = (
        _REPLICA_NOISE * std * (np.random.default_rng(0).normal(size=(*std.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    )
    columns = noise.reshape(len(noise), -1).T
    entries = [np.interp(hz, measurement.frequency_hz, column, left=0, right=0) for column in columns]
    return np.transpose(entries).reshape(-1, *std.shape[1:])


def _unmeasured(problem: Problem, measurement: Response, hz: Array) -> Array:
    """Return what the model adds between the measured points and beyond the last, aliases included."""
    measured_hz = measurement.frequency_hz
    seen = Response(measured_hz, problem.model.response(measured_hz))
    missed = problem.sampled(problem.model, hz).values - problem.sampled(seen, hz).values
    return np.asarray(missed * (hz >= measured_hz[0])[:, None, None])


def _scatter(measurement: Response, model: Plant) -> Array:
    """Estimate the noise from the part of the fit's error that changes from each point to the next."""
    from scipy.ndimage import median_filter

    error = measurement.values - model.response(measurement.frequency_hz)
    steps = np.abs(np.diff(error, axis=0, append=error[-2:-1]))
    # The median of |a - b|, for complex normal a and b of RMS 1.
    return np.asarray(median_filter(steps, (15, 1, 1), mode="mirror") / np.sqrt(2 * np.log(2)))
