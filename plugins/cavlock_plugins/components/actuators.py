"""What every actuator shares, and the actuators that are no more than a gain and a bandwidth."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from pydantic import AfterValidator, Field

from cavlock import Block, Outcome, Port
from cavlock.numerics import low_pass, state_space
from cavlock_plugins.components import signals

if TYPE_CHECKING:
    from control import StateSpace


def _not_zero(value: float) -> float:
    if not value:
        raise ValueError("it may have either sign, but must not be 0")
    return value


Gain = Annotated[float, AfterValidator(_not_zero)]


class Actuator(signals.Prefixed):
    """A voltage from the controller that passes a driver and moves one signal."""

    range_v: float = Field(default=10.0, gt=0)
    """The largest voltage, of either sign, that the controller may send to it."""
    bandwidth_hz: float | None = Field(default=None, gt=0)
    """The frequency at which its driver is 3 dB down. By default the driver has no limit."""
    bandwidth_order: int = Field(default=1, ge=1, le=8)
    """The order of the Butterworth low-pass filter that stands for that bandwidth."""

    def _driving(self, name: str, output: Port, gain: float, load: StateSpace | None = None) -> Block:
        """Return the driver, then the load, then the gain: in that order the states are in volts."""
        system = state_space([], [], [], gain)
        if load is not None:
            system = system * load
        if self.bandwidth_hz:
            system = system * low_pass(self.bandwidth_hz, self.bandwidth_order)
        return Block(system, [Port(name, "V", self.range_v, role="actuator")], [self._own(output)])


class _BandLimited(Actuator):
    bandwidth_hz: float = Field(gt=0)
    """The frequency at which its response is 3 dB down."""


class LaserPiezo(_BandLimited):
    """A piezo that tunes the laser's frequency."""

    gain_hz_per_v: Gain
    """The rise in the laser's frequency for each volt."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the actuator, to the laser's frequency."""
        return Outcome(self._driving(name, signals.LASER_FREQUENCY, self.gain_hz_per_v))


class PhaseModulator(_BandLimited):
    """An electro-optic phase modulator in the cavity. Count its loss in the cavity's table."""

    gain_rad_per_v: Gain
    """The phase that each volt adds to a round trip, which passes the crystal twice."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the actuator, to the round-trip phase."""
        return Outcome(self._driving(name, signals.ROUND_TRIP_PHASE, self.gain_rad_per_v))


class PumpPower(_BandLimited):
    """The laser's pump current, which sets the power that reaches the cavity."""

    gain_per_v: Gain
    """The relative rise in power for each volt."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the actuator, to the laser's relative power."""
        return Outcome(self._driving(name, signals.LASER_POWER, self.gain_per_v))
