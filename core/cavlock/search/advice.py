"""Saying what to measure again, where it is the data that limits a design."""

from collections.abc import Iterator

import numpy as np

from cavlock.analysis.verdict.verification import judged
from cavlock.analysis.verdict.warnings import advised_bands, hz_text
from cavlock.problem import cases_of
from cavlock.search.goals.posed_case import Evaluation, Role
from cavlock.search.grids.grid_loop import GridLoop
from cavlock.search.kernels.table import Kind
from cavlock.search.posing.posed_cases import Posing
from cavlock.search.posing.task import Task
from cavlock.systems.controller import Controller

_BINDING = 0.02
_FAR = 3.0  # times the crossover
_SHARP = 0.05  # in damping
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
    found = [*_about_the_edge(task, first), *_about_the_gaps(task, first.loop, perturbed[:1])]
    if not found:
        return ()
    # Where the verdict asks for a measurement too, its reason is the graver one.
    asked = advised_bands(judged(controller, None, cases_of(task.problem).measured[:1])["warnings"])
    return tuple(text for hz, text in found if not any(low <= hz <= high for low, high in asked))


def _about_the_edge(task: Task, first: Evaluation) -> Iterator[tuple[float, str]]:
    rows, points = first.rows, task.problem.measurements[0].frequency_hz
    nyquist_hz = task.problem.timing.sample_rate_hz / 2
    if points[-1] < 0.9 * nyquist_hz and rows.excess[rows.kind == Kind.edge_gain].max(initial=-1) > -_BINDING:
        text = (
            "The end of the measurement limits this design, as the loop's gain must be small beyond it. To "
            f"gain more, measure from {hz_text(points[-1])} Hz up to {hz_text(nyquist_hz)} Hz, as densely as "
            "below."
        )
        yield nyquist_hz, text


def _about_the_gaps(task: Task, best: GridLoop, evaluations: list[Evaluation]) -> Iterator[tuple[float, str]]:
    for each in evaluations:
        perturbed, points = each.loop, task.problem.measurements[0].frequency_hz
        at = each.points[each.rows.excess > -_BINDING]
        poles = np.linalg.eigvals(task.problem.model.control_path.A)
        is_near = np.abs(poles.imag / (2 * np.pi * perturbed.hz[:, None]) - 1) < 0.1
        # Far above the crossover, the room costs next to nothing, unless a resonance there limits the gain.
        is_sharp = np.abs(poles.real) < _SHARP * np.abs(poles)
        is_low = perturbed.hz < _FAR * best.hz[best.size < 1 / 2**0.5].max(initial=0)
        at = at[(is_low | (is_near & is_sharp).any(axis=1))[at]]
        room = perturbed.size[at] / np.interp(perturbed.hz[at], best.hz, best.size)
        if (
            room.max(initial=0) < _TELLING
            or not points[0] < (hz := perturbed.hz[at[room.argmax()]]) < points[-1]
        ):
            continue
        after, near = np.searchsorted(points, hz), poles[is_near[at[room.argmax()]]]
        # Half a resonance's width resolves it; elsewhere four times the points halve the noise.
        step_hz = min(
            (points[after] - points[after - 1]) / 4, np.abs(near.real).min(initial=np.inf) / (2 * np.pi)
        )
        text = (
            f"The plant is uncertain near {hz_text(hz)} Hz, and this design leaves room for that. To gain "
            f"more, measure again from {hz_text(0.9 * hz, 3)} to {hz_text(1.1 * hz, 3)} Hz, with points "
            f"{hz_text(step_hz, 2)} Hz apart."
        )
        yield hz, text
