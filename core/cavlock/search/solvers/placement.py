"""Where a controller's next section would help most."""

import numpy as np

from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.solvers.optimiser import PENALTY
from cavlock.search.solvers.state import State

_NEW_DAMPINGS = 0.03, 0.1, 0.4  # from a notch to a broad lead or lag
_SAME_POLE, _NEARBY_POLE = 0.03, 0.3  # distances in log frequency


def grown(state: State, room: int, rank: int) -> ModalForm:
    """Add the section, at zero gain, that the binding limits pull on hardest, or the next ones by `rank`."""
    form, grid = state.form, state.loops[0].grid
    low = state.objective.lowest_hz(state.log_cost) / grid.hz[0] * abs(grid.w[0])
    low = max(low, state.slowest_rate)
    dampings = np.array([1.0] if room == 1 else _NEW_DAMPINGS)[:, None]
    poles = (np.geomspace(min(low, 0.01), 1, 150) * (1j * np.sqrt(1 - dampings**2) - dampings)).ravel()
    w, left, right = state.pull(PENALTY)
    allowed = form.paths.allowed if form.paths else 1
    pull = (left[:, :, None] * right[:, None, :] * allowed).reshape(len(w), form.sections.d.size)
    gradient = 1 / (w - poles[:, None]) @ pull + (1 / (w - poles.conj()[:, None]) @ pull).conj()
    # A pole's benefit is the merit's slope by its residue, squared, over the change in the loop.
    w, left, right = state.probes()
    price = (np.abs(left) ** 2).sum(axis=1) * (np.abs(right) ** 2).sum(axis=1)
    price += not price.any()  # with witnesses alone there is no loop to change
    _, values, directions = np.linalg.svd(gradient.reshape(-1, *form.sections.d.shape))
    benefit = values[:, 0] ** 2 / (np.abs(1 / (w - poles[:, None])) ** 2 @ price)
    for rate in form.sections.rates:
        benefit[np.abs(np.log(np.abs(poles / rate))) < _SAME_POLE] = 0
    for _ in range(rank):
        benefit[np.abs(np.log(np.abs(poles) / abs(poles[benefit.argmax()]))) < _NEARBY_POLE] = 0
    pole, b = poles[benefit.argmax()], directions[benefit.argmax(), 0].conj()
    return form.with_section(pole, abs(pole) * (b if room > 1 else np.abs(b) * np.sign(b.real)))
