"""Poles, zeros and integrators of a discrete system, from its state space."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import linalg

from cavlock import CavlockError
from cavlock.numerics import (
    Array,
    frequency_response,
    integrators_first,
    scale_states,
    split_integrators,
    state_space,
)

if TYPE_CHECKING:
    from control import StateSpace

# A zero this far out changes the response by less than its reciprocal.
_INFINITE = 1e10
_CANCELS = 1e-9  # of a pole's distance from the unit circle
_UNDAMPED = 1e-9  # a pole so near the circle has no finite peak to probe
# Probes start so many times below the slowest pole, or below this angle if every pole is faster.
_BELOW, _SLOW_ANGLE = 30, 1e-3
_HIGHEST_ANGLE, _PROBES = 3.1, 300  # short of Nyquist, where Tustin's rule puts zeros


class Roots(NamedTuple):
    """gain * prod(z - zeros) / prod(z - poles). Complex roots come in exact conjugate pairs."""

    zeros: Array
    poles: Array
    gain: float


def probe_angles(poles: Array) -> Array:
    """Return angles, in radians a sample, that span the dynamics and avoid poles on the unit circle."""
    slowest = np.abs(poles[poles != 1] - 1).min(initial=_SLOW_ANGLE)
    resonant = np.angle(poles[(poles.imag > 0) & (np.abs(np.abs(poles) - 1) > _UNDAMPED)])
    return np.asarray(np.r_[np.geomspace(slowest / _BELOW, _HIGHEST_ANGLE, _PROBES), resonant])


def with_conjugates(roots: Array) -> Array:
    """Return the real and upper roots, followed by the upper ones' conjugates."""
    roots = np.asarray(roots, complex)
    return np.asarray(np.r_[roots[roots.imag >= 0], roots[roots.imag > 0].conj()])


def poles_of(system: StateSpace) -> Array:
    """Return the poles, with integrators at exactly 1."""
    offsets = np.linalg.eigvals(system.A - np.eye(system.nstates))
    offsets[np.argsort(np.abs(offsets))[: integrators_first(system)[3]]] = 0
    return with_conjugates(1 + offsets)


def roots_of(system: StateSpace) -> Roots:
    """Return the roots of a one-loop system, less stable poles that a zero cancels."""
    system = scale_states(system)
    poles = poles_of(system)
    angles = probe_angles(poles)
    response = frequency_response(system, angles / (2 * np.pi * system.dt))[:, 0, 0]
    if not response.any():
        return Roots(poles[:0], poles[:0], 0.0)
    zeros, poles = _cancelled(_zeros(system), poles)
    points = np.exp(1j * angles)[:, None]
    shape = np.exp(np.log(points - zeros).sum(axis=1) - np.log(points - poles).sum(axis=1))
    return Roots(zeros, poles, float(np.median((response / shape).real)))


def _zeros(system: StateSpace) -> Array:
    """The finite eigenvalues of Rosenbrock's pencil, in z - 1 so that slow zeros keep their digits."""
    order = system.nstates
    if not order:
        return np.zeros(0, complex)
    pencil = np.block([[system.A - np.eye(order), system.B], [system.C, system.D]])
    size = np.abs(pencil[:-1, :-1]).max() or 1.0
    for border in (pencil[:-1, -1], pencil[-1, :-1]):
        scale = size / (np.abs(border).max() or size)
        border *= scale
        pencil[-1, -1] *= scale
    pencil[-1] /= max(1, abs(pencil[-1, -1]) / size)
    above, below = linalg.eigvals(pencil, np.diag([1.0] * order + [0.0]), homogeneous_eigvals=True)
    finite = np.abs(above) < _INFINITE * np.abs(below)
    return with_conjugates(1 + above[finite] / below[finite])


def _cancelled(zeros: Array, poles: Array) -> tuple[Array, Array]:
    left, kept = list(zeros[zeros.imag >= 0]), []
    for pole in poles[poles.imag >= 0]:
        reach = _CANCELS * (1 - abs(pole))
        twins = [zero for zero in left if abs(zero - pole) < reach and bool(zero.imag) == bool(pole.imag)]
        if twins:
            left.remove(twins[0])
        else:
            kept.append(pole)
    return with_conjugates(np.array(left)), with_conjugates(np.array(kept))


def parallel_integrators(system: StateSpace, target: str) -> tuple[StateSpace, Array, Array]:
    """Return (rest, gather, spread), for which the system is rest + spread @ gather / (z - 1)."""
    rest, integrators = split_integrators(system)
    if np.triu(integrators.A, 1).any():
        raise CavlockError(
            f"The controller has integrators in series, and the {target} backend runs them only in parallel. "
            "Design with single integrators, or use the c backend."
        )
    return rest if integrators.nstates else scale_states(system), integrators.B, integrators.C


def entries(rest: StateSpace, target: str) -> dict[tuple[int, int], Roots]:
    """Return the roots of each entry that is not zero, by (actuator, sensor)."""
    if rest.D.size > 1 and np.abs(poles_of(rest)).max(initial=0) >= 1:
        raise CavlockError(
            f"The controller has unstable poles besides its integrators. The {target} backend makes one "
            "filter for each sensor and actuator, and feedback cannot stabilise every copy of such a pole. "
            "Design a stable controller, or use the c backend."
        )
    found = {
        (row, column): roots_of(
            state_space(rest.A, rest.B[:, column], rest.C[row], rest.D[row, column], rest.dt)
        )
        for row in range(rest.noutputs)
        for column in range(rest.ninputs)
    }
    return {place: roots for place, roots in found.items() if roots.gain}
