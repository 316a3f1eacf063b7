"""The read stage: from a study's [plant] table to the measurements that the loop is verified on."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from cavlock.arrays import Array
from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome
from cavlock.measurements.closed_loop import recovered
from cavlock.measurements.combining import combine
from cavlock.measurements.filters import FilterTable, filtered, formula_values, interpolated
from cavlock.measurements.known_controllers import PiTable
from cavlock.measurements.reading import read_with
from cavlock.measurements.response_files import FileTable, ReadingTable
from cavlock.measurements.spectra.reading import spectrum_from
from cavlock.measurements.spectra.table import SpectrumTable
from cavlock.measurements.time_records.estimation import estimate_from_records, read_records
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


def _last_clear_hz(plant: Response) -> float:
    """Return where a recovered plant sinks into its noise for good. The closed loop may go on."""
    if plant.std is None:
        return math.inf
    clear = plant.frequency_hz[(np.abs(plant.values) > 4 * plant.std).any(axis=(1, 2))]
    return float(clear[-1]) if len(clear) > 1 else math.inf


@dataclass
class Loader:
    """Reads a study's files, and keeps what there is to say about them."""

    registry: Registry
    method: str = ""
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """How the files were taken, for the stage's summary."""
    excitations: dict[Path | None, Array] = field(default_factory=dict)
    """What was played into the plant while a file was recorded. Its response in that file is no noise."""

    def plant(self, table: PlantTable) -> tuple[Response, ...]:
        """Return the plant under each condition, before the filter."""
        responses = [self._kept(each, table.keep_hz) for each in self._measured(table)]
        lock = table.closed_loop
        if lock is None:
            return tuple(responses)
        known = lock.known(self._read_table)
        background = self._read_table(lock.background) if lock.background else None

        def plant(each: Response) -> Outcome[Response]:
            return recovered(each, lock, _unheld(known, each) if table.sampled else known, background)

        if table.records and not table.records.band_hz:
            responses = [each.band(0, _last_clear_hz(plant(each).value)) for each in responses]
        if lock.pi and lock.measured != "SG" and not table.simulate:
            self.warnings.append(
                f"{lock.measured} shows only the product of the plant and the PI, so it cannot confirm the "
                "PI's sign. cavlock takes u = -K y: with positive gains, a rising error lowers the drive. If "
                "your PI does the opposite, negate its gains, or the new controller will push the wrong way."
            )
        return tuple(self._noted(plant(each)) for each in responses)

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
        return self._noted(spectrum_from(table, self.excitations.get(table.file)), f"{table.file.name}: ")

    def _measured(self, table: PlantTable) -> list[Response]:
        if table.simulate:
            self.method = "simulated"
            return [simulated_measurement(table.simulate, table.closed_loop)]
        if table.records:
            records = read_records(table.records)
            outcome = estimate_from_records(
                records, table.records, input_is_excitation=bool(table.closed_loop)
            )
            self.method, self.diagnostics = "records", dict(outcome.diagnostics)
            self.excitations[table.records.file_of("output")] = records.value.signals.drive[:, :, 0, 0]
            return [self._noted(outcome)]
        if table.parts:
            return [self._noted(combine([part.named(self._read_table(part)) for part in table.parts]))]
        if not table.conditions:
            advice = "The study has no measurement: pass --plant FILE, or set file under [plant]."
            raise CavlockError(f"{advice} {table.source}".strip())
        responses = [self._read(path, table) for path in table.conditions]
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
