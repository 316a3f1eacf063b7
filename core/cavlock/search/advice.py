"""Saying what to measure again, where it is the data that limits a design."""

from collections.abc import Iterator

import numpy as np

from cavlock.search.goals.limits import inequalities
from cavlock.search.goals.rows import Kind
from cavlock.search.grids.case_grid import CaseGrid, Role
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.posing.task import Task
from cavlock.systems.controller import Controller

_BINDING = 0.02
_TELLING = 1.1  # Room for uncertainty is worth a word once it is this factor in S.


def advice(task: Task, grids: list[CaseGrid], controller: Controller) -> tuple[str, ...]:
    """Return a sentence for each gap in the measurements that a stable design is up against."""
    if not task.problem.measurements:
        return ()
    chosen = [one for one in grids if one is grids[0] or one.role is Role.PERTURBED]
    first, *perturbed_loops = (
        GridLoop(one, controller.response(one.hz) / task.scale.T, task.integrated) for one in chosen
    )
    return (*_about_the_edge(task, first), *_about_the_gaps(task, first, perturbed_loops[:1]))


def _about_the_edge(task: Task, loop: GridLoop) -> Iterator[str]:
    rows, points = inequalities(loop), task.problem.measurements[0].frequency_hz
    nyquist_hz = task.problem.timing.sample_rate_hz / 2
    if points[-1] < 0.9 * nyquist_hz and rows.excess[rows.kind == Kind.edge_gain].max(initial=-1) > -_BINDING:
        yield (
            f"The end of the measurement limits this design, as the loop's gain must be small beyond it. To "
            f"gain more, measure from {points[-1]:.3g} Hz up to {nyquist_hz:.3g} Hz, as densely as below."
        )


def _about_the_gaps(task: Task, best: GridLoop, perturbed_loops: list[GridLoop]) -> Iterator[str]:
    for perturbed in perturbed_loops:
        rows, points = inequalities(perturbed), task.problem.measurements[0].frequency_hz
        at = np.searchsorted(perturbed.grid.w.imag, rows.w.imag[rows.excess > -_BINDING])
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
