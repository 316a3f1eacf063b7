"""Everything that a synthesizer may take into account, and the core's verdict on what it tries."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from cavlock.analysis.estimates.estimated import Estimated, estimated
from cavlock.analysis.loop.traces import sampled_response
from cavlock.analysis.noise.noisy_plant import NoisyPlant
from cavlock.analysis.noise.rms import rms_figures
from cavlock.analysis.noise.signal_noise import offsets_in_lock
from cavlock.analysis.verdict.allowed_paths import allowed_paths, forbidden_paths
from cavlock.analysis.verdict.requirements import failures
from cavlock.analysis.verdict.survival import drift_figures, drift_steps, drifted
from cavlock.analysis.verdict.target_limits import gain_rows, other_delays, worst_delays
from cavlock.analysis.verdict.verification import count_unstable_poles, judged
from cavlock.arrays import Array
from cavlock.bench.bench import Bench
from cavlock.errors import CUT_SHORT, CavlockError
from cavlock.numerics.sampling import bilinear
from cavlock.settings import validated
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import MeasuredNoise, check_noise, error_signals
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import Signal, indices, names
from cavlock.systems.specification import Requirements, RmsBand, Timing
from cavlock.systems.target import Target

if TYPE_CHECKING:
    from control import StateSpace

    from cavlock.interfaces import Outcome, Synthesizer


Value = TypeVar("Value")


_ORIGINALS: WeakKeyDictionary[Problem, Problem] = WeakKeyDictionary()


def _remembered(compute: Callable[[Problem], Value]) -> Callable[[Problem], Value]:
    """Compute once for each problem, and keep the answer outside it: a problem is its fields alone."""
    known: WeakKeyDictionary[Problem, Value] = WeakKeyDictionary()
    return lambda problem: known[problem] if problem in known else known.setdefault(problem, compute(problem))


def _shared(compute: Callable[[Problem], Value]) -> Callable[[Problem], Value]:
    """Compute once for a problem and its copies for plugins. The answer must not hold the model."""
    remembered = _remembered(compute)
    return lambda problem: remembered(_ORIGINALS.get(problem, problem))


def _unwatched(share: float, text: str) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Problem:
    """A design problem: the model, the timing, the measurements and the requirements."""

    model: Plant
    """The fitted model, or the one that a bench gives."""
    timing: Timing
    """The sample rate and the loop's delay."""
    _: KW_ONLY
    measurements: tuple[Response, ...] = ()
    """The plant under each measured condition, with the filter included and every point kept."""
    requirements: Requirements = field(default_factory=Requirements)
    """What the loop must meet, besides being stable."""
    noise: MeasuredNoise | None = None
    """The noises and errors, where the model has none of its own."""
    residual: RmsBand | None = None
    """The error and the band of the figure `residual_rms`."""
    existing: Controller | Response | None = None
    """The controller in use, as a system or as a response from sensors to actuators."""
    bench: Bench | None = None
    """The bench that the model came from, if any. It knows the offsets that the actuators must take up."""
    target: Target | None = None
    """The limits of the hardware, if the backend states them. `verify` and every `Search` keep to them."""
    progress: Callable[[float, str], None] = _unwatched
    """A long search calls this with the share that is done, from 0 to 1, and a few words."""

    def __post_init__(self) -> None:
        if self.noise:
            check_noise(self.noise, self.model)
        if self.requirements.paths is not None:
            allowed_paths(self.requirements.paths, self.model)
        bands = [*filter(None, [self.residual]), *self.requirements.rms]
        if bands and not (self.noise or self.model.noises):
            raise CavlockError(
                "An RMS needs noises, and this plant has none. Describe them in [noises] tables, or "
                "use a bench."
            )
        indices([self.residual.signal] if self.residual else [], names(self.errors), "error")
        for band in bands:
            indices([band.signal], names([*self.errors, *self.model.actuators]), "error or actuator")
            if band.band_hz and band.band_hz[0] >= (nyquist := self.timing.sample_rate_hz / 2):
                raise CavlockError(
                    f"The band of {band.signal!r} starts above Nyquist, half the sample rate, which is "
                    f"{nyquist:g} Hz. Lower the band, or sample faster."
                )

    @property
    def errors(self) -> tuple[Signal, ...]:
        """What the lock should keep small, from the measured noise or from the model."""
        return error_signals(self.noise, self.model.sensors) if self.noise else self.model.errors

    @property
    def total_delay_s(self) -> float:
        """The delay that a continuous design meets: the model's, the loop's, and half a sample of hold."""
        return self.model.delay_s + self.timing.delay_s + self.timing.dt / 2

    @property
    def unstable_poles(self) -> int:
        """How many of the plant's poles lie right of the axis by more than rounding."""
        return count_unstable_poles(self.model)

    # The next four are shared within the core, and private only so that plugins cannot come to rely on them.
    # A problem that is a part of another takes `_measured` and `_noisy` from the whole: see `comparing`.

    @property
    @_shared
    def _measured(self) -> tuple[Estimated, ...]:
        """Each measurement, with the estimates of the true plant that it allows."""
        return tuple(estimated(each, self.model, self.unstable_poles) for each in self.measurements)

    @property
    @_remembered
    def _estimates(self) -> tuple[tuple[Response, ...], ...]:
        """The `plant_estimates` of each measurement."""
        return tuple(each.plants for each in self._measured)

    @property
    @_remembered
    def _noisy(self) -> tuple[NoisyPlant, ...]:
        """Each plant that the noise is known on: with spectra every estimate, and else the model."""
        estimates = [plant for each in self._estimates for plant in each] if self.noise else []
        plants: list[Plant | Response] = [*estimates] or [self.model] * bool(self.noise or self.model.noises)
        return tuple(NoisyPlant(plant, self.noise, self.timing, self.unstable_poles) for plant in plants)

    @property
    def _other_delays(self) -> list[float]:
        """The target's delays, besides the study's, at which the requirements must hold."""
        last_hz = max((each.frequency_hz[-1] for each in self.measurements), default=np.inf)
        return other_delays(self.target, self.timing, min(last_hz, self.timing.sample_rate_hz / 2))

    def controller(self, system: StateSpace, integrated: Sequence[str] = ()) -> Controller:
        """Give a system this problem's signals and loop delay.

        Parameters
        ----------
        system
            K of u = -K y, from the sensors to the actuators.
        integrated
            The sensors that it holds at zero, as in `Controller`.

        Returns
        -------
        Controller
            Ready for `verify`, or for a synthesizer to return.
        """
        return Controller(
            system,
            sensors=self.model.sensors,
            actuators=self.model.actuators,
            integrated=integrated,
            delay_s=self.timing.delay_s if system.dt else 0.0,
        )

    def conditions(self) -> tuple[Plant | Response, ...]:
        """Return each plant that the requirements must hold on.

        An estimate of the plant passes through the measured points, resolves the resonances between them,
        and reaches down to the DC gain.

        Returns
        -------
        tuple
            First the best estimate from each measurement, or the model if there are no measurements. Then
            each of those at each step of the required drift.
        """
        plants, steps = best_estimates(self), drift_steps(self.model, self.requirements.drift)
        return (*plants, *(drifted(plant, step) for step in steps for plant in plants))

    def sampled(self, plant: Plant | Response, frequency_hz: Array | None = None) -> Response:
        """Return a plant as the controller sees it, with hold, delay and aliases.

        By default the frequencies run from far below the plant's dynamics to Nyquist, through every point.

        Parameters
        ----------
        plant
            A model or a response, such as one of `conditions`.
        frequency_hz
            The frequencies at which to evaluate it.

        Returns
        -------
        Response
            From the DAC's values to the ADC's samples.
        """
        return sampled_response(plant, self.timing, self.unstable_poles, frequency_hz)

    def verify(self, controller: Controller) -> dict[str, Any]:
        """Judge a controller as the core will, on the model and on every measurement.

        A continuous controller meets the loop's whole delay, half a sample of hold included, but is sampled
        up to 8 times as fast. What is lost afterwards is then the cost of discretisation alone.

        With a target, a discrete controller also gets `target_gains`, for the gains that the target limits,
        and `target_delays`, with the figures at each delay that it may have besides the problem's. For a
        range of delays those are even steps, and each delay between them at which a figure is at its worst.

        Parameters
        ----------
        controller
            Continuous or discrete, with this problem's signals.

        Returns
        -------
        dict
            The figures of `cavlock.verify`. If a drift is required, `drift` holds the worst under it.
        """
        figures = self._figures(controller)
        if not (figures["stable"] and controller.dt):
            return figures
        delays = self._other_delays
        if self.target and self.target.least_delay_s is not None:
            delays += worst_delays(controller, self.conditions(), self.target)
        delayed = [{"delay_s": each} | self._figures(replace(controller, delay_s=each)) for each in delays]
        on_target = {"target_gains": gain_rows(controller, self.target), "target_delays": delayed}
        return figures | {key: rows for key, rows in on_target.items() if rows}

    def _figures(self, controller: Controller) -> dict[str, Any]:
        if not controller.dt:
            delay_states = self.total_delay_s / self.timing.dt * len(controller.actuators)
            dt = self.timing.dt / int(np.clip(200 / delay_states, 1, 8))
            delay_s = self.timing.delay_s + (self.timing.dt - dt) / 2
            controller = replace(controller, system=bilinear(controller.system, dt), delay_s=delay_s)
        figures = judged(controller, self.model, self._measured)
        if not figures["stable"]:
            return figures
        figures |= self._rms_figures(controller, [0.0])
        if (paths := self.requirements.paths) is not None:
            figures["forbidden_paths"] = forbidden_paths(
                controller, self.model, allowed_paths(paths, self.model)
            )
        if drift := self.requirements.drift:
            figures["drift"] = drift_figures(controller, self.model, self._measured, drift)
            if figures["drift"]["stable"]:
                figures["drift"] |= self._rms_figures(controller, drift_steps(self.model, drift))
        return figures

    def _rms_figures(self, controller: Controller, steps: list[float]) -> dict[str, Any]:
        if not self._noisy:
            return {}
        plants, offsets = self._noisy, np.zeros(len(self.model.actuators))
        if (controller.dt, controller.delay_s) != (self.timing.dt, self.timing.delay_s):
            timing = Timing(sample_rate_hz=1 / controller.dt, delay_s=controller.delay_s)
            plants = tuple(replace(each, timing=timing) for each in plants)
        if self.bench:
            offsets = offsets_in_lock(controller, self.bench)[len(self.errors) :]
        drifting = [plant.drifted(step) for plant in plants for step in steps]
        return rms_figures(controller, drifting, self.errors, self.residual, self.requirements.rms, offsets)

    def failures(self, figures: dict[str, Any]) -> list[str]:
        """Hold a loop's figures against the requirements.

        Parameters
        ----------
        figures
            What `verify` returned.

        Returns
        -------
        list of str
            A sentence for each reason why the loop may not be exported. It is empty if the loop passes.
        """
        return failures(figures, self.requirements)


