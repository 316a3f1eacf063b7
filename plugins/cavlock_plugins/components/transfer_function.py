"""A transfer function that a study gives as poles and zeros, or as a response to fit."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from cavlock import CavlockError, Outcome, Settings, identify, read
from cavlock.numerics import Array, frequency_response, pade_delay, scale_states, state_space
from cavlock_plugins.components.actuators import Gain

if TYPE_CHECKING:
    from control import StateSpace

_DELAY_ERROR_DEG = 1.0  # the phase error up to which an all-pass counts as the delay
_POOR_FIT = 0.1  # the relative error at one point from which a fit gets a warning


class Pair(Settings):
    """Two poles or two zeros: the factor 1 + 2 damping (i f / frequency_hz) + (i f / frequency_hz)^2."""

    frequency_hz: float = Field(gt=0)
    """The natural frequency of the pair."""
    damping: float
    """The damping ratio, 1 / (2 Q). A negative one makes poles unstable, and makes zeros lag in phase."""


class TransferFunction(Settings):
    """A gain, poles, zeros and a delay; or a fit to a measured response."""

    gain: Gain | None = None
    """The output for each unit of input at DC. With a file, it multiplies the response (by default 1)."""
    poles_hz: tuple[float, ...] = ()
    """The corner frequencies of real poles. Each p divides the response by 1 + i f / p, so a positive one is
    stable. A pole at 0 is an integrator, which divides by i f / 1 Hz."""
    zeros_hz: tuple[float, ...] = ()
    """The corner frequencies of real zeros. Each z multiplies the response by 1 + i f / z. A zero at 0
    multiplies by i f / 1 Hz."""
    pole_pairs: tuple[Pair, ...] = ()
    """Resonances, each as {frequency_hz, damping}."""
    zero_pairs: tuple[Pair, ...] = ()
    """Notches, each as {frequency_hz, damping}."""
    delay_s: float | None = Field(default=None, ge=0)
    """A delay, which is approximated by an all-pass filter. By default it is 0, or is fitted to the file."""
    delay_order: int = Field(default=4, ge=1, le=16)
    """The order of that all-pass filter. The diagnostic delay_holds_to_hz gives the frequency up to which it
    is within a degree of the true delay."""
    file: Path | None = None
    """In place of poles and zeros, a response to fit, in the output's unit for each unit of input."""
    options: dict[str, Any] = Field(default_factory=dict)
    """The settings of the file's reader."""
    order: int | None = Field(default=None, ge=1)
    """The number of states to fit. By default the identifier chooses it."""
    band_hz: tuple[NonNegativeFloat, PositiveFloat] | None = None
    """The band of the file to fit. By default all of it."""

    @model_validator(mode="after")
    def _is_given_or_measured(self) -> Self:
        poles = len(self.poles_hz) + 2 * len(self.pole_pairs)
        zeros = len(self.zeros_hz) + 2 * len(self.zero_pairs)
        if self.file and (poles or zeros):
            raise ValueError("give either poles and zeros, or file")
        if not self.file and (self.options or self.order or self.band_hz):
            raise ValueError("options, order and band_hz need a file")
        if not (self.file or self.gain):
            raise ValueError("give gain, with any poles and zeros, or file")
        if zeros > poles:
            raise ValueError(
                f"with {zeros} zeros and {poles} poles the gain would rise for ever; "
                "add the poles at which it stops rising"
            )
        return self

    def _transfer(self) -> Outcome[StateSpace]:
        """Return the whole response, with what there is to say about it."""
        if self.file:
            return self._fitted(self.file)
        poles = _factors(self.poles_hz, self.pole_pairs)
        system = _cascade(poles, _factors(self.zeros_hz, self.zero_pairs))
        unstable = any((factor.coefficients < 0).any() for factor in poles)
        warning = "It is unstable. A stable pole has a positive frequency, or a positive damping."
        return self._finished(Outcome(system, warnings=(warning,) if unstable else ()), self.delay_s or 0)

    def _finished(self, shape: Outcome[StateSpace], delay_s: float) -> Outcome[StateSpace]:
        """Return a shape with the delay before it and the gain after it, so its states keep one unit."""
        system, diagnostics = shape.value, dict(shape.diagnostics)
        if delay_s:
            system = system * state_space(*pade_delay(delay_s, self.delay_order))
            diagnostics["delay_holds_to_hz"] = _cycles_followed(self.delay_order) / delay_s
        return Outcome(state_space([], [], [], self.gain or 1) * system, diagnostics, shape.warnings)

    def _fitted(self, file: Path) -> Outcome[StateSpace]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            response = read(file, **self.options)
        if response.values.shape[1:] != (1, 1):
            raise CavlockError(
                f"{file} has the outputs {list(response.outputs)} and the inputs {list(response.inputs)}. "
                "A block needs one of each: choose them in `options`, or save that channel alone."
            )
        response = response.band(*self.band_hz) if self.band_hz else response
        delay: dict[str, Any] = {} if self.delay_s is None else {"delay_s": self.delay_s}
        fit = identify(response, order=self.order, method="cavlock:maximum-likelihood", **delay)
        shape = Outcome(scale_states(fit.value.control_path), warnings=fit.warnings)
        whole = self._finished(shape, fit.value.delay_s)
        # The errors are those of the block itself, with its all-pass in place of the fitted delay.
        hz, measured = response.frequency_hz, response.values.ravel()
        model = frequency_response(whole.value, hz).ravel() / (self.gain or 1)
        errors = np.abs(model - measured) / np.maximum(np.abs(measured), np.finfo(float).tiny)
        worst_hz = float(hz[errors.argmax()])
        diagnostics = {
            "order": fit.value.order,
            "delay_s": fit.value.delay_s,
            "median_relative_error": float(np.median(errors)),
            "worst_relative_error": float(errors.max()),
            "worst_error_at_hz": worst_hz,
            "fitted_from_hz": float(hz[0]),
            "fitted_to_hz": float(hz[-1]),
            **whole.diagnostics,
        }
        notes = [*(str(each.message) for each in caught), *whole.warnings]
        if errors.max() > _POOR_FIT:
            cure = "delay_order" if worst_hz > diagnostics.get("delay_holds_to_hz", math.inf) else "order"
            notes.append(
                f"The fit to {file.name} is {errors.max():.0%} off at {worst_hz:.4g} Hz, and the loop is "
                f"verified on the fit alone. Unless that is noise, raise {cure} or narrow band_hz."
            )
        return Outcome(whole.value, diagnostics, tuple(notes))


