"""Stabilising controllers to start from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cavlock import CavlockError, create
from cavlock.numerics import Array, Sections, state_space
from cavlock.search.descent import State
from cavlock.search.optimiser import PENALTY, Optimiser
from cavlock.search.shape import Shape

# K = integral / w + direct + lag / (1 + w / _LEAD), with the crossover at w = j; then the phase of L there.
_FORMS = ((1.0, 0.0, 0.0, -90), (0.2, 1.0, 0.0, -110), (0.1, 16.0, -15.0, -130))
_LEAD = 6.0
_MOST_VERDICTS = 8


def simple_start(optimiser: Optimiser) -> Shape | None:
    """Return the best stabilising I or PI controller of a scan over the crossover, or failing that a PID."""
    first = optimiser.conditions[0]
    crossovers = np.geomspace(first.hz[0] * 100, first.hz[-1] / 4, 24)
    for forms in (_FORMS[:2], _FORMS[2:]):
        shapes = [
            _simple(first.plant[at], abs(first.w[at]), optimiser.scaling.held, form)
            for at in np.searchsorted(first.hz, crossovers)
            for form in forms
        ]
        few = [
            one.select(np.arange(0, len(one.hz), 1 + len(one.hz) // 3000)) for one in optimiser.conditions[:2]
        ]
        scored = []
        for shape in shapes:
            state = State.of(shape, few)
            turns = tuple(round(loop.turning / np.pi + 0.25) for loop in state.loops)
            scored.append((state.merit(10 * PENALTY), turns, shape))
        # Loops that turn alike are mostly stable or unstable together, so each kind gets two verdicts.
        refused: list[tuple[int, ...]] = []
        for _, turns, shape in sorted(scored, key=lambda entry: entry[0]):
            if refused.count(turns) < 2 and len(refused) < _MOST_VERDICTS:
                if np.isfinite(optimiser.verified(shape).shortfall):
                    return shape
                refused.append(turns)
        slowest = _simple(first.plant[0], 300 * abs(first.w[0]), optimiser.scaling.held, _FORMS[0])
        if np.isfinite(optimiser.verified(slowest).shortfall):
            return slowest
    return None


def borrowed_starts(optimiser: Optimiser, methods: tuple[str, ...]) -> Iterator[Shape]:
    """Yield the stabilising designs of other synthesizers. One that cannot serve is passed over."""
    problem = replace(optimiser.problem, progress=lambda share, text: None)
    held = [problem.model.sensors[i].name for i in optimiser.scaling.held]
    for method in methods:
        synthesizer = create("synthesizer", method, integrate=held)
        try:
            shape = optimiser.scaling.shape(synthesizer.synthesize(problem).value)
        except CavlockError:
            continue
        if shape is not None and np.isfinite(optimiser.verified(shape).shortfall):
            yield shape


def _simple(plant: Array, rate: float, held: list[int], form: tuple[float, float, float, int]) -> Shape:
    """Return a controller of one form that crosses over where the plant's response is `plant`."""
    integral, direct, lag, phase = form
    aligned = plant[held] * (integral / 1j + direct + lag / (1 + 1j / _LEAD)) / np.exp(1j * np.radians(phase))
    size = np.linalg.norm(aligned.real) / (np.linalg.norm(aligned) + 1e-300)
    mixing, reads = np.linalg.pinv(aligned.real) * size, np.eye(len(plant))[held]
    states = len(held) if lag else 0
    pole = _LEAD * rate * np.eye(len(held))[:states]
    rest = state_space(-pole[:, :states], pole @ reads, lag * mixing[:, :states], direct * mixing @ reads)
    return Shape(Sections.of(rest), integral * rate * mixing, held)