def best_estimates(problem: Problem) -> tuple[Plant | Response, ...]:
    """Return what the figures are computed on: the best estimate from each measurement, or else the model."""
    return tuple(each[0] for each in problem._estimates) or (problem.model,)


def plugin_copy(problem: Problem, progress: Callable[[float, str], None] | None = None) -> Problem:
    """Return a copy for a plugin, which then cannot change the model that is verified and stored."""
    copy = replace(problem, model=replace(problem.model), progress=progress or _unwatched)
    _ORIGINALS[copy] = _ORIGINALS.get(problem, problem)
    return copy


@_shared
def _designs(problem: Problem) -> list[tuple[Synthesizer, Outcome[Controller]]]:
    return []


def designed_once(problem: Problem, synthesizer: Synthesizer) -> Outcome[Controller]:
    """Return a synthesizer's design. The best PI is asked for twice: by `fastest`, and for the report."""
    for settings, outcome in _designs(problem):
        if settings == synthesizer:
            return outcome
    outcome = synthesizer.synthesize(plugin_copy(problem))
    if CUT_SHORT not in outcome.diagnostics:
        _designs(problem).append((synthesizer, outcome))
    return outcome


def with_residual(problem: Problem, error: str | None, band_hz: tuple[float, float] | None) -> Problem:
    """Return the problem with its `residual` set. The error may go unnamed if the choice is plain."""
    known = names(problem.errors)
    if not ((problem.noise or problem.model.noises) and known):
        raise CavlockError(
            "The least residual needs noises and errors, and this plant has none. Give a spectrum with "
            "--noise or in a [noises] table, or use a bench."
        )
    if error is None and len(known) > 1 and "detuning" not in known:
        raise CavlockError(
            f"Say which error to make small, with minimize under [synthesize]. There are: {', '.join(known)}."
        )
    signal = error or ("detuning" if "detuning" in known else known[0])
    residual = validated(RmsBand, {"signal": signal, "band_hz": band_hz}, "The residual")
    return problem if residual == problem.residual else replace(problem, residual=residual)
