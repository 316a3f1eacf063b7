"""The anti-windup laws on offer. Which is best depends on the plant, so the core's simulation chooses."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_discrete_are, solve_sylvester

from cavlock.numerics import Array, frequency_response
from cavlock_plugins.backends.block_form import BlockForm
from cavlock_plugins.backends.conditioning import (
    FASTEST_RATE,
    NEGLIGIBLE,
    tracking_gain,
    tracking_rate,
    winding_states,
)

# Conditioning inverts the controller where its gain is above a floor. Each floor is its least gain below
# one of these frequencies, in radians per sample. Nyquist is left out, since Tustin's rule puts zeros there.
_CONDITIONED_BANDS = (1.0, 0.1, 0.01)
_BELOW_LEAST_GAIN = 0.3  # so that the floor adds under 5% to the gain within the band
_SLOWER_TRACKING = (4, 16, 64, 256)  # by the last, tracking is as gentle as clipping behind a lead of 100
_STOPPING_RATE = 0.01  # a slow actuator's integrator stops within 100 samples of reaching its limit


def anti_windup_laws(form: BlockForm, limited: Array) -> dict[str, Array]:
    """Return each L of x += L (v - u) by name, with the one to use in the absence of a model first."""
    laws = dict(_laws(form)) if limited.any() and len(form.f) else {}
    usable = {name: gain * limited for name, gain in laws.items() if np.isfinite(gain).all()}
    return usable | {"plain clipping": np.zeros(form.c.T.shape)}


def _laws(form: BlockForm) -> Iterator[tuple[str, Array]]:
    lasting, winding = winding_states(form, slow_pole=0), winding_states(form)
    integrators = [i for i in lasting if not form.f[i, i]]
    fast = np.abs(form.c / form.actuator_scales())[:, integrators].max(axis=1, initial=0) < NEGLIGIBLE
    fast &= form.c.any(axis=1) | form.d.any(axis=1)
    if fast.any() and not fast.all():
        yield from _cascades(form, fast, lasting)
    tracking = tracking_gain(form, winding, tracking_rate(form, winding))
    yield "tracking" if tracking.any() else "plain clipping", tracking
    if lasting:
        rate = tracking_rate(form, lasting)
        for slower in (1, *_SLOWER_TRACKING):
            yield f"tracking at {rate / slower:.2g} rad/sample", tracking_gain(form, lasting, rate / slower)
    for band in _CONDITIONED_BANDS:
        with suppress(np.linalg.LinAlgError, ValueError):  # a state that no output sees has no such law
            yield f"conditioning up to {band:g} rad/sample", _conditioning_gain(form, [], band)


def _cascades(form: BlockForm, fast: Array, lasting: list[int]) -> Iterator[tuple[str, Array]]:
    """Yield laws under which slow actuators follow what the fast ones really do, up to their own limits.

    The slow path need not be stable alone, so it must not go on answering an error that the railed fast
    path no longer answers.
    """
    seen = np.abs(form.c / form.actuator_scales())[fast].max(axis=0) >= NEGLIGIBLE
    for _ in range(len(seen)):  # an integrator may share its block with a slow pole that they do see
        seen |= form.f[seen].any(axis=0)
    unseen = [i for i in lasting if not seen[i]]
    slow_rows = replace(form, c=form.c[~fast], d=form.d[~fast])
    fast_rows = replace(form, c=form.c[fast], d=form.d[fast])
    for band in _CONDITIONED_BANDS:
        gain = np.zeros(form.c.T.shape)
        gain[:, ~fast] = tracking_gain(slow_rows, unseen, min(_STOPPING_RATE, FASTEST_RATE * band))
        with suppress(np.linalg.LinAlgError, ValueError):
            gain[:, fast] = _conditioning_gain(fast_rows, unseen, band)
            yield f"cascade, conditioned up to {band:g} rad/sample", gain


def _conditioning_gain(form: BlockForm, unseen: list[int], band: float) -> Array:
    """Return the L that moves the states as if the input had been one that asks for the limited output.

    That is Hanus's conditioning, L = B / D, which turns the controller's zeros into its poles at the limits.
    Here it is the Kalman gain for white noise on the input, which is the same where B / D is stable, and
    otherwise mirrors the zeros into the unit circle. The outputs do not depend on the `unseen` states.
    """
    peaks = np.abs(form.b).max(axis=0)
    inputs = np.where(peaks > 0, peaks, 1)
    seen = [i for i in range(len(form.f)) if i not in unseen]
    f, b, c, d = form.f[np.ix_(seen, seen)], form.b[seen] / inputs, form.c[:, seen], form.d / inputs
    part = BlockForm(f, b, c, d, ()).system(1.0)
    gains = np.linalg.norm(frequency_response(part, np.geomspace(band / 100, band, 40) / (2 * np.pi)), axis=2)
    floors = _BELOW_LEAST_GAIN * gains.min(axis=0)[:, None]
    floors = np.where(floors > 0, floors, 1)
    c, d = c / floors, d / floors
    noise = d @ d.T + np.eye(len(d))
    covariance = solve_discrete_are(part.A.T, c.T, b @ b.T, noise, s=b @ d.T) if seen else f
    innovation = np.linalg.inv(c @ covariance @ c.T + noise)
    gain = np.zeros(form.c.T.shape)
    gain[seen] = (part.A @ covariance @ c.T + b @ d.T) @ innovation
    if unseen:
        # Their own variance grows without bound, but their covariance with the others settles:
        # X = (A X + A_coupling P) (A_seen - L C)' + B (B_seen - L D)'.
        a, driven = np.eye(len(unseen)) + form.f[np.ix_(unseen, unseen)], form.b[unseen] / inputs
        cross = form.f[np.ix_(unseen, seen)] @ covariance
        if seen:
            closed = (part.A - gain[seen] @ c).T
            source = np.linalg.solve(a, cross @ closed + driven @ (b - gain[seen] @ d).T)
            cross += a @ solve_sylvester(np.linalg.inv(a), -closed, source)
        gain[unseen] = (cross @ c.T + driven @ d.T) @ innovation
    return np.asarray(gain / floors.T)
