"""The controller in use beside the new one, on the same plant, noises and band."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cavlock.analysis.cases.case import Case
from cavlock.analysis.loop.points import Loop, Points
from cavlock.analysis.noise.noisy_plant import NoisyPlant
from cavlock.analysis.noise.signal_noise import NoiseBudget
from cavlock.analysis.noise.spectral_budget import InLock, spectral_budget
from cavlock.analysis.verdict.band_loop import (
    ResponseLoop,
    band_figures,
    band_noise,
    band_worst_peak,
    extra_unstable_poles,
    swept,
)
from cavlock.analysis.verdict.figures import BANDWIDTH, PEAK, WORST_PEAK
from cavlock.analysis.verdict.verification import worst_of
from cavlock.errors import CavlockError
from cavlock.numerics.sampling import bilinear
from cavlock.numerics.statespace import state_space
from cavlock.problem import Problem, cases_of
from cavlock.results.budget import edges, noise_budget
from cavlock.systems.controller import Controller
from cavlock.systems.response import Response
from cavlock.systems.signals import names
from cavlock.systems.specification import RmsBand

Band = tuple[float, float]
_CHECK = "If it holds the lock in the lab, check its gain and its sign: cavlock takes u = -K y."


@dataclass(frozen=True, eq=False)
class Side:
    """What one controller achieves."""

    figures: Mapping[str, Any]
    noise: NoiseBudget | None


@dataclass(frozen=True, eq=False)
class Comparison:
    """The existing controller and the design. A loop that is unstable, or cannot be judged, has no side."""

    controller: Controller | Response
    """The existing one, as it was judged."""
    stable: bool | None
    """None where it is not known, as for a response."""
    summary: str
    existing: Side | None = None
    design: Side | None = None
    band_hz: Band | None = None
    """For a response, the band of every figure on both sides."""
    loop: Points | None = None
    """For a response, its loop around the first measurement, or else around the model."""


def compared(problem: Problem, controller: Controller, design: Side | None) -> Comparison | None:
    """Set the problem's existing controller, if it has one, beside a design. An unstable one is None."""
    if (given := problem.existing) is None:
        return None
    try:
        if isinstance(given, Response):
            return _of_response(problem, given, controller, design)
        return _of_system(problem, given, controller, design)
    except (CavlockError, np.linalg.LinAlgError) as error:  # The design stands all the same.
        return Comparison(given, None, f"The existing controller cannot be judged. {error}")


def _of_system(
    problem: Problem, given: Controller, controller: Controller, design: Side | None
) -> Comparison:
    if given.dt:
        judged = replace(given, integrated=controller.integrated)
        how = f"at its own rate of {1 / given.dt:,.9g} Hz and delay of {given.delay_s:g} s"
    else:
        sampled = bilinear(without_idle_integrators(given).system, problem.timing.dt)
        judged, how = problem.controller(sampled, controller.integrated), "at this study's rate and delay"
    figures = problem.verify(judged)
    if not figures["stable"]:
        text = f"The existing controller is unstable {how}, so it has no figures. {figures['reasons'][0]}"
        return Comparison(judged, False, f"{text} {_CHECK}", design=design)
    noise = noise_budget(judged, problem) if cases_of(problem).with_noise else None
    return Comparison(judged, True, f"The existing controller is stable {how}.", Side(figures, noise), design)


def without_idle_integrators(given: Controller) -> Controller:
    """A PI comes with an integrator on each sensor, and one that drives nothing would count as unstable."""
    system = given.system
    if not system.nstates or system.A.any():
        return given
    left, sizes, right = np.linalg.svd(system.C @ system.B, full_matrices=False)
    kept = sizes > np.finfo(float).eps * len(sizes) * sizes[0]
    order = int(kept.sum())
    return given.with_system(
        state_space(np.zeros((order, order)), right[kept], left[:, kept] * sizes[kept], system.D)
    )


