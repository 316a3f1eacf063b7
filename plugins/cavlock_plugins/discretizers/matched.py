"""Matched poles and zeros, for any number of inputs and outputs.

The classical rule is for one loop: each pole and zero r moves to exp(r T), zeros at infinity move to -1,
and the low-frequency asymptote is kept. Applied to each entry of a matrix, it gives every entry its own
copy of the poles. So the entries' classical equivalents are only the target here. With (A, B, C, D) the
hold equivalent, each system

    (A, B + (A - I) E, C, D + C E)  =  hold equivalent + (z - 1) C (z I - A)^-1 E

has the mapped poles, the same order and the same asymptote, whatever E is. Least squares finds the E
nearest to the target. With one input or one output, the target is itself one of these systems.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from cavlock import Outcome
from cavlock.numerics import Array, hold_equivalent, scale_states, state_space
from cavlock_plugins.discretizers.procedure import SamplingRule

if TYPE_CHECKING:
    from control import StateSpace

# Values of s T up to Nyquist, just off the axis so that an undamped pole or zero is never hit.
_POINTS = (0.01 + 1j) * np.geomspace(1e-4, np.pi, 300)
# Rounding turns zeros at infinity into finite ones. Beyond this |s T| a zero counts as infinite.
_INFINITE_ZERO = 1e3
_NOTABLE_DEPARTURE = 0.05


class Matched(SamplingRule):
    """Matched poles and zeros, which keeps resonances and notches at their frequencies.

    For the sample period T, each pole and zero r moves to exp(rT), and zeros at infinity move to z = -1. With
    coupled loops that would repeat the poles, so it keeps those of `zoh` and fits the zeros by least squares.
    The diagnostic `departure_from_classical` gives that fit's error, up to half the Nyquist frequency.
    """

    def _sample(self, system: StateSpace, dt: float) -> Outcome[StateSpace]:
        sampled, departure = match(system, dt)
        warnings: tuple[str, ...] = ()
        if departure > _NOTABLE_DEPARTURE:
            warnings = (
                f"The zeros cannot all be matched without adding states, so the response is {departure:.0%} "
                "off that of matching each sensor-to-actuator path alone. Raise the sample rate, or use "
                "'tustin'.",
            )
        return Outcome(sampled, {"departure_from_classical": departure}, warnings)


def match(system: StateSpace, dt: float) -> tuple[StateSpace, float]:
    """Return the matched equivalent, and its largest relative departure from the entries' classical ones.

    The departure is taken up to half the Nyquist frequency.
    """
    if system.noutputs > system.ninputs:
        # E has a column for each input, so the wide form has more freedom.
        sampled, departure = match(_transposed(system), dt)
        return _transposed(sampled), departure
    system = scale_states(system)
    held = hold_equivalent(system, dt)
    if not system.nstates:
        return held, 0.0
    target, size = _classical_response(state_space(system.A * dt, system.B * dt, system.C, system.D))
    weight = np.divide(1, size, out=np.zeros_like(size), where=size > 0)

    step, rise = held.A - np.eye(held.nstates), np.expm1(_POINTS)[:, None, None]
    seen = held.C @ np.linalg.inv(rise * np.eye(held.nstates) - step)
    shift = held.B / 2  # Half a sample of lead: right to second order, wherever the fit has no say.
    misfit = target - (seen @ (held.B + rise * shift) + held.D)
    for column, states in enumerate(_reached_states(system).T):
        # Dividing by z - 1 keeps errors near Nyquist from being traded for errors in the loop's band.
        rows = weight[:, :, column, None]
        shift[states, column] += _real_least_squares(
            rows * seen[:, :, states], rows * misfit[:, :, column, None] / rise
        )
    sampled = state_space(held.A, held.B + step @ shift, held.C, held.D + held.C @ shift, dt)
    error = weight * np.abs(target - (seen @ sampled.B + sampled.D))
    return scale_states(sampled), float(error[_POINTS.imag <= np.pi / 2].max())


def _classical_response(system: StateSpace) -> tuple[Array, Array]:
    """Return each entry's classical equivalent at a period of 1, and the size to judge its errors by.

    The size is the sum of the states' contributions, so it follows the units and ignores cancellation.
    """
    a, b, c, d = system.A, system.B, system.C, system.D
    states = np.linalg.inv(_POINTS[:, None, None] * np.eye(len(a)) - a) @ b
    response = (c @ states + d) / _root_factor(np.linalg.eigvals(a))[:, None, None]
    for row, column in np.ndindex(d.shape):
        zeros = _finite_zeros(a, b[:, column], c[row], d[row, column])
        at_nyquist = ((np.exp(_POINTS) + 1) / 2) ** (len(a) - len(zeros))
        response[:, row, column] *= _root_factor(zeros) * at_nyquist
    return response, np.abs(c) @ np.abs(states) + np.abs(d)


def _root_factor(roots: Array) -> Array:
    """Return the product of (z - exp r) / (s - r) over the roots, scaled to 1 at s = 0."""
    roots = np.asarray(roots, complex)
    growth = np.expm1(np.minimum(roots.real, 500) + 1j * roots.imag)
    slope = np.divide(roots, growth, out=np.ones_like(roots), where=growth != 0)
    s = _POINTS[:, None]
    return np.asarray(np.prod((roots - slope * np.expm1(s)) / (roots - s), axis=1))


def _finite_zeros(a: Array, b: Array, c: Array, d: float) -> Array:
    """Return one entry's zeros, with those that cancel the poles it does not have."""
    # The rank decisions inside must not see the signals' units.
    drive, sense = np.abs(b).max() or 1.0, np.abs(c).max() or 1.0
    zeros = state_space(a, b / drive, c / sense, d / drive / sense).zeros()
    return np.asarray(zeros[np.abs(zeros) < _INFINITE_ZERO])


def _reached_states(system: StateSpace) -> Array:
    """Return, as states x inputs, where any path leads from the input to the state."""
    reached = system.B != 0
    for _ in range(system.nstates):
        reached |= (system.A != 0) @ reached
    return np.asarray(reached)


def _real_least_squares(columns: Array, wanted: Array) -> Array:
    """Return the real x for which the complex `columns @ x` is nearest to `wanted`."""
    both = np.concatenate([columns, wanted], axis=-1).reshape(wanted.size, -1)
    both = np.vstack([both.real, both.imag])
    norms = np.linalg.norm(both[:, :-1], axis=0)
    norms[norms == 0] = 1
    return np.asarray(np.linalg.lstsq(both[:, :-1] / norms, both[:, -1], rcond=1e-11)[0] / norms)


def _transposed(system: StateSpace) -> StateSpace:
    return state_space(system.A.T, system.C.T, system.B.T, system.D.T, system.dt)
