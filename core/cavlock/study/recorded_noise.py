"""The noises of a study that need more than their file: those taken in lock, and those recorded together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from cavlock.errors import CavlockError
from cavlock.interfaces import Outcome, Value
from cavlock.measurements.filters import FilterTable
from cavlock.measurements.spectra.densities import Densities, as_spectrum
from cavlock.measurements.spectra.in_lock import InLockTable, Lock
from cavlock.measurements.spectra.reading import densities_from, records_from
from cavlock.measurements.spectra.sources import independent_sources
from cavlock.study.loading import Loader
from cavlock.study.noise_tables import NoiseTable
from cavlock.systems.measured_noise import NoiseSource, Spectrum, actuator_responses
from cavlock.systems.response import Response
from cavlock.systems.signals import indices


@dataclass(frozen=True)
class RecordedNoise:
    """Reads such noises for one plant."""

    loader: Loader
    conditions: tuple[Response, ...]
    """With all their signals, and before the filter."""
    filter: FilterTable | None
    errors: Mapping[str, str | Response]
    shares: Mapping[str, Sequence[str]]
    """The actuators of each error that only some of them move."""

    def spectrum(self, name: str, table: NoiseTable) -> Spectrum:
        """Return a table's one spectrum, as it would be with no lock."""
        if not table.in_lock:
            return self.loader.spectrum(table)
        # The spectrum is that of a sensor which the noise goes to, so each of those may be the lock's.
        sensors = [signal for signal in table.to if signal in self.conditions[0].outputs]
        densities = self._noted(name, densities_from(table, self.loader.excitations.get(table.file)))
        return as_spectrum(self._opened(name, table.in_lock, densities, dict.fromkeys(sensors, 0)))

    def sources(self, name: str, table: NoiseTable) -> dict[str, NoiseSource]:
        """Return the independent sources in simultaneous records, each named NAME.SIGNAL."""
        indices(
            list(table.records), [*self.conditions[0].outputs, *self.errors], f"signal in [noises.{name}]:"
        )
        densities, rows = self._noted(
            name, records_from(table, table.records, self.loader.excitations.get(table.file))
        )
        if table.in_lock:
            densities = self._opened(name, table.in_lock, densities, rows)
        sources = self._noted(name, independent_sources(densities, rows))
        return {f"{name}.{signal}": source for signal, source in sources.items()}

    def _opened(
        self, name: str, table: InLockTable, densities: Densities, rows: Mapping[str, int]
    ) -> Densities:
        try:
            plant = self._plant(table)
            lock = Lock(table, table.known(lambda each: self.loader.response(each.file, each)), plant)
            opened = lock.opened(densities, rows, actuator_responses(plant, self.errors, self.shares))
        except CavlockError as error:
            raise CavlockError(f"[noises.{name}]: {error}") from error
        if len(self.conditions) > 1:
            self.loader.warnings.append(
                f"The noise {name!r} was measured in lock. The lock's effect was undone with the plant of "
                "the first condition, which is the first of the plant's files."
            )
        return self._noted(name, opened)

    def _plant(self, table: InLockTable) -> Response:
        if self.filter and not table.filter:
            raise CavlockError(
                'The plant has a filter. Give in_lock.filter: "inside" if the filter was in the loop while '
                'this noise was measured, or else "absent".'
            )
        return self.loader.behind_filter(
            self.conditions[:1], self.filter if table.filter == "inside" else None
        )[0]

    def _noted(self, name: str, outcome: Outcome[Value]) -> Value:
        self.loader.warnings += [f"The noise {name!r}: {warning}" for warning in outcome.warnings]
        return outcome.value
