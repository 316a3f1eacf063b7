"""Which sensors get an integrator, and which actuators it drives."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import qr

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.numerics.frequency import frequency_response
from cavlock.numerics.rank import dc_rank, equilibrated
from cavlock.numerics.scaling import scale_states
from cavlock.problem import Problem
from cavlock.systems.plant import Plant
from cavlock.systems.signals import indices, names, signal_scales

_LEAST_COHERENCE = 0.5  # so that most of the sensor's noise power is the error's
_RANK_TOLERANCE = 1e-6  # far above rounding, and far below any measurement's noise


def tracking_sensors(model: Plant, hz: float = 10.0) -> dict[str, tuple[str, float]]:
    """Find the sensor that follows each of a model's errors, judged by the open loop's noise at `hz`.

    Parameters
    ----------
    model
        A plant with noises and errors, such as a bench's.
    hz
        The frequency at which to compare them.

    Returns
    -------
    dict
        By the error's name: the most coherent sensor, and the error's size for each unit that it reads.
        An error that no sensor follows is left out.
    """
    sensors = len(model.sensors)
    noise = frequency_response(model.system, [hz])[0, :, len(model.actuators) :]
    size = np.linalg.norm(noise, axis=1)
    noise = noise / np.where(size > 0, size, 1)[:, None]
    coherence = np.abs(noise[sensors:] @ noise[:sensors].conj().T) ** 2
    return {
        model.errors[error].name: (model.sensors[row].name, float(size[sensors + error] / size[row]))
        for error, row in enumerate(coherence.argmax(axis=1))
        if coherence[error, row] > _LEAST_COHERENCE
    }


def sensors_to_integrate(model: Plant, errors: Sequence[str], hz: float = 10.0) -> list[str]:
    """Return the `tracking_sensors` of these errors, as far as the actuators can hold them all at zero.

    Parameters
    ----------
    model, hz
        As in `tracking_sensors`.
    errors
        Their names, with the most important first.

    Returns
    -------
    list of str
        The sensors' names, in the model's order.
    """
    path, tracking, known = (
        scale_states(model.control_path),
        tracking_sensors(model, hz),
        names(model.sensors),
    )
    rows: list[int] = []
    for row in (known.index(tracking[error][0]) for error in errors if error in tracking):
        if dc_rank(path, [*rows, row]) > len(rows):
            rows.append(row)
    return [known[row] for row in sorted(rows)]


def dc_gain(problem: Problem, lowest_hz: float) -> Array:
    """Return the plant's gain near DC. It is 0 where the plant is AC-coupled."""
    lower, low = problem.sampled(problem.conditions()[0], lowest_hz * np.array([1e-3, 1])).values
    # A plant that integrates lags by a quarter turn, and its gain is then in the imaginary part.
    gain = np.where(np.abs(low.imag) > np.abs(low.real), -low.imag, low.real)
    return np.where(np.abs(lower) < 1e-2 * np.abs(low), 0, gain)


def integrated_sensors(problem: Problem, gain: Array, integrate: Sequence[str] | None) -> list[int]:
    """Return the positions of the sensors to integrate, which the actuators must be able to move apart."""
    model = problem.model
    gain = gain * signal_scales(model.actuators) / signal_scales(model.sensors)[:, None]
    if not integrate and model.noises and model.errors:
        integrate = sensors_to_integrate(model, names(model.errors))
    if not integrate and problem.noise and problem.residual:
        like = problem.noise.errors.get(problem.residual.signal, problem.residual.signal)
        integrate = [like] if isinstance(like, str) and len(model.actuators) < len(model.sensors) else None
    if integrate:
        rows = sorted(set(indices(integrate, names(model.sensors), "sensor to integrate")))
    else:
        count = min(gain.any(axis=0).sum(), gain.any(axis=1).sum())
        rows = sorted(qr(gain.T, pivoting=True)[2][: max(count, 1)].tolist())
    if still := [model.sensors[row].name for row in rows if not gain[row].any()]:
        raise CavlockError(
            f"No actuator moves {', '.join(still)} at DC: the response has a zero at 0 Hz, or is zero "
            "throughout, and no integrator can hold that. If the path is AC-coupled, couple it at DC or add "
            "a slow actuator. Otherwise name another sensor to integrate."
        )
    if (rank := np.linalg.matrix_rank(equilibrated(gain[rows]), rtol=_RANK_TOLERANCE)) < len(rows):
        raise CavlockError(
            f"At DC the actuators cannot move {', '.join(model.sensors[i].name for i in rows)} "
            f"independently, since their gain has rank {rank}. So integrators cannot hold all {len(rows)} at "
            "zero. Name fewer sensors to integrate."
        )
    return rows


def slow_actuators(model: Plant, gain: Array, rows: list[int]) -> list[int]:
    """Return one actuator for each of the sensors in `rows`: those that can move them furthest at DC."""
    reach = gain[rows] * signal_scales(model.actuators, rule="ranges")
    reach /= np.abs(reach).max(axis=1, keepdims=True)
    return sorted(qr(reach, pivoting=True)[2][: len(rows)].tolist())


def pairs(model: Plant, gain: Array, rows: list[int], allowed: Array) -> Array:
    """Return a mask of sensors x actuators that gives each of `rows` the allowed actuator of most reach."""
    from scipy.optimize import linear_sum_assignment

    reach = np.abs(gain * allowed.T * signal_scales(model.actuators, rule="ranges"))[rows]
    sensors, actuators = linear_sum_assignment(np.log(reach + 1e-300), maximize=True)
    if not reach[sensors, actuators].all():
        raise CavlockError(
            f"Each of {', '.join(model.sensors[i].name for i in rows)} needs an actuator of its own that "
            "moves it at DC, which these paths do not give. Allow another path, or integrate fewer sensors."
        )
    mask = np.zeros(gain.shape, bool)
    mask[np.array(rows)[sensors], actuators] = True
    return mask


def dc_inverse(gain: Array, rows: list[int], columns: list[int]) -> Array:
    """Return the matrix of actuators x sensors that undoes one square part of a gain."""
    inverse = np.zeros(gain.T.shape)
    inverse[np.ix_(columns, rows)] = np.linalg.inv(gain[np.ix_(rows, columns)])
    return inverse
