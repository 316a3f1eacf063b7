"""A stable loop's response to a step, from the real part of its frequency response on an uneven grid.

With the angle a = 2 pi f dt, sample n is the integral of Re T sin((n + 1/2) a) / (pi sin(a / 2)) from 0 to
pi. It is taken exactly between straight lines, so the grid need not follow the sine.
"""

import weakref
from collections.abc import Iterator

import numpy as np
from scipy.special import sici

from cavlock.arrays import Array

_SETTLED = 1e-4  # Below the frequency at which T has moved by this, it holds nothing more of the step.
_KERNELS: dict[tuple[int, int], list[tuple[Array, Array]]] = {}  # by a grid's identity, while that lives


def step_kernels(hz: Array, dt: float, real: Array, per_decade: int = 100) -> Iterator[tuple[Array, Array]]:
    """Yield each decade's times until a step settles, and the matrix that gives the step at those times.

    Parameters
    ----------
    hz, dt
        A `ClosedLoop`'s frequencies and sample period. The matrices are kept for as long as `hz` lives.
    real
        The real part of one entry of a closed-loop response, which is what the matrices multiply.
    per_decade
        The number of instants in each decade. With 100, one lies within about 1% of any peak's time.

    Returns
    -------
    iterator of tuple
        The times in seconds, and a matrix of times x frequencies.
    """
    if (key := (id(hz), per_decade)) not in _KERNELS:
        _KERNELS[key] = []
        weakref.finalize(hz, _KERNELS.pop, key)
    known, moved = _KERNELS[key], np.abs(real - real[0]) > _SETTLED
    slowest_hz = hz[moved.argmax() if moved.any() else -1]
    for decade in range(max(int(np.ceil(np.log10(0.2 / (slowest_hz * dt)))), 2)):
        if decade == len(known):
            later = np.logspace(decade, decade + 1, per_decade, endpoint=False)
            samples = np.unique(np.floor(later + 1e-9)) - 1
            known.append((samples * dt, _kernel(2 * np.pi * dt * hz, samples[:, None] + 0.5)))
        yield known[decade]


def _kernel(angles: Array, rates: Array) -> Array:
    """Integrate by parts, which leaves the mean of the sine integral over each interval."""
    phases = rates * angles
    integral, spans = sici(phases)[0], np.diff(phases)
    twice = phases * integral - 2 * np.sin(phases / 2) ** 2
    is_wide = spans > 1e-3  # A difference across a narrower one would lose its digits.
    means = np.where(
        is_wide, np.diff(twice) / np.maximum(spans, 1e-3), (integral[:, 1:] + integral[:, :-1]) / 2
    )
    return np.asarray(
        np.diff(means, prepend=0, append=integral[:, -1:]) * angles / (np.pi * np.sin(angles / 2))
    )
