"""The continuous algebraic Riccati equation: scaled, solved, refined and checked.

The solution comes from the stable invariant subspace of the Hamiltonian (Laub, IEEE Trans. Automat.
Control 24, 1979), and is refined by Newton's method (Kleinman, same journal, 13, 1968).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import schur
from scipy.linalg.lapack import dtrsyl

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.scaling import balancing_scales

_RESIDUAL_GOAL = 1e-13
_RESIDUAL_LIMIT = 1e-8
_NEWTON_STEPS = 12
_ASYMMETRY_LIMIT = 1e-8
# A state whose terms are this far below the largest may hold nothing but rounding error.
_NEGLIGIBLE_TERMS = 1e-6
# A pole closer to the axis than this share of the closed loop's norm cannot be told from one on it.
_AXIS_MARGIN = 50 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class RiccatiSolution:
    """The stabilising solution of a Riccati equation."""

    x: Array
    """The symmetric solution X."""
    gain: Array
    """F = R^-1 (B'X + S'), so that u = -F x is optimal."""
    poles: Array
    """The eigenvalues of A - B F, all in the left half-plane."""
    residual: float
    """The largest entry of the residual, relative to the terms in its row and column."""


class _Equation(NamedTuple):
    """An equation with R = I."""

    a: Array
    b: Array
    q: Array
    s: Array

    def scaled(self, scales: Array) -> _Equation:
        rows = scales[:, None]
        return _Equation(self.a * scales / rows, self.b / rows, self.q * scales * rows, self.s * rows)

    def gain(self, x: Array) -> Array:
        return np.asarray(self.b.T @ x + self.s.T)

    def hamiltonian(self) -> Array:
        a = self.a - self.b @ self.s.T
        return np.block([[a, -self.b @ self.b.T], [self.s @ self.s.T - self.q, -a.T]])

    def residual(self, x: Array) -> tuple[Array, float]:
        """Return the residual and its relative size. A norm would hide errors in the slow states."""
        gain, drift = self.gain(x), x @ self.a
        residual = drift + drift.T + self.q - gain.T @ gain
        terms = 2 * np.abs(x * self.a).sum(axis=0) + np.abs(np.diag(self.q)) + (gain**2).sum(axis=0)
        size = np.sqrt(terms + _NEGLIGIBLE_TERMS * terms.max() + np.finfo(float).tiny)
        return residual, float(np.abs(residual / size / size[:, None]).max())


def solve_riccati(
    a: ArrayLike, b: ArrayLike, q: ArrayLike, r: ArrayLike, cross: ArrayLike | None = None
) -> RiccatiSolution:
    """Solve A'X + XA - (XB + S) R^-1 (B'X + S') + Q = 0 for the X that makes A - B F stable.

    The feedback u = -F x then minimises the integral of x'Qx + 2 x'Su + u'Ru for the system dx/dt = A x +
    B u. For a Kalman filter, pass A', C' and the covariances, and transpose the gain.

    The solution comes from an ordered Schur form, and is refined by Newton's method. It can fail if the
    weights spread the closed loop's poles over more than about ten decades.

    Parameters
    ----------
    a, b
        The continuous system's matrices.
    q, r
        The weights of the states and of the inputs. Both must be symmetric to within rounding, and `r`
        positive definite.
    cross
        The weight S, which is zero by default.

    Returns
    -------
    RiccatiSolution
        It has the solution `x`, the `gain` F, the `poles` of A - B F, and the equation's relative
        `residual`.

    Raises
    ------
    CavlockError
        If there is no stabilising solution, or none was found with a relative residual below 1e-8.

    Examples
    --------
    >>> from cavlock.numerics import solve_riccati
    >>> solve_riccati(a=0, b=1, q=9, r=1).gain.round(9).tolist()
    [[3.0]]
    """
    a, b, q, r, s = _checked(a, b, q, r, cross)
    whitening = _inverse_root(r)
    if not len(a):
        return RiccatiSolution(q, s.T, np.zeros(0, complex), 0.0)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            equation = _Equation(a, b @ whitening, q, s @ whitening)
            scales = _state_scales(equation)
            equation = equation.scaled(scales)
            x, residual = _refined(equation, _schur_solution(equation))
            gain = equation.gain(x)
            poles = _stable_poles(equation.a - equation.b @ gain)
            solution = RiccatiSolution(
                x / scales / scales[:, None], whitening @ gain / scales, poles, residual
            )
    except FloatingPointError:
        raise CavlockError("The Riccati equation overflows. Bring the weights closer together.") from None
    except np.linalg.LinAlgError:
        raise CavlockError(
            "The Riccati equation has no stabilising solution within double precision. Each pole on or "
            "right of the imaginary axis must be reached by an input, and each pole on it must be "
            "weighted. If they are, bring the weights closer together."
        ) from None
    if not residual <= _RESIDUAL_LIMIT:
        raise CavlockError(
            f"The Riccati equation is too ill-conditioned: its relative residual is {residual:.1e}, above "
            f"{_RESIDUAL_LIMIT:g}. Bring the weights closer together, or remove the model's fastest poles."
        )
    return solution


def _checked(
    a: ArrayLike, b: ArrayLike, q: ArrayLike, r: ArrayLike, cross: ArrayLike | None
) -> tuple[Array, Array, Array, Array, Array]:
    a, b, q, r = (np.atleast_2d(np.asarray(matrix, float)) for matrix in (a, b, q, r))
    s = np.zeros_like(b) if cross is None else np.atleast_2d(np.asarray(cross, float))
    n, m = len(a), b.shape[1]
    shapes = [(n, n), (n, m), (n, n), (m, m), (n, m)]
    for name, matrix, shape in zip("ABQRS", (a, b, q, r, s), shapes, strict=True):
        if matrix.shape != shape:
            raise CavlockError(f"The Riccati equation's {name} has shape {matrix.shape}; it needs {shape}.")
        if not np.isfinite(matrix).all():
            raise CavlockError(f"The Riccati equation's {name} holds NaN or infinity.")
    return a, b, _symmetric(q, "Q"), _symmetric(r, "R"), s


def _symmetric(matrix: Array, name: str) -> Array:
    root = np.sqrt(np.abs(np.diag(matrix)))
    size = np.maximum(np.outer(root, root), np.abs(matrix))
    rounding = np.finfo(float).eps * size.max(initial=0)
    if (np.abs(matrix - matrix.T) > _ASYMMETRY_LIMIT * size + 10 * rounding).any():
        raise CavlockError(f"The Riccati equation's {name} must be symmetric, and is not.")
    return np.asarray(matrix / 2 + matrix.T / 2)


def _inverse_root(r: Array) -> Array:
    """Return a W with W'RW = I."""
    if (np.diag(r) > 0).all():
        root = np.sqrt(np.diag(r))
        values, vectors = np.linalg.eigh(r / root / root[:, None])
        if (values > len(r) * np.finfo(float).eps).all():
            return np.asarray(vectors / np.sqrt(values) / root[:, None])
    raise CavlockError("The Riccati equation's R must be positive definite: give every channel a weight.")