@dataclass(frozen=True, eq=False)
class _Factor:
    """A polynomial in i f of degree 2 at most, lowest power first, and the frequency at which it acts."""

    coefficients: Array
    hz: float

    @property
    def degree(self) -> int:
        return len(self.coefficients) - 1

    def times(self, other: _Factor) -> _Factor:
        return _Factor(np.convolve(self.coefficients, other.coefficients), math.sqrt(self.hz * other.hz))

    def distance(self, other: _Factor) -> float:
        return abs(math.log(self.hz / other.hz))


def _factors(corners_hz: tuple[float, ...], pairs: tuple[Pair, ...]) -> list[_Factor]:
    """Return the factors, with the pairs first."""
    return [
        *(
            _Factor(np.array([1, 2 * pair.damping, 1]) / pair.frequency_hz ** np.arange(3), pair.frequency_hz)
            for pair in pairs
        ),
        *(_Factor(np.array([1, 1 / hz] if hz else [0.0, 1.0]), abs(hz) or 1.0) for hz in corners_hz),
    ]


def _cascade(poles: list[_Factor], zeros: list[_Factor]) -> StateSpace:
    """Return a chain of sections. Each zero joins the nearest poles, to keep the gains even."""
    one = _Factor(np.ones(1), 1.0)
    numerators = dict.fromkeys(poles, one)
    for zero in zeros:
        nearest = sorted(numerators, key=zero.distance)
        free = [pole for pole in nearest if pole.degree - numerators[pole].degree >= zero.degree]
        if free:
            numerators[free[0]] = numerators[free[0]].times(zero)
        else:  # a pair of zeros, and only real poles left
            first, second = [pole for pole in nearest if pole.degree == 1][:2]
            del numerators[first], numerators[second]
            numerators[first.times(second)] = zero
    system = state_space([], [], [], 1)
    for denominator, numerator in numerators.items():
        system = _section(numerator, denominator) * system
    return system


def _section(numerator: _Factor, denominator: _Factor) -> StateSpace:
    """Return the ratio in companion form, with frequency counted in units of the denominator's own."""
    order, rate = denominator.degree, 2 * np.pi * denominator.hz
    scale = denominator.hz ** np.arange(order + 1)
    below = denominator.coefficients * scale
    above = np.pad(numerator.coefficients, (0, order - numerator.degree)) * scale / below[-1]
    below = below / below[-1]
    a = np.eye(order, k=1)
    a[-1] = -below[:-1]
    return state_space(rate * a, rate * np.eye(order)[-1], (above - above[-1] * below)[:-1], above[-1])


def _cycles_followed(order: int) -> float:
    """Return the delay times the frequency up to which the all-pass of this order stands for the delay."""
    cycles = np.geomspace(0.01, order, 500)
    all_pass = frequency_response(state_space(*pade_delay(1.0, order)), cycles).ravel()
    error_deg = np.abs(np.angle(all_pass * np.exp(2j * np.pi * cycles), deg=True))
    return float(cycles[np.argmax(error_deg > _DELAY_ERROR_DEG) - 1])
