"""One round of tuning: design from a measurement, load, measure the new loop, and keep it or not."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import count
from pathlib import Path
from typing import Any

from cavlock.errors import LockDisturbedError, refuse_if_cut_short
from cavlock.files import write_atomically
from cavlock.interfaces import Export
from cavlock.pipeline import ExportRefusedError, run_study
from cavlock.plugin_host.calls import plain
from cavlock.results.result import Result, Stage
from cavlock.tuning.handover import on_trial, same_controller
from cavlock.tuning.judging import Judge
from cavlock.tuning.measurement.instrument import Instrument
from cavlock.tuning.measurement.measured import Measured, advised, measure, measure_with_care
from cavlock.tuning.offline import offline_study

_WORTH_LOADING, _WORTH_A_ROUND = 1.02, 1.05  # factors in the objective
_TRIAL_PATIENCE = 0.4
_SUMMARIES = {
    "kept": "The new controller holds the lock. It was kept after its own loop had been measured.",
    "restored": "The new controller was tried and not kept. The earlier one holds the lock again.",
    "not loaded": "Nothing was loaded. The earlier controller still holds the lock.",
}
_NEITHER = "The device runs neither the new controller nor the earlier one. Check the lock."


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
    _in_place: Export = field(init=False)
    """The controller that was found on the device, or else the last one that was kept."""

    def __post_init__(self) -> None:
        self._in_place = self.instrument.running()

    def has_fallen_back(self) -> bool:
        """Say whether the device has given up the controller that it was left with."""
        return not same_controller(self.instrument.running(), self._in_place)

    def measure(self) -> Measured:
        """Measure the lock as it is."""
        return self._told("measure", measure_with_care(self.instrument, self._tell))

    def store_captures(self) -> Path:
        """Write the raw captures so far into a new folder, and return that."""
        stem = self.folder / "records" / f"{datetime.now(UTC):%Y%m%dT%H%M%S}"
        folder = next(each for number in count(1) if not (each := Path(f"{stem}-{number}")).exists())
        write_atomically(folder / "captures.npz", self.instrument.take_captures())
        return folder

    def rounds(self, before: Measured) -> Iterator[Round]:
        """Run a round, and a second if the better lock has shown the plant or the noise to be otherwise.

        The first is yielded at once, since its controller stays if the second is interrupted. The second is
        yielded only if it has changed what holds the lock.
        """
        yield (first := self._round(before, _WORTH_LOADING))
        if not first.may_improve:
            return
        second = self._round(first.measured, _WORTH_A_ROUND)
        if second.result.passed and first.result.tuning and second.result.tuning:
            whole = {**second.result.tuning, "rounds": 2, "before": first.result.tuning["before"]}
            yield Round(replace(second.result, tuning=whole), second.measured)
        elif self.has_fallen_back():
            yield second

    def _round(self, before: Measured, least_gain: float) -> Round:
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
        judge = Judge(result.problem, self.instrument.installation.minimizes)
        reasons, record = list(result.failures), {"before": before.record(before.controller), "after": None}
        if not reasons and not self.dry_run:
            # Not `Result.existing`, which would also verify a cross-fade that tuning never makes.
            side = result._comparison and result._comparison.existing
            old = side.figures if side else {"stable": False, "reasons": ["It is unstable."]}
            reasons = judge.objection(result.figures, old, least_gain)
        if reasons or self.dry_run:
            return Round(self._concluded(result, "not loaded", reasons, record), before)
        return self._trial(result, before, judge, record)

    def _trial(self, result: Result, before: Measured, judge: Judge, record: dict[str, Any]) -> Round:
        assert result.export
        export = replace(result.export, realized=result.export.realized or result.discrete)
        try:
            with on_trial(self.instrument, export) as trial:
                after = measure(self.instrument, export, self._tell, before.strength, _TRIAL_PATIENCE)
                with self.instrument.attended():
                    after = self._told("trial", after.with_the_better_plant(before))
                    reasons, found = judge.judged(result.discrete, before, after)
                    record = record | found
                if not reasons:
                    trial.keep()
                    self._in_place = trial.running
        except LockDisturbedError as error:
            reasons = [f"The trial was ended by the device. {error}"]
        self.store_captures()
        if reasons:
            return Round(self._concluded(result, "restored", reasons, record), before)
        low, high = sorted(map(judge.objective, (record["figures"], result.figures)))
        kept = self._concluded(result, "kept", [], record)
        return Round(kept, replace(after, running=trial.running), high > _WORTH_A_ROUND**2 * low)

    def _design(self, measured: Measured) -> Result:
        study = offline_study(measured, self.store_captures())
        try:
            result = run_study(study, (), self.on_stage, self.progress, {})
        except ExportRefusedError as refusal:
            result = refusal.result
        for stage in result.stages:
            refuse_if_cut_short(stage.diagnostics)
        return result

    def _concluded(self, result: Result, outcome: str, reasons: list[str], record: dict[str, Any]) -> Result:
        device = self.instrument.installation.device
        summary = _NEITHER if outcome != "kept" and self.has_fallen_back() else _SUMMARIES[outcome]
        tuning = {"outcome": outcome, "summary": summary, "device": device.name, "rounds": 1}
        tuning["simulated"] = bool(getattr(device.plugin, "is_simulated", False))
        self.on_stage(Stage("decide", device.name, outcome))
        export = None if reasons else result.export
        return replace(result, failures=tuple(reasons), export=export, tuning=plain(tuning | record))

    def _told(self, name: str, measured: Measured) -> Measured:
        hz, sensors = measured.plant.frequency_hz, self.instrument.sensors
        noises = (
            f"{each.name} {rms:.3g} {each.unit}".rstrip()
            for each, rms in zip(sensors, measured.noise.rms, strict=False)
        )
        summary = f"the plant from {hz[0]:.3g} to {hz[-1]:.5g} Hz; " * (name == "measure")
        summary += f"RMS of {', '.join(noises)}"
        self.on_stage(Stage(name, self.instrument.installation.device.name, summary))
        return measured

    def _tell(self, text: str) -> None:
        self.progress(0.0, text)
