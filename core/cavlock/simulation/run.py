"""Simulating a lock in time."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from cavlock.bench.bench import Bench, assembly_of
from cavlock.errors import CavlockError
from cavlock.simulation.loop import CompiledLaw, SimulatedLoop
from cavlock.systems.controller import Controller
from cavlock.systems.signals import Signal, names

if TYPE_CHECKING:
    from cavlock.arrays import Array
    from cavlock.simulation.loop import Bits, Injection


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation:
    """A simulated run. Signals are by name, in their own units, at the sample instants."""

    time_s: Array
    """The times of the samples that were kept."""
    traces: Mapping[str, Array]
    """Every signal at those times. A sensor is shown before its converter, an actuator after."""
    mean: Mapping[str, float]
    """Each signal's mean over every sample from `settle_s` on, kept in `traces` or not."""
    rms: Mapping[str, float]
    """Each signal's RMS about its mean, over the same samples."""
    saturated: Mapping[str, int]
    """For each of the controller's signals, how many samples of the whole run were limited."""
    warnings: tuple[str, ...]
    """Sentences on what may make the run inaccurate."""

    def __repr__(self) -> str:
        limited = [name for name, count in self.saturated.items() if count]
        return (
            f"<Simulation of {list(self.traces)}, {len(self.time_s)} points to {self.time_s[-1]:g} s, "
            f"{limited or 'nothing'} saturated>"
        )


def simulate(
    controller: Controller,
    bench: Bench,
    duration_s: float,
    *,
    seed: int = 0,
    noise: float = 1.0,
    inject: Mapping[str, Injection] | None = None,
    bits: Bits = "auto",
    limits: bool = True,
    settle_s: float = 0.0,
    max_points: int = 20_000,
    substeps: int = 1,
    law: tuple[Any, Any] | None = None,
) -> Simulation:
    """Simulate the nonlinear bench under a discrete controller, from rest at the working point.

    The linear part and its noise are stepped exactly. The nonlinear term, detuning times field, is
    approximated by a quadratic over each step and solved implicitly, which is stable for any linewidth. The
    sidebands' shot noise and the gain of `ram-noise` keep their values at the working point.

    Parameters
    ----------
    controller
        Its signals are matched to the bench's by name. Other actuators stay at zero. Where it has a signal's
        range, as from a study's `[signals]`, that takes the place of the bench's.
    bench
        The components to simulate, with their noises.
    duration_s
        How long the run lasts.
    seed
        The same seed gives the same run.
    noise
        A factor on the amplitude of every noise. 0 turns them off.
    inject
        What to add to a signal, by name: a constant, or a function of an array of times in seconds.
    bits
        The converters' resolution over plus and minus each signal's range. By default it is each signal's
        own `bits`; without those, an actuator has 16 and a sensor is not rounded. A number holds for every
        signal. None makes them ideal, as they are for a signal with no range.
    limits
        Whether the controller's sensors and actuators are limited to their ranges.
    settle_s
        The time that `mean` and `rms` leave out at the start.
    max_points
        The traces keep every nth sample, unfiltered, so as to be no longer than this. The statistics use
        every sample.
    substeps
        The steps that the bench takes in each sample. A warning says when a fast sweep through resonance
        needs more.
    law
        Compiled code to run in the controller's place, with its signals, rate and delay: a ctypes function
        `void step(void *state, const double *y, double *u)`, and the ctypes object that is its state.

    Returns
    -------
    Simulation
        The traces of every signal, with their means and RMS values.

    Raises
    ------
    CavlockError
        If the controller is continuous or does not fit the bench, or the run overflows.

    Examples
    --------
    An integrator takes out an offset of 200 Hz in the laser's frequency. The first run compiles the loop.

    >>> import cavlock
    >>> bench = cavlock.Bench({
    ...     "cavity": {"length_m": 0.2, "power_w": 1e-3, "input_rate_hz": 1e4, "output_rate_hz": 1e4},
    ...     "pdh": {"modulation_hz": 20e6, "gain_v_per_w": 1e3},
    ...     "laser-piezo": {"gain_hz_per_v": 1e4, "bandwidth_hz": 1e4},
    ... })
    >>> from cavlock.numerics import bilinear, state_space
    >>> integral = 1000 / bench.plant.response(1).real.item()
    >>> system = bilinear(state_space(0, 1, integral, 0), 2e-5)
    >>> controller = cavlock.Controller(system, sensors=["pdh"], actuators=["laser-piezo"])
    >>> run = cavlock.simulate(controller, bench, 0.02, inject={"laser_frequency": 200}, settle_s=0.01)
    >>> round(run.mean["laser-piezo"], 3)
    -0.02
    """
    check_loop(controller, bench, seed, bits)
    for name, amount in {"duration_s": duration_s, "settle_s": settle_s, "noise": noise}.items():
        if not (isinstance(amount, Real) and 0 <= amount < math.inf):
            raise CavlockError(f"{name} must be a finite number, 0 or more; found {amount!r}.")
    _check_count("max_points", max_points, 1)
    _check_count("substeps", substeps, 1, 1000)
    samples, settled = (math.ceil(time_s / controller.dt - 1e-6) for time_s in (duration_s, settle_s))
    if settled >= samples:
        raise CavlockError(
            f"No sample falls between settle_s = {settle_s:g} and duration_s = {duration_s:g}."
        )

    compiled = None if law is None else _compiled(law)
    inject, stride = inject or {}, math.ceil(samples / max_points)
    assembly = assembly_of(bench)
    loop = SimulatedLoop(
        controller, assembly, list(inject), noise=noise, bits=bits, limits=limits, substeps=substeps
    )
    tally = loop.run(samples, list(inject.values()), seed=seed, stride=stride, settled=settled, law=compiled)
    signals = names(assembly.signals)
    return Simulation(
        time_s=np.arange(0, samples, stride) * controller.dt,
        traces=dict(zip(signals, tally.traces.T, strict=True)),
        mean=dict(zip(signals, tally.mean.tolist(), strict=True)),
        rms=dict(zip(signals, np.sqrt(tally.squares / (samples - settled)).tolist(), strict=True)),
        saturated={
            name: int(tally.saturated[signals.index(name)])
            for name in names([*controller.sensors, *controller.actuators])
        },
        warnings=(
            *(_about_ranges(controller, assembly.signals) if limits else ()),
            *_about_readings(inject, assembly.readings),
            *_about_pace(float(tally.pace[0]), substeps),
        ),
    )


