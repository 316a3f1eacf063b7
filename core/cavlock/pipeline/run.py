"""The run of a study, from its files to its result."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from cavlock.analysis.loop.sampled_model import check_delay
from cavlock.analysis.noise.sensor_noise import sensor_noise_rms
from cavlock.analysis.verdict.survival import drift_survived
from cavlock.analysis.verdict.verification import Figures
from cavlock.bench.bench import Bench
from cavlock.errors import CavlockError, refuse_if_cut_short, suggestion
from cavlock.files import sha256
from cavlock.interfaces import Export
from cavlock.pipeline.checks import as_in_problem, final_figures
from cavlock.pipeline.exporting import export_stage
from cavlock.pipeline.kept import Kept
from cavlock.plugin_host.calls import Chosen
from cavlock.plugin_host.registry import Registry
from cavlock.problem import (
    Problem,
    best_estimates,
    cases_of,
    designed_once,
    goals_of,
    plugin_copy,
    with_goals,
)
from cavlock.results.budget import noise_budget
from cavlock.results.result import Result, Stage
from cavlock.study.existing_controller import on_signals, read_existing
from cavlock.study.file import SignalTable, StageTable, Study, with_local_data
from cavlock.study.fitting import fit
from cavlock.study.goal_tables import goal_limits, goal_plugins
from cavlock.study.held_lock import check_lock_held
from cavlock.study.loading import Loader
from cavlock.study.noise_loading import measured_noise
from cavlock.study.paths import paths_in
from cavlock.study.poor_fit import POOR_FIT
from cavlock.study.residual import with_its_residual
from cavlock.study.sampled_plant import analogue_conditions, with_alias_doubt
from cavlock.study.seen_variation import seen_variation, suggestion_of
from cavlock.study.targeting import at_rate, check_signals, delay_notes, target_notes, targeted, with_delay
from cavlock.systems.controller import Controller
from cavlock.systems.matching import aligned
from cavlock.systems.plant import Plant
from cavlock.systems.records import controller_record
from cavlock.systems.response import Response
from cavlock.systems.signals import Signal, indices, names, signal_scales
from cavlock.systems.target import Target

OnStage = Callable[[Stage], None]
Progress = Callable[[float, str], None]
Responses = tuple[Response, ...]


class ExportRefusedError(CavlockError):
    """The backend cannot run the controller. The design may have taken long, so it comes along."""

    result: Result


def run_study(
    study: Study,
    given: Sequence[Response],
    on_stage: OnStage | None,
    progress: Progress | None,
    hashes: Mapping[str, str],
    kept: Kept | None = None,
) -> Result:
    """Run every stage. `given` responses stand in for the study's own, before its filter."""
    registry = Registry.discover()
    local = with_local_data(study)
    plugins = choose_plugins(local, registry)
    aim = targeted(plugins.get("export"), study.discretize.sample_rate_hz)
    if kept:
        study, local = with_delay(study, kept.delay_s), with_delay(local, kept.delay_s)
    run = _Run(plugins, on_stage, aim.target, (*delay_notes(study, aim), *target_notes(study, aim)))
    study, local = (
        with_delay(at_rate(each, aim.sample_rate_hz), aim.usual_delay_s) for each in (study, local)
    )
    problem = run.pose(local, given, Loader(registry))
    if kept:
        problem = kept.narrowed(problem)
        run.plugins.update(kept.stages)
    model, timing, bench = problem.model, problem.timing, problem.bench
    copy = plugin_copy(problem, progress)
    controller = run.advance("synthesize", problem, lambda plugin: plugin.synthesize(copy))
    if problem.variation and run.variation_limits:
        problem = with_goals(problem, variation=problem.variation.model_copy(update=run.variation_limits))
    reduced = run.advance(
        "reduce", problem, lambda plugin: plugin.reduce(replace(controller), copy), controller
    )
    if reduced.dt:
        del run.plugins["discretize"]
    discrete = run.advance(
        "discretize", problem, lambda plugin: plugin.discretize(replace(reduced), timing), reduced
    )

    figures = final_figures(run.figures, discrete, problem)
    if "variation" in figures:
        figures["variation"] = {**figures["variation"], "limits": run.variation_limits}
    if figures["stable"] and study.report.drift_survived:
        figures["drift_survived"] = drift_survived(discrete, cases_of(problem))
    reasons = problem.failures(figures)
    export, refusal = None, None
    if not reasons and "export" in run.plugins:
        try:
            export, reasons = run.export(discrete, problem)
        except CavlockError as error:
            refusal, reasons = error, [str(error)]
    noise = None
    if figures["stable"] and (model.noises or problem.noise):
        noise = noise_budget(discrete, problem, limit_band_hz=study.report.limit_band_hz)
    result = Result(
        study=study,
        unfiltered=run.unfiltered,
        measurements=problem.measurements,
        bench=bench,
        model=model,
        problem=problem,
        controller=controller,
        reduced=reduced,
        discrete=discrete,
        figures=figures,
        noise=noise,
        best_pi=_best_pi(problem, discrete.integrated, registry) if study.report.best_pi else None,
        failures=tuple(reasons),
        stages=tuple(run.stages),
        export=None if reasons else export,
        input_sha256=dict(hashes)
        | {path.as_posix(): sha256(path) for path in paths_in(local.model_dump()) if path.is_file()},
    )
    if refusal is not None:
        refused = ExportRefusedError(str(refusal))
        refused.result = result
        raise refused from refusal
    return result


