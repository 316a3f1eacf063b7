"""Whether any controller can stabilise a plant and hold its sensors at zero. No test depends on units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array, dc_rank, state_space

if TYPE_CHECKING:
    from control import StateSpace

ROUNDING = 1e-12
"""A relative size that cannot be told from zero."""


def check_hidden_poles(system: StateSpace, tolerance: float = ROUNDING) -> None:
    """Raise if a pole that does not decay is hidden from the actuators or sensors. Scale the states first.

    This is the rank test of Popov, Belevitch and Hautus.
    """
    poles = np.linalg.eigvals(system.A)
    rate = np.abs(system.A).max(initial=0) or 1.0
    fastest_hz = np.abs(poles).max(initial=0) / (2 * np.pi)
    sides = (
        (system.A, system.B, "stabilised: no actuator moves"),
        (system.A.T, system.C.T, "detected: no sensor sees"),
    )
    for pole in poles[(poles.real >= -ROUNDING * rate) & (poles.imag >= 0)]:
        for a, ports, fault in sides:
            pencil = np.hstack([(a - pole * np.eye(len(a))) / rate, _unit_columns(ports)])
            if np.linalg.svd(pencil, compute_uv=False)[-1] <= tolerance:
                raise CavlockError(
                    f"The plant cannot be {fault} its pole at {_describe(pole, rate)}, which does not decay, "
                    f"to within rounding beside its fastest pole ({fastest_hz:.3g} Hz). "
                    "If either pole comes from the fit, ask for a stable model or a lower order."
                )


def check_integrators(
    system: StateSpace, rows: Sequence[int], names: Sequence[str], returning: Array
) -> None:
    """Raise unless the sensors in `rows` can be held at any constants, with `returning` actuators at zero."""
    rank = dc_rank(system, rows)
    if rank < len(rows):
        advice = (
            f"Name at most {rank} of them in 'integrate'."
            if rank
            else "Integrate a sensor that responds at DC, or check the model at low frequency."
        )
        raise CavlockError(
            f"There are more integrators ({len(rows)}, on {', '.join(names)}) than the DC gain's rank "
            f"allows: from the actuators to those sensors it has rank {rank}. {advice}"
        )
    if returning.any():
        slow = ~returning
        others = state_space(system.A, system.B[:, slow], system.C, system.D[:, slow]) if slow.any() else None
        if others is None or dc_rank(others, rows) < len(rows):
            raise CavlockError(
                f"The actuators in return_to_zero_hz do nothing at DC, and the others cannot hold "
                f"{', '.join(names)} at zero. For each integrated sensor, leave out of that table an "
                "actuator that works at DC."
            )


def _unit_columns(matrix: Array) -> Array:
    peaks = np.abs(matrix).max(axis=0, initial=0)
    return np.asarray(matrix / np.where(peaks > 0, peaks, 1))


def _describe(pole: complex, rate: float) -> str:
    real, imag = (part if abs(part) > ROUNDING * rate else 0.0 for part in (pole.real, pole.imag))
    place = f"{real:.4g} +/- {imag:.4g}j" if imag else f"{real:.4g}"
    return f"s = {place} rad/s ({np.hypot(real, imag) / (2 * np.pi):.4g} Hz)"
