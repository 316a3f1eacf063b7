"""The noise that a plant has with no controller, over frequency, and what a controller makes of it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cavlock.analysis.loop.sampled_model import SampledModel
from cavlock.arrays import Array
from cavlock.numerics.frequency import Evaluator
from cavlock.numerics.gramians import gramian_root
from cavlock.numerics.matrices import product
from cavlock.numerics.sampling import held_step
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.statespace import state_space
from cavlock.systems.plant import Plant
from cavlock.systems.specification import Timing


@dataclass(frozen=True, eq=False)
class OpenLoopNoise:
    """Independent sources as one-sided amplitude densities, at the sample instants. Points come first."""

    in_sensors: Array
    """Points x sensors x sources."""
    in_errors: Array
    """Points x errors x sources."""
    error_plant: Array
    """The sampled response from the actuators to the errors."""
    sources: tuple[str, ...]
    """The source that each column belongs to. Empty if they are mixed."""

    def in_lock(
        self, sensitivity: Array, gain: Array, times: Callable[[Array, Array], Array] = product
    ) -> tuple[Array, Array]:
        """Return what the sources leave in the sensors, and in the errors followed by the actuators."""
        readings = times(sensitivity, self.in_sensors)
        drives = -times(gain, readings)
        return readings, np.concatenate([self.in_errors + times(self.error_plant, drives), drives], axis=1)


def model_noise(model: Plant, timing: Timing, hz: Array) -> OpenLoopNoise:
    """Return a model's noises with their aliases, mixed into as few sources as have the same cross-spectra.

    As in `NoisyLoop`, noise that reaches an output directly is averaged over the preceding period.
    """
    system, dt = scale_states(model.system), timing.dt
    inputs, sensors, outputs = len(model.actuators), len(model.sensors), system.noutputs
    a = block_diag(system.A, np.zeros((outputs, outputs)))
    root = gramian_root(a.T, np.vstack([system.B[:, inputs:], system.D[:, inputs:] / dt]).T, dt)
    step = block_diag(held_step(system.A, system.B[:, :1], dt)[0], np.zeros((outputs, outputs)))
    reads, direct = np.hstack([system.C, np.eye(outputs)]), np.zeros((len(root), outputs))
    # Transposed, because there are far fewer outputs than states.
    paths = Evaluator(state_space(step.T, reads.T, root, direct, dt))(hz) * np.sqrt(2 * dt)
    sources = np.asarray(np.linalg.qr(paths, mode="r")).transpose(0, 2, 1)
    whole = Plant(state_space(system.A, system.B[:, :inputs], system.C, system.D[:, :inputs]))
    plant = SampledModel(whole, dt, model.delay_s + timing.delay_s)(hz)
    return OpenLoopNoise(sources[:, :sensors], sources[:, sensors:], plant[:, sensors:], ())
