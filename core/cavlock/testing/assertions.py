"""The comparisons that several kinds share. Each failure names the usual slip that would explain it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.statespace import state_space
from cavlock.systems.controller import Controller
from cavlock.testing import oracles
from cavlock.testing.subject import require

if TYPE_CHECKING:
    from control import StateSpace

_EXACT = 1e-12


def require_response(
    what: str, found: Array, truth: Callable[[Array], Array], hz: Array, tolerance: float
) -> None:
    """Compare a response with the truth, relative to the largest entry at each frequency."""
    wanted = truth(hz)
    require(
        found.shape == wanted.shape,
        f"{what} has the shape {found.shape}, not {wanted.shape}: points x outputs x inputs.",
    )

    def errors(guess: Array) -> Array:
        size = np.abs(guess).max(axis=(1, 2))
        return np.asarray(np.abs(found - guess).max(axis=(1, 2)) / np.where(size > 0, size, 1))

    error = errors(wanted)
    if error.max() <= tolerance:
        return
    slips = {
        "It has the wrong sign.": -wanted,
        "It is conjugated: a lag has a negative phase.": wanted.conj(),
        "It is transposed: rows are outputs, and columns inputs.": wanted.swapaxes(1, 2),
        "It is 2 pi too slow: frequencies are in Hz, and poles in rad/s.": truth(hz * 2 * np.pi),
        "It is 2 pi too fast: frequencies are in Hz, and poles in rad/s.": truth(hz / (2 * np.pi)),
    }
    causes = [
        text
        for text, guess in slips.items()
        if guess.shape == found.shape and errors(guess).max() <= tolerance
    ]
    gap = f"{what} is off by {error.max():.3g} of its size at {hz[error.argmax()]:.4g} Hz"
    raise AssertionError(" ".join([f"{gap}, and {tolerance:g} is allowed.", *causes[:1]]))


def require_signals(made: Controller, wanted: Controller, dt: float, advice: str) -> None:
    """Compare what a controller carries besides its dynamics, and its time base."""
    require(
        math.isclose(made.dt, dt, rel_tol=1e-9),
        f"The controller has dt = {made.dt:g}, not {dt:g}: the period in seconds, or 0 if continuous.",
    )
    for key in ("sensors", "actuators", "integrated", "delay_s"):
        found, right = getattr(made, key), getattr(wanted, key)
        require(found == right, f"The controller has {key} = {found}, not {right}. {advice}")


def require_integrators(controller: Controller, dt: float) -> None:
    """Look for an exact integrator for each integrated sensor."""
    distances, count = np.sort(np.abs(oracles.steps(controller.system, dt))), len(controller.integrated)
    found = int((distances <= _EXACT).sum())
    leak = f" The next pole leaks {distances[found]:.2g} in a sample." if found < len(distances) else ""
    require(
        found >= count,
        f"The controller has {found} exact integrators (s = 0, or z = 1), and needs {count} to hold "
        f"{list(controller.integrated)} at zero. Without them its lock bandwidth is 0.{leak}",
    )


def require_lock(plant: StateSpace, controller: StateSpace, dt: float) -> StateSpace:
    """Return the sensitivity of the sampled loop, which must be stable."""
    loop = oracles.sensitivity(plant, controller, dt)
    if not oracles.is_stable(loop):
        k = controller
        slips = {
            "It is stable with the other sign: return K, and leave the minus to the loop.": -k,
            "It is stable transposed: K's rows are actuators, and its columns sensors.": state_space(
                k.A.T, k.C.T, k.B.T, k.D.T, k.dt
            ),
        }
        # Either may steady the same loop, so each that does is named.
        causes = [
            text
            for text, guess in slips.items()
            if guess.D.shape == k.D.shape and oracles.is_stable(oracles.sensitivity(plant, guess, dt))
        ]
        raise AssertionError(
            "The loop u = -K y is unstable, with the hold and one sample of delay. "
            + (" ".join(causes) or "Judge each candidate with `problem.verify`.")
        )
    return loop
