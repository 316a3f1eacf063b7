"""What a run produced."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from cavlock.analysis.loop.handover import handovers
from cavlock.analysis.noise.sensor_noise import sensor_noise_rms
from cavlock.analysis.noise.signal_noise import NoiseBudget
from cavlock.bench.bench import Bench
from cavlock.interfaces import Export
from cavlock.problem import Problem, best_estimates
from cavlock.results.cross_fade import fade_to
from cavlock.results.existing import Comparison, Side, compared
from cavlock.study.file import Study
from cavlock.study.poor_fit import POOR_FIT
from cavlock.systems.controller import Controller
from cavlock.systems.notebook import ShownInNotebook
from cavlock.systems.plant import Plant
from cavlock.systems.response import Response
from cavlock.systems.specification import Timing


@dataclass(frozen=True, eq=False)
class Stage:
    """One step of a run."""

    name: str
    """read, identify or assemble, synthesize, reduce, discretize or export."""
    method: str
    """The plugin's name. Empty where the stage had nothing to do."""
    summary: str
    """A few words on what it made."""
    diagnostics: Mapping[str, Any] = field(default_factory=dict)
    """Plain JSON values."""
    warnings: tuple[str, ...] = ()
    figures: Mapping[str, Any] | None = None
    """The loop's figures after this stage, if it made a controller."""

    def __repr__(self) -> str:
        method = f" by {self.method}" if self.method else ""
        return f"<Stage {self.name}{method}: {self.summary}>"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Result(ShownInNotebook):
    """The outcome of a study. `cavlock.run` and `cavlock.design` make it."""

    study: Study
    """The study that was run."""
    unfiltered: tuple[Response, ...]
    """The plant under each condition, as measured or recovered, before the filter."""
    measurements: tuple[Response, ...]
    """The same with the filter multiplied in: what the loop is verified on."""
    bench: Bench | None = None
    """The physical bench that the model came from, if it was not fitted."""
    model: Plant
    """The model of the plant, with the filter included."""
    problem: Problem | None = None
    """What the synthesizer was given: also the measured noise and the existing controller."""
    controller: Controller
    """The controller as the synthesizer made it."""
    reduced: Controller
    """The same after its order was lowered, if the study asks for that."""
    discrete: Controller
    """The same at the sample rate. This is the one that is verified and exported."""
    figures: Mapping[str, Any]
    """The figures of the discrete loop, as `cavlock.verify` gives them."""
    noise: NoiseBudget | None = None
    """The noise budget, if the loop is stable and its noises are known."""
    best_pi: Mapping[str, Any] | None = None
    """If the report asks for it, the best plain PI: its `figures`, `failures` and `diagnostics`.

    If its loop is stable, also its `controller` as a system record, and its `sensor_noise_rms`.
    """
    failures: tuple[str, ...]
    """A sentence for each reason why the loop may not be exported."""
    stages: tuple[Stage, ...]
    """What each step did, in order."""
    export: Export | None
    """None if the study asks for none, or the loop failed."""
    input_sha256: Mapping[str, str]
    """The SHA-256 of each input file."""
    tuning: Mapping[str, Any] | None = None
    """From `tune`, its `outcome` ("kept", "restored" or "not loaded") and a `summary`.

    `before` and `after` hold each lock as it was measured: `sensor_rms`, and the curves `noise_density` and
    `sensitivity`. `figures` and `earlier_figures` are both controllers' on the trial's measurement.
    """

    def __repr__(self) -> str:
        state = "unstable"
        if self.figures["stable"]:
            bandwidth, peak = self.figures["lock_bandwidth_hz"], self.figures["peak_sensitivity"]
            state = f"lock bandwidth {bandwidth:.4g} Hz, " * bool(bandwidth) + f"peak sensitivity {peak:.3g}"
            if (residual := self.figures.get("residual_rms")) is not None:
                state = f"residual {residual:.4g} {self.figures['residual_rms_unit']}".rstrip() + f", {state}"
        return f"<Result {'passed' if self.passed else 'failed'}: {state}, {self.discrete!r}>"

    @property
    def passed(self) -> bool:
        """Whether the loop is stable and meets every requirement."""
        return not self.failures

    @property
    def limits(self) -> Mapping[str, Any] | None:
        """How the export engages and recovers from its limits in simulation, or None if it was not tried.

        It has a `summary` and `recovers`, which is None if nothing was simulated; else also `anti_windup`
        and `trials`.
        """
        found = [stage.diagnostics.get("limits") for stage in self.stages if stage.name == "export"]
        return found[0] if found else None

    @property
    def warnings(self) -> tuple[str, ...]:
        """Every warning of the run. One about a poor fit comes first."""
        of_stages = (warning for stage in self.stages for warning in stage.warnings)
        of_loop = [*self.figures["warnings"], *(self.noise.warnings if self.noise else ())]
        return tuple(dict.fromkeys([*self._poor_fit, *of_stages, *of_loop]))

    @property
    def _poor_fit(self) -> tuple[str, ...]:
        """The warning that the model is not to be trusted, if there is one."""
        fits = (stage for stage in self.stages if stage.name == "identify")
        return next((stage.warnings[:1] for stage in fits if POOR_FIT in stage.diagnostics), ())

    @property
    def existing(self) -> Mapping[str, Any] | None:
        """The study's existing controller beside the design, or None if it has none.

        It has `stable`, which is None if that is not known, and a `summary`. The existing controller's
        `figures` and the `design_figures` are over the same `band_hz`, and None where there are none.

        `cross_fade` judges 1 - b of the existing controller in parallel with b of the new one, at every
        blend b from 0 to 1. It has `stable`, a `summary`, the `unstable_blends` as pairs, and the worst
        `peak_sensitivity` with its `peak_blend`. It is None for a response, a failed design, or `tune`.
        """
        if (found := self._comparison) is None:
            return None
        sides = {"figures": found.existing, "design_figures": found.design}
        fade = {"cross_fade": self._cross_fade}
        verdict = {"stable": found.stable, "summary": found.summary, "band_hz": found.band_hz}
        return verdict | {key: side and side.figures for key, side in sides.items()} | fade

    @cached_property
    def _cross_fade(self) -> Mapping[str, Any] | None:
        found, is_to_load = self._comparison, self.passed and self.figures["stable"] and not self.tuning
        if not (self.problem and found and is_to_load):
            return None
        return fade_to(self.discrete, self.problem, found, sampled=bool(self.study.plant.sampled))

    @cached_property
    def _comparison(self) -> Comparison | None:
        design = Side(self.figures, self.noise) if self.figures["stable"] else None
        return compared(self.problem, self.discrete, design) if self.problem else None

    @cached_property
    def _plants(self) -> tuple[Plant | Response, ...]:
        """What the figures are computed on."""
        timing = Timing(sample_rate_hz=1 / self.discrete.dt)
        return best_estimates(self.problem or Problem(self.model, timing, measurements=self.measurements))

    @cached_property
    def handovers(self) -> tuple[Mapping[str, Any], ...]:
        """Each frequency at which two actuators are equally strong, with its margin, as in `result.json`."""
        return tuple(handovers(self.discrete, self._plants)) if self.figures["stable"] else ()

    @cached_property
    def sensor_noise_rms(self) -> Mapping[str, Mapping[str, float]]:
        """Each actuator's RMS in a stable loop, by sensor, for white noise of unit density on that sensor."""
        return sensor_noise_rms(self.discrete, self._plants) if self.figures["stable"] else {}
