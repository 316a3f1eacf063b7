"""The residual that no causal controller can beat, whatever its order and its margins.

With Q = K (I + G K)^-1, the error is e = n_e - G_e Q n_y, where n_e and n_y are the open loop's noise in the
error and in the sensors. Q is stable in any stable loop, so G_e Q is a causal filter times the all-pass
part of G_e: its delay, and its zeros outside the unit circle. The best such filter is Wiener's. Wherever
something is not known, it is taken in the controller's favour, so that the floor stays a floor.

The error is read at several instants between the samples. One actuator moves them all in a fixed ratio, so
they make one such problem and a rest that it cannot reach. Several are taken to move each on its own.
"""

import math

import numpy as np

from cavlock.analysis.noise.noisy_plant import NoisyPlant, straddling
from cavlock.analysis.noise.rms import band_rms
from cavlock.arrays import Array
from cavlock.numerics.sampling import sampled_plant, split_delay
from cavlock.numerics.scaling import scale_states
from cavlock.numerics.statespace import state_space
from cavlock.problem import Problem, cases_of
from cavlock.search.bounds.wiener import anticausal, incoherent, minimum_phase
from cavlock.search.goals.integrals import Band
from cavlock.systems.signals import names

_BEYOND = 1e4  # The grid reaches this factor past the slowest feature, and this near to Nyquist.
_FEWEST_POINTS = 1024
_AGREEING = 3  # grids, since two that both miss a sharp resonance can agree by luck
_MOST_ENTRIES = 2**19  # of the sensors' cross-spectra on the finest grid: a few seconds' work
_SETTLED = 2e-3  # the change in the variance at which the grid is fine enough
_SHADED = 0.999  # The integrals are good to 0.1%, and a floor must err on the low side.
_ROUNDING = 1e-12  # of the open loop's RMS
_ON_THE_CIRCLE = 1e-7  # Rounding moves a double zero this far.


def floor_rms(problem: Problem) -> float | None:
    """Return the largest floor of the problem's cases, or None if nothing keeps the residual from 0."""
    return (
        max(_floor(problem, plant) for case in cases_of(problem).with_noise if (plant := case.noisy)) or None
    )


def _floor(problem: Problem, plant: NoisyPlant) -> float:
    assert problem.residual
    error, dt = names(problem.errors).index(problem.residual.signal), problem.timing.dt
    band = Band(error, *(problem.residual.band_hz or (0.0, np.inf)))
    hz = np.unique(np.r_[plant.knots_hz, straddling(np.array((band.low_hz, band.high_hz))), 0.5 / dt])
    hz = hz[hz <= 0.5 / dt]
    noise = plant.open_loop(hz)
    wanted, heard = noise.in_errors[:, band.signal], np.asarray(noise.in_sensors.any(axis=(0, 2)))
    moving = np.flatnonzero(noise.error_plant[:, band.signal].any(axis=(0, 1)))
    open_loop = band_rms(hz, (np.abs(wanted) ** 2).sum(axis=(1, 2)), (band.low_hz, band.high_hz))
    if not (heard.any() and len(moving)):
        return _SHADED * open_loop
    rest = np.zeros(len(hz))
    if len(moving) == 1:
        direction, reached = _reached(wanted, noise.error_plant[:, band.signal, :, moving[0]])
        rest, wanted = (np.abs(wanted - direction * reached) ** 2).sum(axis=(1, 2)), reached
    rest += sum(incoherent(row, noise.in_sensors[:, heard]) for row in wanted.swapaxes(0, 1))
    power = band_rms(hz, rest, (band.low_hz, band.high_hz)) ** 2
    # Where some frequencies do not count, a filter can make up for any delay at their cost (Paley-Wiener).
    if band.low_hz == 0 and band.high_hz >= 0.5 / dt:
        power += _cost_of_causality(
            plant, band.signal, heard, moving, _all_pass(problem, plant, band.signal, moving), power
        )
    return _SHADED * math.sqrt(power) if power > (_ROUNDING * open_loop) ** 2 else 0.0


