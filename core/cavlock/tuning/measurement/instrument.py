"""A device's connection, held to its interface, with every capture kept."""

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from cavlock.analysis.noise.rounding import roundings
from cavlock.arrays import Array
from cavlock.errors import CavlockError, blamed_on
from cavlock.interfaces import Connection, Export
from cavlock.systems.controller import Controller
from cavlock.tuning.installation import Installation

_MOST_SAMPLES, _FEWEST_SAMPLES = 8192, 256
_PATIENCE_S = 2.0


class Instrument:
    """What `tune` calls in place of the plugin. A capture holds the sensors, and then the actuators."""

    def __init__(self, installation: Installation, connection: Connection) -> None:
        self.installation, self._connection = installation, connection
        self.sensors, self.actuators = installation.existing.sensors, installation.existing.actuators
        self.rate_hz, self.record_s = 1 / installation.existing.dt, installation.table.record_s
        with blamed_on(installation.device):
            self.samples = min(int(connection.samples), _MOST_SAMPLES)
            self.max_order, self.sampled = int(connection.max_order), bool(connection.sampled)
        if self.samples < _FEWEST_SAMPLES or self.samples & (self.samples - 1):
            raise CavlockError(
                f"{installation.device} holds {self.samples} samples. A measurement needs a power of two, "
                f"and at least {_FEWEST_SAMPLES}."
            )
        self.linear_ranges = np.array([each.linear_range or each.range for each in self.sensors], float)
        self.drive_ranges = np.array([each.range for each in self.actuators], float)
        self.rounding = np.array([each.rms for each in roundings((), self.actuators, installation.target)])
        """The RMS of each DAC's rounding."""
        self.loudest = np.zeros(len(self.sensors))
        """The greatest RMS that each sensor has had with no excitation, which the lock is known to bear."""
        self._captures: list[dict[str, Array]] = []

    def period_s(self, hold: int) -> float:
        """Return the length of one capture."""
        return self.samples * hold / self.rate_hz

    def longest_hold(self, seconds: float) -> int:
        """Return the greatest hold whose capture takes no longer than this, or else 1."""
        return 1 << max(int(np.floor(np.log2(seconds / self.period_s(1)))), 0)

    def running(self) -> Export:
        """Return what holds the lock now."""
        with blamed_on(self.installation.device):
            export = self._connection.running()
        size = len(self.actuators), len(self.sensors)
        if not (isinstance(export, Export) and isinstance(found := export.realized, Controller)):
            raise CavlockError(f"{self.installation.device} must give an Export with a realized controller.")
        if found.system.D.shape != size or not found.dt:
            raise CavlockError(f"{self.installation.device} runs {found}, which does not fit the study.")
        return export

    def record(self, hold: int) -> Array:
        """Capture the signals with no excitation."""
        with blamed_on(self.installation.device):
            return self._kept(self._connection.record(self.samples, hold), hold=hold)

    def respond(self, actuator: int, wave: Array, hold: int, periods: int) -> Array:
        """Capture the mean period under an excitation."""
        with blamed_on(self.installation.device):
            captured = self._connection.respond(actuator, wave.copy(), hold, periods)
            return self._kept(captured, hold=hold, actuator=actuator, periods=periods, wave=wave)

    def load(self, export: Export) -> None:
        """Put another controller on trial."""
        with blamed_on(self.installation.device):
            self._connection.load(export)

    def confirm(self) -> None:
        """Keep it."""
        with blamed_on(self.installation.device):
            self._connection.confirm()

    @contextmanager
    def attended(self) -> Iterator[None]:
        """Call the device now and then, as it would end a trial if a long computation kept the host away."""
        done = threading.Event()

        def attend() -> None:
            with suppress(Exception):  # the next call meets the same trouble, and reports it
                while not done.wait(_PATIENCE_S):
                    self._connection.record(_FEWEST_SAMPLES, 1)

        thread = threading.Thread(target=attend, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def take_captures(self) -> bytes:
        """Return the captures since the last call, as an NPZ file."""
        captures, self._captures, content = self._captures, [], io.BytesIO()
        arrays = {f"{i:03}_{key}": value for i, each in enumerate(captures, 1) for key, value in each.items()}
        np.savez_compressed(content, allow_pickle=False, sample_rate_hz=self.rate_hz, **arrays)
        return content.getvalue()

    def _kept(self, captured: Array, **how: Array | int) -> Array:
        signals, shape = np.array(captured, float), (self.samples, len(self.sensors) + len(self.actuators))
        if signals.shape != shape or not np.isfinite(signals).all():
            raise CavlockError(
                f"{self.installation.device} must capture {shape[0]} x {shape[1]} finite numbers; found "
                f"{signals.shape}, of which {np.count_nonzero(~np.isfinite(signals))} are not finite."
            )
        self._captures.append({"signals": signals} | {key: np.asarray(value) for key, value in how.items()})
        return signals


@contextmanager
def connected(installation: Installation) -> Iterator[Instrument]:
    """Reach the device, and let go of it whatever happens."""
    with blamed_on(installation.device):
        connection = installation.device.plugin.connect(installation.existing)
    try:
        yield Instrument(installation, connection)
    finally:
        with suppress(Exception):  # a broken link has been reported by then
            connection.close()
