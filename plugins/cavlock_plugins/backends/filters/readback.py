"""What these backends do first and last: check the controller, and hand over what the target will run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from cavlock import CavlockError, Controller, Export, Outcome
from cavlock.numerics import Array, frequency_response, scale_states, split_integrators, state_space
from cavlock_plugins.backends.filters.roots import poles_of, probe_angles
from cavlock_plugins.backends.guards import require_discrete

if TYPE_CHECKING:
    from control import StateSpace

_NOTICEABLE = 1e-3
NOTCH_FLOOR = 1e-2
"""A notch's floor is no measure of an error, so gains count as no less than this share of their median."""
# Radians a sample. Lower still, the last bit of a pole at z = 1 would show as an error.
_SLOW_ANGLES = np.geomspace(1e-12, 1e-4, 17)
_DOMINATES = 30  # times the rest of the gain


def feedback_path(controller: Controller) -> StateSpace:
    """Return -K, which takes y to u."""
    require_discrete(controller)
    system = controller.system
    return state_space(system.A, system.B, -system.C, -system.D, system.dt)


def single_loop(controller: Controller, target: str) -> StateSpace:
    """Return -K for a target that has one input and one output."""
    if controller.system.D.size > 1:
        raise CavlockError(
            f"The {target} backend runs one loop, but the controller has {len(controller.sensors)} sensor(s) "
            f"and {len(controller.actuators)} actuator(s). Design one loop, or use the backend c, cmsis or "
            "foton."
        )
    return feedback_path(controller)


def in_parallel(branches: Iterable[tuple[Array, StateSpace, Array]], like: Controller) -> StateSpace:
    """Return the sum of one-loop filters, each given between its sensor and its actuator weights."""
    a, b, c, d = np.zeros((0, 0)), like.system.B[:0], like.system.C[:, :0], np.zeros(like.system.D.shape)
    for gather, branch, spread in branches:
        a = block_diag(a, branch.A)
        b = np.vstack([b, np.outer(branch.B, gather)])
        c = np.hstack([c, np.outer(spread, branch.C)])
        d += branch.D[0, 0] * np.outer(spread, gather)
    return state_space(a, b, c, d, like.dt)


def exported(
    controller: Controller,
    files: Mapping[str, str],
    path: StateSpace,
    diagnostics: Mapping[str, Any],
    warnings: Iterable[str] = (),
) -> Outcome[Export]:
    """Return the export whose files, read back, take y to u by `path`."""
    realized = controller.with_system(scale_states(state_space(path.A, path.B, -path.C, -path.D, path.dt)))
    angles = np.r_[probe_angles(poles_of(controller.system)), _integral_angles(controller.system)]
    frequency_hz = angles / (2 * np.pi * controller.dt)
    wanted = controller.response(frequency_hz)
    # Each entry is judged against its own size, which has no unit.
    size = np.maximum(np.abs(wanted), NOTCH_FLOOR * np.median(np.abs(wanted), axis=0))
    error = np.abs(realized.response(frequency_hz) - wanted) / np.where(size > 0, size, np.inf)
    if error.max() > _NOTICEABLE:
        where = frequency_hz[error.max(axis=(1, 2)).argmax()]
        warnings = [
            *warnings,
            f"The exported controller's response differs from the design by {error.max():.2%} at "
            f"{where:.4g} Hz. The export's figures are those of the exported controller.",
        ]
    figures = {**diagnostics, "response_error": float(error.max())}
    return Outcome(Export(files, realized), figures, tuple(warnings))


def _integral_angles(system: StateSpace) -> Array:
    """Return an angle for each entry at which its integrator rules, which may be far below every pole."""
    hz = _SLOW_ANGLES / (2 * np.pi * system.dt)
    rest, integral = (np.abs(frequency_response(part, hz)) for part in split_integrators(system))
    highest = (_SLOW_ANGLES[:, None, None] * (integral > _DOMINATES * rest)).max(axis=0)
    return np.unique(highest[highest > 0])
