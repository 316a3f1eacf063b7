"""Saying what to measure again, where it is the data that limits a design."""

from collections.abc import Iterator

import numpy as np

from cavlock.search.goals.posed_case import Evaluation, Role
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import Kind
from cavlock.search.posing.posed_cases import Posing
from cavlock.search.posing.task import Task
from cavlock.systems.controller import Controller

_BINDING = 0.02
_FAR = 3.0
_TELLING = 1.1  # Room for uncertainty is worth a word once it is this factor in S.


def advice(posing: Posing, controller: Controller) -> tuple[str, ...]:
    """Return a sentence for each gap in the measurements that a stable design is up against."""
    task = posing.task
    if not task.problem.measurements:
        return ()
    first, *perturbed = (
        Evaluation(
            case, GridLoop(case.grid, controller.response(case.grid.hz) / task.scale.T, task.integrated)
        )
        for case in (posing.cases[0], *(one for one in posing.cases if one.role is Role.PERTURBED))
    )
    return (*_about_the_edge(task, first), *_about_the_gaps(task, first.loop, perturbed[:1]))


def _about_the_edge(task: Task, first: Evaluation) -> Iterator[str]:
    rows, points = first.rows, task.problem.measurements[0].frequency_hz
    nyquist_hz = task.problem.timing.sample_rate_hz / 2
    if points[-1] < 0.9 * nyquist_hz and rows.excess[rows.kind == Kind.edge_gain].max(initial=-1) > -_BINDING:
        yield (
            f"The end of the measurement limits this design, as the loop's gain must be small beyond it. To "
            f"gain more, measure from {points[-1]:.3g} Hz up to {nyquist_hz:.3g} Hz, as densely as below."
        )


def _about_the_gaps(task: Task, best: GridLoop, evaluations: list[Evaluation]) -> Iterator[str]:
    for each in evaluations:
        perturbed, points = each.loop, task.problem.measurements[0].frequency_hz
        at = each.points[each.rows.excess > -_BINDING]
        # Far above the crossover, the room costs next to nothing.
        at = at[perturbed.hz[at] < _FAR * best.hz[best.size < 1 / 2**0.5].max(initial=0)]
        room = perturbed.size[at] / np.interp(perturbed.hz[at], best.hz, best.size)
        if (
            room.max(initial=0) < _TELLING
            or not points[0] < (hz := perturbed.hz[at[room.argmax()]]) < points[-1]
        ):
            continue
        after, poles = np.searchsorted(points, hz), np.linalg.eigvals(task.problem.model.control_path.A)
        near = poles[np.abs(poles.imag / (2 * np.pi * hz) - 1) < 0.1]
        # Half a resonance's width resolves it; elsewhere four times the points halve the noise.
        step_hz = min(
            (points[after] - points[after - 1]) / 4, np.abs(near.real).min(initial=np.inf) / (2 * np.pi)
        )
        yield (
            f"The plant is uncertain near {hz:.4g} Hz, and this design leaves room for that. To gain more, "
            f"measure again from {0.9 * hz:.3g} to {1.1 * hz:.3g} Hz, with points {step_hz:.2g} Hz apart."
        )
