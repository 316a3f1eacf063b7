"""A controller's response around one case."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cavlock.arrays import Array
from cavlock.search import kernels
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.grids.case_grid import CaseGrid


class GridLoop:
    """What the verdict's `Points` hold, from the kernels, and only as far as a search needs it.

    `gain` is K's scaled response. S is judged on the `integrated` sensors, or on all if there are none.
    The `fast` actuators must return to zero. `form` is K itself, if it has parameters.
    """

    def __init__(
        self,
        grid: CaseGrid,
        gain: Array,
        integrated: list[int],
        fast: Sequence[int] = (),
        form: ModalForm | None = None,
    ) -> None:
        self.fast, self.form = list(fast), form
        self.grid, self.hz, self.plant = grid, grid.hz, grid.plant
        self.gain, sensors = np.ascontiguousarray(gain), gain.shape[2]
        self.integrated = integrated or list(range(sensors))
        self.sensitivity, self.determinant = kernels.closed(kernels.product(self.plant, self.gain))
        self.process_sensitivity = kernels.product(self.sensitivity, self.plant)
        """S G, from the actuators to the sensors in the closed loop."""
        self.block, self.block_factors = self.sensitivity, (self.process_sensitivity, self.sensitivity)
        """S on the integrated sensors, and the matrices with which it changes by -before dK after."""
        if len(self.integrated) < sensors:
            after = self.sensitivity.take(self.integrated, axis=2)
            self.block = after.take(self.integrated, axis=1)
            self.block_factors = self.process_sensitivity.take(self.integrated, axis=1), after
        self.size = kernels.largest(self.block, np.zeros(len(gain)))
        """The block's largest singular value."""
        self.turning = kernels.turning(self.determinant) if grid.is_curve else 0.0
        """The phase that det(I + L) turns through. With stable sections, it changes only with stability."""

    @cached_property
    def input_sensitivity(self) -> Array:
        """(I + K G)^-1, at the actuators."""
        if self.gain.shape[1:] == (1, 1):
            return self.sensitivity
        return kernels.closed(kernels.product(self.gain, self.plant))[0]

    @property
    def sides(self) -> list[Array]:
        """The sensitivities at the sensors and at the actuators. For one loop they are the same."""
        return (
            [self.sensitivity]
            if self.gain.shape[1:] == (1, 1)
            else [self.sensitivity, self.input_sensitivity]
        )

    @property
    def factors(self) -> list[tuple[Array, Array]]:
        """For each of the `sides`, the matrices with which it changes by -before dK after."""
        sides = self.sides
        return [(self.process_sensitivity, self.sensitivity), (sides[-1], self.process_sensitivity)][
            : len(sides)
        ]

    def select(self, grid: CaseGrid, points: Array) -> GridLoop:
        """Return it on a grid that has only some of its points."""
        return GridLoop(grid, self.gain[points], self.integrated, self.fast, self.form)

    def lever(self, signal: int, at: slice) -> Array:
        """Return the matrices with which the rows of a `signal` change by -lever dK readings."""
        noise, at_actuators = self.grid.noise, self.input_sensitivity[at]
        assert noise
        if signal >= noise.errors:
            return np.asarray(at_actuators[:, [signal - noise.errors]])
        return kernels.product(np.ascontiguousarray(noise.error_plant[at, noise.rows(signal)]), at_actuators)

    def signal(self, signal: int) -> Array:
        """Return what the noises leave in one of the errors and actuators, as points x rows x sources."""
        noise, (drives, errors) = self.grid.noise, self._in_lock
        assert noise
        return errors[:, noise.rows(signal)] if signal < noise.errors else drives[:, [signal - noise.errors]]

    @cached_property
    def readings(self) -> Array:
        """What the noises leave in the sensors."""
        assert self.grid.noise
        return kernels.product(self.sensitivity, self.grid.noise.in_sensors)

    @cached_property
    def _in_lock(self) -> tuple[Array, Array]:
        noise, drives = self.grid.noise, -kernels.product(self.gain, self.readings)
        assert noise
        return drives, noise.in_errors + kernels.product(noise.error_plant, drives)
