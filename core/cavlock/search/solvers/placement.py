"""Where a controller's next sections would help most, and which it would miss least."""

from collections.abc import Iterator

import numpy as np

from cavlock.arrays import Array
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.solvers.descent import parameter_bounds
from cavlock.search.solvers.optimiser import PENALTY
from cavlock.search.solvers.refitting import Refit
from cavlock.search.solvers.state import State

_NEW_DAMPINGS = 0.03, 0.1, 0.4  # from a notch to a broad lead or lag
_SAME_POLE, _NEARBY_POLE = 0.03, 0.3  # distances in log frequency
_SAME_RESPONSE = 2e-3  # a relative error
_HIGHEST_PAIR, _BROAD = 2.0, 0.7  # in w; a damping


def grown(state: State, room: int, rank: int) -> ModalForm:
    """Add the section, at zero gain, that the binding limits pull on hardest, or the next ones by `rank`."""
    dampings = np.array([1.0] if room == 1 else _NEW_DAMPINGS)[:, None]
    poles = (np.geomspace(min(_lowest_rate(state), 0.01), 1, 150) * _direction(dampings)).ravel()
    pulls, drives = _pulls(state, poles)
    # A pole's benefit is the merit's slope by its residue, squared, over the change in the loop.
    w, left, right = state.probes()
    price = (np.abs(left) ** 2).sum(axis=1) * (np.abs(right) ** 2).sum(axis=1)
    price += not price.any()  # with witnesses alone there is no loop to change
    benefit = pulls**2 / (1 / (poles.real[:, None] ** 2 + (w.imag - poles.imag[:, None]) ** 2) @ price)
    for rate in state.form.sections.rates:
        benefit[np.abs(np.log(np.abs(poles / rate))) < _SAME_POLE] = 0
    for _ in range(rank):
        benefit[np.abs(np.log(np.abs(poles) / abs(poles[benefit.argmax()]))) < _NEARBY_POLE] = 0
    pole, b = poles[benefit.argmax()], drives[benefit.argmax()]
    return state.form.with_section(pole, abs(pole) * (b if room > 1 else np.abs(b) * np.sign(b.real)))


def padded(state: State, pairs: int) -> ModalForm:
    """Add pairs of poles at zero gain, spread evenly over the octaves so that neighbours overlap."""
    rates, step = np.linspace(
        np.log(min(_lowest_rate(state), 0.01)), np.log(_HIGHEST_PAIR), pairs, retstep=True
    )
    poles, form = np.exp(rates) * _direction(np.clip([step], 0.05, _BROAD)), state.form
    for pole, drive in zip(poles, _pulls(state, poles)[1], strict=True):
        form = form.with_section(pole, abs(pole) * drive)
    return form


def without_each(state: State) -> Iterator[ModalForm]:
    """Yield the controller less each section, with the others making up for it. The nearest come first."""
    form, refit = state.form.unpaired(), Refit(state.loops[0])
    wanted = refit.weighted(form)
    fewer = [refit.fitted(form.without(i, keep_dc=False), wanted) for i in range(len(form.sections.sizes))]
    for each in sorted(fewer, key=lambda one: refit.error(one, wanted)):
        paired = each.paired()
        if refit.error(paired, wanted) > _SAME_RESPONSE * np.sqrt(len(wanted)):
            paired = refit.matched(paired, wanted, parameter_bounds(paired, state.slowest_rate))
        yield paired


def _direction(dampings: Array) -> Array:
    return np.asarray(1j * np.sqrt(1 - dampings**2) - dampings)


def _lowest_rate(state: State) -> float:
    grid = state.loops[0].grid
    return float(
        max(state.objective.lowest_hz(state.log_cost) / grid.hz[0] * abs(grid.w[0]), state.slowest_rate)
    )


def _pulls(state: State, poles: Array) -> tuple[Array, Array]:
    """Return the merit's greatest slope by each pole's residue, and the mixture of sensors that has it."""
    form, (w, left, right) = state.form, state.pull(PENALTY)
    allowed = form.paths.allowed if form.paths else 1
    pull = (left[:, :, None] * right[:, None, :] * allowed).reshape(len(w), form.sections.d.size)
    w, places = np.unique(w, return_inverse=True)
    summed = np.zeros((len(w), pull.shape[1]), complex)
    np.add.at(summed, places, pull)
    gradient = 1 / (w - poles[:, None]) @ summed + (1 / (w - poles.conj()[:, None]) @ summed).conj()
    _, values, directions = np.linalg.svd(gradient.reshape(-1, *form.sections.d.shape))
    return values[:, 0], directions[:, 0].conj()
