"""A sampled loop that continuous white noise drives, and the exact variances and spectra of its signals.

Covariances are kept as square roots. A lock's residual is a small difference of large motions, and
squaring those would cost twice the digits.
"""

import math

import numpy as np
from scipy.linalg import block_diag

from cavlock.arrays import Array
from cavlock.numerics.frequency import Evaluator
from cavlock.numerics.gramians import doubled_root, gramian_root
from cavlock.numerics.sampling import delayed_step, held_step
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.statespace import state_space
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant

_TIME_CONSTANTS = 100


class NoisyLoop:
    """A stable loop from the plant's noises to its errors, then its actuators, at the sample instants.

    The plant's signals must be in the controller's order. Noise that reaches an output directly is
    averaged over the preceding period, by one more state for each output that is emptied at every sample.
    """

    def __init__(self, plant: Plant, controller: Controller) -> None:
        system, gain = scale_states(plant.system), scale_states(controller.system)
        self._dt = dt = controller.dt
        order, inputs, sensors = plant.order, len(plant.actuators), len(plant.sensors)
        self._a = block_diag(system.A, np.zeros((system.noutputs, system.noutputs)))
        self._b = np.vstack([system.B[:, inputs:], system.D[:, inputs:] / dt])
        step = delayed_step(system.A, system.B[:, :inputs], dt, plant.delay_s + controller.delay_s)

        # Every quantity is a row of coefficients on the closed loop's states.
        ends = np.cumsum([order, system.noutputs, gain.nstates, len(step) - order])
        x, averages, memory, history = np.split(np.eye(ends[-1]), ends[:-1])
        outputs = system.C @ x + averages + system.D[:, :inputs] @ history[:inputs]
        commands = -gain.C @ memory - gain.D @ outputs[:sensors]
        moved = step @ np.vstack([x, history, commands])
        remembered = gain.A @ memory + gain.B @ outputs[:sensors]
        self._step = np.vstack([moved[:order], 0 * averages, remembered, moved[order:]])
        self._watched = np.vstack([outputs[sensors:], commands])
        self.poles = 1 + np.linalg.eigvals(self._step - np.eye(len(self._step)))

    def variances(self, signal: int) -> Array:
        """Return the variance that each noise gives one signal."""
        root, increment = self._watched[[signal]], self._step - np.eye(len(self._step))
        # Until the slowest pole has died out, and any chain of delays has emptied.
        samples = len(increment) + _TIME_CONSTANTS / (1 - np.abs(self.poles).max())
        for _ in range(math.ceil(math.log2(samples))):
            root, increment = doubled_root(root, increment)
        within_period = gramian_root(self._a, root[:, : len(self._a)], self._dt)
        return np.asarray(((within_period @ self._b) ** 2).sum(axis=0))

    def spectra(self, hz: Array) -> Array:
        """Return one-sided densities up to Nyquist, with aliases, as signals x noises x points."""
        entry = np.eye(len(self._a), len(self._step))
        feedthrough = np.zeros((len(entry), len(self._watched)))
        # Transposed, because there are far fewer signals than states.
        paths = Evaluator(state_space(self._step.T, self._watched.T, entry, feedthrough, self._dt))(hz)
        paths = paths.transpose(1, 2, 0).reshape(len(entry), -1)
        densities = np.zeros((len(self._watched), self._b.shape[1], len(hz)))
        for noise, column in enumerate(self._b.T):
            power = np.abs(gramian_root(self._a.T, column[None], self._dt) @ paths) ** 2
            densities[:, noise] = 2 * self._dt * power.sum(axis=0).reshape(-1, len(hz))
        return densities

    def at_rest(self) -> Array:
        """Return where the signals settle if a noise is the constant 1 instead, as signals x noises."""
        push = held_step(self._a, self._b, self._dt)[1]
        push = np.pad(push, ((0, len(self._step) - len(push)), (0, 0)))
        return np.asarray(self._watched @ np.linalg.solve(np.eye(len(push)) - self._step, push))
