"""One whole measurement in lock: the controller in place, the noise, and the plant."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cavlock.analysis.estimates.extrapolation import Continued, continued
from cavlock.analysis.loop.performance import sensitivity_size
from cavlock.analysis.verdict.warnings import advised_bands
from cavlock.arrays import Array
from cavlock.errors import CavlockError, LockDisturbedError
from cavlock.interfaces import Export
from cavlock.measurements.known_controllers import in_the_loop
from cavlock.measurements.spectra.densities import banded
from cavlock.measurements.time_records.cross_spectra import diagonal
from cavlock.systems.controller import Controller
from cavlock.systems.measured_noise import NoiseSource
from cavlock.systems.response import Response, straight_lines
from cavlock.systems.signals import names
from cavlock.tuning.measurement.instrument import Instrument
from cavlock.tuning.measurement.noise import InLockNoise, disturbance, listen, noise_sources
from cavlock.tuning.measurement.probed import Groups, Probed
from cavlock.tuning.measurement.probing import probe

Tell = Callable[[str], None]
Band = tuple[float, float]

_STRENGTHS = (1.0, 0.25, 0.06)
_LOW_END = 4.0  # over the first usable frequency
_FEW_LINES, _NEAR = 32, 0.8
_MOST_BANDS = 3
_SURE_SENSITIVITY = 0.1
_NEAR_NYQUIST = 0.99


class Sensitivity(NamedTuple):
    """A measured sensitivity, for each group of lines."""

    groups: Groups
    hz: Array
    values: Array
    size: Array
    std: Array
    is_sure: Array


@dataclass(frozen=True, eq=False)
class Measured:
    """What one controller's lock has shown."""

    instrument: Instrument
    running: Export
    noise: InLockNoise
    probed: Probed
    strength: float
    """The share of its full size that the excitation had."""
    borrowed: Response | None = None
    """The plant, if it is another measurement's."""

    @cached_property
    def controller(self) -> Controller:
        """The one that held the lock, with the study's signals."""
        assert self.running.realized
        own = self.running.realized
        return replace(self.instrument.installation.existing, system=own.system, delay_s=own.delay_s)

    @cached_property
    def plant(self) -> Response:
        """From the actuators to the sensors."""
        if self.borrowed:
            return self.borrowed
        found = self.probed.response(names(self.instrument.sensors), names(self.instrument.actuators))
        hz, nyquist_hz = found.frequency_hz, self.instrument.rate_hz / 2
        if not self.instrument.sampled or hz[-1] < _NEAR_NYQUIST * nyquist_hz:
            return found
        # A sampled response is mirrored about Nyquist, and real there. Nothing lies beyond it.
        assert found.std is not None
        values, std = np.r_[found.values, found.values[-1:].real], np.r_[found.std, found.std[-1:]]
        return replace(found, frequency_hz=np.r_[hz, nyquist_hz], values=values, std=std)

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

    def sensitivity(self, controller: Controller) -> Sensitivity:
        """Return S = I - P_y K, given the controller that should have held the lock."""
        probed, count = self.probed, len(self.instrument.sensors)
        gain = self.gain(probed.hz, controller)
        std = np.sqrt(probed.variance[:, :count] @ np.abs(gain) ** 2)
        values = np.eye(count) - probed.closed[:, :count] @ gain
        groups = Groups(probed.hz, values, std, sensitivity_size(controller, std))
        size = sensitivity_size(controller, groups.mean(values))
        doubt = sensitivity_size(controller, np.sqrt(groups.mean(std**2))) / np.sqrt(groups.sizes)
        is_sure = doubt < _SURE_SENSITIVITY * np.maximum(size, 1)
        return Sensitivity(groups, groups.mean(probed.hz), groups.mean(values), size, doubt, is_sure)

    def record(self, controller: Controller) -> dict[str, object]:
        """Return what was measured directly, for the result. `controller` is the one that held the lock."""
        found, bands = self.sensitivity(controller), banded(self.noise.densities)
        sensors = dict(enumerate(names(self.instrument.sensors)))
        return {
            "sensor_rms": {name: self.noise.rms[row] for row, name in sensors.items()},
            "noise_hz": bands.centres_hz,
            "noise_density": {name: diagonal(bands.power)[:, row] ** 0.5 for row, name in sensors.items()},
            "sensitivity_hz": found.hz[found.is_sure],
            "sensitivity": found.size[found.is_sure],
        }

    def with_the_better_plant(self, earlier: "Measured") -> "Measured":
        """Return this, but with an earlier measurement's plant if that reaches further down."""
        with suppress(CavlockError):  # a very busy drive can drown the excitation
            if self.plant.frequency_hz[0] <= earlier.plant.frequency_hz[0]:
                return self
        return replace(self, borrowed=earlier.plant)

    def refined(self, bands: Iterable[Band], tell: Tell) -> "Measured":
        """Return this with some bands measured again."""
        probed = self.probed
        first_hz = self.plant.frequency_hz[0]
        # Where noise ends the measurement long before the period does, a longer period would not help.
        lowest_hz = first_hz * (first_hz * self.instrument.period_s(1) > _FEW_LINES)
        for band_hz in (each for each in bands if each[0] >= _NEAR * lowest_hz and not self.borrowed):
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
    """Measure the lock in place, down to where the plant is flat, and more faintly if that upsets it."""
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
    bands = advised_bands(warnings)
    return [(low, min(high, nyquist_hz)) for low, high in bands if low < 0.9 * nyquist_hz][:_MOST_BANDS]