def study_problem(study: Study, given: Sequence[Response] = (), on_stage: OnStage | None = None) -> Problem:
    """Return the problem that a study poses: its files are read and its model is made, with no design."""
    registry, local = Registry.discover(), with_local_data(study)
    plugins = choose_plugins(local, registry)
    notes: tuple[str, ...] = ()
    if local.discretize.delay_s is None:
        aim = targeted(plugins.get("export"), study.discretize.sample_rate_hz)
        local, notes = with_delay(local, aim.usual_delay_s), delay_notes(local, aim)
    return _Run(plugins, on_stage, notes=notes).pose(local, given, Loader(registry))


def _described(response: Response) -> str:
    """Say in a line what a response holds."""
    hz = response.frequency_hz
    size = f"{len(response.outputs)}x{len(response.inputs)}"
    return f"{size}, {len(hz):,} points from {hz[0]:.6g} to {hz[-1]:.6g} Hz"


def choose_plugins(study: Study, registry: Registry) -> dict[str, Chosen]:
    """Make every stage's plugin first, so that a slip in the last table does not cost a long fit."""
    kinds = {
        "identify": "identifier",
        "synthesize": "synthesizer",
        "reduce": "reducer",
        "discretize": "discretizer",
        "export": "backend",
    }
    if not (study.identify or study.bench):
        study = study.model_copy(update={"identify": StageTable(method=registry.for_role("identifier"))})
    chosen = {}
    for stage, kind in kinds.items():
        if (table := getattr(study, stage)) is not None:
            name = table.backend if stage == "export" else table.method
            plugin = registry.create(kind, name, table.model_extra, siblings=type(table).model_fields)
            chosen[stage] = Chosen(kind, name, plugin)
    return chosen


def _best_pi(problem: Problem, integrated: Sequence[str], registry: Registry) -> dict[str, Any]:
    """What labs use now, for comparison. A plant that no PI can lock is a finding, and no error."""
    name = registry.for_role("synthesizer", "yardstick")
    chosen = Chosen("synthesizer", name, registry.create("synthesizer", name, {"integrate": integrated}))
    try:
        outcome = chosen.call(lambda plugin: designed_once(problem, plugin), Controller)
    except CavlockError as error:
        return {"figures": {"stable": False}, "failures": [str(error)], "diagnostics": {}}
    refuse_if_cut_short(outcome.diagnostics)  # it would flatter the design
    controller = as_in_problem(outcome.value, problem, chosen, None, must_be_discrete=True)
    figures = problem.verify(controller)
    best = {"figures": figures, "failures": problem.failures(figures), "diagnostics": outcome.diagnostics}
    if figures["stable"]:
        best["controller"] = controller_record(controller)
        best["sensor_noise_rms"] = sensor_noise_rms(controller, best_estimates(problem))
    return best


def _chosen_signals(
    response: Response, sensors: Sequence[str] | None, actuators: Sequence[str] | None
) -> Response:
    return response.part(
        indices(sensors, response.outputs, "sensor"), indices(actuators, response.inputs, "actuator")
    )


def _with_units(model: Plant, tables: Mapping[str, SignalTable]) -> Plant:
    known = [signal.name for signal in (*model.actuators, *model.sensors)]
    for name in tables.keys() - known:
        raise CavlockError(f"[signals] names the unknown signal {name!r}. {suggestion(name, known)}")

    def described(signals: Sequence[Signal]) -> tuple[Signal, ...]:
        changes = {name: table.model_dump(exclude_unset=True) for name, table in tables.items()}
        updated = tuple(replace(signal, **changes.get(signal.name, {})) for signal in signals)
        signal_scales(updated)  # mixed units with no ranges fail here, before any design
        return updated

    return replace(model, actuators=described(model.actuators), sensors=described(model.sensors))


