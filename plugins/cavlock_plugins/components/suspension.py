"""A mirror that hangs as a pendulum, and the ground that it hangs from."""

import math

from pydantic import Field

from cavlock import Block, Outcome, Port
from cavlock.numerics import resonance, state_space
from cavlock_plugins.components import signals
from cavlock_plugins.components.actuators import Actuator, Gain
from cavlock_plugins.components.disturbances import MechanicalNoise

_BOLTZMANN = 1.380_649e-23


class SuspendedMirror(Actuator):
    """A mirror on a pendulum, which radiation pressure, an actuator and the ground all move."""

    mass_kg: float = Field(gt=0)
    """The mirror's mass. If both mirrors hang alike, give half the mass of one."""
    frequency_hz: float = Field(gt=0)
    """The pendulum's natural frequency, without light."""
    damping: float = Field(gt=0)
    """The pendulum's damping ratio, 1 / (2 Q). The damping is viscous."""
    gain_n_per_v: Gain | None = None
    """The force into the cavity for each volt. Without it the mirror has no actuator."""
    temperature_k: float = Field(default=0.0, ge=0)
    """The temperature of whatever damps it, which sets its thermal noise."""
    force_noise_n_per_rthz: float = Field(default=0.0, ge=0)
    """The one-sided density of any other white force, such as the noise of the actuator's driver."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the mirror, from the forces on it and the ground's position to its own position."""
        from control import append

        rate = 2 * math.pi * self.frequency_hz
        stiffness = self.mass_kg * rate**2
        thermal = math.sqrt(4 * _BOLTZMANN * self.temperature_k * self.mass_kg * 2 * self.damping * rate)
        noise = signals.TWO_SIDED * math.hypot(thermal, self.force_noise_n_per_rthz)
        newtons = {
            signals.optional(self._own(signals.MIRROR_FORCE)): 1.0,
            signals.optional(self._own(signals.GROUND_POSITION)): stiffness,
            Port("force", role="noise"): noise,
        }
        inputs, force = list(newtons), state_space([], [], [], [list(newtons.values())])
        if self.gain_n_per_v:
            drive = self._driving(name, signals.MIRROR_FORCE, self.gain_n_per_v)
            inputs += drive.inputs
            force = state_space([], [], [], [[1, 1]]) * append(force, drive.system)
        system = resonance(self.frequency_hz, self.damping) * (1 / stiffness) * force
        diagnostics = {"stiffness_n_per_m": stiffness, "thermal_force_n_per_rthz": thermal}
        return Outcome(Block(system, inputs, [self._own(signals.MIRROR_POSITION)]), diagnostics)


class GroundMotion(MechanicalNoise):
    """Motion of the point from which a suspended mirror hangs."""

    _outputs = (signals.GROUND_POSITION,)
