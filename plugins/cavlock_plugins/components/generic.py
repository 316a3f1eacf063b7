"""Any transfer function as an actuator, a sensor, or a filter between two signals."""

from dataclasses import replace
from typing import Self

from pydantic import Field, model_validator

from cavlock import Block, Outcome, Port
from cavlock.numerics import state_space
from cavlock_plugins.components import signals
from cavlock_plugins.components.actuators import Actuator
from cavlock_plugins.components.sensor import Sensor
from cavlock_plugins.components.transfer_function import TransferFunction

_KNOWN_UNITS = {"detuning": "Hz", "power": "1"} | {
    port.name: port.unit for port in vars(signals).values() if isinstance(port, Port)
}


def _link(name: str, unit: str | None, key: str) -> Port:
    unit = unit or _KNOWN_UNITS.get(name)
    if not unit:
        raise ValueError(f"give {key}_unit, since {name!r} is not one of the signals {sorted(_KNOWN_UNITS)}")
    if unit == signals.beam_ports(name)[0].unit:
        raise ValueError(
            f"{key} must not be a beam, since this component leaves out quantum noise; use a beam-splitter, "
            "a photodiode or a homodyne"
        )
    return Port(name, unit)


class _Reads(TransferFunction):
    input: str = Field(min_length=1)
    """The name of the signal that it reads, such as mirror_position or detuning."""
    input_unit: str | None = None
    """That signal's unit. It is needed unless the name is exactly that of a built-in signal."""

    @property
    def _input(self) -> Port:
        return _link(self.input, self.input_unit, "input")

    @model_validator(mode="after")
    def _input_has_a_unit(self) -> Self:
        _ = self._input
        return self


class _Makes(TransferFunction):
    output: str = Field(min_length=1)
    """The name of the signal that it adds to, such as laser_frequency, or a new name."""
    output_unit: str | None = None
    """That signal's unit. It is needed unless the name is exactly that of a built-in signal."""

    @property
    def _output(self) -> Port:
        return _link(self.output, self.output_unit, "output")

    @model_validator(mode="after")
    def _output_has_a_unit(self) -> Self:
        _ = self._output
        return self


class GenericActuator(Actuator, _Makes):
    """An actuator with any response from volts to a signal, such as an AOM or a diode's current."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the actuator, to its signal."""
        transfer = self._transfer()
        block = self._driving(name, self._output, 1.0, transfer.value)
        return Outcome(block, transfer.diagnostics, transfer.warnings)


class GenericSensor(Sensor, _Reads):
    """A sensor with any response from a signal to volts."""

    noise_v_per_rthz: float = Field(default=0.0, ge=0)
    """The one-sided density of its own white noise, after the response and before `bandwidth_hz`."""

    def build(self, name: str) -> Outcome[Block]:
        """Return the sensor, from its signal."""
        from control import append

        transfer = self._transfer()
        noise = signals.electronic_noise(self.noise_v_per_rthz)
        block = self._reading(name, [(self._input, 1.0), noise]).value
        front = append(transfer.value, *(state_space([], [], [], 1) for _ in block.inputs[1:]))
        return Outcome(replace(block, system=block.system * front), transfer.diagnostics, transfer.warnings)


class GenericFilter(_Makes, _Reads):
    """Any response from one signal to another.

    No generic component can take a beam, since attenuated light brings in vacuum noise.
    """

    error: bool = False
    """Count the output among the signals that the lock should keep small, which the noise budget lists."""

    @model_validator(mode="after")
    def _is_between_two_signals(self) -> Self:
        if self.input == self.output:
            raise ValueError(
                f"it would add its output to its own input, {self.input!r}, which is a feedback loop; "
                "give the unfiltered signal a name of its own"
            )
        return self

    def build(self, name: str) -> Outcome[Block]:
        """Return the filter, from its input to its output."""
        transfer = self._transfer()
        output = replace(self._output, role="error") if self.error else self._output
        return Outcome(
            Block(transfer.value, [self._input], [output]), transfer.diagnostics, transfer.warnings
        )
