"""One round of tuning: design from a measurement, load, measure the new loop, and keep it or not."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.errors import LockDisturbedError, refuse_if_cut_short
from cavlock.files import write_atomically
from cavlock.pipeline import ExportRefusedError, run_study
from cavlock.plugin_host.calls import plain
from cavlock.results.result import Result, Stage
from cavlock.systems.controller import Controller
from cavlock.systems.response import response_bytes
from cavlock.tuning.handover import on_trial
from cavlock.tuning.instrument import Instrument
from cavlock.tuning.judging import Objective, disagreement, missed_limits, predicted_sensitivity
from cavlock.tuning.measuring import Measured, advised, measure, measure_with_care
from cavlock.tuning.offline import offline_study, remeasured

_WORTH_A_ROUND = 1.05
_TRIAL_PATIENCE = 0.4
_SUMMARIES = {
    "kept": "The new controller holds the lock. It was kept after its own loop had been measured.",
    "restored": "The new controller was tried and not kept. The earlier one holds the lock again.",
    "not loaded": "Nothing was loaded. The earlier controller still holds the lock.",
}


@dataclass(frozen=True, eq=False)
class Round:
    """A result with its `tuning`, and the latest measurement under the controller that is now in place."""

    result: Result
    measured: Measured
    may_improve: bool = False
    """Whether that measurement differs enough from the design's for another round to pay."""


@dataclass
class Tuner:
    """The steps of tuning, on one device and with one folder for their records."""

    instrument: Instrument
    folder: Path
    dry_run: bool
    on_stage: Callable[[Stage], None]
    progress: Callable[[float, str], None]

    def measure(self) -> Measured:
        """Measure the lock as it is."""
        return self._told("measure", measure_with_care(self.instrument, self._tell))

    def store_captures(self) -> Path:
        """Write the raw captures so far into a new folder, and return that."""
        stem = self.folder / "records" / f"{datetime.now(UTC):%Y%m%dT%H%M%S}"
        folder = next(each for number in count(1) if not (each := Path(f"{stem}-{number}")).exists())
        write_atomically(folder / "captures.npz", self.instrument.take_captures())
        return folder

    def tune(self, before: Measured) -> Round:
        """Run a round, and a second if the better lock has shown the plant or the noise to be otherwise."""
        first = self._round(before)
        if not first.may_improve:
            return first
        second = self._round(first.measured, _WORTH_A_ROUND)
        if not second.result.passed:
            return first
        assert first.result.tuning and second.result.tuning
        whole = {**second.result.tuning, "rounds": 2, "before": first.result.tuning["before"]}
        return Round(replace(second.result, tuning=whole), second.measured)

    def _round(self, before: Measured, least_gain: float = 1.0) -> Round:
        result = self._design(before)
        if bands := advised(result.warnings, self.instrument.rate_hz / 2):
            try:
                refined = before.refined(bands, self._tell)
            except LockDisturbedError:  # the device may have changed its controller
                refined = measure_with_care(self.instrument, self._tell)
            if refined is not before:
                before = self._told("measure", refined)
                result = self._design(before)
        assert result.problem
        objective = Objective(result.problem, self.instrument.installation.minimizes)
        reasons, record = list(result.failures), {"before": before.record(before.controller), "after": None}
        if not reasons and not self.dry_run:
            old = (result.existing or {}).get("figures") or {"stable": False, "reasons": ["It is unstable."]}
            reasons = objective.objection(result.figures, old, least_gain)
        if reasons or self.dry_run:
            return Round(self._concluded(result, "not loaded", reasons, record), before)
        return self._trial(result, before, objective, record)

    def _trial(self, result: Result, before: Measured, objective: Objective, record: dict[str, Any]) -> Round:
        assert result.export and result.problem
        export = replace(result.export, realized=(new := result.export.realized or result.discrete))
        after, may_improve = None, False
        try:
            with on_trial(self.instrument, export, before.running) as keep:
                after = self._told(
                    "trial", measure(self.instrument, export, self._tell, before.strength, _TRIAL_PATIENCE)
                )
                with self.instrument.attended():
                    record["after"] = self._compared(before, after, new)
                    reasons = disagreement(before, after, new) or missed_limits(result, after)
                    if not reasons:
                        later = remeasured(result.problem, after)
                        ours, theirs = later.verify(result.discrete), later.verify(before.controller)
                        record["figures"], record["earlier_figures"] = ours, theirs
                        reasons = objective.objection(ours, theirs) if ours["stable"] else ours["reasons"]
                        reasons += objective.contradiction(before, after, theirs)
                if not reasons:
                    keep()
                    ratio = objective.of(ours) / objective.of(result.figures)
                    may_improve = max(ratio, 1 / ratio) > _WORTH_A_ROUND**2
        except LockDisturbedError as error:
            reasons = [f"The trial was ended by the device. {error}"]
        folder = self.store_captures()
        if after and not reasons:
            write_atomically(folder / "plant.npz", response_bytes(after.plant))
            return Round(self._concluded(result, "kept", [], record), after, may_improve)
        return Round(self._concluded(result, "restored", reasons, record), before)

    def _design(self, measured: Measured) -> Result:
        study = offline_study(measured, self.store_captures())
        try:
            result = run_study(study, (), self.on_stage, self.progress, {})
        except ExportRefusedError as refusal:
            result = refusal.result
        for stage in result.stages:
            refuse_if_cut_short(stage.diagnostics)
        return result

    def _compared(self, before: Measured, after: Measured, new: Controller) -> dict[str, Any]:
        hz = before.plant.frequency_hz
        predicted = sensitivity_size(new, predicted_sensitivity(before, new, hz))
        return after.record(new) | {"predicted_hz": hz, "predicted": predicted}

    def _concluded(self, result: Result, outcome: str, reasons: list[str], record: dict[str, Any]) -> Result:
        device = self.instrument.installation.device
        tuning = {"outcome": outcome, "summary": _SUMMARIES[outcome], "device": device.name, "rounds": 1}
        tuning["simulated"] = bool(getattr(device.plugin, "is_simulated", False))
        self.on_stage(Stage("decide", device.name, outcome))
        export = None if reasons else result.export
        return replace(result, failures=tuple(reasons), export=export, tuning=plain(tuning | record))

    def _told(self, name: str, measured: Measured) -> Measured:
        hz, sensors = measured.plant.frequency_hz, self.instrument.sensors
        noises = (
            f"{each.name} {rms:.3g} {each.unit}".rstrip() for each, rms in zip(sensors, measured.noise.rms)
        )
        summary = f"{len(hz):,} frequencies from {hz[0]:.3g} to {hz[-1]:.5g} Hz; RMS of {', '.join(noises)}"
        self.on_stage(Stage(name, self.instrument.installation.device.name, summary))
        return measured

    def _tell(self, text: str) -> None:
        self.progress(0.0, text)