def check_loop(controller: Controller, bench: Bench, seed: int, bits: Bits) -> None:
    """Refuse what no simulation can start from."""
    if not (isinstance(controller, Controller) and controller.dt):
        raise CavlockError(
            f"Simulation needs a discrete controller, as result.discrete is; found {controller}."
        )
    if not isinstance(bench, Bench):
        raise CavlockError(f"Simulation needs a cavlock.Bench; found {type(bench).__name__}.")
    _check_count("seed", seed, 0)
    if bits not in (None, "auto"):
        _check_count("bits", bits, 2, 52)


def _compiled(law: tuple[Any, Any]) -> CompiledLaw:
    try:
        step, state = law
        address = ctypes.addressof(state)
        if not callable(step):
            raise TypeError("the function cannot be called")
        prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)
        return CompiledLaw(ctypes.cast(step, prototype), address)
    except (TypeError, ValueError, ctypes.ArgumentError) as error:
        raise CavlockError(
            f"law must be a ctypes function and its state, such as a ctypes.Structure; found {law!r}."
        ) from error


def _about_ranges(controller: Controller, of_bench: Iterable[Signal]) -> tuple[str, ...]:
    ranges = {signal.name: signal.range or math.inf for signal in of_bench}
    return tuple(
        f"The range of {signal.name!r} is {signal.range:g} in the controller, and only "
        f"{ranges[signal.name]:g} on the bench. The run used the controller's."
        for signal in (*controller.sensors, *controller.actuators)
        if signal.range and signal.range > ranges[signal.name]
    )


def _about_readings(injected: Iterable[str], readings: Mapping[str, tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(
        f"The injection on {name!r} changes that signal and the nonlinear (bilinear) term that it drives, "
        "but not the linear part of the component that makes it, so the run is not physical. Inject on one "
        f"of that component's inputs: {', '.join(readings[name])}."
        for name in injected
        if name in readings
    )


def _about_pace(pace: float, substeps: int) -> tuple[str, ...]:
    advice = (
        "The detuning, or another signal with a nonlinear effect, changed too fast for the time step, so "
        f"the run is inaccurate where it passes resonance. Try substeps = {math.ceil(2 * pace * substeps)}."
    )
    return (advice,) if pace > 1 else ()


def _check_count(name: str, value: object, least: int, most: float = math.inf) -> None:
    if not (isinstance(value, Integral) and least <= int(value) <= most):
        allowed = f"from {least} to {most}" if most < math.inf else f"{least} or more"
        raise CavlockError(f"{name} must be a whole number, {allowed}; found {value!r}.")
