"""A sampled loop that continuous white noise drives, and the exact variances and spectra of its signals.

Covariances are kept as square roots. A lock's residual is a small difference of large motions, and
squaring those would cost twice the digits.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cavlock.analysis.noise.instants import AT_SAMPLES, Instants, period_root, with_averages
from cavlock.analysis.noise.rounding import Rounding
from cavlock.arrays import Array
from cavlock.numerics.frequency import Evaluator
from cavlock.numerics.gramians import doubled_root
from cavlock.numerics.sampling import delayed_step, held_step, split_delay
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.statespace import state_space
from cavlock.systems.controller import Controller
from cavlock.systems.plant import Plant

_TIME_CONSTANTS = 100


class NoisyLoop:
    """A stable loop from the plant's noises and then its roundings, to its errors and then its actuators.

    The plant's signals must be in the controller's order. Noise that reaches an output directly is
    averaged over the preceding period, by one more state for each output that is emptied at every sample.
    Further such states hold each error at each of the instants, and each converter's rounding.
    """

    def __init__(
        self,
        plant: Plant,
        controller: Controller,
        instants: Instants = AT_SAMPLES,
        roundings: Sequence[Rounding] = (),
    ) -> None:
        system, gain = scale_states(plant.system), scale_states(controller.system)
        self._dt = dt = controller.dt
        order, inputs, sensors = plant.order, len(plant.actuators), len(plant.sensors)
        self._a, self._b = with_averages(system.A, system.B[:, inputs:], system.D[:, inputs:], dt)
        delay_s, errors = plant.delay_s + controller.delay_s, len(plant.errors)
        step = delayed_step(system.A, system.B[:, :inputs], dt, delay_s)
        self._before_s = instants.before_s if instants.before_s.any() else np.zeros(0)
        self._reads = np.pad(system.C[sensors:], ((0, 0), (0, system.noutputs)))

        # Every quantity is a row of coefficients on the closed loop's states.
        count = len(self._before_s)
        ends = np.cumsum([order, system.noutputs, errors * count, len(roundings), gain.nstates])
        x, averages, kept, rounded, memory, history = np.split(np.eye(ends[-1] + len(step) - order), ends)
        self._rounded = rounded * np.array([each.rms for each in roundings])[:, None]
        added = np.eye(sensors + inputs)[:, [each.place for each in roundings]] @ rounded
        outputs = system.C @ x + averages + system.D[:, :inputs] @ history[:inputs]
        readings = outputs[:sensors] + added[:sensors]
        commands = -gain.C @ memory - gain.D @ readings
        drives = np.vstack([history, commands + added[sensors:]])
        moved = step @ np.vstack([x, drives])
        seen, update_s = np.zeros_like(kept), split_delay(delay_s, dt)[1]
        for place, time_s in enumerate(dt - self._before_s):
            state, spans = x, [min(time_s, update_s), *[time_s - update_s] * bool(time_s > update_s)]
            for span, drive in zip(spans, (drives[:inputs], drives[inputs : 2 * inputs]), strict=False):
                free, forced = held_step(system.A, system.B[:, :inputs], span)
                state = free @ state + forced @ drive
                seen[place::count] = system.C[sensors:] @ state + system.D[sensors:, :inputs] @ drive
        remembered = gain.A @ memory + gain.B @ readings
        self._step = np.vstack([moved[:order], 0 * averages, seen, 0 * rounded, remembered, moved[order:]])
        rows = outputs[sensors:, None]
        if count:
            rows = (kept.reshape(errors, count, len(x.T)) + averages[sensors:, None]) * instants.roots[
                :, None
            ]
        self._watched = [*rows, *commands[:, None]]
        self.poles = 1 + np.linalg.eigvals(self._step - np.eye(len(self._step)))

    def variance(self, signal: int) -> float:
        """Return the variance of one signal."""
        return float(((self._seen_by(signal) @ self._entry_of_all.T) ** 2).sum())

    def variances(self, signal: int) -> Array:
        """Return the share of it that each noise and each rounding gives."""
        root = self._seen_by(signal)
        return np.array([((root @ entry.T) ** 2).sum() for entry in self._entries])

    def spectra(self, hz: Array) -> Array:
        """Return one-sided densities up to Nyquist, with aliases, as signals x sources x points."""
        entry = np.eye(len(self._step))[np.any(np.vstack(self._entries), axis=0)]
        densities = np.zeros((len(self._watched), len(self._entries), len(hz)))
        watched = np.vstack(self._watched)
        feedthrough = np.zeros((len(entry), len(watched)))
        # Transposed, because there are far fewer signals than states.
        paths = Evaluator(state_space(self._step.T, watched.T, entry, feedthrough, self._dt))(hz)
        paths = paths.transpose(1, 2, 0).reshape(len(entry), -1)
        firsts = np.cumsum([0, *map(len, self._watched[:-1])])
        for source, root in enumerate(self._entries):
            power = (np.abs(root @ entry.T @ paths) ** 2).sum(axis=0).reshape(-1, len(hz))
            densities[:, source] = 2 * self._dt * np.add.reduceat(power, firsts)
        return densities

    def at_rest(self) -> Array:
        """Return where the samples settle if a noise is the constant 1 instead, as signals x noises."""
        assert not len(self._before_s)
        push = held_step(self._a, self._b, self._dt)[1]
        push = np.pad(push, ((0, len(self._step) - len(push)), (0, 0)))
        return np.asarray(np.vstack(self._watched) @ np.linalg.solve(np.eye(len(push)) - self._step, push))

    def _seen_by(self, signal: int) -> Array:
        """Return the root of the Gramian that takes a push on the states to a signal's energy."""
        root, increment = self._watched[signal], self._step - np.eye(len(self._step))
        # Until the slowest pole has died out, and any chain of delays has emptied.
        samples = len(increment) + _TIME_CONSTANTS / (1 - np.abs(self.poles).max())
        for _ in range(math.ceil(math.log2(samples))):
            root, increment = doubled_root(root, increment)
        return np.asarray(root)

    def _entry(self, b: Array) -> Array:
        """Return the root of the covariance that some noises give the states in one period."""
        root = period_root(self._a, b, self._reads, self._before_s, self._dt)
        return np.pad(root, ((0, 0), (0, len(self._step) - root.shape[1])))

    @cached_property
    def _entry_of_all(self) -> Array:
        return np.vstack([self._entry(self._b), self._rounded])

    @cached_property
    def _entries(self) -> list[Array]:
        return [*(self._entry(column[:, None]) for column in self._b.T), *self._rounded[:, None]]
