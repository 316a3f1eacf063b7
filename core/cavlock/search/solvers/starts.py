"""A stabilising controller to start from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.sections import Sections
from cavlock.numerics.statespace import state_space
from cavlock.search.controller.modal_form import ModalForm
from cavlock.search.grids.case_grid import CaseGrid
from cavlock.search.posing.task import Task
from cavlock.search.solvers.optimiser import PENALTY, Optimiser
from cavlock.search.solvers.state import State


class _Form(NamedTuple):
    """K = integral / w + direct + lag / (1 + w / _LEAD), for a loop that crosses over at w = j."""

    integral: float
    direct: float
    lag: float
    phase_deg: float
    """The loop's phase there."""
    handicap: float = 0.0
    """How much better its merit must be, as it spends a state that the search could place better."""


_FORMS = _Form(1, 0, 0, -90), _Form(0.2, 1, 0, -110), _Form(0.1, 16, -15, -130, handicap=1)  # I, PI and PID
_LEAD = 6.0
_CROSSOVERS, _SPAN = 24, 1e-8  # three in each decade at the least
_POINTS = 500
# A slow actuator's resonances may spoil a cascade at the hand-over that is asked for, until they are notched.
_LOWER_HANDOVERS = np.array([1, 1 / 6])
_MOST_VERDICTS = 12


def simple_starts(optimiser: Optimiser) -> list[ModalForm]:
    """Return the best stabilising I, PI or PID of a scan, and with fast actuators also the best cascade."""
    task, first = optimiser.task, optimiser.posing.cases[0].grid
    if not task.integrated:
        return [] if task.problem.unstable_poles else [_open_loop(task)]
    lowest_hz = max(100 * first.hz[0], _SPAN * first.hz[-1])
    crossovers = np.searchsorted(first.hz, np.geomspace(lowest_hz, first.hz[-1] / 4, _CROSSOVERS))
    scan = [
        (_simple(first.plant[at], abs(first.w[at]), task, form), form.handicap)
        for at in crossovers
        for form in _FORMS
    ]
    # Too slow a loop to do any good is still a start, so it comes last.
    scan.append((_simple(first.plant[0], 300 * abs(first.w[0]), task, _FORMS[0]), np.inf))
    handovers = (
        np.searchsorted(first.hz, optimiser.posing.return_to_zero_hz * _LOWER_HANDOVERS) if task.fast else ()
    )
    cascades = [
        (_cascade(first, at, handover, task), 0.0)
        for handover in handovers
        for at in crossovers[first.hz[crossovers] > 3 * first.hz[handover]]
    ]
    found = (_best_stable(optimiser, each) for each in (scan, cascades))
    return [replace(form, fast=tuple(task.fast)) for form in found if form]


def _best_stable(optimiser: Optimiser, scan: list[tuple[ModalForm, float]]) -> ModalForm | None:
    """Return the form with the best merit plus handicap that the core finds stable."""
    task, posing = optimiser.task, optimiser.posing
    counted = next(case for case in posing.cases if posing.objective.counts(case))
    few = [
        one.select(np.unique(one.grid.spread(_POINTS))) for one in dict.fromkeys([*posing.cases[:2], counted])
    ]
    states = [(State.of(form, posing, few), handicap) for form, handicap in scan]
    # Loops that turn alike are mostly stable or unstable together, so each kind gets two verdicts.
    refused: list[tuple[int, ...]] = []
    for state, handicap in sorted(states, key=lambda pair: pair[0].merit(10 * PENALTY) + pair[1]):
        turns = tuple(round(loop.turning / np.pi + 0.25) for loop in state.loops)
        if (refused.count(turns) < 2 and len(refused) < _MOST_VERDICTS) or np.isinf(handicap):
            if task.is_stable(state.form):
                return state.form
            refused.append(turns)
    return None


def _cascade(grid: CaseGrid, crossover: int, handover: int, task: Task) -> ModalForm:
    """Return K = (fast + slow h / w) / (w + h), whose two paths add up to an integrator's loop."""
    plant, (rate, corner) = grid.plant * task.paired, np.abs(grid.w[[crossover, handover]])
    fast = rate * _inverse(plant[crossover][task.integrated], task.fast)
    slow = rate * _inverse(plant[handover][task.integrated], task.slow)
    reads = np.eye(plant.shape[1])[task.integrated]
    rest = state_space(-corner * np.eye(len(reads)), reads, fast - slow, 0 * fast @ reads)
    return ModalForm(Sections.of(rest), slow, task.integrated).within(task.paths)


def _inverse(response: Array, actuators: list[int]) -> Array:
    """Return the real gain through some actuators that comes nearest to undoing a response."""
    used = response * np.isin(np.arange(response.shape[1]), actuators)
    return np.asarray(np.linalg.pinv(used.real) * np.linalg.norm(used.real) / (np.linalg.norm(used) + 1e-300))


def _open_loop(task: Task) -> ModalForm:
    """With no integrator, no controller at all is a start, if the plant is stable."""
    actuators, sensors = task.scale.T.shape
    nothing = state_space([], [], [], np.zeros((actuators, sensors)))
    return ModalForm(Sections.of(nothing), np.zeros((actuators, 0)), [], paths=task.paths)


def _simple(plant: Array, rate: float, task: Task, form: _Form) -> ModalForm:
    """Return a controller for the slow actuators that crosses over where the response is `plant`."""
    (integral, direct, lag, phase, _), integrated = form, task.integrated
    gain = integral / 1j + direct + lag / (1 + 1j / _LEAD)
    aligned = (plant * task.paired)[integrated] * gain / np.exp(1j * np.radians(phase))
    mixing, reads = _inverse(aligned, task.slow), np.eye(len(plant))[integrated]
    states = len(integrated) if lag else 0
    pole = _LEAD * rate * np.eye(len(integrated))[:states]
    rest = state_space(-pole[:, :states], pole @ reads, lag * mixing[:, :states], direct * mixing @ reads)
    return ModalForm(Sections.of(rest), integral * rate * mixing, integrated).within(task.paths)
