"""The noise that a plant has with no controller, over frequency, and what a controller makes of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, expm

from cavlock.analysis.noise.instants import Instants, period_root, with_averages
from cavlock.analysis.noise.rounding import ROUNDING, Rounding
from cavlock.arrays import Array
from cavlock.numerics.frequency import Evaluator
from cavlock.numerics.matrices import product
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.statespace import state_space
from cavlock.systems.plant import Plant

MIXED = "all sources"


@dataclass(frozen=True, eq=False)
class OpenLoopNoise:
    """Independent sources as one-sided amplitude densities, folded below Nyquist. Points come first.

    An error has a row for each of some `Instants`, and the powers of those rows add up to its own.
    """

    in_sensors: Array
    """Points x sensors x sources."""
    in_errors: Array
    """Points x errors x instants x sources."""
    error_plant: Array
    """The response from the actuators, as points x errors x instants x actuators."""
    sources: tuple[str, ...]
    """The source that each column belongs to."""

    @property
    def unlocked(self) -> Array:
        """The errors' power densities with no controller, and so with no rounding."""
        analogue = [not name.endswith(ROUNDING) for name in self.sources]
        return np.asarray((np.abs(self.in_errors[..., analogue]) ** 2).sum(axis=(2, 3)))

    def rounded(self, roundings: Sequence[Rounding], plant: Array, dt: float) -> OpenLoopNoise:
        """Return it with a source for each converter. `plant` is the sampled path to the sensors."""
        sensors, actuators = plant.shape[1:]
        sizes = np.eye(sensors + actuators)[:, [each.place for each in roundings]]
        read, driven = np.split(sizes * [each.rms * np.sqrt(2 * dt) for each in roundings], [sensors])
        return OpenLoopNoise(
            np.concatenate([self.in_sensors, read + np.tensordot(plant, driven, 1)], axis=2),
            np.concatenate([self.in_errors, np.tensordot(self.error_plant, driven, 1)], axis=3),
            self.error_plant,
            (*self.sources, *(each.source for each in roundings)),
        )

    def in_lock(self, sensitivity: Array, gain: Array) -> tuple[Array, Array]:
        """Return what the sources leave in the sensors, and their sizes in the errors and the actuators."""
        readings = product(sensitivity, self.in_sensors)
        drives = -product(gain, readings)
        moved = product(self.error_plant.reshape(len(gain), -1, gain.shape[1]), drives)
        errors = np.linalg.norm(self.in_errors + moved.reshape(self.in_errors.shape), axis=2)
        return readings, np.concatenate([errors, np.abs(drives)], axis=1)


def model_noise(model: Plant, dt: float, instants: Instants, hz: Array) -> tuple[Array, Array]:
    """Return a model's `in_sensors` and `in_errors`, as the fewest sources with the same cross-spectra.

    As in `NoisyLoop`, noise that reaches an output directly is averaged over the preceding period.
    """
    system, count = scale_states(model.system), len(instants.roots)
    inputs, sensors, order = len(model.actuators), len(model.sensors), system.nstates
    a, b = with_averages(system.A, system.B[:, inputs:], system.D[:, inputs:], dt)
    own, averages = np.pad(system.C, ((0, 0), (0, system.noutputs))), np.eye(len(a))[order:]
    root = period_root(a, b, own[sensors:], instants.before_s, dt)
    # Further states keep each error's value at each instant until the next sample.
    kept = np.stack([system.C[sensors:] @ expm(system.A * (dt - each)) for each in instants.before_s], axis=1)
    step = np.zeros((root.shape[1],) * 2)
    step[:order, :order] = expm(system.A * dt)
    step[len(a) :, :order] = kept.reshape(len(step) - len(a), order)
    reads = block_diag((own + averages)[:sensors], np.eye(len(step) - len(a)))
    reads[sensors:, : len(a)] = np.repeat(averages[sensors:], count, axis=0)
    # Transposed, because there are far fewer outputs than states.
    paths = Evaluator(state_space(step.T, reads.T, root, np.zeros((len(root), len(reads))), dt))(hz)
    sources = np.asarray(np.linalg.qr(paths * np.sqrt(2 * dt), mode="r")).transpose(0, 2, 1)
    errors = sources[:, sensors:].reshape(len(hz), len(model.errors), count, sources.shape[2])
    return sources[:, :sensors], errors * instants.roots[:, None]
