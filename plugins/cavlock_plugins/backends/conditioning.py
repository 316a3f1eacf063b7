"""The gains that keep a controller's state true to its output while that is limited."""

import numpy as np
from scipy.linalg import pinv, schur, solve_discrete_lyapunov

from cavlock.numerics import Array, frequency_response, state_space
from cavlock_plugins.backends.block_form import BlockForm

# Rates are in radians per sample.
_SLOW_POLE = 1e-3
FASTEST_RATE = 0.1
# 20 to a decade, down to 16 uHz at 1 MHz. In two parts, so that stored designs keep their last digits.
_TRACKING_RATES = np.append(np.geomspace(1e-10, 1e-5, 101)[:-1], np.geomspace(1e-5, FASTEST_RATE, 81))
NEGLIGIBLE = 1e-10
# A pole's radius beyond which its state grows, and beyond which it does not decay, but for rounding.
_GROWING, _LASTING = 1 + 1e-6, 1 - 1e-7


def tracking_gain(form: BlockForm, winding: list[int], rate: float) -> Array:
    """Return the L of x += L (unlimited output - limited output).

    This is the observer form of Astrom and Rundqwist (American Control Conference, 1989): at the limits
    the controller's poles are those of A - L C. The poles of the `winding` states are mirrored in a
    circle just inside the unit circle, which is what a Kalman filter with no process noise does; an
    integrator then decays at `rate`. The others stay, and so do those that no output sees.
    """
    gain = np.zeros(form.c.T.shape)
    if not winding:
        return gain
    scales = form.actuator_scales()
    radius = 1 - rate / 2
    a = np.eye(len(winding)) + form.f[np.ix_(winding, winding)]
    triangle, basis, count = schur(a / radius, sort="ouc")
    if not count:
        return gain
    outside, basis = triangle[:count, :count], basis[:, :count]
    c = (form.c / scales)[:, winding] @ basis
    backward = np.linalg.inv(outside)
    seen = c @ backward
    information = solve_discrete_lyapunov(backward.T, seen.T @ seen)
    weighted = pinv(information + c.T @ c, atol=NEGLIGIBLE**2, rtol=1e-14) @ c.T
    gain[winding] = radius * basis @ outside @ weighted / scales.T
    return gain


def still_winds_up(form: BlockForm, gain: Array) -> bool:
    """Say whether some state grows exponentially while every output is limited."""
    poles = 1 + np.linalg.eigvals(form.f - gain @ form.c)
    return bool(np.abs(poles).max(initial=0) > _GROWING)


def winding_states(form: BlockForm, slow_pole: float = _SLOW_POLE) -> list[int]:
    """Return the states that can wind up: integrators, and undamped, unstable or very slow ones."""

    def winds_up(block: range) -> bool:
        roots = np.linalg.eigvals(form.f[np.ix_(block, block)])
        return bool(np.any((np.abs(1 + roots) > _LASTING) | (np.abs(roots) < slow_pole)))

    return [i for block in form.blocks if winds_up(block) for i in block]


def tracking_rate(form: BlockForm, winding: list[int]) -> float:
    """Return the frequency at which the winding states stop dominating: for a PI controller, its corner.

    A faster rate would turn a brief excess of the other states into a lasting offset of these.
    """
    if not winding:
        return 0.0
    units = form.actuator_scales() * form.sensor_scales()
    own = np.isin(np.arange(len(form.f)), winding)

    def size(states: Array, d: Array) -> Array:
        f = form.f[np.ix_(states, states)]
        part = state_space(np.eye(len(f)) + f, form.b[states], form.c[:, states], d, 1.0)
        return np.asarray(np.abs(frequency_response(part, _TRACKING_RATES / (2 * np.pi)) / units).max((1, 2)))

    dominant = _TRACKING_RATES[size(own, 0 * form.d) > size(~own, form.d)]
    roots = np.abs(np.linalg.eigvals(form.f[np.ix_(winding, winding)]))
    slowest_allowed = 4 * roots[roots < _SLOW_POLE].max(initial=0)
    return float(max(dominant.max(initial=_TRACKING_RATES[0]), slowest_allowed))
