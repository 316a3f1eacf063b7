"""The matrices that advance a bench from one sample to the next.

The linear part and its noise are exact. The bilinear term v = s N x is one more input to that part: over each
step it is the polynomial that equals the projection of s N x on polynomials of its degree. This Galerkin step
is implicit and has the exact steady state. For a skew N, such as a detuning's, the term does no work, as in
the true equation, so the step is stable however stiff the cavity and however far it is detuned.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag, polar

from cavlock.numerics.gramians import gramian_root
from cavlock.numerics.sampling import held_step
from cavlock.numerics.scaling import peaks, scale_states
from cavlock.numerics.statespace import state_space
from cavlock.simulation.products import Products, products_of, reached_from
from cavlock.systems.signals import names

if TYPE_CHECKING:
    from control import StateSpace

    from cavlock.arrays import Array
    from cavlock.bench.assembly import Assembly

TERMS = 3
"""The number of Legendre polynomials, orthonormal over a step, that a signal is expanded in."""


def _basis(fractions: Array) -> Array:
    return np.asarray(legendre.legvander(2 * fractions - 1, TERMS - 1) * np.sqrt(2 * np.arange(TERMS) + 1))


def _quadrature(count: int) -> tuple[Array, Array]:
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


NODES, _WEIGHTS = _quadrature(TERMS)
"""The fractions of a step at which an injection is evaluated."""
AT_NODES = _basis(NODES)
"""From the coefficients of a signal to its values there."""
_FROM_NODES = AT_NODES.T * _WEIGHTS
_START, _END = _basis(np.array([0.0, 1.0]))
_SLOPES = np.tril(np.outer(_END, _END) - np.outer(_START, _START), -1)  # basis' = _SLOPES basis


class Stepper(NamedTuple):
    """A bench over one sample period. Each matrix has a row for each input.

    The state is the bench's, then the running average of each white noise that reaches a signal directly.
    The injections are the caller's, then the nonlinear readings.
    """

    states: int
    """How many of the states are the bench's."""
    readout: Array
    """From the state, the held actuators, 1 and the injections, to the signals."""
    linear: Array
    """For each step: from the state, the held actuators, 1, the injections at `NODES` and normal deviates,
    to the next state and the coefficients of what the nonlinear readings read, of x and of s."""
    effect: Array
    """For each step: from the coefficients of v to the same."""
    products: Array
    """For each coefficient of s: from the coefficients of x to those of v."""
    strengths: Array
    """For each step and each s: the gain of the bilinear term's own loop, for each unit of s."""
    passes: int
    """How often to solve for v. More than once if s itself depends on v."""
    lags: Array
    """For each step, how many samples old its actuator command is."""
    nonlinear: Products
    """The nonlinear readings."""


class _Layout(NamedTuple):
    """The scaled bench, from (actuators, 1, injections, v, noises) to (signals, read, x, s)."""

    system: StateSpace
    constants: int
    injections: int
    bilinear_states: int
    signals: int
    direct: Array

    @property
    def driven(self) -> int:
        return self.constants + self.injections + self.bilinear_states


def make_stepper(
    assembly: Assembly,
    actuators: Sequence[int],
    injected: Sequence[int],
    noise: float,
    steps: Sequence[tuple[float, int]],
) -> Stepper:
    """Discretise a bench. Signals are given by position, and each step as its duration and its lag."""
    couplings = np.array(list(assembly.bilinear.values())).reshape(
        len(assembly.bilinear), *assembly.system.A.shape
    )
    touched = np.flatnonzero(couplings.any(axis=(0, 1)) | couplings.any(axis=(0, 2)))
    nonlinear = products_of(assembly)
    layout = _layout(assembly, actuators, [*injected, *nonlinear.driven], noise, touched, nonlinear.read)
    dt = sum(duration for duration, _ in steps)
    maps = {duration: _step(layout, duration, dt) for duration in dict(steps)}
    rows = max(len(linear) for linear, _ in maps.values())
    nodes, weights = _quadrature(2 * TERMS)
    triples = np.einsum("n,nk,ni,nj->kij", weights, *[_basis(nodes)] * 3)
    products = [np.kron(n[np.ix_(touched, touched)], triple) for n in couplings for triple in triples]
    c, d = layout.system.C[: layout.signals], layout.system.D[: layout.signals]
    readout = np.hstack([c, d[:, layout.driven + layout.direct], d[:, : layout.driven - len(touched)]])
    effects = np.array([maps[h][1] for h, _ in steps], order="C")
    x = slice(c.shape[1] + len(layout.direct) + TERMS * len(nonlinear.read), effects.shape[2] - len(products))
    loops = [[constant @ effect[:, x].T for constant in products[::TERMS]] for effect in effects]
    return Stepper(
        states=layout.system.nstates,
        readout=np.ascontiguousarray(readout.T),
        linear=np.array(
            [np.pad(maps[h][0], ((0, rows - len(maps[h][0])), (0, 0))) for h, _ in steps], order="C"
        ),
        effect=effects,
        products=np.array(products).reshape(len(products), *[TERMS * len(touched)] * 2),
        strengths=np.array([[np.abs(np.linalg.eigvals(m)).max(initial=0) for m in row] for row in loops]),
        passes=6 if _feeds_back(assembly, touched) else 1,
        lags=np.array([lag for _, lag in steps], np.int64),
        nonlinear=nonlinear,
    )


