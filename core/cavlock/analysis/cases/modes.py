"""A model's resonances, split from the rest of it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import schur, solve_sylvester

from cavlock.arrays import Array
from cavlock.numerics.scaling import scale_states

if TYPE_CHECKING:
    from control import StateSpace

RESONANT_BELOW = 0.15
"""A pole pair with less damping is a resonance. An 8th-order Butterworth filter's least is 0.195."""


@dataclass(frozen=True, eq=False)
class Modes:
    """The lightly damped modes of a system, lowest first. Its other poles may be repeated."""

    system: StateSpace
    """In the states of the vectors."""
    poles: Array
    """One of each pair, in rad/s."""
    right: Array
    """States x modes."""
    left: Array
    """Modes x states."""
    other_poles: Array

    @classmethod
    def of(cls, given: StateSpace) -> Modes:
        """Find them."""
        system = scale_states(given)
        a = system.A
        # Rounding splits a repeated pole at zero into what would pass for a slow resonance.
        slowest = 1e-7 * np.abs(np.linalg.eigvals(a)).max(initial=0)

        def is_resonant(real: float, imag: float) -> bool:
            return bool(abs(imag) > slowest and abs(real) < RESONANT_BELOW * np.hypot(real, imag))

        form, basis, size = schur(a, sort=is_resonant) if len(a) else (a, a, 0)
        left = basis[:, :size].T
        if 0 < size < len(a):
            coupling = solve_sylvester(form[:size, :size], -form[size:, size:], form[:size, size:])
            left = left + coupling @ basis[:, size:].T
        poles, shapes = np.linalg.eig(form[:size, :size])
        upper = np.array(sorted(np.flatnonzero(poles.imag > 0), key=lambda i: abs(poles[i])), int)
        return cls(
            system,
            poles[upper] + 0j,
            basis[:, :size] @ shapes[:, upper],
            (np.linalg.pinv(shapes) @ left)[upper],
            np.linalg.eigvals(form[size:, size:]) + 0j,
        )

    @property
    def residues(self) -> Array:
        """Modes x outputs x inputs."""
        return np.asarray((self.system.C @ self.right).T[:, :, None] * (self.left @ self.system.B)[:, None])


def moved_poles(poles: Array, shifts: Array | float, dampings: Array | float) -> Array:
    """Return poles whose natural frequencies and damping ratios have changed by these shares."""
    if np.any(dampings):
        real = poles.real * (1 + np.asarray(dampings))
        poles = real + 1j * np.sqrt(np.abs(poles) ** 2 - real**2)
    return np.asarray(poles * (1 + np.asarray(shifts)))
