"""The growth of an error after switching on. An export is tried for it, so a search must know it."""

import numpy as np

from cavlock.analysis.goals.named_goal import NamedGoal
from cavlock.arrays import Array
from cavlock.numerics.step import step_kernels
from cavlock.search.posing.integration import slow_actuators
from cavlock.search.posing.task import Task
from cavlock.simulation.trials import MOST_GROWTH, SWITCH_ON
from cavlock.systems.closed_loop import ClosedLoop
from cavlock.systems.metrics import LoopFunction
from cavlock.systems.signals import signal_scales

_HARMLESS_PEAK = 2.3  # Under such a limit on the peak, a step's response keeps well within the trial's.
_RESERVE = 0.96  # The trial is on the model, and looks at more instants.
_PER_DECADE = 12


def switch_on_goal(task: Task) -> list[NamedGoal]:
    """Return the goal, unless the limit on the peak sensitivity makes it needless."""
    model = task.problem.model
    held = [i for i in task.judged if task.dc_gain[i].any()]  # the trial puts no error on a witness
    if (task.requirements.peak_sensitivity or np.inf) <= _HARMLESS_PEAK or not held:
        return []
    slow, scales = slow_actuators(model, task.dc_gain, held), signal_scales([model.sensors[i] for i in held])
    offset = task.dc_gain[:, slow] @ signal_scales(model.actuators, rule="ranges")[slow]
    offset /= np.abs(offset[held] / scales).max()

    def largest(loop: ClosedLoop) -> tuple[float, int, Array]:
        """Return the greatest error, its sensor among the held ones, and its slope by their responses."""
        real = (loop.response("S") @ offset)[:, held].real / scales
        moving = real[:, np.ptp(real, axis=0).argmax()]
        kernel = np.vstack(
            [each for _, each in step_kernels(loop.frequency_hz, loop.dt, moving, _PER_DECADE)]
        )
        errors = kernel @ real
        instant, sensor = np.unravel_index(np.abs(errors).argmax(), errors.shape)
        return (
            float(abs(errors[instant, sensor])),
            int(sensor),
            np.sign(errors[instant, sensor]) * kernel[instant],
        )

    def slope(loop: ClosedLoop) -> dict[str, Array]:
        (_, sensor, kernel), by_s = (
            largest(loop),
            np.zeros((len(loop.frequency_hz), len(offset), len(offset))),
        )
        by_s[:, held[sensor]] = np.outer(kernel, offset) / scales[sensor]
        return {"S": by_s}

    metric = LoopFunction(value=lambda loop: largest(loop)[0], slope=slope)
    return [NamedGoal(SWITCH_ON, metric, _RESERVE * MOST_GROWTH, model, task.problem.errors)]
