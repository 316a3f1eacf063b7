"""A device with no hardware: a bench in simulated time, behind the firmware's behaviour."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from pydantic import Field

import cavlock
from cavlock import CavlockError, Controller, Export, LockDisturbedError, Settings
from cavlock.numerics import Array
from cavlock_plugins.devices.guards import check_capture, check_excitation

_BLOCK = 2**16  # samples in memory at once
_WARM_UP = 2**17  # samples from rest to the first capture, for the noises and the integrators
_SETTLING = 2**12  # samples for a fade, to recover from a fault, and at least for the loop to settle
_SHELTERS = 8  # waits for calm after a fault, before the last good controller is given up


class Simulated(Settings):
    """A bench that stands in for hardware, to try `tune` without any.

    It runs in simulated time, as fast as it can, with the bench's noises and nonlinear optics. It protects
    its lock as the firmware does. Each connection starts anew, under the study's existing controller.
    """

    is_simulated: ClassVar[bool] = True

    bench: dict[str, dict[str, Any]] = Field(min_length=1)
    """The components, as in a study's [bench]. The device's sensors and actuators are among theirs."""
    delay_samples: float = Field(default=1.0, ge=0, le=1000)
    """The true time from ADC sample to DAC update, in sample periods."""
    bits: int = Field(default=16, ge=2, le=52)
    """The converters' resolution over plus and minus each signal's range."""
    seed: int = Field(default=0, ge=0)
    """The seed of the noises. The same seed gives the same measurements."""

    def connect(self, existing: Controller) -> SimulatedConnection:
        """Lock the bench with the existing controller."""
        delayed = replace(existing, delay_s=self.delay_samples * existing.dt)
        loop = cavlock.LiveLoop(delayed, cavlock.Bench(self.bench), seed=self.seed, bits=self.bits)
        return SimulatedConnection(loop, existing)


class SimulatedConnection:
    """A `Connection` to a simulated loop, whose time passes only while it captures."""

    samples, max_order, sampled = 2**13, 64, True

    def __init__(self, loop: cavlock.LiveLoop, existing: Controller) -> None:
        self._loop, self._existing, self._fault = loop, existing, ""
        self._first = self._good = self._running = Export({}, existing)
        self._wait(_WARM_UP)

    def running(self) -> Export:
        """Return the controller in place, and forget any fault."""
        self._fault = ""
        return self._running

    def record(self, samples: int, hold: int) -> Array:
        """Capture the signals with no excitation."""
        self._check(samples, hold)
        return self._play(np.zeros((samples, len(self._existing.actuators))), hold, range(samples * hold))

    def respond(self, actuator: int, wave: Array, hold: int, periods: int) -> Array:
        """Fade a wave in, let the loop settle, average the periods, and fade it out."""
        self._check(len(wave), hold)
        count = len(self._existing.actuators)
        check_excitation(actuator, count, periods)
        waves, period = np.outer(wave, np.eye(count)[actuator]), len(wave) * hold
        # A slow plant is measured with long periods, so the wait grows with them.
        start, end = -max(_SETTLING, period), period * periods
        self._play(waves, hold, range(start - _SETTLING, start), fade=(0, 1))
        self._play(waves, hold, range(start, 0))
        mean = self._play(waves, hold, range(end))
        self._play(waves, hold, range(end, end + _SETTLING), fade=(1, 0))
        return mean

    def load(self, export: Export) -> None:
        """Hand the lock to an export's controller, on trial."""
        if export.realized is None or export.realized.order > self.max_order:
            raise CavlockError(
                f"The simulated device needs a `realized` controller of order {self.max_order} at most; "
                f"found {export.realized}."
            )
        self._start(replace(export, realized=self._existing.with_system(export.realized.system)))

    def confirm(self) -> None:
        """Make the controller in place the one to return to."""
        self._report()
        self._good = self._running

    def close(self) -> None:
        """Do nothing, since no excitation outlasts its call."""

    def _start(self, export: Export) -> None:
        self._loop.hand_over(export.limiters[0] if export.limiters else export.realized or self._existing)
        self._running = export

    def _check(self, samples: int, hold: int) -> None:
        check_capture(samples, hold, self.samples)
        self._report()

    def _report(self) -> None:
        if self._fault:
            raise LockDisturbedError(self._fault)

    def _wait(self, samples: int, *, guarded: bool = False) -> str | None:
        return self._loop.advance(np.zeros((samples, len(self._existing.actuators))), guarded=guarded)[1]

    def _calms(self) -> bool:
        self._wait(_SETTLING)
        return not self._wait(_SETTLING, guarded=True)

    def _play(self, waves: Array, hold: int, samples: range, fade: tuple[int, int] = (1, 1)) -> Array:
        """Add a wave to each actuator, counted from sample 0, and return the mean period of the signals."""
        # With no excitation and the first controller, there is nothing to stop and none to return to.
        guarded = bool(waves.any()) or self._running is not self._first
        total = np.zeros((len(waves), len(self._existing.sensors) + waves.shape[1]))
        for first in samples[::_BLOCK]:
            numbers = np.arange(first, min(first + _BLOCK, samples.stop))
            places = numbers // hold % len(waves)
            envelope = np.sin(np.pi / 2 * np.interp(numbers, (samples.start, samples.stop), fade)) ** 2
            captured, culprit = self._loop.advance(waves[places] * envelope[:, None], guarded=guarded)
            if culprit:
                self._protect(culprit, was_excited=bool(waves.any()))
                self._report()
            total += np.transpose([np.bincount(places, signal, len(waves)) for signal in captured.T])
        return total * (len(waves) / len(samples))

    def _protect(self, culprit: str, *, was_excited: bool) -> None:
        """Shelter under the first controller, and return to the last good one once the plant is calm."""
        is_to_blame = self._running is self._good and not was_excited
        self._start(self._first)
        is_calm = any(self._calms() for _ in range(_SHELTERS))
        if is_to_blame or not is_calm:
            self._good = self._first
        elif self._good is not self._first:
            self._start(self._good)
        is_sensor = any(culprit == each.name for each in self._existing.sensors)
        self._fault = (
            f"{culprit!r} {'left its linear range' if is_sensor else 'reached a limit'}, so the simulated "
            "device stopped any excitation. It now runs "
            f"{'its first controller' if self._running is self._first else 'the last good controller'}."
        )
