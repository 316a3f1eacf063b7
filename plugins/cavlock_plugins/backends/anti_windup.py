"""The anti-windup laws on offer. Which is best depends on the plant, so the core's simulation chooses."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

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
_CONDITIONED_BANDS = (1.0, 0.3, 0.1, 0.03, 0.01)
_BELOW_LEAST_GAIN = 0.3  # so that the floor adds under 5% to the gain within the band
_SLOWER_TRACKING = (4, 16, 64, 256)  # by the last, tracking is as gentle as clipping behind a lead of 100
_STOPPING_RATE = 0.01  # a slow actuator's integrator stops within 100 samples of reaching its limit


class Law(NamedTuple):
    """The L and M of controller.c: how what a limit cuts off moves the states, and the other outputs."""

    gain: Array
    direct: Array


def anti_windup_laws(form: BlockForm, limited: Array) -> dict[str, Law]:
    """Return each law by name, with the one to use in the absence of a model first."""
    laws = dict(_laws(form)) if limited.any() and len(form.f) else {}
    usable = {
        name: Law(law.gain * limited, law.direct * limited)
        for name, law in laws.items()
        if all(np.isfinite(part).all() for part in law)
    }
    return usable | {"plain clipping": _through_states(np.zeros(form.c.T.shape))}


def _through_states(gain: Array) -> Law:
    return Law(gain, np.zeros((gain.shape[1],) * 2))


def _laws(form: BlockForm) -> Iterator[tuple[str, Law]]:
    lasting, winding = winding_states(form, slow_pole=0), winding_states(form)
    integrators = [i for i in lasting if not form.f[i, i]]
    fast = np.abs(form.c / form.actuator_scales())[:, integrators].max(axis=1, initial=0) < NEGLIGIBLE
    fast &= form.c.any(axis=1) | form.d.any(axis=1)
    if fast.any() and not fast.all():
        yield from _cascades(form, fast, lasting)
    else:
        tracking = tracking_gain(form, winding, tracking_rate(form, winding))
        yield "tracking" if tracking.any() else "plain clipping", _through_states(tracking)
    for band in _CONDITIONED_BANDS:
        with suppress(np.linalg.LinAlgError, ValueError):  # a state that no output sees has no such law
            gain = _conditioning(form, np.ones(len(fast), bool), [], band)
            yield f"conditioning up to {band:g} rad/sample", _through_states(gain)
    if lasting:
        rate = tracking_rate(form, lasting)
        for slower in (1, *_SLOWER_TRACKING):
            gain = tracking_gain(form, lasting, rate / slower)
            yield f"tracking at {rate / slower:.2g} rad/sample", _through_states(gain)


def _cascades(form: BlockForm, fast: Array, lasting: list[int]) -> Iterator[tuple[str, Law]]:
    """Yield laws under which slow actuators follow what the fast ones really do, up to their own limits.

    The slow path need not be stable alone, so it must not go on answering an error that the railed fast
    path no longer answers.
    """
    seen = np.abs(form.c / form.actuator_scales())[fast].max(axis=0) >= NEGLIGIBLE
    for _ in range(len(seen)):  # an integrator may share its block with a slow pole that they do see
        seen |= form.f[seen].any(axis=0)
    unseen = [i for i in lasting if not seen[i]]
    slow_rows = replace(form, c=form.c[~fast], d=form.d[~fast])
    for band in _CONDITIONED_BANDS:
        with suppress(np.linalg.LinAlgError, ValueError):
            gain = _conditioning(form, fast, unseen, band)
            direct = _direct_gain(form, fast, gain, band)
            gain[:, ~fast] = tracking_gain(slow_rows, unseen, min(_STOPPING_RATE, FASTEST_RATE * band))
            yield f"cascade, conditioned up to {band:g} rad/sample", Law(gain, direct)


def _conditioning(form: BlockForm, rows: Array, unseen: list[int], band: float) -> Array:
    """Return the L that acts as if the input had been one that asks for the limited outputs in `rows`.

    That is Hanus's conditioning, L = B / D, which turns the controller's zeros into its poles at the limits.
    Here it is the Kalman gain for white noise on the input, which is the same where B / D is stable, and
    otherwise mirrors the zeros into the unit circle. Those outputs do not depend on the `unseen` states.
    """
    inputs = form.sensor_scales()
    seen = [i for i in range(len(form.f)) if i not in unseen]
    f, b, c, d = (
        form.f[np.ix_(seen, seen)],
        form.b[seen] / inputs,
        form.c[rows][:, seen],
        form.d[rows] / inputs,
    )
    part = BlockForm(f, b, c, d, ()).system(1.0)
    gains = np.linalg.norm(frequency_response(part, np.geomspace(band / 100, band, 40) / (2 * np.pi)), axis=2)
    floors = _BELOW_LEAST_GAIN * gains.min(axis=0)[:, None]
    floors = np.where(floors > 0, floors, 1)
    c, d = c / floors, d / floors
    noise = d @ d.T + np.eye(len(d))
    covariance = solve_discrete_are(part.A.T, c.T, b @ b.T, noise, s=b @ d.T) if seen else f
    innovation = np.linalg.inv(c @ covariance @ c.T + noise)
    # Each state's covariance with the seen ones. That of the unseen ones settles, though their variance
    # grows without bound: X = (A X + A_coupling P) (A_seen - L C)' + B (B_seen - L D)'.
    cross = np.zeros((len(form.f), len(seen)))
    cross[seen] = covariance
    a, driven = np.eye(len(form.f)) + form.f, form.b / inputs
    if seen and unseen:
        gain = (part.A @ covariance @ c.T + b @ d.T) @ innovation
        closed, backward = (part.A - gain @ c).T, np.linalg.inv(a[np.ix_(unseen, unseen)])
        source = a[unseen] @ cross @ closed + driven[unseen] @ (b - gain @ d).T
        cross[unseen] = solve_sylvester(backward, -closed, backward @ source)
    whole = np.zeros(form.c.T.shape)
    whole[:, rows] = (a @ cross @ c.T + driven @ d.T) @ innovation / floors.T
    return whole


def _direct_gain(form: BlockForm, fast: Array, gain: Array, band: float) -> Array:
    """Return the M that keeps the error from the slow outputs while the fast ones stay at their limits.

    L reaches them only a sample later, so their feedthrough would close a loop of its own around the slow
    actuator's resonances. Where conditioning is exact, M is D_slow / D_fast. Otherwise it is fitted well
    below `band`, since those resonances lie far below the fast loop's crossover.
    """
    railed = replace(form, f=form.f - gain @ form.c, b=form.b - gain @ form.d).system(1.0)
    response = frequency_response(railed, np.geomspace(band / 300, band / 10, 20) / (2 * np.pi))
    response = response / form.sensor_scales()
    columns = np.hstack([*response.real, *response.imag])
    sizes = np.linalg.norm(columns[fast], axis=1)
    direct = np.zeros((len(fast),) * 2)
    direct[np.ix_(~fast, fast)] = np.linalg.lstsq(columns[fast].T / sizes, columns[~fast].T)[0].T / sizes
    return direct