def _of_response(
    problem: Problem, given: Response, controller: Controller, design: Side | None
) -> Comparison:
    hz, nyquist = given.frequency_hz, problem.timing.sample_rate_hz / 2
    band = float(hz[0]), float(min(hz[-1], nyquist))
    if band[0] >= band[1]:
        raise CavlockError(f"Its response begins at {hz[0]:g} Hz, and Nyquist is {nyquist:g} Hz.")
    # Where the lock bandwidth lies below the band, the band shows nothing of it.
    has_bandwidth = bool(design and design.figures[BANDWIDTH.key] > band[0])
    also_hz = np.r_[hz, edges(problem)]
    cases = cases_of(problem)

    def bare(case: Case) -> NoisyPlant:
        return NoisyPlant(case.plant, None, case.timing, case.unstable_poles)

    def side(closed: Callable[[NoisyPlant], Loop]) -> Side:
        loops = [(closed(plant), plant) for plant in map(bare, cases.nominal)]
        figures = worst_of([band_figures(loop, swept(loop, plant, band, also_hz)) for loop, plant in loops])
        unknown = {"stable"} | (set() if has_bandwidth else {BANDWIDTH.key, BANDWIDTH.hz_key})
        figures = {key: value for key, value in figures.items() if key not in unknown}
        if varied := [band_worst_peak(loops[0][0], each, band) for each in cases.outlines()]:
            figures[WORST_PEAK.key] = max(figures[PEAK.key], *varied)
        locks = [
            band_noise(swept(closed(plant), plant, band, also_hz), plant, case.number)
            for case in cases.with_noise
            if (plant := case.noisy)
        ]
        return _with_noise(figures, locks, problem, band) if locks else Side(figures, None)

    def with_existing(plant: NoisyPlant) -> Loop:
        return ResponseLoop(plant.sampled, controller, given)

    loops = tuple(swept(with_existing(plant), plant, band, also_hz) for plant in map(bare, cases.best))
    counts = [extra_unstable_poles(points) for points in loops]
    poles = np.linalg.eigvals(problem.model.system.A)
    in_band = min(int(((poles.real > 0) & (abs(poles) > 2 * np.pi * band[0])).sum()), problem.unstable_poles)
    text = f"The existing controller is known only as a response, from {band[0]:g} to {band[1]:g} Hz"
    if any(count is not None and count + in_band > 0 for count in counts):
        text += (
            f". There its loop looks unstable at this study's rate and delay, so it has no figures. {_CHECK}"
        )
        return Comparison(given, False, text, band_hz=band, loop=loops[0])
    text += ", so both controllers are compared over that band, at this study's rate and delay. "
    if all(count == -in_band for count in counts):
        text += "Its loop shows no instability there, but a part of the frequencies cannot prove it stable."
    else:
        text += "Its stability cannot be judged from that band, and its figures hold only if it is stable."
    ours = design and side(lambda plant: Loop(plant.sampled, controller))
    return Comparison(given, None, text, side(with_existing), ours, band, loops[0])


def _with_noise(figures: dict[str, Any], locks: list[InLock], problem: Problem, band: Band) -> Side:
    """Add the residual and the limited RMS values, each over what the band covers of its own."""
    signals = [*problem.errors, *problem.model.actuators]

    def covered(wanted: RmsBand) -> dict[str, Any]:
        low, high = wanted.band_hz or band
        low, high, row = max(low, band[0]), min(high, band[1]), names(signals).index(wanted.signal)
        rms = max(lock.rms(row, wanted.band_hz) for lock in locks) if low < high else None
        return {
            "band_hz": [low, high] if low < high else wanted.band_hz,
            "rms": rms,
            "unit": signals[row].unit,
        }

    if problem.residual:
        found = covered(problem.residual)
        figures["residual_rms"], figures["residual_rms_of"] = found.pop("rms"), problem.residual.signal
        figures |= {f"residual_rms_{key}": value for key, value in found.items()}
    if problem.requirements.rms:
        figures["rms"] = [each.model_dump(mode="json") | covered(each) for each in problem.requirements.rms]
    noise = spectral_budget(locks, problem.errors, problem.model.actuators, problem.residual, settles=False)
    return Side(figures, replace(noise, in_loop=bool(problem.noise and not problem.noise.errors)))
