"""A block-diagonal realisation with exact integrators.

Poles are separated only where a well-conditioned transformation does it, so repeated and defective ones
share a block (Bavely and Stewart, SIAM J. Numer. Anal. 16, 1979).
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.lapack import dtrexc, dtrsyl

from cavlock.numerics import Array, frequency_response, integrators_first, scale_states, state_space

if TYPE_CHECKING:
    from control import StateSpace

_LARGEST_SHEAR = 100.0  # separating two blocks may cost two digits
_LARGEST_GAP = 1e-6  # the relative change of the response that separating may cause
_FLOOR = 1e-3  # of the typical gain: below it, an error is judged against this and not the gain itself


@dataclass(frozen=True)
class BlockForm:
    """x += F x + B y, with output C x + D y. F is A - I, which keeps the digits of poles near 1."""

    f: Array
    b: Array
    c: Array
    d: Array
    blocks: tuple[range, ...]

    def system(self, dt: float) -> StateSpace:
        """Return it as a state-space system."""
        return state_space(np.eye(len(self.f)) + self.f, self.b, self.c, self.d, dt)

    def actuator_scales(self) -> Array:
        """Return a column that divides each actuator's unit out of C."""
        peaks = np.abs(self.c).max(axis=1, initial=0, keepdims=True)
        return np.where(peaks > 0, peaks, 1)

    def sensor_scales(self) -> Array:
        """Return the largest entry in each sensor's column of B, or 1."""
        peaks = np.abs(self.b).max(axis=0, initial=0)
        return np.where(peaks > 0, peaks, 1)


def block_form(system: StateSpace) -> BlockForm:
    """Return a discrete system in blocks, or as one block if separating them changes its response."""
    split = _separated(system)
    if not system.nstates or response_gap(system, split.system(system.dt)) <= _LARGEST_GAP:
        return split
    whole = scale_states(system)
    return BlockForm(whole.A - np.eye(whole.nstates), whole.B, whole.C, whole.D, (range(whole.nstates),))


def response_gap(reference: StateSpace, other: StateSpace) -> float:
    """Return the largest relative difference from 1e-4 of the Nyquist frequency up, whatever the units."""
    hz = np.geomspace(1e-4, 0.999, 400) / (2 * reference.dt)
    wanted, found = frequency_response(reference, hz), frequency_response(other, hz)
    size = np.abs(wanted)
    # Entries that vanish, everywhere or in a notch, are judged by their neighbours in row and column.
    floor = _FLOOR * np.median(size, axis=0)
    for _ in range(2):
        rows = np.maximum(floor.max(axis=1, keepdims=True), np.finfo(float).tiny)
        floor = np.maximum(floor, _FLOOR * rows * (floor / rows).max(axis=0))
    with np.errstate(over="ignore"):
        return float((np.abs(found - wanted) / np.maximum(size + floor, np.finfo(float).tiny)).max())


def _separated(system: StateSpace) -> BlockForm:
    f, b, c, integrators = integrators_first(system)
    edges = [0]
    while (start := edges[-1]) < len(f):
        stop = max(_next_pole(f, start), integrators)
        while stop < len(f):
            shear = _shear(f, start, stop)
            if shear is not None:
                b[start:stop] -= shear @ b[stop:]
                c[:, stop:] += c[:, start:stop] @ shear
                f[start:stop, stop:] = 0
                break
            f, turn, _ = dtrexc(f, np.eye(len(f)), _nearest_pole(f, start, stop) + 1, stop + 1)
            b, c = turn.T @ b, c @ turn
            stop = _next_pole(f, stop)
        edges.append(stop)
    return BlockForm(f, b, c, system.D, tuple(range(*pair) for pair in pairwise(edges)))


def _next_pole(f: Array, index: int) -> int:
    """Step over one real pole or one complex pair."""
    return index + (2 if index + 1 < len(f) and f[index + 1, index] else 1)


def _shear(f: Array, start: int, stop: int) -> Array | None:
    """Return the X for which [[I, X], [0, I]] uncouples a block from all later ones, if it is small."""
    block = slice(start, stop)
    shear, shrunk, _ = dtrsyl(f[block, block], f[stop:, stop:], -f[block, stop:], isgn=-1)
    return np.asarray(shear) if shrunk == 1 and np.abs(shear).max() <= _LARGEST_SHEAR else None


def _nearest_pole(f: Array, start: int, stop: int) -> int:
    """Return the index of the later pole that lies nearest to one of the block's."""
    own = np.linalg.eigvals(f[start:stop, start:stop])
    distances = {}
    while stop < len(f):
        end = _next_pole(f, stop)
        distances[stop] = np.abs(np.linalg.eigvals(f[stop:end, stop:end])[:, None] - own).min()
        stop = end
    return min(distances, key=distances.__getitem__)
