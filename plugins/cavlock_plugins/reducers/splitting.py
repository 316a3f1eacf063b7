"""Splitting a system into its stable part and the poles that a reduction must keep."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import block_diag, schur

from cavlock.numerics import scale_states, split_integrators, state_space

if TYPE_CHECKING:
    from control import StateSpace

# A fraction of the norm of the scaled A, which sets how far rounding can move a pole.
_ON_THE_BOUNDARY = 1e-12


def split(system: StateSpace) -> tuple[StateSpace, StateSpace]:
    """Return (stable, kept), whose sum is `system`. `kept` has the unstable poles, then the integrators."""
    is_stable = _stability_test(scale_states(system))
    stable, kept = split_integrators(dual(system), also=lambda pole: not is_stable(pole))
    return dual(stable), dual(kept)


def dual(system: StateSpace) -> StateSpace:
    """Return the transpose with its states reversed, which keeps a Schur form and turns its order round."""
    return state_space(np.flip(system.A.T), system.C.T[::-1], system.B.T[:, ::-1], system.D.T, system.dt)


def join(first: StateSpace, second: StateSpace) -> StateSpace:
    """Return the sum of two systems, with the entries of each A untouched."""
    b, c = np.vstack([first.B, second.B]), np.hstack([first.C, second.C])
    return state_space(block_diag(first.A, second.A), b, c, first.D + second.D, first.dt)


def stable_schur_form(system: StateSpace) -> StateSpace | None:
    """Return the system with A in real Schur form, or None unless every pole is stable."""
    system = scale_states(system)
    if not system.nstates:
        return system
    is_stable = _stability_test(system)
    a, basis, count = schur(system.A, sort=lambda real, imag: is_stable(complex(real, imag)))
    form = state_space(a, basis.T @ system.B, system.C @ basis, system.D, system.dt)
    return form if count == len(a) else None


def _stability_test(scaled: StateSpace) -> Callable[[complex], bool]:
    margin = _ON_THE_BOUNDARY * max(float(np.linalg.norm(scaled.A)), float(bool(scaled.dt)))
    return lambda pole: (abs(pole) - 1 if scaled.dt else pole.real) < -margin
