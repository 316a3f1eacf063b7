"""A stable loop's response to a step, from the real part of its frequency response on an uneven grid.

With the angle a = 2 pi f dt, sample n is the integral of Re T sin((n + 1/2) a) / (pi sin(a / 2)) from 0 to
pi. It is taken exactly between straight lines, so the grid need not follow the sine.
"""

import weakref
from collections.abc import Iterator

import numpy as np
from scipy.special import sici

from cavlock.numerics import Array

_PER_DECADE = 100  # instants, so that one lies within about 1% of any peak's time
_SETTLED = 1e-4  # Below the frequency at which T has moved by this, it holds nothing more of the step.
_KERNELS: dict[int, list[tuple[Array, Array]]] = {}  # by the identity of a grid, for as long as that lives


def step_kernels(hz: Array, dt: float, real: Array) -> Iterator[tuple[Array, Array]]:
    """Yield each decade's times until the step settles, and the matrix that takes `real` to the step then."""
    if id(hz) not in _KERNELS:
        _KERNELS[id(hz)] = []
        weakref.finalize(hz, _KERNELS.pop, id(hz))
    known, moved = _KERNELS[id(hz)], np.abs(real - real[0]) > _SETTLED
    slowest_hz = hz[moved.argmax() if moved.any() else -1]
    for decade in range(max(int(np.ceil(np.log10(0.2 / (slowest_hz * dt)))), 2)):
        if decade == len(known):
            later = np.logspace(decade, decade + 1, _PER_DECADE, endpoint=False)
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
