"""One convex problem of Karimi and Kammer, Automatica 85 (2017), about the current controller.

With K = X Y^-1 and P = Y + G X, the sensitivity is Y P^-1, and |W S| <= 1 reads (W Y)* (W Y) <= P* P.
The right side is never less than its tangent at the current P, so with the tangent the constraint is
convex and sufficient. Each matrix inequality is imposed along its critical directions, as second-order cones.
"""

import warnings
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from cavlock.numerics import Array, Sections, state_space
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.goals.posed_case import Evaluation
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import Kind
from cavlock.search.solvers.descent import DAMPING_RANGE, HIGHEST_RATE
from cavlock.search.solvers.state import State

_NEAR = 0.25
_MOST_CONES = 260
_PROBES = 120


@dataclass(frozen=True, eq=False)
class Factors:
    """X = K + dC Psi + dD + dKi / w and Y = I + F (Psi - Psi(0)), where Psi = (wI - A)^-1 B.

    The basis Psi is the current controller's own sections, so it follows the poles as they move.
    Y(0) = I keeps the integrators exact. A step is the entries of (dC, dD, dKi), then those of F.
    """

    form: ModalForm

    @property
    def sizes(self) -> tuple[int, int]:
        """How many entries of a step belong to X, and how many to Y."""
        part = self.form.sections
        return part.c.size + part.d.size + self.form.integral.size, part.b.size

    def slopes(self, w: Array, of_x: Array, of_y: Array, right: Array) -> Array:
        """Return the matrices that take a step to (of_x dX + of_y dY) right, as points x rows x entries."""
        part = self.form.sections
        own, crossed = (entries.T for entries in part.resolvent(w))
        drive = right @ part.b.T
        basis = own * drive + crossed * drive[:, part.partner]
        in_x = np.hstack([basis, right, right[:, self.form.integrated] / w[:, None]])
        in_y = w[:, None] * (basis @ np.linalg.inv(part.a).T)
        blocks = (
            (left[..., None] * terms[:, None, None]).reshape(*left.shape[:2], size)
            for left, terms, size in zip((of_x, of_y), (in_x, in_y), self.sizes, strict=True)
        )
        return np.concatenate(list(blocks), axis=2)

    def moved(self, step: Array) -> ModalForm:
        """Return X Y^-1, which has the same order."""
        part, integrated = self.form.sections, self.form.integrated
        actuators, sensors = part.d.shape
        x = np.hstack([part.c, part.d, self.form.integral]) + step[: self.sizes[0]].reshape(actuators, -1)
        c, d, integral = np.split(x, [part.order, part.order + sensors], axis=1)
        f = step[self.sizes[0] :].reshape(sensors, part.order)
        steady = f @ np.linalg.inv(part.a)
        direct = np.linalg.inv(np.eye(sensors) + steady @ part.b)
        b, d = part.b @ direct, d @ direct
        system = state_space(part.a - b @ f, b, c - integral @ steady[integrated] - d @ f, d)
        return replace(self.form, sections=Sections.of(system), integral=integral)


class Cones(NamedTuple):
    """|start + numerator step|^2 <= level (1 + 2 denominator step); `on_bandwidth` says which level."""

    start: Array
    numerator: Array
    denominator: Array
    on_bandwidth: Array


