"""Everything that a synthesizer may take into account, and the core's verdict on what it tries."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeVar
from weakref import WeakKeyDictionary

from cavlock.analysis.cases.case_set import Cases
from cavlock.analysis.cases.worst_case import Outlined
from cavlock.analysis.estimates.estimated import Estimated, estimated
from cavlock.analysis.goals.named_goal import NamedGoal
from cavlock.analysis.loop.stability import count_unstable_poles
from cavlock.analysis.loop.traces import sampled_response
from cavlock.analysis.verdict.allowed_paths import allowed_paths
from cavlock.analysis.verdict.assessment import Goals, assessed
from cavlock.analysis.verdict.requirements import failures
from cavlock.arrays import Array
from cavlock.bench.bench import Bench
from cavlock.errors import CUT_SHORT, CavlockError, blamed_on
from cavlock.settings import validated
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import MeasuredNoise, Spectrum, check_noise, error_signals
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.signals import Signal, indices, names
from cavlock.systems.specification import Requirements, RmsBand, Timing, Variation
from cavlock.systems.target import Target

if TYPE_CHECKING:
    from control import StateSpace

    from cavlock.interfaces import Goal, Outcome, Synthesizer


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
    variation: Variation | None = field(default_factory=Variation)
    """How the lab may differ from the measurements or the model. None takes them as exact."""
    goals: Mapping[str, Goal] = field(default_factory=dict)
    """Further figures, by name. `verify` gives each one's value under ``goals``."""
    goal_limits: Mapping[str, float | Spectrum] = field(default_factory=dict)
    """The greatest value of some goals, by name. A peak may be held under a curve instead."""
    minimize: str | None = None
    """The goal that the design is meant to make small, if it is one of those."""
    progress: Callable[[float, str], None] = _unwatched
    """A long search calls this with the share that is done, from 0 to 1, and a few words."""

    def __post_init__(self) -> None:
        if self.noise:
            check_noise(self.noise, self.model)
        if self.requirements.paths is not None:
            allowed_paths(self.requirements.paths, self.model)
        indices([*self.goal_limits, *filter(None, [self.minimize])], list(self.goals), "goal")
        if self.variation:
            signals = names([*self.model.sensors, *self.model.actuators])
            indices(list(self.variation.gains), signals, "signal in the variation's gains:")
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

    def _cases(self) -> Cases:
        """Make them. A problem that is a part of another takes its own from the whole: see `comparing`."""
        drift = self.requirements.drift
        return Cases.of(self.model, self.timing, _estimated(self), self.noise, drift, self.target)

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
        cases = cases_of(self)
        return tuple(
            case.moved(self.timing, step).plant for step in (0.0, *cases.drifts) for case in cases.best
        )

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
            For a discrete controller, `variation` holds the worst peak under the variation, and its case.
            `goals` holds each goal's value, and `goal_details` its label, unit and limit.
        """
        return assessed(controller, cases_of(self), goals_of(self))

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
        return failures(figures, self.requirements, self.variation)


@_shared
def _estimated(problem: Problem) -> tuple[Estimated, ...]:
    return tuple(estimated(each, problem.model, problem.unstable_poles) for each in problem.measurements)


@_shared
def _outlines(problem: Problem) -> dict[Timing, tuple[Outlined, ...]]:
    return {}


@_remembered
def cases_of(problem: Problem) -> Cases:
    """Return the plants that a problem's loop must work on."""
    varied = problem.variation
    limited = bool(varied and varied.limited(problem.requirements).disk_margin)
    return replace(
        problem._cases(), variation=varied, limits_the_disk=limited, known_outlines=_outlines(problem)
    )


@_remembered
def goals_of(problem: Problem) -> Goals:
    """Return the figures that a problem asks for."""
    named, has_noise = [], bool(problem.noise or problem.model.noises)
    for name, plugin in problem.goals.items():
        try:
            with blamed_on("Its plugin"):
                metric = plugin.metric(problem)
            named.append(
                NamedGoal(name, metric, problem.goal_limits.get(name), problem.model, problem.errors)
            )
            named[-1].check(problem.timing.sample_rate_hz / 2, has_noise=has_noise)
        except CavlockError as error:
            raise CavlockError(f"The goal {name!r} cannot be used. {error}") from error
    return Goals(
        problem.requirements, problem.errors, problem.residual, tuple(named), problem.minimize, problem.bench
    )


def best_estimates(problem: Problem) -> tuple[Plant | Response, ...]:
    """Return what the figures are computed on: the best estimate from each measurement, or else the model."""
    return tuple(case.plant for case in cases_of(problem).best)


def plugin_copy(problem: Problem, progress: Callable[[float, str], None] | None = None) -> Problem:
    """Return a copy for a plugin, which then cannot change the model that is verified and stored."""
    cases_of(problem).outlines()  # the copies share these, so they must be of the original model
    copy = replace(problem, model=replace(problem.model), progress=progress or _unwatched)
    _ORIGINALS[copy] = _ORIGINALS.get(problem, problem)
    return copy


def with_goals(problem: Problem, **changes: Any) -> Problem:
    """Return a problem on the same measurements and model, which need not be estimated again."""
    changed = replace(problem, **changes)
    _ORIGINALS[changed] = _ORIGINALS.get(problem, problem)
    return changed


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
    if error is not None and problem.goals:  # a study's `minimize` may name either
        indices([error], [*known, *problem.goals], "error or goal")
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
    return problem if residual == problem.residual else with_goals(problem, residual=residual)