def _factor_rows(assembly: Assembly) -> list[int]:
    return [names(assembly.signals).index(name) for name in assembly.bilinear]


def _feeds_back(assembly: Assembly, touched: Array) -> bool:
    coupled = assembly.system.A != 0
    reached = reached_from(coupled, np.isin(np.arange(len(coupled)), touched))
    return bool(assembly.system.C[_factor_rows(assembly)][:, reached].any())


def _layout(
    assembly: Assembly,
    actuators: Sequence[int],
    injected: Sequence[int],
    noise: float,
    touched: Array,
    read: Array,
) -> _Layout:
    system, signals = assembly.system, len(assembly.signals)
    first_noise, first_added = len(assembly.plant.actuators), system.ninputs - signals
    inputs = np.eye(system.ninputs)
    added = inputs[:, first_added:]
    known = np.column_stack([added[:, list(actuators)], added @ assembly.offsets, added[:, list(injected)]])
    noises = noise * inputs[:, first_noise : first_added if noise else first_noise]
    picked, factors = np.eye(system.nstates)[touched], _factor_rows(assembly)
    b = np.hstack([system.B @ known, picked.T, system.B @ noises])
    c = np.vstack([system.C, system.C[read], picked, system.C[factors]])
    d = np.hstack([system.D @ known, np.zeros((signals, len(touched))), system.D @ noises])
    d = np.vstack([d, d[read], np.zeros((len(touched), d.shape[1])), d[factors]])
    direct = np.flatnonzero((system.D @ noises).any(axis=0))
    scaled = scale_states(state_space(system.A, b, c, d))
    return _Layout(scaled, len(actuators) + 1, len(injected), len(touched), signals, direct)


def _step(layout: _Layout, duration: float, dt: float) -> tuple[Array, Array]:
    """Return one step's `linear` and `effect`."""
    a, b, units = _with_integrals(layout, duration, dt)
    carried, driven = layout.system.nstates + len(layout.direct), layout.driven
    # Polynomial inputs come from chains of integrators, whose initial states are their coefficients.
    sizes = peaks(b[:, :driven], 0)
    chains = np.kron(np.eye(driven), _SLOPES.T)
    whole = block_diag(a, chains)
    whole[: len(a), len(a) :] = np.kron(b[:, :driven] / sizes, _START)
    advance = held_step(whole, np.zeros((len(whole), 0)), 1.0)[0][: len(a)]
    by_input = (advance[:, len(a) :] * np.repeat(sizes, TERMS)).T.reshape(driven, TERMS, len(a))
    constants, injections, terms = np.split(by_input, np.cumsum([layout.constants, layout.injections]))
    linear = [
        advance[:, :carried].T / units[:carried, None],
        constants[:, 0],
        (_FROM_NODES.T @ injections).reshape(-1, len(a)),
        _noise_rows(a, b[:, driven:] / np.sqrt(duration)),
    ]
    return np.vstack(linear) * units, terms.reshape(-1, len(a)) * units


def _with_integrals(layout: _Layout, duration: float, dt: float) -> tuple[Array, Array, Array]:
    """Return A and B, in a time that counts steps, with states for the noise averages and the coefficients.

    The third result is the unit of each state.
    """
    system = layout.system
    c, d = system.C[layout.signals :], system.D[layout.signals :]
    sizes, averages = peaks(c, 1)[:, None], len(layout.direct)
    a = block_diag(system.A * duration, np.zeros((averages, averages)), np.kron(np.eye(len(c)), -_SLOPES))
    a[system.nstates + averages :, : system.nstates] = np.kron(c / sizes, _END[:, None])
    b = np.vstack(
        [
            system.B * duration,
            np.eye(system.ninputs)[layout.driven + layout.direct] * duration / dt,
            np.kron(d / sizes, _END[:, None]),
        ]
    )
    return a, b, np.concatenate([np.ones(system.nstates + averages), np.repeat(sizes, TERMS)])


def _noise_rows(a: Array, b: Array) -> Array:
    """Return what each normal deviate adds to the states over a step, with as few as rounding allows."""
    if not b.any():
        return np.zeros((0, len(a)))
    root = gramian_root(a.T, b.T, 1.0)
    spread = peaks(root, 0)
    _, sizes, directions = np.linalg.svd(root / spread, full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    # The directions' signs vary with the processor. Turned towards a fixed frame, a seed means one run.
    frame = np.random.default_rng(0).standard_normal((kept.sum(), len(a)))
    turn = polar(frame @ directions[kept].T)[0]
    return np.asarray(turn @ (sizes[:, None] * directions * spread)[kept])
