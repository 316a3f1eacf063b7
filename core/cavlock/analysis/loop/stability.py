"""Is the sampled loop stable? By eigenvalues on a model, and by Nyquist's criterion on a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eig

from cavlock.analysis.loop.points import Loop, Points, around_poles
from cavlock.analysis.loop.sampled_measurement import SampledMeasurement
from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.arrays import Array
from cavlock.numerics.scaling import scale_states
from cavlock.systems.controller import Controller
from cavlock.systems.matching import matched_response
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response

# A pole closer to the unit circle than this cannot be told from one on it, and counts as unstable.
_LEAST_DECAY = 1e-11


@dataclass(frozen=True, eq=False)
class StableLoop:
    """A loop that was found stable, swept from below its slowest pole up to Nyquist."""

    loop: Loop
    points: Points
    dc_sensitivity: Array


@dataclass(frozen=True)
class Instability:
    """Why a loop is not stable, as the end of a sentence."""

    reason: str


def count_runaway_poles(controller: Controller) -> int:
    """Count a discrete controller's poles outside the unit circle."""
    # Rounding splits a double integrator's poles by about the square root of the machine's precision.
    return int((np.abs(np.linalg.eigvals(controller.system.A)) > 1 + 1e-7).sum())


def count_unstable_poles(model: Plant) -> int:
    """Count the poles right of the axis. One on it, to within rounding, counts as stable."""
    a = scale_states(model.control_path).A
    if not len(a):
        return 0
    poles, left, right = eig(a, left=True)
    # Rounding moves a repeated pole, such as a free mass's, by up to the square root of what it moves others.
    alignment = np.abs((left.conj() * right).sum(axis=0))
    rounding = 1e-14 * np.linalg.norm(a) / np.maximum(alignment, 1e-7)
    return int((poles.real > rounding).sum())


def on_model(plant: SampledModel, controller: Controller) -> StableLoop | Instability:
    """Decide by the eigenvalues of the whole closed loop."""
    closed, dt = plant.sensitivity(controller.system), controller.dt
    increment = closed.A - np.eye(closed.nstates)
    steps = np.linalg.eigvals(increment)
    growth = steps.real + np.abs(steps) ** 2 / 2
    if growth.max() > -_LEAST_DECAY:
        worst = 1 + steps[growth.argmax()]
        hz = abs(np.angle(worst)) / (2 * np.pi * dt)
        motion = f"an oscillation at {hz:.4g} Hz" if hz else "a drift"
        return Instability(f"{motion} does not die out, but is multiplied by {abs(worst):.6f} in each sample")
    loop = Loop(plant, controller)
    low_hz = 1e-3 * min(np.abs(steps).min(), 1e-2) / (2 * np.pi * dt)
    points = loop.sweep(loop.grid(low_hz, around_poles(np.r_[1 + steps, plant.poles], dt)))
    return StableLoop(loop, points, closed.D - closed.C @ np.linalg.solve(increment, closed.B))


def on_estimates(
    controller: Controller, plants: Sequence[Response], unstable_poles: int
) -> list[StableLoop | Instability]:
    """Decide on each estimate of a measured plant."""
    timing = controller.dt, controller.delay_s
    matched = (matched_response(plant, controller) for plant in plants)
    return [
        on_measurement(SampledMeasurement(plant, *timing, unstable_poles), controller) for plant in matched
    ]


def on_measurement(plant: SampledMeasurement, controller: Controller) -> StableLoop | Instability:
    """Decide by the turns of det(I + G K) det(I - A / z), with A the controller's state matrix.

    That product is finite on the unit circle, whatever poles the controller has. Its zeros are the
    closed-loop poles, hidden ones included, and its only poles outside the circle are the plant's.
    """
    loop = Loop(plant, controller)
    at_dc, injection = _dc_equations(loop)
    sign, log_size = np.linalg.slogdet(at_dc)
    log_at_dc = log_size + 1j * np.pi * (sign < 0)
    low_hz = _settled_below(loop, log_at_dc, plant.knots_hz[1]) if sign else None
    if low_hz is None:
        return Instability(
            "an offset never settles, since at 0 Hz the actuators cannot move a signal that is integrated"
        )

    def phase_steps(points: Points) -> Array:
        return wrapped(np.diff(log_characteristic(loop, points).imag))

    points = loop.sweep(loop.grid(low_hz, plant.knots_hz), lambda points: np.abs(phase_steps(points)) > 0.6)
    steps = phase_steps(points)
    if not (np.abs(steps) < np.pi / 2).all():
        return Instability(
            f"near {points.hz[np.abs(steps).argmax()]:.4g} Hz the loop gain is 1 with a phase of 180 "
            "degrees, which leaves no margin at all"
        )
    # A pole on the circle at Nyquist leaves half a step and no jump, so the count would be a toss-up.
    beside = loop.at(points.hz[-1] * np.array([1 - _LEAST_DECAY / np.pi, 1]))
    if not abs(np.diff(log_characteristic(loop, beside).real)[0]) < np.log(2) / 2:
        return Instability(
            f"an oscillation at half the sample rate, {points.hz[-1]:.4g} Hz, does not die out"
        )
    outside = plant.unstable_poles - round(steps.sum() / np.pi)
    if outside > 0:
        return Instability(
            f"by Nyquist's criterion, the closed loop has {outside} unstable pole{'s' * (outside > 1)}"
        )
    if outside < 0:
        return Instability(
            f"by Nyquist's criterion, the plant itself must have at least {plant.unstable_poles - outside} "
            f"unstable pole{'s' * (plant.unstable_poles - outside > 1)}, and it was taken to have "
            f"{plant.unstable_poles}"
        )
    return StableLoop(loop, points, np.linalg.solve(at_dc, injection)[controller.order :])


def _dc_equations(loop: Loop) -> tuple[Array, Array]:
    """The loop at rest, in the controller's state and the sensors; this stays finite with integrators."""
    gain, plant = scale_states(loop.controller.system), loop.plant(np.zeros(1))[0].real
    sensors = np.eye(len(plant))
    matrix = np.block([[np.eye(gain.nstates) - gain.A, -gain.B], [plant @ gain.C, sensors + plant @ gain.D]])
    return matrix, np.vstack([np.zeros_like(gain.B), sensors])


def _settled_below(loop: Loop, log_at_dc: complex, first_knot_hz: float) -> float | None:
    """Return a frequency below which the characteristic function keeps its DC value, if there is one."""
    dt = loop.controller.dt
    floor = 1e-2 * _LEAST_DECAY / (2 * np.pi * dt)
    hz = np.geomspace(floor, max(min(first_knot_hz / 10, 1e-4 / dt), 10 * floor), 60)
    gap = log_characteristic(loop, loop.at(hz)) - log_at_dc
    settled = np.hypot(gap.real, wrapped(gap.imag)) < 0.01
    # Rounding can spoil the very lowest points, so take the highest decade that has settled.
    runs = np.flatnonzero(np.convolve(settled, np.ones(8), "valid") == 8)
    return float(hz[runs[-1]]) if len(runs) else None


def log_characteristic(loop: Loop, points: Points) -> Array:
    """Return the logarithm of det(I + G K) det(I - A / z), with A the controller's state matrix."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(points.narrow_side.determinant) + loop.gain.log_characteristic(points.hz))


def wrapped(angle: Array) -> Array:
    """Return angles between -pi and pi."""
    return (angle + np.pi) % (2 * np.pi) - np.pi