@dataclass
class _Run:
    """The stages done so far, and the figures of the latest controller."""

    plugins: dict[str, Chosen]
    on_stage: OnStage | None
    target: Target | None = None
    notes: tuple[str, ...] = ()
    """What the target changed in the study. The first stage tells it, before anything long."""
    stages: list[Stage] = field(default_factory=list)
    figures: Figures = field(default_factory=dict)
    unfiltered: Responses = ()
    variation_limits: dict[str, float] = field(default_factory=dict)

    def record(self, stage: Stage) -> None:
        if not self.stages:
            stage = replace(stage, warnings=(*self.notes, *stage.warnings))
        self.stages.append(stage)
        if self.on_stage:
            self.on_stage(stage)

    def pose(self, study: Study, given: Sequence[Response], loader: Loader) -> Problem:
        """Read the files and make the model. Every file is read before the fit, which may be long."""
        table = study.plant
        if study.device and not (given or table.origins):
            raise CavlockError(
                "The study has a [device] in place of a measurement. Give it to `cavlock tune`."
            )
        timing = study.discretize.timing
        check_delay(timing.delay_s, timing.dt, 1)  # a slip of units should cost no fit or search
        is_measured = given or table.origins or not study.bench
        whole = analogue_conditions(table, timing, loader, given) if is_measured else ()
        unfiltered = whole
        if not study.bench:
            unfiltered = tuple(_chosen_signals(each, table.sensors, table.actuators) for each in whole)
        measurements = loader.behind_filter(unfiltered, table.filter)
        noise = measured_noise(study, loader, whole, measurements[0]) if study.noises else None
        existing = read_existing(study.existing, loader) if study.existing else None
        if measurements:
            summary, warnings = (
                "; ".join([_described(measurements[0]), *loader.notes]),
                tuple(loader.warnings),
            )
            self.record(Stage("read", loader.method, summary, loader.diagnostics, warnings))
        bench = Bench(study.bench) if study.bench else None
        if bench:
            model = self.assemble(bench, () if measurements else loader.warnings)
        else:
            check_signals(self.target, len(measurements[0].outputs), len(measurements[0].inputs))
            model = self.identify(measurements, study)
        model = _with_units(model.select(sensors=table.sensors, actuators=table.actuators), study.signals)
        check_signals(self.target, len(model.sensors), len(model.actuators))
        self.unfiltered, measurements = (
            tuple(
                aligned(each, names(model.actuators), names(model.sensors), "the measurement")
                for each in responses
            )
            for responses in (unfiltered, measurements)
        )
        problem = Problem(
            model,
            timing,
            measurements=measurements,
            requirements=study.require,
            noise=noise,
            existing=None if existing is None else on_signals(existing, model),
            bench=bench,
            target=self.target,
            variation=study.variation or None,
            goals=goal_plugins(study.goals, Registry.discover()),
            goal_limits=goal_limits(study.goals),
        )
        check_lock_held(study, problem, loader)
        goals_of(problem)  # a goal that does not fit fails here, before any design
        return with_its_residual(problem, self.plugins["synthesize"].plugin)

    def assemble(self, bench: Bench, warnings: Sequence[str]) -> Plant:
        plant = bench.plant
        size = f"{len(plant.sensors)}x{len(plant.actuators)}"
        summary = f"{size} from {len(bench.components)} components, order {plant.order}"
        self.record(Stage("assemble", "bench", summary, bench.diagnostics, (*warnings, *bench.warnings)))
        return plant

    def identify(self, measurements: Responses, study: Study) -> Plant:
        chosen, (first, *others), timing = self.plugins["identify"], measurements, study.discretize.timing
        outcome = fit(
            chosen, with_alias_doubt(first, timing) if study.plant.sampled else first, study.plant.band_hz
        )
        # Taking out more delay than a sampled response has leaves a lead, which no stable model fits.
        too_late = [
            f"The loop's delay of {timing.delay_s:g} s was taken out of the sampled response before the fit. "
            "If the true delay is shorter, give it with --delay or delay_s."
        ] * bool(study.plant.sampled and timing.delay_s)
        if outcome.diagnostics.get("looks_unstable"):
            raise CavlockError(
                "The measurement looks like that of an unstable plant, which runs away without feedback. If "
                "cavlock wrongly took it for stable, it could pass a loop that is unstable. First check the "
                "sign of the phase: a lag must be negative. Then say which the plant is, with "
                "--unstable-plant or --stable-plant, or with stable = false or true under [identify]."
                + "".join(f" {each}" for each in too_late)
            )
        summary = f"order {outcome.value.order}" + ": POOR FIT" * (POOR_FIT in outcome.diagnostics)
        seen = seen_variation(outcome.value, timing, others, first) if others else None
        suggested, notes = suggestion_of(
            seen, study.variation or None, "The measurements differ from the first"
        )
        warnings = (*outcome.warnings, *too_late * (POOR_FIT in outcome.diagnostics), *notes)
        self.record(Stage("identify", chosen.name, summary, {**outcome.diagnostics, **suggested}, warnings))
        return outcome.value

    def advance(
        self, name: str, problem: Problem, method: Callable[[Any], Any], before: Controller | None = None
    ) -> Controller:
        """Run a stage that makes a controller, and verify the loop with it."""
        if before is not None and name not in self.plugins:
            self.record(Stage(name, "", "already discrete" if name == "discretize" else "not asked for"))
            return before
        chosen = self.plugins[name]
        outcome = chosen.call(method, Controller)
        controller = as_in_problem(
            outcome.value, problem, chosen, before, must_be_discrete=name == "discretize"
        )
        self.figures = problem.verify(controller)
        self.variation_limits.update(outcome.variation_limits)
        summary = f"order {controller.order}" + (f" at {1 / controller.dt:,.9g} Hz" if controller.dt else "")
        self.record(Stage(name, chosen.name, summary, outcome.diagnostics, outcome.warnings, self.figures))
        return controller

    def export(self, discrete: Controller, problem: Problem) -> tuple[Export, list[str]]:
        export, stage, reasons = export_stage(self.plugins["export"], discrete, problem)
        self.record(stage)
        return export, reasons
