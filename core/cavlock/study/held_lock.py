"""A lock that was measured must have held. If its controller cannot hold the plant, one of them is wrong."""

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.problem import Problem
from cavlock.study.existing_controller import on_signals
from cavlock.study.file import Study
from cavlock.study.loading import Loader
from cavlock.systems.controller import Controller


def check_lock_held(study: Study, problem: Problem, loader: Loader) -> None:
    """Refuse a study whose files were taken in a lock that would have run away."""
    table, lock = study.plant, study.plant.closed_loop
    if study.bench:
        return
    if lock and not (lock.controller or table.sensors or table.actuators):
        known, factor = (
            on_signals(lock.known(lambda each: loader.response(each.file, each)), problem.model),
            lock.controller_gain,
        )
    elif problem.existing is not None and (
        table.records or any(each.in_lock for each in study.noises.values())
    ):
        known, factor = problem.existing, 1.0
    else:
        return
    if isinstance(known, Controller) and _runs_away(problem, known, factor):
        raise CavlockError(
            "The controller that held the lock would run away on this plant, so a sign is wrong. cavlock "
            "takes u = -K y: with positive gains, a rising error lowers the drive. If your controller raises "
            "it, negate its gains. Otherwise check the measurement's sign, and that a recorded drive "
            "includes the excitation."
        )


def _runs_away(problem: Problem, controller: Controller, factor: float) -> bool:
    """Say whether the loop has an odd number of unstable real poles above the lowest measured frequency.

    On the real axis det(I + G K) ends positive, and changes its sign at each pole of the open or closed loop.
    This needs neither the sample rate nor the plant below its points.
    """
    s = 2 * np.pi * problem.measurements[0].frequency_hz[0]
    loop, open_poles = np.eye(len(problem.model.sensors)) * factor * np.exp(-s * problem.model.delay_s), 0
    for system in (problem.model.control_path, controller.system):
        point = np.exp(s * system.dt) if system.dt else s
        poles: Array = np.linalg.eigvals(system.A)
        open_poles += int((poles.real > point).sum())
        loop = loop @ (system.C @ np.linalg.solve(point * np.eye(len(poles)) - system.A, system.B) + system.D)
    return bool(np.linalg.det(np.eye(len(loop)) + loop) * (-1) ** open_poles < 0)
