"""The controller with an RTLib program for the dSPACE DS1103."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from pydantic import StrictInt

from cavlock import CavlockError, Controller, Export, Outcome, Signal, Target
from cavlock_plugins.backends import ds1103_wiring as wiring
from cavlock_plugins.backends.c import PortableC, controller_source
from cavlock_plugins.backends.ds1103_load import instructions, rate_warnings
from cavlock_plugins.backends.ds1103_variables import HIGHEST_GAIN, variable_groups
from cavlock_plugins.backends.ds1103_wiring import Channels, Connector, Scale
from cavlock_plugins.backends.limits import Interval, output_intervals
from cavlock_plugins.backends.program import Precision
from cavlock_plugins.backends.rendering import render
from cavlock_plugins.backends.simulink import simulink_files

_MONITOR = Signal("monitor", "V")


class DS1103(PortableC):
    """A project for the dSPACE DS1103, to build with dSPACE's C library RTLib or with Simulink.

    It was never run on a board.
    """

    precision: Precision = "double"
    """Only "double" is accepted, since the board computes with doubles in hardware."""
    adc_channels: Channels | None = None
    """An ADC channel from 1 to 20 for each sensor. The channels 1-4, 5-8, 9-12 and 13-16 each share a
    converter, so take at most one from each group. By default 17 to 20, then 1, 5, 9 and 13."""
    dac_channels: Channels | None = None
    """A DAC channel from 1 to 8 for each actuator. By default 1, 2, ..."""
    sensor_volts_per_unit: Scale | None = None
    """Volts at the ADC for one unit of the sensor: one for all, or a table by name. By default 1."""
    actuator_volts_per_unit: Scale | None = None
    """Volts at the DAC for one unit of the actuator: one for all, or a table by name. By default 1."""
    monitor_channel: StrictInt | None = None
    """The ADC channel of the supervisor's monitor, which is read in volts. By default the first of
    17 to 20, 1, 5, 9, 13 whose converter is free."""

    def target_at(self, sample_rate_hz: float) -> Target:
        """Return the steps of the converters."""
        return Target(
            name="A DS1103",
            sensor_step=wiring.steps(self.sensor_volts_per_unit),
            actuator_step=wiring.steps(self.actuator_volts_per_unit),
        )

    def export(self, controller: Controller) -> Outcome[Export]:
        """Return the controller, the RTLib program with its ControlDesk files, and the folder `simulink`."""
        inputs, outputs, wiring_warnings = self._wired(controller)
        adc, dac = ([connector.channel for connector in each] for each in (inputs, outputs))
        monitor, reach = self._monitor(adc), [output.reach for output in outputs]
        source = controller_source(controller, self.output_limits, reach, supervisor=self.supervisor)
        limits, _ = output_intervals(self.output_limits, controller.actuators, reach)  # The source warns.
        files = {
            **source.value.files,
            **_program(controller, inputs, outputs, monitor, limits),
            **simulink_files(controller, inputs, outputs, limits),
        }
        # The core may take any of the anti-windup laws.
        count = max(instructions(law, supervised=bool(monitor)) for law in source.value.limiters)
        figures = {"adc_channels": adc, "dac_channels": dac, "estimated_instructions": count}
        loop_warnings = *_loop_warnings(controller, inputs), *rate_warnings(count, controller.dt)
        return Outcome(
            replace(source.value, files=files),
            {**source.diagnostics, **figures, **({"monitor_channel": monitor.channel} if monitor else {})},
            (*source.warnings, *wiring_warnings, *loop_warnings),
        )

    def firmware(self, controller: Controller, max_order: int) -> Outcome[Export]:
        """Return the firmware, and in the folder `ds1103` a program that hosts it on the serial port."""
        inputs, outputs, wiring_warnings = self._wired(controller)
        reach = [output.reach for output in outputs]
        source = self._firmware(controller, max_order, reach, [each.reach for each in inputs])
        limits, _ = output_intervals(self.output_limits, controller.actuators, reach)
        program = _program(controller, inputs, outputs, self._monitor([]), limits, tunable=True)
        files = {**source.value.files, **{f"ds1103/{name}": text for name, text in program.items()}}
        warnings = *source.warnings, *wiring_warnings, *_loop_warnings(controller, inputs)
        return Outcome(Export(files), source.diagnostics, warnings)

    def _wired(self, controller: Controller) -> tuple[list[Connector], list[Connector], list[str]]:
        """Return the sensors' connectors, the actuators', and warnings."""
        if self.precision != "double":
            raise CavlockError(
                f"precision is {self.precision!r}, but the DS1103 computes with doubles. Remove the setting."
            )
        sensors, actuators = controller.sensors, controller.actuators
        adc = wiring.adc_channels(self.adc_channels, sensors)
        dac = wiring.dac_channels(self.dac_channels, actuators)
        inputs, input_warnings = wiring.connect(
            sensors, adc, self.sensor_volts_per_unit, "sensor_volts_per_unit"
        )
        outputs, output_warnings = wiring.connect(
            actuators, dac, self.actuator_volts_per_unit, "actuator_volts_per_unit"
        )
        return inputs, outputs, [*input_warnings, *output_warnings]

    def _monitor(self, taken: Sequence[int]) -> Connector | None:
        if self.supervisor is None:
            if self.monitor_channel is not None:
                raise CavlockError("monitor_channel is for the supervisor. Add one, or remove the setting.")
            return None
        monitor = Connector(_MONITOR, wiring.monitor_channel(self.monitor_channel, taken), 1.0)
        readings = self.supervisor.monitor_far, self.supervisor.monitor_resonant
        if max(map(abs, readings)) > monitor.reach:
            raise CavlockError(
                f"The supervisor's monitor runs from {readings[0]:g} to {readings[1]:g}, but the ADC "
                f"clips at {monitor.reach:g} V. Give monitor_far and monitor_resonant in volts at the ADC."
            )
        return monitor


def _program(
    controller: Controller,
    inputs: Sequence[Connector],
    outputs: Sequence[Connector],
    monitor: Connector | None,
    limits: Sequence[Interval],
    *,
    tunable: bool = False,
) -> dict[str, str]:
    sampled = [*inputs, monitor] if monitor else inputs
    safe = [limit.nearest_zero for limit in limits]
    return render(
        ["cavlock_ds1103.c", "cavlock_ds1103.trc", "cavlock_ds1103.sdf"],
        inputs=inputs,
        outputs=outputs,
        monitor=monitor,
        tunable=tunable,
        sampled=sampled,
        multiplexed=wiring.multiplexed([connector.channel for connector in sampled]),
        limits=limits,
        safe=safe,
        highest_gain=HIGHEST_GAIN,
        period_s=controller.dt,
        groups=variable_groups(
            controller.sensors, controller.actuators, safe, supervised=bool(monitor), with_gain=not tunable
        ),
    )


def _loop_warnings(controller: Controller, inputs: Sequence[Connector]) -> Iterator[str]:
    """Yield each way in which the loop on the board may not be the one that was verified."""
    for connector in inputs:
        if (connector.signal.range or 0) > connector.reach * (1 + 1e-9):
            yield (
                f"{connector.signal.name!r} has a range of {connector.signal.range:g}, but its ADC clips at "
                f"{connector.reach:g}. Attenuate the signal, and set sensor_volts_per_unit to match."
            )
    if not 0 < controller.delay_s <= controller.dt:
        yield (
            f"The loop has delay_s = {controller.delay_s:g}, but the DS1103 program's delay is the time it "
            "takes to convert and compute, between 0 and one sample. Read cavlock_delay_s on the board, "
            "and verify the loop with that."
        )
