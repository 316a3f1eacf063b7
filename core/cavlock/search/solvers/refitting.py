"""Fitting a controller's gains to a response, with its poles held."""

from __future__ import annotations

import numpy as np

from cavlock.arrays import Array
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.goals.rows import Terms, every_pair
from cavlock.search.grids.grid_loop import GridLoop

_IDLE = 0.05  # An entry below this share of what would matter to the loop counts as that large.
_RIDGE = 1e-13  # just above the rounding of the normal equations


class Refit:
    """Least squares in each entry's relative error, on some points of a loop."""

    def __init__(self, loop: GridLoop, at: Array) -> None:
        gain, (actuators, sensors) = loop.gain[at], loop.gain.shape[1:]
        effect = np.linalg.norm(loop.process_sensitivity[at], axis=1)[:, :, None]
        effect = (
            effect * (np.linalg.norm(loop.sensitivity[at], axis=2) / (loop.size[at, None] + 1e-300))[:, None]
        )
        whole = np.linalg.norm(gain, axis=(1, 2), keepdims=True)
        matters = 1 / (effect + 1 / (whole + 1e-12))
        self.w, self._weights = loop.grid.w[at], 1 / (np.abs(gain) + _IDLE * matters).ravel()
        eyes = (np.broadcast_to(np.eye(size), (len(at), size, size)) for size in (actuators, sensors))
        w, left, right = every_pair(self.w, *eyes)
        self._terms = Terms(
            w,
            np.ascontiguousarray(left * self._weights[:, None], complex),
            np.ascontiguousarray(right, complex),
        )

    def weighted(self, form: ModalForm) -> Array:
        """Return a controller's weighted response."""
        return np.asarray(form(self.w).ravel() * self._weights)

    def slopes(self, form: ModalForm) -> Array:
        """Return the derivatives of that by every parameter."""
        return form.derivatives(*self._terms)

    def fitted(self, form: ModalForm, wanted: Array) -> ModalForm:
        """Return the controller with the same poles whose weighted response is nearest to the wanted one."""
        rows = np.ascontiguousarray(self.slopes(form).T[form.linear]).view(float)
        gram = rows @ rows.T
        sizes = np.sqrt(np.diag(gram)) + 1e-150
        pull = rows @ (wanted - self.weighted(form)).view(float)
        step = (
            np.linalg.solve(gram / sizes / sizes[:, None] + _RIDGE * np.eye(len(gram)), pull / sizes) / sizes
        )
        vector = form.parameters()
        vector[form.linear] += step
        return form.with_parameters(vector)
