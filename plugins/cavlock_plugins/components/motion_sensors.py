"""Sensors of the mirror's motion and of the air. Their noises are referred to their inputs."""

import math
from dataclasses import replace

from pydantic import Field

from cavlock import Block, Outcome
from cavlock_plugins.components import signals
from cavlock_plugins.components.sensor import Sensor
from cavlock_plugins.components.signals import electronic_noise


class Accelerometer(signals.Prefixed, Sensor):
    """An accelerometer on the mirror. It feels the piezo as well as the vibration.

    The mirror's motion must fall as 1/f^2 at high frequency, so a piezo that is fitted to a file needs a
    `bandwidth_hz` and `bandwidth_order = 2`.
    """

    gain_v_s2_per_m: float = Field(gt=0)
    """Volts for each m/s^2."""
    noise_m_per_s2_rthz: float = Field(ge=0)
    """The one-sided density of its own white noise."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the sensor, from the second derivative of the mirror's position."""
        gain, acceleration = self.gain_v_s2_per_m, replace(self._own(signals.MIRROR_POSITION), derivative=2)
        return self._reading(name, [(acceleration, gain), electronic_noise(gain * self.noise_m_per_s2_rthz)])


class _LengthSensor(signals.Prefixed, Sensor):
    gain_v_per_m: float = Field(gt=0)
    """Volts for each metre."""
    noise_m_per_rthz: float = Field(ge=0)
    """The one-sided density of its own white noise."""


class CapacitiveSensor(_LengthSensor):
    """A capacitive sensor of the mirror's position."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the sensor, from the mirror's position."""
        gain = self.gain_v_per_m
        return self._reading(
            name, [(self._own(signals.MIRROR_POSITION), gain), electronic_noise(gain * self.noise_m_per_rthz)]
        )


class Interferometer(_LengthSensor):
    """An interferometer that measures the air along a path beside the cavity, of the same length."""

    correlation: float = Field(ge=0, le=1)
    """The correlation of its air with the cavity's, at every frequency. The coherence is its square."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the sensor, from the cavity's air and from air that the cavity does not see."""
        gain = self.gain_v_per_m
        terms = [
            (self._own(signals.AIR_PATH), gain * self.correlation),
            (self._own(signals.OTHER_AIR_PATH), gain * math.sqrt(1 - self.correlation**2)),
            electronic_noise(gain * self.noise_m_per_rthz),
        ]
        return self._reading(name, terms)