class Subproblem:
    """The convex problem about one state. Points are added to it until it has seen every one that matters."""

    def __init__(self, state: State) -> None:
        self.factors, self._state = Factors(state.form), state
        self._cones: list[Cones] = []
        self._whitening = self._whiten()
        self.watch(state, _NEAR, _MOST_CONES)

    def watch(self, reached: State, near: float = 0.01, most: int = _MOST_CONES // 2) -> None:
        """Add the points and directions where the sensitivity of `reached` is past its bound or `near` it."""
        found = [_critical(each, near) for each in reached.evaluations]
        least = np.sort(np.concatenate([excess for *_, excess in found]))[-most:].min(initial=np.inf)
        for own, other, (*columns, excess) in zip(
            self._state.evaluations, reached.evaluations, found, strict=True
        ):
            at, u, v = (column[excess >= least] for column in columns)
            if len(at):
                sloping, (aimed, required) = (
                    np.less(*other.sensitivity_bounds())[at],
                    own.sensitivity_bounds(),
                )
                bound = np.where(sloping, aimed[at], required[at] / np.exp(reached.safety_margin))
                self._cones.append(self._on_sensitivity(own.loop, at, u / bound[:, None], v, sloping))

    def solve(self, damping: float, penalty: float) -> tuple[Array, float] | None:
        """Return the best step, at a price for its size and for missed limits, and its log cost."""
        cp: Any = import_module("cvxpy")  # Its own annotations are too incomplete to check against.

        start, numerator, denominator, on_bandwidth = map(np.concatenate, zip(*self._cones, strict=True))
        numerator = numerator @ self._whitening
        step, slowness, slack = cp.Variable(len(self._whitening)), cp.Variable(), cp.Variable(nonneg=True)
        log_cost = slowness * on_bandwidth + (1 + 2 * slack) * ~on_bandwidth
        room = cp.Variable(len(start))
        parts = [2 * (part(start) + part(numerator) @ step) for part in (np.real, np.imag)]
        constraints = [
            room <= 1 + 2 * (denominator @ self._whitening) @ step,
            cp.SOC(log_cost + room, cp.vstack([*parts, log_cost - room])),
            slowness >= 0.25,
        ]
        excess, slopes, on_cost = self._tangents()
        if len(excess):
            constraints.append(
                excess + slopes @ self._whitening @ step + on_cost * (slowness - 1) / 2 <= slack
            )
        if self._state.form.sections.order:
            allowed, shifts = self._pole_room()
            constraints.append(shifts @ self._whitening @ step <= allowed)
        if fast := list(self._state.form.fast):
            entries = np.arange(self.factors.sizes[0]).reshape(len(self._state.form.integral), -1)
            integrals = self._whitening[entries[fast, -len(self._state.form.integrated) :].ravel()]
            constraints.append(integrals / np.linalg.norm(integrals, axis=1)[:, None] @ step == 0)
        objective = slowness / 2 + penalty * slack + damping * cp.sum_squares(step)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # A rough answer will do: the step is judged on every point.
            try:
                cp.Problem(cp.Minimize(objective), constraints).solve(
                    cp.CLARABEL, max_iter=40, max_threads=1, tol_gap_abs=1e-4, tol_gap_rel=1e-4, tol_feas=1e-5
                )
            except cp.SolverError:
                return None
        if step.value is None or slowness.value is None:
            return None
        return self._whitening @ step.value, self._state.log_cost + np.log(slowness.value) / 2

    def _on_sensitivity(self, loop: GridLoop, at: Array, u: Array, v: Array, on_bandwidth: Array) -> Cones:
        w, plant, sensitivity = loop.grid.w[at], loop.grid.plant[at], loop.sensitivity[at]
        reads = np.eye(plant.shape[1])[loop.integrated]
        u, v = u @ reads, v @ reads
        right = np.einsum("kij,kj->ki", sensitivity, v)
        # Rows of P for extra sensors drop out of S's block; this much of them cancels those columns.
        extra = np.einsum("ki,kij->kj", u, sensitivity) * (1 - reads.sum(axis=0))
        slopes = self.factors.slopes(
            w, np.stack([-extra, v.conj()], axis=1) @ plant, np.stack([u - extra, v.conj()], axis=1), right
        )
        return Cones((u * right).sum(axis=1), slopes[:, 0], slopes[:, 1].real, on_bandwidth)

    def _tangents(self) -> tuple[Array, Array, Array]:
        """The limits other than those on S, linearised with dK = dX - K dY."""
        state, rows = self._state, self._state.rows

        def slopes(w: Array, left: Array, right: Array) -> Array:
            return self.factors.slopes(w, left[:, None], -left[:, None] @ state.form(w), right)[:, 0].real

        at = np.flatnonzero(rows.kind > Kind.peak_sensitivity)
        at = at[np.argsort(-rows.excess[at])[: _MOST_CONES // 2]]
        integrals = [slopes(*each.slope()).sum(axis=0) for each in state.integrals]
        return (
            np.r_[state.excess[at], state.excess[len(rows.w) :]],
            np.vstack([slopes(rows.w[at], rows.left[at], rows.right[at]), *integrals]),
            np.r_[rows.on_cost[at], np.zeros(len(integrals))],
        )

    def _pole_room(self) -> tuple[Array, Array]:
        """Linear bounds that keep the poles, which are the zeros of Y, damped and within the band."""
        part = self._state.form.sections
        poles, vectors = np.linalg.eig(part.a)
        shift = -np.linalg.solve(vectors, part.b)[:, :, None] * vectors.T[:, None, :] / poles[:, None, None]
        shift = np.pad(shift.reshape(len(poles), -1), ((0, 0), (self.factors.sizes[0], 0)))
        side = np.sign(poles.real * poles.imag)[:, None]
        to_axis = np.arcsin(np.minimum(np.abs(poles.real) / np.abs(poles), 1)) - DAMPING_RANGE[0]
        faster = np.log(HIGHEST_RATE / np.abs(poles))
        allowed = np.clip(np.r_[to_axis / 2, faster / 2, np.ones(len(poles))], 1e-4, 0.5)
        return allowed, np.vstack([side * shift.imag, shift.real, -shift.real])

    def _whiten(self) -> Array:
        """Return the basis in which a step's length is the RMS change in S, in K over its limit, and in Y."""
        loop = self._state.loops[0]
        grid, part = loop.grid, self._state.form.sections
        at = grid.bins[np.linspace(0, len(grid.bins) - 1, _PROBES).astype(int)]
        at = np.unique(np.r_[at, np.searchsorted(grid.w.imag[:-1], np.abs(part.rates))])
        sensitivity, gain, sensors = loop.sensitivity[at], loop.gain[at], part.d.shape[1]
        of_k = self._state.weight_on_gain(at)
        each = np.broadcast_to(np.eye(sensors), sensitivity.shape)
        gram = np.zeros((sum(self.factors.sizes),) * 2)
        for of_x, of_y, rights in (
            (of_k, -of_k @ gain, sensitivity),
            (0 * grid.plant[at], each / 2, each),
        ):
            for right in rights.transpose(2, 0, 1):
                rows = self.factors.slopes(grid.w[at], of_x, of_y, right).reshape(-1, len(gram))
                gram += (rows.real.T @ rows.real + rows.imag.T @ rows.imag) / len(at)
        scale = 1 / np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        root = cholesky(gram * scale * scale[:, None] + 1e-6 * np.eye(len(gram)))
        # Triangular, so that what depends on Y alone stays sparse.
        return np.asarray(scale[:, None] * solve_triangular(root, np.eye(len(gram))))


def _critical(evaluation: Evaluation, near: float) -> tuple[Array, Array, Array, Array]:
    """Return points, u, v and excesses of the singular values u S v that are near their bound."""
    loop, bound = evaluation.loop, np.minimum(*evaluation.sensitivity_bounds())
    at = loop.grid.worst_in_bins(loop.size / bound)
    u, values, v = np.linalg.svd(loop.block[at])
    excess = np.log(values / bound[at, None] + 1e-300)
    point, which = np.nonzero(excess > -near)
    return at[point], u[point, :, which].conj(), v[point, which].conj(), excess[point, which]
