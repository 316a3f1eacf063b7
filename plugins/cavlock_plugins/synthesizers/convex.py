"""The `convex` synthesizer: fixed-order design on the measured response, by iterated convex problems."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pydantic import Field

from cavlock import CavlockError, Controller, Outcome, Problem, create
from cavlock.search.candidates import Candidate, Search, goals, held_sensors
from cavlock.search.conditions import discrete
from cavlock.search.convex_step import BANDWIDTH, Subproblem
from cavlock.search.descent import State
from cavlock.search.optimiser import Optimiser, polish
from cavlock.search.shape import Shape

_PENALTY = 8.0
_SPARE = 2e-3
_LENGTHS = 1, 0.6, 0.3, 0.1, 0.03
_EXCHANGES = 2
_PATIENCE, _WORTHWHILE = 6, 3e-3
_NEW_DAMPING = 0.4
_SHARPEST = 0.005


class Convex(Search):
    """Fixed-order design on the measured response, by iterated convex problems (Karimi and Kammer)."""

    start: str = "pi"
    """The synthesizer that gives the first stabilising controller, such as `pi` or `tuned-lqg`."""
    iterations: int = Field(default=40, ge=1, le=10_000)
    """The most times that the constraints are linearised anew."""
    polish: bool = True
    """Finish with local optimisation, and keep its result if that is better."""

    def synthesize(self, problem: Problem) -> Outcome[Controller]:
        """Return the fastest verified design, or the nearest stable one if none meets the requirements."""
        optimiser = Optimiser(problem, held_sensors(problem, self.integrate))
        problem.progress(0.0, f"starting from {self.start}")
        first, shape = self._first(optimiser)
        room = (goals(problem).max_order or 0) - shape.order
        state = optimiser.everywhere(_padded(optimiser.everywhere(shape), room), spare=_SPARE)
        state, history = _iterate(state, self.iterations, problem)
        best = min(first, _settled(state, optimiser), key=lambda candidate: candidate.rank)
        diagnostics = {
            "start_bandwidth_hz": first.bandwidth_hz,
            "bandwidth_by_iteration_hz": np.exp(history),
            "convex_bandwidth_hz": best.bandwidth_hz,
        }
        if self.polish:
            problem.progress(0.9, "polishing")
            best = polish(best.controller, problem)
        return best.outcome(diagnostics)

    def _first(self, optimiser: Optimiser) -> tuple[Candidate, Shape]:
        problem = replace(optimiser.problem, progress=lambda share, text: None)
        held = [problem.model.sensors[i].name for i in optimiser.scaling.held]
        if self.start == "convex":
            raise CavlockError('convex cannot start from itself. Set start to "pi" or "tuned-lqg".')
        advice = f"convex needs a stabilising start, and {self.start!r} gave none. Try another start."
        synthesizer = create("synthesizer", self.start, integrate=held)
        try:
            first = Candidate.of(discrete(synthesizer.synthesize(problem).value, problem), problem)
        except CavlockError as error:
            raise CavlockError(f"{advice} {error}") from None
        shape = optimiser.scaling.shape(first.controller)
        if shape is None or np.isinf(first.shortfall):
            raise CavlockError(advice)
        return first, shape


def _padded(state: State, room: int) -> Shape:
    """Add `room` states at zero gain, spread from the bandwidth to where the plant has rolled off."""
    condition, part = state.loops[0].condition, state.shape.sections
    actuators, sensors = part.d.shape
    size, rates = np.linalg.norm(condition.plant, axis=(1, 2)), np.abs(condition.w)
    at = min(int(np.searchsorted(condition.hz, np.exp(state.log_bandwidth))), len(size) - 1)
    low = min(rates[at], 0.1)
    high = np.clip(rates[size >= size[at] / 30].max(), 5 * low, 1)
    drives = np.eye(sensors)
    for number, rate in enumerate(np.geomspace(low, high, max(room, 0) // 2 + 2)[1:-1]):
        pole = rate * complex(-_NEW_DAMPING, np.sqrt(1 - _NEW_DAMPING**2))
        drive = drives[number % sensors] + 0.3j * drives[(number + 1) % sensors]
        part = part.with_mode(pole, rate * drive, np.zeros(actuators))
    if room > 0 and room % 2:
        part = part.with_blocks(
            [(np.array([[-high]]), np.full((1, sensors), high), np.zeros((actuators, 1)))]
        )
    return replace(state.shape, sections=part)


def _iterate(state: State, iterations: int, problem: Problem) -> tuple[State, list[float]]:
    """Return the last state, and the log bandwidth after each iteration."""
    restraint, merits, history = 1.0, [_merit(state, _PENALTY)], []
    for number in range(iterations):
        state, length = _advanced(state, restraint, _PENALTY)
        restraint = float(np.clip(restraint * (0.5 if length == 1 else 1 / max(length, 0.2)), 0.02, 1e4))
        merits.append(_merit(state, _PENALTY))
        history.append(state.log_bandwidth)
        problem.progress(0.1 + 0.75 * number / iterations, f"{np.exp(state.log_bandwidth):.4g} Hz")
        if number >= _PATIENCE and merits[-1 - _PATIENCE] - merits[-1] < _WORTHWHILE:
            break
    return state, history


def _settled(state: State, optimiser: Optimiser) -> Candidate:
    """Take short steps that put the limits first, until the core passes the design."""
    found = [optimiser.verified(state.shape)]
    while 0 < found[-1].shortfall < 1 and len(found) < 7:
        state = optimiser.everywhere(state.shape, spare=1.5 * state.spare)
        state = _advanced(state, 20.0 * 2 ** len(found), 20 * _PENALTY)[0]
        found.append(optimiser.verified(state.shape))
    return min(found, key=lambda candidate: candidate.rank)


def _advanced(state: State, restraint: float, penalty: float) -> tuple[State, float]:
    """Solve on a few points, judge on all, and add those missed. Return the best state and step length."""
    subproblem, best, taken = Subproblem(state), state, 0.0
    for _ in range(_EXCHANGES):
        if (solved := subproblem.solve(restraint, penalty)) is None:
            break
        step, promised = solved
        trials: list[State] = []
        for length in _LENGTHS:
            trials.append(trial := state.moved(subproblem.factors.moved(length * step)))
            if _is_safe(trial, state) and _merit(trial, penalty) < _merit(state, penalty):
                if _merit(trial, penalty) < _merit(best, penalty):
                    best, taken = trial, length
                break
        if (
            taken == 1
            and _merit(state, penalty) - _merit(best, penalty) > (promised - state.log_bandwidth) / 2
        ):
            break
        subproblem.watch(replace(trials[0], log_bandwidth=promised))
    return best, taken


def _merit(state: State, penalty: float) -> float:
    return float(
        penalty * state.rows.excess[state.rows.kind != BANDWIDTH].max(initial=0) - state.log_bandwidth
    )


def _is_safe(trial: State, state: State) -> bool:
    """Whether no pole of the loop or of the controller crossed the axis, or came too near it for the grid."""
    new, old = (np.linalg.eigvals(one.shape.sections.a) for one in (trial, state))
    new_damping, old_damping = (
        np.abs(poles.real / np.abs(poles)).min(initial=_SHARPEST) for poles in (new, old)
    )
    same_side = (new.real >= 0).sum() == (old.real >= 0).sum()
    return bool(same_side and new_damping >= 0.99 * old_damping and trial.is_as_stable_as(state))
