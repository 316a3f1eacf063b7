"""Fitting a controller's gains to a response, with its poles held."""

from __future__ import annotations

import numpy as np

from cavlock.arrays import Array
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.goals.rows import Terms, every_pair
from cavlock.search.grids.grid_loop import GridLoop

_IDLE = 0.05  # An entry below this share of what would matter to the loop counts as that large.
_MATCHING_STEPS, _FIRST_DAMPING, _MATCHED = 10, 1.0, 0.02  # the last is a share of the error
_SHORT = 1e-4  # of a step, over which its first order is taken
_RIDGE = 1e-13  # just above the rounding of the normal equations


class Refit:
    """Least squares in each entry's relative error, on a loop's probes."""

    def __init__(self, loop: GridLoop) -> None:
        at = loop.grid.probes[:: 1 if loop.gain[0].size == 1 else 2]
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
        self._terms = Terms(w, left * self._weights[:, None] + 0j, np.ascontiguousarray(right, complex))

    def weighted(self, form: ModalForm) -> Array:
        """Return a controller's weighted response."""
        return np.asarray(form(self.w).ravel() * self._weights)

    def fitted(self, form: ModalForm, wanted: Array) -> ModalForm:
        """Return the controller with the same poles whose weighted response is nearest to the wanted one."""
        rows = np.ascontiguousarray(form.derivatives(*self._terms).T[form.linear]).view(float)
        gram = rows @ rows.T
        sizes = np.sqrt(np.diag(gram)) + 1e-150
        pull = rows @ (wanted - self.weighted(form)).view(float)
        step = (
            np.linalg.solve(gram / sizes / sizes[:, None] + _RIDGE * np.eye(len(gram)), pull / sizes) / sizes
        )
        vector = form.parameters()
        vector[form.linear] += step
        return form.with_parameters(vector)

    def matched(self, form: ModalForm, wanted: Array, bounds: tuple[Array, Array]) -> ModalForm:
        """Return a nearer one still, whose poles have moved too, by Levenberg and Marquardt's steps."""
        form, damping = self.fitted(form, wanted), _FIRST_DAMPING
        error, poles = self.error(form, wanted), 2 * len(form.sections.sizes)
        for _ in range(_MATCHING_STEPS if poles else 0):
            gram, vector = form.gram(*self._terms), form.parameters()
            left = self._terms.left * (wanted - self.weighted(form)).conj()[:, None]
            prices = 1e-10 * np.diag(gram) + 1e-100
            prices[:poles] += damping * error**2
            sizes = np.sqrt(np.diag(gram) + prices)
            pull = form.gradient(self._terms.w, left, self._terms.right) / sizes
            step = np.linalg.solve((gram + np.diag(prices)) / sizes / sizes[:, None], pull) / sizes
            trial = self.fitted(form.with_parameters(np.clip(vector + step, *bounds)), wanted)
            if (less := self.error(trial, wanted)) < error:
                form, damping, error, gained = trial.evened(), damping / 3, less, 1 - less / error
                if gained < _MATCHED:
                    break
            else:
                damping *= 6
        return form

    def error(self, form: ModalForm, wanted: Array) -> float:
        """Return the size of a controller's weighted error."""
        return float(np.nan_to_num(np.linalg.norm(self.weighted(form) - wanted), nan=np.inf))

    def stepped(self, form: ModalForm, step: Array) -> ModalForm:
        """Return a controller after a step, with the response that the step's first order promises."""
        vector, start = form.parameters(), self.weighted(form)
        promised = start + (self.weighted(form.with_parameters(vector + _SHORT * step)) - start) / _SHORT
        return self.fitted(form.with_parameters(vector + step), promised)
