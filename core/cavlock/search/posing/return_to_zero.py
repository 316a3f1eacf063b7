"""Where the fast actuators leave the work to the slow ones."""

import numpy as np

from cavlock.problem import Problem
from cavlock.search.posing.task import Task
from cavlock.systems.plant import Plant
from cavlock.systems.signals import signal_scales
from cavlock.systems.specification import Requirements

EFFORT = 0.01
"""Of the search on the slow actuators alone, which need give only a rough figure."""
_STATES_FOR_SLOW, _STATES_FOR_FAST = 4, 3  # two notches or so, and room left for the fast path
_CLEAR = 3  # the usual spacing of nested loops


def slow_alone(task: Task) -> Problem:
    """Return the problem of a small controller from the integrated sensors to the slow actuators."""
    problem, model = task.problem, task.problem.model
    path = Plant(model.control_path, delay_s=model.delay_s, actuators=model.actuators, sensors=model.sensors)
    order = min(task.max_order - _STATES_FOR_FAST, len(task.slow) + _STATES_FOR_SLOW)
    return Problem(
        path.select(sensors=task.names, actuators=[model.actuators[i].name for i in task.slow]),
        problem.timing,
        measurements=tuple(each.part(task.integrated, task.slow) for each in problem.measurements),
        requirements=Requirements(max_order=max(order, len(task.slow))),
        variation=None,
    )


def handover_hz(task: Task, slow_bandwidth_hz: float) -> float:
    """Return a frequency well below both the slow actuators' bandwidth and where they have rolled off.

    They have rolled off once they no longer reach as far as the fast ones do at their best, or a tenth as
    far as they did themselves if the two are nearly alike.
    """
    hz, ranges = task.plant.frequency_hz, signal_scales(task.problem.model.actuators, rule="ranges")
    reach = np.abs(task.plant.values[:, task.integrated]) * ranges / task.sensors[task.integrated, None]
    slow, fast = (np.linalg.norm(reach[:, :, each], axis=(1, 2)) for each in (task.slow, task.fast))
    rolled_off_hz = hz[slow >= min(np.quantile(fast, 0.9), slow[0] / 10)].max()
    return float(min(slow_bandwidth_hz, rolled_off_hz) / _CLEAR)
