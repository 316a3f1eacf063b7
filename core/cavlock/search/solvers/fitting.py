"""A controller that is known only by its response, as a system that a search can start from."""

import numpy as np

from cavlock.errors import CavlockError
from cavlock.plugin_host.registry import create, for_role
from cavlock.search.posing.task import Task
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response

_MOST_POINTS = 400  # enough for any order that a search takes, and a fit of a second or so
_SPARE_STATES = 4  # The search drops the least useful sections afterwards.


def fitted(task: Task, response: Response) -> Controller | None:
    """Return a stable fit to a controller's response, with the task's integrators, if the fit succeeds."""
    hz, dt = response.frequency_hz, task.problem.timing.dt
    below = np.flatnonzero(hz < 0.4 / dt)
    if len(below) < 4 * task.max_order:
        return None
    wanted = np.geomspace(hz[0], hz[below[-1]], _MOST_POINTS)
    kept = np.unique(np.searchsorted(hz[below], wanted).clip(0, below[-1]))
    # Tustin's rule moves each frequency, so the fit is made where it will move them from.
    warped = Response(np.tan(np.pi * hz[kept] * dt) / (np.pi * dt), response.values[kept])
    settings = {"stable": True, "delay_s": 0.0, "weighting": "relative", "floor": 1e-6}
    identifier = create(
        "identifier", for_role("identifier"), order=task.max_order + _SPARE_STATES, **settings
    )
    try:
        system = identifier.identify(warped).value.control_path
    except (CavlockError, np.linalg.LinAlgError):
        return None
    return task.discrete(system)
