"""A controller's response around one case."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.matrices import product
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
        if self.gain[0].size == 1:
            return self.sensitivity
        return kernels.closed(kernels.product(self.gain, self.plant))[0]

    @property
    def sides(self) -> list[Array]:
        """The sensitivities at the sensors and at the actuators. For one loop they are the same."""
        return [self.sensitivity] if self.gain[0].size == 1 else [self.sensitivity, self.input_sensitivity]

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

    def lever(self, signal: int, at: slice | Array) -> Array:
        """Return the rows with which an error or an actuator changes by -lever dK readings."""
        assert self.grid.noise
        errors, at_actuators = self.grid.noise.in_errors.shape[1], self.input_sensitivity[at]
        if signal >= errors:
            return np.asarray(at_actuators[:, signal - errors])
        return np.asarray(product(self.grid.noise.error_plant[at][:, [signal]], at_actuators)[:, 0])

    @cached_property
    def in_lock(self) -> tuple[Array, Array]:
        """What the case's noises leave in the sensors, and in the errors followed by the actuators."""
        assert self.grid.noise
        return self.grid.noise.in_lock(self.sensitivity, self.gain, kernels.product)
