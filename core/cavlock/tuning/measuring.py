"""One whole measurement in lock: the controller in place, the noise, and the plant."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cavlock.analysis.estimates.extrapolation import Continued, continued
from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.arrays import Array
from cavlock.errors import LockDisturbedError
from cavlock.interfaces import Export
from cavlock.measurements.known_controllers import in_the_loop
from cavlock.measurements.spectra.densities import banded
from cavlock.measurements.time_records.cross_spectra import diagonal
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import NoiseSource
from cavlock.systems.response import Response, straight_lines
from cavlock.systems.signals import names
from cavlock.tuning.instrument import Instrument
from cavlock.tuning.listening import InLockNoise, disturbance, listen, noise_sources
from cavlock.tuning.probed import Probed
from cavlock.tuning.probing import probe

Tell = Callable[[str], None]
Band = tuple[float, float]

_STRENGTHS = (1.0, 0.25, 0.06)
_LOW_END = 4.0  # over the first usable frequency
_MOST_BANDS = 3
_ADVICE = re.compile(r"measure (?:again )?from ([\d.e+-]+) to ([\d.e+-]+) Hz", re.IGNORECASE)
_SURE_SENSITIVITY = 0.1


@dataclass(frozen=True, eq=False)
class Measured:
    """What one controller's lock has shown."""

    instrument: Instrument
    running: Export
    noise: InLockNoise
    probed: Probed
    strength: float
    """The share of its full size that the excitation had."""

    @cached_property
    def controller(self) -> Controller:
        """The one that held the lock, with the study's signals."""
        assert self.running.realized
        own, existing = self.running.realized, self.instrument.installation.existing
        delay_s = existing.delay_s if self.instrument.sampled else own.delay_s
        return replace(existing, system=own.system, delay_s=delay_s)

    @cached_property
    def plant(self) -> Response:
        """From the actuators to the sensors."""
        return self.probed.response(names(self.instrument.sensors), names(self.instrument.actuators))

    @cached_property
    def _continued(self) -> Continued:
        return continued(self.plant.frequency_hz, self.plant.values)

    @property
    def unsettled(self) -> list[Band]:
        """The low end, if the plant is not yet flat there."""
        is_flat = all(end.flat for end in self._continued.ends)
        return [] if is_flat else [(0.0, _LOW_END * self._continued.usable_hz)]

    def sources(self, errors: dict[str, str]) -> dict[str, NoiseSource]:
        """Return the noises, as far down as the plant is known. `errors` gives each error's sensor."""
        whole, hz = self._continued, self.noise.densities.hz
        plant, moved = Response(whole.hz, whole.values[0]), self.noise.rms[len(self.instrument.sensors) :]
        found = disturbance(self.noise, straight_lines(plant, hz), self.gain(hz, self.controller))
        known = found.select(hz >= whole.usable_hz * any(end.guessed for end in whole.ends))
        return noise_sources(known, moved, plant, self.instrument, errors)

    def gain(self, hz: Array, controller: Controller) -> Array:
        """Return a controller's response between the captured signals."""
        return controller.response(hz) if self.instrument.sampled else in_the_loop(controller, hz).values

    def sensitivity(self, controller: Controller) -> tuple[Array, Array, Array]:
        """Return the lines that show the sensitivity S = I - P_y K well, S, and its standard deviation."""
        probed, count = self.probed, len(self.instrument.sensors)
        gain = self.gain(probed.hz, controller)
        std = np.sqrt(probed.variance[:, :count] @ np.abs(gain) ** 2)
        found = np.eye(count) - probed.closed[:, :count] @ gain
        sure = sensitivity_size(controller, std) < _SURE_SENSITIVITY * np.maximum(
            sensitivity_size(controller, found), 1
        )
        return probed.hz[sure], found[sure], std[sure]

    def record(self, controller: Controller) -> dict[str, object]:
        """Return what was measured directly, for the result. `controller` is the one that held the lock."""
        (hz, sensitivity, _), bands = self.sensitivity(controller), banded(self.noise.densities)
        sensors = dict(enumerate(each.name for each in self.instrument.sensors))
        return {
            "sensor_rms": {name: self.noise.rms[row] for row, name in sensors.items()},
            "noise_hz": bands.centres_hz,
            "noise_density": {name: diagonal(bands.power)[:, row] ** 0.5 for row, name in sensors.items()},
            "sensitivity_hz": hz,
            "sensitivity": sensitivity_size(controller, sensitivity),
        }

    def refined(self, bands: Iterable[Band], tell: Tell) -> "Measured":
        """Return this with some bands measured again."""
        probed = self.probed
        for band_hz in bands:
            probed = probe(self.instrument, self.noise, self.strength, tell, probed, band_hz)
        return self if probed is self.probed else replace(self, probed=probed)


def measure(
    instrument: Instrument, running: Export, tell: Tell, strength: float, patience: float = 1.0
) -> Measured:
    """Measure the lock that `running` holds. The device's `LockDisturbedError` ends it."""
    noise = listen(instrument, tell)
    return Measured(
        instrument, running, noise, probe(instrument, noise, strength, tell, patience=patience), strength
    )


def measure_with_care(instrument: Instrument, tell: Tell) -> Measured:
    """Measure whatever holds the lock, down to where the plant is flat, and more faintly if that upsets it."""
    for strength in _STRENGTHS:
        try:
            found = measure(instrument, instrument.running(), tell, strength)
            return found.refined(found.unsettled, tell)
        except LockDisturbedError as error:
            cause = error
    raise LockDisturbedError(
        f"The lock cannot be measured, even with a faint excitation. {cause} Check linear_range under "
        "[signals], and that the lock in place stays well inside it."
    )


def advised(warnings: Iterable[str], nyquist_hz: float) -> list[Band]:
    """Return the bands in which a design's warnings ask to measure again, where a device can."""
    bands = ((float(low), float(high)) for each in warnings for low, high in _ADVICE.findall(each))
    return [(low, min(high, nyquist_hz)) for low, high in bands if low < 0.9 * nyquist_hz][:_MOST_BANDS]
