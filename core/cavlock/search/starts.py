"""A stabilising controller to start from."""

from typing import NamedTuple

import numpy as np

from cavlock.arrays import Array
from cavlock.numerics.sections import Sections
from cavlock.numerics.statespace import state_space
from cavlock.search.descent import State
from cavlock.search.optimiser import PENALTY, Optimiser
from cavlock.search.shape import Shape
from cavlock.search.task import Task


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
_POINTS = 1000
_MOST_VERDICTS = 12


def simple_start(optimiser: Optimiser) -> Shape | None:
    """Return the best stabilising I, PI or PID controller of a scan over the crossover."""
    task, first = optimiser.task, optimiser.conditions[0]
    lowest_hz = max(100 * first.hz[0], _SPAN * first.hz[-1])
    crossovers = np.searchsorted(first.hz, np.geomspace(lowest_hz, first.hz[-1] / 4, _CROSSOVERS))
    few = [one.select(np.unique(one.spread(_POINTS))) for one in optimiser.conditions[:2]]
    few += [one for one in optimiser.conditions[2:] if one.noise and not first.noise][:1]
    scan = [
        (form, _simple(first.plant[at], abs(first.w[at]), task, form)) for at in crossovers for form in _FORMS
    ]
    states = [(form, State.of(shape, task.cost, few)) for form, shape in scan]
    # Loops that turn alike are mostly stable or unstable together, so each kind gets two verdicts.
    refused: list[tuple[int, ...]] = []
    for _, state in sorted(states, key=lambda pair: pair[1].merit(10 * PENALTY) + pair[0].handicap):
        turns = tuple(round(loop.turning / np.pi + 0.25) for loop in state.loops)
        if refused.count(turns) < 2 and len(refused) < _MOST_VERDICTS:
            if np.isfinite(task.verified(state.shape).shortfall):
                return state.shape
            refused.append(turns)
    slowest = _simple(first.plant[0], 300 * abs(first.w[0]), task, _FORMS[0])
    return slowest if np.isfinite(task.verified(slowest).shortfall) else None


def _simple(plant: Array, rate: float, task: Task, form: _Form) -> Shape:
    """Return a controller for the slow actuators that crosses over where the response is `plant`."""
    (integral, direct, lag, phase, _), integrated = form, task.integrated
    plant = plant * np.isin(np.arange(plant.shape[1]), task.slow)
    gain = integral / 1j + direct + lag / (1 + 1j / _LEAD)
    aligned = plant[integrated] * gain / np.exp(1j * np.radians(phase))
    size = np.linalg.norm(aligned.real) / (np.linalg.norm(aligned) + 1e-300)
    mixing, reads = np.linalg.pinv(aligned.real) * size, np.eye(len(plant))[integrated]
    states = len(integrated) if lag else 0
    pole = _LEAD * rate * np.eye(len(integrated))[:states]
    rest = state_space(-pole[:, :states], pole @ reads, lag * mixing[:, :states], direct * mixing @ reads)
    return Shape(Sections.of(rest), integral * rate * mixing, integrated, tuple(task.fast))
