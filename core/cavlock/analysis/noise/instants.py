"""The instants between two samples at which an error is read, so that their mean square is its true one."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from cavlock.arrays import Array
from cavlock.numerics.gramians import gramian_root
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.specification import Timing

_FEWEST, _MOST = 4, 12


class Instants(NamedTuple):
    """Gauss's rule over one hold of the DAC, within which an error moves smoothly."""

    before_s: Array
    """How long before a sample each one is, in the order in which they follow the DAC's update."""
    roots: Array
    """The roots of their weights."""

    @classmethod
    def of(cls, plant: Plant | Response, timing: Timing) -> "Instants":
        """Return enough of them for the fastest ringing that a plant may have."""
        if isinstance(plant, Plant):
            top_hz = np.linalg.eigvals(plant.system.A).imag.max(initial=0) / (2 * np.pi)
            delay_s = timing.delay_s + plant.delay_s
        else:
            top_hz, delay_s = plant.frequency_hz[-1], timing.delay_s
        count = int(np.clip(3 + 2 * top_hz * timing.dt, _FEWEST, _MOST))
        nodes, weights = np.polynomial.legendre.leggauss(count)
        return cls((-delay_s - (nodes + 1) / 2 * timing.dt) % timing.dt, np.sqrt(weights / 2))


AT_SAMPLES = Instants(np.zeros(1), np.ones(1))


def with_averages(a: Array, b: Array, d: Array, dt: float) -> tuple[Array, Array]:
    """Return A and B with a state for each output, which averages its direct noise over a period."""
    return block_diag(a, np.zeros((len(d), len(d)))), np.vstack([b, d / dt])


def period_root(a: Array, b: Array, reads: Array, before_s: Array, dt: float) -> Array:
    """Return R, with R'R the covariance that white noise builds up over one period.

    Its columns are the states at the end, and then each of `reads` at each instant.
    """
    states, count, now = len(a), len(before_s), dt
    root = np.zeros((0, states + len(reads) * count))
    for place in [*np.argsort(-before_s), None]:
        span = now - (now := 0.0 if place is None else before_s[place])
        if span > 0:
            if len(root):
                root[:, :states] = root[:, :states] @ expm(a.T * span)
            added = np.pad(gramian_root(a.T, b.T, span), ((0, 0), (0, root.shape[1] - states)))
            root = np.asarray(np.linalg.qr(np.vstack([root, added]), mode="r"))
        if place is not None:
            root[:, states + place :: count] = root[:, :states] @ reads.T
    return root
