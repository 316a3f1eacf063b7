"""The other local optimiser: iterated convex problems, each of which `convex_step` sets up and solves."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from cavlock.search.candidates import Candidate
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.kernels.table import Kind
from cavlock.search.solvers.convex_step import Subproblem
from cavlock.search.solvers.optimiser import Optimiser
from cavlock.search.solvers.state import State

_PENALTY = 8.0  # exact: more than any limit's multiplier
_SAFETY_MARGIN = 2e-3
_LENGTHS = 1, 0.6, 0.3, 0.1, 0.03
_EXCHANGES = 2
_PATIENCE, _WORTHWHILE = 6, 3e-3
_NEW_DAMPING = 0.4
_SHARPEST = 0.005  # the grid resolves no sharper pole


def convex_descent(
    optimiser: Optimiser, start: ModalForm, iterations: int, report: Callable[[float, str], None]
) -> Candidate:
    """Fill a stabilising controller up to the order allowed, and raise its lock bandwidth."""
    padded = _padded(optimiser.everywhere(start), optimiser.task.max_order - start.order)
    state = optimiser.everywhere(padded, safety_margin=_SAFETY_MARGIN)
    damping, merits, history = 1.0, [_merit(state, _PENALTY)], []
    with optimiser.task.interruption.caught():
        for number in range(0 if optimiser.task.interruption else iterations):
            state, length = _advanced(state, damping, _PENALTY)
            damping = float(np.clip(damping * (0.5 if length == 1 else 1 / max(length, 0.2)), 0.02, 1e4))
            merits.append(_merit(state, _PENALTY))
            history.append(state.objective.value(state.log_cost))
            report(number / iterations, f"{history[-1]:.4g} Hz")
            if number >= _PATIENCE and merits[-1 - _PATIENCE] - merits[-1] < _WORTHWHILE:
                break
    # Short steps that put the limits first, until the core passes the design.
    found = [optimiser.task.verified(state.form)]
    while 0 < found[-1].shortfall < 1 and len(found) < 7:
        state = optimiser.everywhere(state.form, safety_margin=1.5 * state.safety_margin)
        state = _advanced(state, 20.0 * 2 ** len(found), 20 * _PENALTY)[0]
        found.append(optimiser.task.verified(state.form))
    return replace(min(found), diagnostics={"bandwidth_by_iteration_hz": np.array(history)})


def _padded(state: State, room: int) -> ModalForm:
    """Add `room` states at zero gain, spread from the bandwidth to where the plant has rolled off."""
    grid, form = state.loops[0].grid, state.form
    size, rates = np.linalg.norm(grid.plant, axis=(1, 2)), np.abs(grid.w)
    at = min(int(np.searchsorted(grid.hz, state.objective.value(state.log_cost))), len(size) - 1)
    low = min(rates[at], 0.1)
    high = np.clip(rates[size >= size[at] / 30].max(), 5 * low, 1)
    drives = np.eye(sensors := grid.plant.shape[1])
    for number, rate in enumerate(np.geomspace(low, high, max(room, 0) // 2 + 2)[1:-1]):
        drive = drives[number % sensors] + 0.3j * drives[(number + 1) % sensors]
        form = form.with_section(rate * complex(-_NEW_DAMPING, np.sqrt(1 - _NEW_DAMPING**2)), rate * drive)
    return form.with_section(-high, np.full(sensors, high)) if room > 0 and room % 2 else form


def _advanced(state: State, damping: float, penalty: float) -> tuple[State, float]:
    """Solve on a few points, judge on all, and add those missed. Return the best state and step length."""
    subproblem, best, taken = Subproblem(state), state, 0.0
    for _ in range(_EXCHANGES):
        if (solved := subproblem.solve(damping, penalty)) is None:
            break
        step, promised = solved
        trials: list[State] = []
        for length in _LENGTHS:
            trials.append(trial := state.moved(subproblem.factors.moved(length * step)))
            if _is_safe(trial, state) and _merit(trial, penalty) < _merit(state, penalty):
                if _merit(trial, penalty) < _merit(best, penalty):
                    best, taken = trial, length
                break
        if taken == 1 and _merit(state, penalty) - _merit(best, penalty) > (state.log_cost - promised) / 2:
            break
        subproblem.watch(state.moved(trials[0].form, promised))
    return best, taken


def _merit(state: State, penalty: float) -> float:
    excess = np.delete(state.excess, np.flatnonzero(state.rows.kind == Kind.lock_bandwidth_hz))
    return float(penalty * excess.max(initial=0) + state.log_cost)


def _is_safe(trial: State, state: State) -> bool:
    """Whether no pole of the loop or of the controller crossed the axis, or came too near it for the grid."""
    new, old = (np.linalg.eigvals(one.form.sections.a) for one in (trial, state))
    new_damping, old_damping = (
        np.abs(poles.real / np.abs(poles)).min(initial=_SHARPEST) for poles in (new, old)
    )
    same_side = (new.real >= 0).sum() == (old.real >= 0).sum()
    return bool(same_side and new_damping >= 0.99 * old_damping and trial.is_as_stable_as(state))
