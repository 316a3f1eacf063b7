"""LQG control with integral action.

The formulation is that of Sayed Hassen, Heurs, Huntington, Petersen and James, "Frequency locking of an
optical cavity using LQG integral control", arXiv:0809.0545, section IV, for any number of signals.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pydantic import Field, PositiveFloat, field_validator

from cavlock import CavlockError, Controller, Outcome, Plant, Problem, Settings, Signal
from cavlock.numerics import Array, scale_states, state_space
from cavlock.search import sensors_to_integrate, tracking_sensors
from cavlock_plugins.synthesizers.integral_lqg.channels import NotNegative, Positive, check_known, per_channel
from cavlock_plugins.synthesizers.integral_lqg.feasibility import (
    ROUNDING,
    check_hidden_poles,
    check_integrators,
)
from cavlock_plugins.synthesizers.integral_lqg.general_plant import GeneralPlant
from cavlock_plugins.synthesizers.integral_lqg.integrals import Weights, design_integral_lqg
from cavlock_plugins.synthesizers.integral_lqg.lqg import LqgDesign

# Rounding splits a double pole by about this much, and a Riccati equation squares so weak a coupling.
_NEARLY_HIDDEN = 1e-7
_PAPER_KEYS = ("process_noise", "sensor_noise", "integral_noise", "control_weight", "integral_weight")


class IntegralLqg(Settings):
    """LQG control with integral action, as in Sayed Hassen et al., arXiv:0809.0545.

    Its noises are two-sided amplitude densities, as in the paper: a one-sided density d is d / sqrt(2) here.
    Each noise and weight is one number, a list with a value for each signal, or a table by signal name.
    A model with noises and errors, such as a bench, needs none of them, and a table may leave signals out.
    Any other model needs the first five.

    A mode that decays 1e12 times more slowly than the fastest counts as one that does not decay.
    """

    process_noise: Positive | None = None
    """The amplitude of white noise added to each actuator: the paper's epsilon 1."""
    sensor_noise: Positive | None = None
    """The amplitude of white noise added to each sensor: epsilon 2."""
    integral_noise: Positive | None = None
    """The amplitude of white noise on the integral of each integrated sensor: epsilon 3. Without it, on a
    bench, the integrals are known exactly, and take one state each."""
    control_weight: Positive | None = None
    """The cost of each actuator's square: r. On a bench, `actuator_cost` / range^2 by default."""
    integral_weight: Positive | None = None
    """The cost of each integrated sensor's squared integral: q bar. On a bench, see `integral_hz`."""
    error_weight: NotNegative | None = None
    """The cost of each sensor's square, 1 by default. On a bench, of each error's, 1 / range^2 by default.
    An error with no range takes the size that would drive its sensor to full scale."""
    actuator_cost: float = Field(default=1.0, gt=0, le=1e100)
    """On a bench, the cost of an actuator at its full range. More gives a gentler loop."""
    integral_hz: float = Field(default=10.0, gt=0, le=1e12)
    """On a bench, `integral_weight` is (2 pi integral_hz / range)^2 by default."""
    integrate: tuple[str, ...] | None = None
    """The sensors to hold at zero, by name. By default all but witnesses; on a bench, for each error, the
    sensor most coherent with it at `integral_hz`, if that coherence is above 0.5."""
    return_to_zero_hz: dict[str, PositiveFloat] = Field(default_factory=dict)
    """For each fast actuator, the frequency below which it leaves the work to the others. The cost gains
    r (2 pi f)^2 times the squared integral of that actuator's drive, so the drive settles at zero."""
    allow_for_delay: bool | None = None
    """Design for the model's delay, the loop's delay and half a sample of hold. The default on a bench."""
    delay_order: int = Field(default=2, ge=1, le=20)
    """The order of the delay's Padé approximant. Each actuator adds this many states to the controller."""

    @field_validator("integrate")
    @classmethod
    def _distinct_sensors(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names is not None and not 0 < len(names) == len(set(names)):
            raise ValueError("name at least one sensor, and each only once")
        return names

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the continuous controller, with its integrators as its last states."""
        model, physical = problem.model, _has_noise_model(problem.model)
        sensors, actuators = _names(model.sensors), _names(model.actuators)
        self._check_keys(physical)
        error_weight = self._error_weight(model)
        integrated = self.integrate or (self._following(model, error_weight) if physical else _moved(model))
        check_known(integrated, "integrate", sensors, "sensor")
        weights = self._weights(model, integrated)
        none = dict.fromkeys(actuators, 0.0) if physical else None
        process_noise = per_channel(self.process_noise, "process_noise", actuators, "actuator", none)
        plant = _general_plant(model, process_noise, error_weight)
        _check_sensor_noise(plant, weights, sensors)
        path = scale_states(model.control_path)
        check_hidden_poles(path)
        check_integrators(path, weights.rows, integrated, weights.return_weight > 0)
        allow_for_delay = physical if self.allow_for_delay is None else self.allow_for_delay
        delay_s = problem.total_delay_s if allow_for_delay else 0.0
        try:
            design = design_integral_lqg(
                plant.delayed(delay_s, self.delay_order) if delay_s else plant, weights
            )
        except CavlockError:
            check_hidden_poles(path, _NEARLY_HIDDEN)
            raise
        system = state_space(design.a, design.b, design.c, np.zeros((len(actuators), len(sensors))))
        diagnostics = {
            "lqg_cost": design.cost,
            "regulator_residual": design.regulator_residual,
            "filter_residual": design.filter_residual,
            "design_delay_s": delay_s,
        } | ({} if self.integrate or not physical else {"integrated": ", ".join(integrated)})
        return Outcome(problem.controller(system, integrated), diagnostics, _warnings(design, model))

    def _following(self, model: Plant, error_weight: Array) -> list[str]:
        weighted = [error.name for error, weight in zip(model.errors, error_weight, strict=True) if weight]
        if not (sensors := sensors_to_integrate(model, weighted, self.integral_hz)):
            raise CavlockError(
                f"No sensor both follows a weighted error at {self.integral_hz:g} Hz and can be held at zero "
                "by the actuators. Name the sensors to hold in 'integrate'."
            )
        return sensors

    def _check_keys(self, physical: bool) -> None:
        if physical:
            return
        if missing := [key for key in _PAPER_KEYS if getattr(self, key) is None]:
            raise CavlockError(
                f"The model has no noises and errors of its own, so these keys are required: "
                f"{', '.join(missing)}."
            )
        for key in ("actuator_cost", "integral_hz"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise CavlockError(
                    f"{key} is for a model with noises and errors, and this has none. Remove it."
                )

    def _error_weight(self, model: Plant) -> Array:
        if _has_noise_model(model):
            defaults = _by_range(ranged_errors(model, self.integral_hz), 1.0)
            return per_channel(self.error_weight, "error_weight", _names(model.errors), "error", defaults)
        weight = 1.0 if self.error_weight is None else self.error_weight
        return per_channel(weight, "error_weight", _names(model.sensors), "sensor")

    def _weights(self, model: Plant, integrated: Sequence[str]) -> Weights:
        sensors, actuators, role = _names(model.sensors), _names(model.actuators), "integrated sensor"

        def setting(key: str, names: Sequence[str], role: str, defaults: dict[str, float] | None) -> Array:
            return per_channel(
                getattr(self, key), key, names, role, defaults if _has_noise_model(model) else None
            )

        control_weight = setting(
            "control_weight", actuators, "actuator", _by_range(model.actuators, self.actuator_cost)
        )
        return_hz = per_channel(
            self.return_to_zero_hz, "return_to_zero_hz", actuators, "actuator", dict.fromkeys(actuators, 0.0)
        )
        by_range = _by_range(model.sensors, (2 * np.pi * self.integral_hz) ** 2)
        exact = self.integral_noise is None
        return Weights(
            rows=[sensors.index(name) for name in integrated],
            sensor_noise=setting("sensor_noise", sensors, "sensor", dict.fromkeys(sensors, 0.0)),
            integral_noise=None if exact else setting("integral_noise", integrated, role, None),
            control_weight=control_weight,
            integral_weight=setting("integral_weight", integrated, role, by_range),
            return_weight=control_weight * (2 * np.pi * return_hz) ** 2,
        )


def _has_noise_model(model: Plant) -> bool:
    return bool(model.noises and model.errors)


def _moved(model: Plant) -> list[str]:
    """Return the sensors that are not witnesses, or all if there is no other."""
    path = model.control_path
    moved = [row.any() for row in np.hstack([path.C, path.D])]
    return [sensor.name for sensor, has in zip(model.sensors, moved, strict=True) if has or not any(moved)]


def _names(signals: Sequence[Signal]) -> list[str]:
    return [signal.name for signal in signals]


def ranged_errors(model: Plant, hz: float) -> list[Signal]:
    """Return the errors. One with no range gets the size that takes its sensor to the end of its own."""
    ranges = {sensor.name: sensor.range for sensor in model.sensors}
    tracked = tracking_sensors(model, hz).items()
    implied = {error: full * ratio for error, (sensor, ratio) in tracked if (full := ranges[sensor])}
    return [replace(error, range=error.range or implied.get(error.name)) for error in model.errors]


def _by_range(signals: Sequence[Signal], cost: float) -> dict[str, float]:
    """Return the weights that give each signal this cost at its full range: Bryson's rule."""
    return {signal.name: cost / signal.range**2 for signal in signals if signal.range}


def _general_plant(model: Plant, process_noise: Array, error_weight: Array) -> GeneralPlant:
    """Add noise where the actuators enter. With no noise model the errors are the sensors."""
    physical = _has_noise_model(model)
    system = scale_states(model.system if physical else model.control_path)
    b, bw = np.hsplit(system.B, [len(model.actuators)])
    d, dw = np.hsplit(system.D, [len(model.actuators)])
    sensors = slice(len(model.sensors))
    errors = slice(len(model.sensors), None) if physical else sensors
    root = np.sqrt(error_weight)[:, None]
    return GeneralPlant(
        a=system.A,
        b=b,
        bw=np.hstack([bw, b * process_noise]),
        c=system.C[sensors],
        d=d[sensors],
        dyw=np.hstack([dw, d * process_noise])[sensors],
        cz=root * system.C[errors],
        dzu=root * d[errors],
    )


def _check_sensor_noise(plant: GeneralPlant, weights: Weights, sensors: Sequence[str]) -> None:
    perfect = ~plant.dyw.any(axis=1) & (weights.sensor_noise == 0)
    if perfect.any():
        raise CavlockError(
            f"No white noise reaches {', '.join(np.array(sensors)[perfect])} directly, so the optimal filter "
            "has infinite gain. Give each such sensor a noise floor, or a value in sensor_noise."
        )


def _warnings(design: LqgDesign, model: Plant) -> tuple[str, ...]:
    warnings = []
    poles = np.linalg.eigvals(design.a)
    if unstable := np.count_nonzero(poles.real > ROUNDING * np.abs(poles).max()):
        warnings.append(
            f"The controller is itself unstable, with {unstable} of its poles in the right half-plane: it "
            "will run away while the loop is open or saturated. More control_weight or sensor noise may "
            "avoid that."
        )
    if model.system.D[len(model.sensors) :, len(model.actuators) :].any():
        warnings.append(
            "White noise reaches an error directly. Its variance is infinite whatever the controller does, "
            "and lqg_cost leaves it out."
        )
    return tuple(warnings)
