"""The read stage: from a study's [plant] table to the measurements that the loop is verified on."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.measurements.closed_loop import recovered
from cavlock.measurements.combining import combine
from cavlock.measurements.filters import FilterTable, filtered, formula_values, interpolated
from cavlock.measurements.known_controllers import PiTable
from cavlock.measurements.reading import read_with
from cavlock.measurements.records_rate import records_rate_hz
from cavlock.measurements.response_files import FileTable, ReadingTable
from cavlock.measurements.spectra.reading import spectrum_from
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.measurements.time_records.estimation import estimate_from_files
from cavlock.plugin_host.registry import Registry
from cavlock.study.plant_table import PlantTable
from cavlock.study.simulated import simulated_measurement
from cavlock.systems.controller import Controller
from cavlock.systems.matching import aligned
from cavlock.systems.measured_noise import Spectrum
from cavlock.systems.response import Response
from cavlock.systems.signals import names

Value = TypeVar("Value")


def _unheld(known: PiTable | Controller | Response, measured: Response) -> PiTable | Response:
    """Return a controller without its hold and delay, which a sampled plant has in it."""
    if not isinstance(known, Controller):
        return known
    hz = measured.frequency_hz
    return Response(hz, known.response(hz), inputs=names(known.sensors), outputs=names(known.actuators))


@dataclass
class Loader:
    """Reads a study's files, and keeps what there is to say about them."""

    registry: Registry
    method: str = ""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """How the files were taken, for the stage's summary."""
    records_rates_hz: list[float] = field(default_factory=list)
    """The sample rates of any records that the plant was estimated from."""

    def plant(self, table: PlantTable) -> tuple[Response, ...]:
        """Return the plant under each condition, before the filter."""
        responses = [self._kept(each, table.keep_hz) for each in self._measured(table)]
        lock = table.closed_loop
        if lock is None:
            return tuple(responses)
        known = lock.known(self._read_table)
        background = self._read_table(lock.background) if lock.background else None
        return tuple(
            self._noted(recovered(each, lock, _unheld(known, each) if table.sampled else known, background))
            for each in responses
        )

    def behind_filter(
        self, responses: tuple[Response, ...], table: FilterTable | None
    ) -> tuple[Response, ...]:
        """Return the responses with the filter multiplied in."""
        if table and table.file:
            measured = self._read(table.file, table)
            return tuple(
                filtered(each, interpolated(measured, each.frequency_hz, "filter").values)
                for each in responses
            )
        if table and table.kind and table.order and table.corner_hz:
            formula = table.kind, table.order, table.corner_hz
            return tuple(filtered(each, formula_values(*formula, each.frequency_hz)) for each in responses)
        return responses

    def response(self, path: Path, how: ReadingTable) -> Response:
        """Return a response other than the plant's."""
        return self._noted(read_with(self.registry, path, how.reader, how.options)[1], f"{path.name}: ")

    def spectrum(self, table: SpectrumTable) -> Spectrum:
        """Return a noise's spectrum."""
        return self._noted(spectrum_from(table), f"{table.file.name}: ")

    def _measured(self, table: PlantTable) -> list[Response]:
        if table.simulate:
            self.method = "simulated"
            return [simulated_measurement(table.simulate, table.closed_loop)]
        if table.records:
            outcome = estimate_from_files(table.records)
            self.method, self.diagnostics = "records", dict(outcome.diagnostics)
            self.records_rates_hz.append(table.records.sample_rate_hz or self.diagnostics["sample_rate_hz"])
            return [self._noted(outcome)]
        if table.parts:
            self.records_rates_hz += filter(None, (records_rate_hz(part.file) for part in table.parts))
            return [self._noted(combine([part.named(self._read_table(part)) for part in table.parts]))]
        if not table.conditions:
            advice = "The study has no measurement: pass --plant FILE, or set file under [plant]."
            raise CavlockError(f"{advice} {table.source}".strip())
        responses = [self._read(path, table) for path in table.conditions]
        self.records_rates_hz += filter(None, map(records_rate_hz, table.conditions))
        return [
            aligned(response, responses[0].inputs, responses[0].outputs, str(path))
            for path, response in zip(table.conditions, responses, strict=True)
        ]

    def _kept(self, response: Response, band_hz: tuple[float, float] | None) -> Response:
        kept = response.band(*band_hz) if band_hz else response
        if count := len(response.frequency_hz) - len(kept.frequency_hz):
            self.warnings.append(
                f"keep_hz set aside {count:,} of the points. The loop is not verified on those."
            )
        return kept

    def _read_table(self, table: FileTable) -> Response:
        return self._read(table.file, table)

    def _read(self, path: Path, how: ReadingTable) -> Response:
        if self.method:
            return self.response(path, how)
        name, outcome = read_with(self.registry, path, how.reader, how.options)
        self.method, self.diagnostics = name, dict(outcome.diagnostics)
        return self._noted(outcome)

    def _noted(self, outcome: Outcome[Value], prefix: str = "") -> Value:
        self.warnings += [prefix + warning for warning in outcome.warnings]
        return outcome.value