def _state_scales(equation: _Equation) -> Array:
    """Return powers of two that balance the Hamiltonian and keep it Hamiltonian."""
    states = len(equation.a)
    scales = np.ones(states)
    for _ in range(2):
        both = np.log2(balancing_scales(equation.scaled(scales).hamiltonian()))
        scales = scales * 2.0 ** np.round((both[:states] - both[states:]) / 2)
        # Balancing moves one state at a time, and so misses a factor that is common to all.
        scaled = equation.scaled(scales)
        drive, weight = np.abs(scaled.b).max(initial=0), np.sqrt(np.abs(scaled.q).max())
        if drive and weight:
            scales = scales * 2.0 ** np.round((np.log2(drive) - np.log2(weight)) / 2)
    return scales


def _schur_solution(equation: _Equation) -> Array:
    states = len(equation.a)
    _, basis, stable = schur(equation.hamiltonian(), sort="lhp", check_finite=False)
    if stable != states:
        raise np.linalg.LinAlgError("The Hamiltonian has eigenvalues on the imaginary axis.")
    x = np.linalg.solve(basis[:states, :states].T, basis[states:, :states].T)
    return np.asarray((x + x.T) / 2)


def _refined(equation: _Equation, x: Array) -> tuple[Array, float]:
    """Return the best of Newton's iterates from x, with its relative residual."""
    residual, size = equation.residual(x)
    best, least = x, size
    for _ in range(_NEWTON_STEPS):
        if least <= _RESIDUAL_GOAL:
            break
        x = x + _lyapunov_step(equation.a - equation.b @ equation.gain(x), residual)
        residual, size = equation.residual(x)
        stalled = size > least / 4
        if size < least:
            best, least = x, size
        if stalled and least <= _RESIDUAL_LIMIT:
            break
    return best, least


def _lyapunov_step(closed: Array, residual: Array) -> Array:
    """Solve closed' E + E closed + residual = 0."""
    triangle, basis = schur(closed, check_finite=False)
    # A step that LAPACK had to perturb is judged, like any other, by the residual that it leaves.
    step, shrunk, _ = dtrsyl(triangle, triangle, -basis.T @ residual @ basis, trana="T")
    step = basis @ step @ basis.T / shrunk
    return np.asarray((step + step.T) / 2)


def _stable_poles(closed: Array) -> Array:
    scales = balancing_scales(closed)
    closed = closed * scales / scales[:, None]
    poles = np.linalg.eigvals(closed).astype(complex)
    if poles.real.max() >= -_AXIS_MARGIN * np.linalg.norm(closed, 1):
        raise np.linalg.LinAlgError("The solution does not stabilise.")
    return poles
