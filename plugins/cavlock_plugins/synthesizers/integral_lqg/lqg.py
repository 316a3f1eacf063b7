"""Linear quadratic Gaussian design, with cross terms in the cost and correlated noises.

See Zhou, Doyle and Glover, "Robust and Optimal Control", 1996, chapter 14.
"""

from dataclasses import dataclass

import numpy as np

from cavlock import CavlockError
from cavlock.numerics import Array, solve_riccati
from cavlock_plugins.synthesizers.integral_lqg.general_plant import GeneralPlant


@dataclass(frozen=True, eq=False)
class LqgDesign:
    """The controller x' = a x + b y, u = -c x, and how its design went."""

    a: Array
    b: Array
    c: Array
    cost: float
    """The mean of z'z in the closed loop."""
    regulator_residual: float
    filter_residual: float


def design_lqg(plant: GeneralPlant, known: Array | None = None) -> LqgDesign:
    """Return the controller that stabilises the plant and minimises the mean of z'z.

    The plant's last states, one for each row of `known`, are integrals of `known` y and of actuators. The
    controller forms them itself, so the filter leaves them out. No other state or sensor may depend on them.
    """
    known = np.zeros((0, len(plant.c))) if known is None else known
    hidden = slice(len(plant.a) - len(known))
    equation = "regulator"
    try:
        with np.errstate(over="raise", invalid="raise"):
            effort = plant.dzu.T @ plant.dzu
            regulator = solve_riccati(plant.a, plant.b, plant.cz.T @ plant.cz, effort, plant.cz.T @ plant.dzu)
            equation = "Kalman filter"
            process, cross = plant.bw @ plant.bw.T, plant.bw[hidden] @ plant.dyw.T
            a, c = plant.a[hidden, hidden], plant.c[:, hidden]
            kalman = solve_riccati(a.T, c.T, process[hidden, hidden], plant.dyw @ plant.dyw.T, cross)
            feedback, injection = regulator.gain, np.vstack([kalman.gain.T, known])
            # In this order, an integrator's row cancels exactly.
            a = (plant.a - injection @ plant.c) - (plant.b - injection @ plant.d) @ feedback
            estimation_error = feedback[:, hidden] @ kalman.x @ feedback[:, hidden].T
            cost = np.sum(regulator.x * process) + np.trace(effort @ estimation_error)
    except FloatingPointError:
        raise CavlockError(f"The {equation} overflows. Bring the weights closer to 1.") from None
    except CavlockError as error:
        raise CavlockError(f"The {equation} cannot be designed. {error}") from None
    return LqgDesign(a, injection, feedback, float(cost), regulator.residual, kalman.residual)