def _reached(wanted: Array, path: Array) -> tuple[Array, Array]:
    """Return the direction in which one actuator moves the instants, and the noise along it, as one row."""
    direction = (path / (np.linalg.norm(path, axis=1, keepdims=True) + 1e-300))[:, :, None]
    direction[~path.any(axis=1), -1] = 1  # where the path is not known
    return direction, (direction.conj() * wanted).sum(axis=1, keepdims=True)


def _cost_of_causality(
    plant: NoisyPlant, error: int, heard: Array, moving: Array, all_pass: tuple[Array, Array], besides: float
) -> float:
    """Refine the grid until the variance settles, and take off what is still in doubt."""
    dt, (samples, zeros), points = plant.timing.dt, all_pass, _FEWEST_POINTS
    found: list[float] = []
    while True:
        w = 1j * np.geomspace(np.pi * dt * plant.lowest_hz / _BEYOND, _BEYOND, points)
        noise, z = plant.open_loop(np.arctan(w.imag) / (np.pi * dt)), ((1 + w) / (1 - w))[:, None]
        advance = z**samples * np.prod((1 - zeros.conj() * z) / (z - zeros), axis=1, keepdims=True)
        wanted = noise.in_errors[:, error]
        if len(moving) == 1:
            # The row's path is the last instant's, times a factor of least phase that makes up the gain.
            direction, wanted = _reached(wanted, noise.error_plant[:, error, :, moving[0]])
            last = direction[:, -1]
            phase = np.angle(last) + minimum_phase(w, 1 / np.maximum(np.abs(last), _ROUNDING))
            advance = advance[:, -1:] * np.exp(1j * phase)
        mean = anticausal(w, advance[:, :, None] * wanted, noise.in_sensors[:, heard])
        if mean is None:
            return 0.0
        found.append(mean / (2 * dt))
        points *= 2
        if len(found) >= _AGREEING:
            least, doubt = min(found[-_AGREEING:]), 2 * float(np.ptp(found[-_AGREEING:]))
            if doubt <= _SETTLED * (least + besides) or points * max(heard.sum() ** 2, 4) > _MOST_ENTRIES:
                return max(least - doubt, 0.0)


def _all_pass(problem: Problem, plant: NoisyPlant, error: int, moving: Array) -> tuple[Array, Array]:
    """Return the samples of delay that the error is known to have at each instant, and the last one's zeros.

    They come from the model, since the scatter of a measurement's phase would pass for more of them.
    """
    model, dt, row = problem.model, problem.timing.dt, _row_in_model(problem, error)
    is_modelled = row is not None and (plant.plant is model or len(problem.measurements) <= 1)
    delays_s = problem.timing.delay_s + model.delay_s * is_modelled + plant.instants.before_s
    samples = np.array([split_delay(each, dt)[0] + 1 for each in delays_s])
    if row is None or not is_modelled or len(moving) > 1:  # One actuator makes up for another's zeros.
        return samples, np.zeros(0)
    system = model.system
    path = state_space(system.A, system.B[:, moving], system.C[[row]], system.D[[row]][:, moving])
    held = sampled_plant(scale_states(path), dt, split_delay(delays_s[-1], dt)[1])
    zeros = 1 + scale_states(state_space(held.A - np.eye(held.nstates), held.B, held.C, held.D)).zeros()
    # An unstable mode that this path does not show is among its zeros too, and costs nothing.
    hidden = np.isclose(zeros[:, None] - 1, np.linalg.eigvals(held.A) - 1, rtol=1e-4, atol=0).any(axis=1)
    return samples, zeros[(np.abs(zeros) > 1 + _ON_THE_CIRCLE) & ~hidden]


def _row_in_model(problem: Problem, error: int) -> int | None:
    """Return the model's output that the actuators move as they move the error, if it has one."""
    sensors = names(problem.model.sensors)
    if problem.noise is None:
        return len(sensors) + error
    if problem.errors[error].name in problem.noise.actuators:
        return None
    like = [*problem.noise.errors.values(), *sensors][error]
    return sensors.index(like) if isinstance(like, str) else None
