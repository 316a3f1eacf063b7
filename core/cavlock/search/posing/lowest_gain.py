"""The lowest gain at which a search keeps the loop stable, where the study leaves that open."""

import numpy as np

from cavlock.analysis.loop.gain_range import loop_gains
from cavlock.analysis.loop.points import Points
from cavlock.analysis.loop.refinement import sign_changes
from cavlock.arrays import Array
from cavlock.problem import Problem, cases_of
from cavlock.systems.response import Response, straight_lines

_FLAT = 0.5  # A gain that grows by less than this share over three decades has no integrator in it.


def automatic_lowest_gain(problem: Problem, hz: Array) -> float:
    """Return 0 if the loop can do without a least gain and the lab's own does, or else 1."""
    cases = cases_of(problem)
    if cases.measured:
        is_flat = not any(each.not_flat.any() for each in cases.measured)
    else:
        lower, low = np.abs(cases.fit.sampled(hz[0] * np.array([1e-3, 1])))
        is_flat = bool((lower <= (1 + _FLAT) * low).all())
    return 0.0 if is_flat and not problem.unstable_poles and not _needs_its_gain(problem, hz) else 1.0


def _needs_its_gain(problem: Problem, hz: Array) -> bool:
    """Say whether the existing controller's Nyquist curve crosses the real axis left of -1, and back."""
    if (existing := problem.existing) is None:
        return False
    if isinstance(existing, Response):
        hz = hz[(hz >= existing.frequency_hz[0]) & (hz <= existing.frequency_hz[-1])]
        gain = straight_lines(existing, hz)
    else:
        gain = existing.response(hz)
    gains = loop_gains(Points(hz, cases_of(problem).best[0].sampled(hz), gain))
    gains = np.take_along_axis(gains, np.argsort(gains.imag), axis=1)
    before, column, _ = sign_changes(gains.imag)
    return bool((np.maximum(gains.real[before, column], gains.real[before + 1, column]) < -1).any())
